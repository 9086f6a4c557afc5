"""Every public name of a release stays, and no other shows."""

import importlib
import inspect
import re

import numpy as np

from pymanopt_rram import CompletionProblem

from .helpers import ROOT

LISTED = set(re.findall(r"^[^#\s].*", (ROOT / "tests/data/public-names.txt").read_text(), re.M))


def members(kind):
    """Those that this package defines, inherited ones included."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith("pymanopt_rram")]
    names = {name for each in ours for name in vars(each)}
    names |= set(getattr(kind, "__dataclass_fields__", ()))
    if kind is CompletionProblem:
        names |= set(vars(CompletionProblem(np.ones((4, 4)), 1)))
    return names


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # A warning has no signature.
        return []
    return [each.name for each in parameters if "VAR" not in each.kind.name]


def public_names():
    for prefix in "", "cvxpy.", "datasets.", "plots.", "sklearn.":
        module = importlib.import_module(f"pymanopt_rram.{prefix}".rstrip("."))
        for name in module.__all__:
            value, path = getattr(module, name), prefix + name
            yield path
            yield from (f"{path}({each})" for each in arguments(value) if each[0] != "_")
            if isinstance(value, type):
                yield from (f"{path}.{each}" for each in members(value) if each[0] != "_")


def test_no_released_name_is_lost():
    assert LISTED - set(public_names()) == set()


def test_every_public_name_is_meant_to_be_kept():
    assert set(public_names()) - LISTED == set()


def test_the_inherited_methods_of_a_completion_problem_work():
    problem = CompletionProblem(np.arange(12.0).reshape(4, 3), 1)
    point = problem.start(None, 1)[0]
    assert problem.has_own_threads
    assert problem.at_rank_of(point).manifold.rank == problem.rank_of(point) == 1
    assert problem.factors(point)[0].point is point
    assert problem.shown_cost(point, 2) == problem.size_of_cost(point, -2) == 2
    assert problem.weighted_norm(point, 3) == 3
    assert problem.can_regrow(point)
    assert problem.across_zero(point) is problem.without_crossings(point, 0) is None
    assert problem.measure(point, True) is problem.duality_gap(point, None) is None
