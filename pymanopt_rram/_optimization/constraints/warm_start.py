"""The multipliers at a start that is close to a solution."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, AnyVector
from .program import Program
from .surroundings import Surroundings
from .term import Term

# An entry counts as active within this share of its spread from a bound.
_NEAR = 1e-4


def _is_near_a_bound(term: Term, point: AnyPoint) -> Array:
    function, values = term.function, term.function.values(point)
    return np.minimum(values - function.lower, function.upper - values) <= _NEAR * term.units


def estimated_multipliers(
    program: Program, terms: Sequence[Term], point: AnyPoint, sizes: Array
) -> list[Term]:
    """For a warm start: the terms, with multipliers that cancel the cost's gradient."""
    from scipy.sparse.linalg import LinearOperator, cg

    here = Surroundings(program.layout, point, sizes)
    factors = [_is_near_a_bound(term, point) / (term.units * term.norm) for term in terms]
    ends = np.cumsum([len(each) for each in factors])

    def multipliers(unknowns: Array) -> list[Array]:
        return [
            each * part for each, part in zip(factors, np.split(unknowns, ends[:-1]), strict=True)
        ]

    def change_along(gradient: AnyVector) -> Array:
        if not (slope := here.slope(gradient)):
            return np.zeros(ends[-1])
        moved, share = here.uphill(gradient, EPSILON**0.5), EPSILON**0.5 / slope
        changes = (term.function.values(moved) - term.function.values(point) for term in terms)
        return np.concatenate(factors) * np.concatenate(list(changes)) / share

    def normal_equations(unknowns: Array) -> Array:
        gradients = (
            term.function.gradient(point, each)
            for term, each in zip(terms, multipliers(unknowns), strict=True)
        )
        return change_along(reduce(add, gradients))

    matrix = LinearOperator((ends[-1], ends[-1]), normal_equations, dtype=float)
    with np.errstate(all="ignore"):
        unknowns = cg(matrix, -change_along(program.cost_gradient(point)), rtol=1e-6, maxiter=100)[
            0
        ]
    pairs = zip(terms, multipliers(np.nan_to_num(unknowns)), strict=True)
    estimates = [replace(term, multipliers=each) for term, each in pairs]
    # One update drops those of the wrong sign.
    return [replace(term, multipliers=term.next_multipliers(point)) for term in estimates]
