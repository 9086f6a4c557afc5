"""Constraints that are redundant, empty, complex, many or large; and runs that are cut short."""

import time
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Elliptope, Euclidean, Product, PSDFixedRank, PSDFixedRankComplex

from pymanopt_rram import Constraint, RankAdaptiveWrapper

from ..research_programs import MAKERS, Program, complex_normal, outer

N = 6
GIVEN = np.corrcoef(np.random.default_rng(0).normal(size=(N, 4)))
CORNER = (lambda y: anp.sum(y[0] * y[1])), 0.9, np.inf


def nearest(manifold, *constraints, **settings):
    program = Program(manifold, lambda y: anp.sum((outer(y) - GIVEN) ** 2), constraints, None)
    return program.solve(**settings)


def rounding(y):
    return anp.sum(y * y, axis=1) / 3 * 3 - anp.diag(outer(y))


@pytest.mark.parametrize("manifold", [PSDFixedRank(N, N), Elliptope(N, N)], ids=str)
@pytest.mark.parametrize(
    "harmless",
    [
        (rounding, 0, 0),
        (lambda y: anp.concatenate([rounding(y), outer(y)[0]]), 0 - np.repeat([0, 9], N), 9),
        (lambda y: outer(y) - outer(y).T, 0, 0),
        (lambda y: anp.sum(y[:0] ** 2, axis=1), 0, 1),
        (lambda y: 1e3 * anp.sum(y[0] * y[1]), 500, np.inf),
    ],
    ids=["rounding", "some rounding", "symmetry", "no entries", "implied"],
)
@pytest.mark.slow
def test_a_constraint_that_adds_nothing_does_no_harm(harmless, manifold):
    plain, result = nearest(manifold, CORNER), nearest(manifold, CORNER, harmless)
    assert (result.status, result.rank) == ("converged", plain.rank)
    assert result.cost == pytest.approx(plain.cost, rel=1e-5)
    assert result.multipliers[1].shape == np.shape(harmless[0](result.point))


def test_a_constraint_that_the_manifold_implies():
    result = nearest(Elliptope(N, N), (lambda y: anp.sum(y * y, axis=1) - 1, 0, 0))
    assert (result.status, result.rank) == ("converged", 3)


def test_a_cost_that_the_manifold_fixes_leaves_a_feasibility_problem():
    corner = CORNER[0], 0.5, 0.5
    program = Program(Elliptope(N, 3), lambda y: anp.trace(outer(y)) / 3, [corner], None)
    result = program.solve(max_cost_evaluations=500)
    assert result.converged
    assert result.violation < 1e-7


def test_a_constraint_that_is_infinite_at_zero():
    def logs(y):
        return anp.sum(anp.log(anp.sum(y * y, axis=1)))

    result = nearest(PSDFixedRank(N, N), (logs, 1, np.inf))
    assert result.converged
    assert logs(result.point) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("form", ["complex", "parts", "by hand"])
def test_a_complex_equality(form):
    """The nearest matrix with a given complex entry, where that leaves it positive definite."""
    target = outer(complex_normal(np.random.default_rng(0), 3, 3)) + 5 * np.eye(3)
    manifold, change = PSDFixedRankComplex(3, 3), 0.3 - 0.4j
    wrap, wanted = pymanopt.function.autograd(manifold), target[0, 1] + change

    def gradient(y, weight):
        return np.array([weight * y[1], np.conj(weight) * y[0], 0 * y[2]])

    def parts(y):
        return anp.stack([anp.real(outer(y)[0, 1] - wanted), anp.imag(outer(y)[0, 1] - wanted)])

    constraint = {
        "complex": Constraint(wrap(lambda y: outer(y)[0, 1]), wanted, wanted),
        "parts": Constraint(wrap(parts), 0, 0),
        "by hand": Constraint(
            lambda y: outer(y)[0, 1], wanted, wanted, euclidean_gradient=gradient
        ),
    }[form]
    problem = pymanopt.Problem(manifold, wrap(lambda y: anp.sum(anp.abs(outer(y) - target) ** 2)))
    result = RankAdaptiveWrapper(verbosity=0).run(problem, constraints=[constraint])
    multiplier = result.multipliers[0] @ [1, 1j] if form == "parts" else result.multipliers[0]
    assert result.converged
    assert result.cost == pytest.approx(2 * abs(change) ** 2, rel=1e-4)
    assert multiplier == pytest.approx(-4 * change, rel=1e-3)


