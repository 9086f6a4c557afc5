"""Constraints that are wrong, or cannot be met."""

import re

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Elliptope, FixedRankEmbedded

from pymanopt_rram import Constraint, RankAdaptiveWrapper
from tests.helpers import autograd_problem, dense

from .test_solutions import DIAGONAL, GRAM, TRACE, VALUES, WRAP, solve

PROBLEM = autograd_problem(GRAM, lambda y: anp.sum((y @ y.T - VALUES) ** 2))
CORNER = WRAP(lambda y: y[0] @ y[1])


@pytest.mark.parametrize(
    ("constraints", "worst"),
    [
        (
            [Constraint(CORNER, 0, 1), Constraint(TRACE, upper=-1)],
            r"constraints\[1\], which is violated by 1\.",
        ),
        ([Constraint(DIAGONAL, upper=[9, 9, -2, 9, 9, 9])], "violated by 2, at index 2"),
        ([Constraint(TRACE, 1, 1), Constraint(TRACE, 2, 2)], "The worst is constraints"),
        ([Constraint(TRACE, 1, 1), Constraint(TRACE, 1.0001, 2)], "The worst is constraints"),
        ([Constraint(DIAGONAL, 1, 1), Constraint(CORNER, lower=1.5)], "The worst is constraints"),
    ],
)
@pytest.mark.slow
def test_constraints_that_cannot_be_met_end_soon(constraints, worst):
    result = solve(PROBLEM, constraints, max_rank=6)
    assert not result.converged
    assert result.violation > 0
    assert result.iterations < 2500
    assert re.search(f"could not be met.*{worst}", result.stopping_criterion)
    assert "rank bound" not in result.stopping_criterion


@pytest.mark.slow
def test_a_constraint_that_the_manifold_contradicts():
    manifold = Elliptope(6, 4)
    trace = Constraint(pymanopt.function.autograd(manifold)(lambda y: anp.sum(y * y)), 1, 1)
    result = solve(autograd_problem(manifold, lambda y: anp.sum((y @ y.T - 0.5) ** 2)), [trace])
    assert result.violation == pytest.approx(5)
    assert "could not be met" in result.stopping_criterion


@pytest.mark.parametrize("manifold", [GRAM, FixedRankEmbedded(6, 6, 4)], ids=["Gram", "embedded"])
def test_the_rank_bound_is_named(manifold):
    def matrix(*point):
        return dense(point) if len(point) == 3 else point[0] @ point[0].T

    identity = Constraint(pymanopt.function.autograd(manifold)(matrix), np.eye(6), np.eye(6))
    problem = autograd_problem(manifold, lambda *x: anp.sum((matrix(*x) - VALUES) ** 2))
    result = solve(problem, [identity])
    assert not result.converged
    assert "rank bound has been reached, and may be the cause" in result.stopping_criterion
    assert solve(problem, [identity], max_rank=6).converged


def test_constraints_that_leave_the_cost_unbounded():
    result = solve(autograd_problem(GRAM, lambda y: -anp.sum(y * y)), [Constraint(CORNER, 1, 1)])
    assert "no lower bound" in result.stopping_criterion


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Constraint(DIAGONAL, np.zeros(5)), ValueError, r"bound of shape \(5,\)"),
        (lambda: Constraint(TRACE, upper=np.ones(6)), ValueError, "bound of shape"),
        (lambda: Constraint(DIAGONAL, np.zeros(5), np.ones(6)), ValueError, "do not match"),
        (lambda: Constraint(DIAGONAL, [0, 0, 2, 0, 0, 0], 1), ValueError, "lower is above upper"),
        (lambda: Constraint(TRACE, np.inf), ValueError, "no value lies between"),
        (lambda: Constraint(TRACE, np.nan), ValueError, "lower has NaN"),
        (lambda: Constraint(TRACE, None, 1), TypeError, "lower must be a real number"),
        (lambda: Constraint(WRAP(lambda y: anp.sum(y * y) * np.nan), 1), ValueError, "is NaN"),
        (lambda: Constraint(lambda y: np.sum(y * y), 1), ValueError, "has no derivative"),
        (
            lambda: Constraint(pymanopt.function.numpy(GRAM)(lambda y: 1.0)),
            ValueError,
            "no derivative",
        ),
        (
            lambda: Constraint(WRAP(lambda y: anp.sum(y**4)), 1),
            ValueError,
            r"constraints\[0\].*function of Y",
        ),
        (lambda: Constraint(WRAP(lambda y: y), 0), ValueError, "same shape at every rank"),
        (lambda: Constraint(WRAP(lambda y: 1j * anp.sum(y * y)), 0), TypeError, "real numbers"),
        (
            lambda: Constraint(TRACE, 1, euclidean_gradient=lambda y, w: w),
            ValueError,
            r"constraints\[0\].*has shapes",
        ),
        (lambda: Constraint(3.0), TypeError, "must be callable"),
        (lambda: TRACE, TypeError, "must be a Constraint"),
    ],
)
def test_a_wrong_constraint_is_refused_before_the_run(build, error, message):
    with pytest.raises(error, match=message):
        solve(PROBLEM, [build()], callback=lambda state: pytest.fail("the run has begun"))


def test_wrong_arguments():
    with pytest.raises(TypeError, match="must be a list"):
        solve(PROBLEM, Constraint(TRACE, 1))
    with pytest.raises(ValueError, match="cannot be combined"):
        solve(PROBLEM, [Constraint(TRACE, 1)], target_cost=1)
    unconstrained = RankAdaptiveWrapper(verbosity=0).run(PROBLEM, constraints=[])
    assert (unconstrained.violation, unconstrained.multipliers) == (0, ())