def test_complex_bounds_have_no_order():
    with pytest.raises(TypeError, match="lower must equal upper"):
        Constraint(outer, 1j, 2j)


@pytest.mark.parametrize("max_time", [0, 1000, 4000])
def test_many_constraints_honour_max_time_while_they_are_set_up(max_time, monkeypatch):
    """Each call of a constraint takes a second of a clock that is made up."""
    manifold, count, clock = PSDFixedRank(N, 3), 100, [0.0]
    monkeypatch.setattr(time, "time", lambda: clock[0])

    def length(y):
        clock[0] += 1
        return np.sum(y * y)

    constraints = count * [Constraint(length, 1, 1, euclidean_gradient=lambda y, w: 2 * w * y)]
    problem = pymanopt.Problem(
        manifold, pymanopt.function.autograd(manifold)(lambda y: anp.sum(outer(y)))
    )
    result = RankAdaptiveWrapper(max_time=max_time, verbosity=0).run(
        problem, constraints=constraints
    )
    assert (result.status, len(result.multipliers)) == ("limit", count)
    assert result.time <= max_time + 3 * count
    assert result.violation == pytest.approx(abs(length(result.point) - 1))


@pytest.mark.slow
def test_an_entrywise_bound_takes_under_a_hundred_bytes_an_entry():
    def solve(n):
        z = np.random.default_rng(0).normal(1, 1, (n, 3))

        def cost(y):
            return anp.sum((y.T @ y) ** 2) - 2 * anp.sum((z.T @ y) ** 2)

        return Program(PSDFixedRank(n, 6), cost, [(outer, 0, 9)], None).solve(max_iterations=150)

    solve(8)  # This imports all that a run needs.
    tracemalloc.start()
    result = solve(500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.rank > 2
    assert peak < 100 * 500**2


@pytest.mark.slow
@pytest.mark.parametrize(
    "loss", [anp.abs, lambda e: anp.maximum(e, 0.3 * -e)], ids=["abs", "hinge"]
)
def test_a_kink_is_named_and_slack_variables_solve_it(loss):
    trace = (lambda *point: anp.sum(point[0] ** 2)), 4, 4
    manifold = PSDFixedRank(N, N)
    rough = Program(manifold, lambda y: anp.sum(loss(outer(y) - GIVEN)), [trace], None).solve()
    assert rough.status == "stalled"
    assert "slack variables" in rough.stopping_criterion

    sides = [(lambda y, t, k=k: t - k * (outer(y) - GIVEN), 0, np.inf) for k in (1, -loss(-1.0))]
    with_slacks = Product([manifold, Euclidean(N, N)])
    smooth = Program(with_slacks, lambda y, t: anp.sum(t), [trace, *sides], None).solve()
    assert smooth.converged
    assert smooth.cost == pytest.approx(np.sum(loss(outer(smooth.point[0]) - GIVEN)), rel=1e-4)


@pytest.mark.parametrize("iterations", [15, 45, 90])
def test_a_run_that_is_cut_short_returns_no_point_that_another_beats(iterations):
    program, seen = MAKERS["sum_of_squares"](np.random.default_rng(1)), []
    function, wanted, _ = program.constraints[0]

    def record(state):
        seen.append((state.cost, np.abs(function(state.point) - wanted).max()))

    result = program.solve(max_iterations=iterations, callback=record)
    assert result.status == "limit"
    assert (result.cost, result.violation) in seen
    assert not any(cost < result.cost and off < result.violation for cost, off in seen)
