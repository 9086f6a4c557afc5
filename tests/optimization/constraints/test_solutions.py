"""Constrained problems with known minima and multipliers, on every manifold."""

import tracemalloc
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import CompletionProblem, Constraint, NormalCorrection, RankAdaptiveWrapper
from tests.helpers import autograd_problem, dense, relative_error, table_with_gaps, with_spectrum

from ..manifold_problems import random_graph
from ..sdp_problems import bisection, theta

N = 12
KINDS = {
    "embedded": manifolds.FixedRankEmbedded(N, N, 8),
    "real": manifolds.PSDFixedRank(N, 8),
    "complex": manifolds.PSDFixedRankComplex(N, 8),
    "elliptope": manifolds.Elliptope(N, 8),
    "oblique": manifolds.Oblique(8, N),
    "stiefel": manifolds.Stiefel(8, 2, k=N // 2),
}


def matrix_of(*point):
    if len(point) == 3:
        return dense(point)
    y = point[0]
    y = anp.reshape(anp.swapaxes(y, 1, 2), (N, -1)) if y.ndim == 3 else y if len(y) == N else y.T
    return y @ anp.conj(y).T


class Planted(NamedTuple):
    """A strictly convex problem, made so that a chosen matrix and multipliers are optimal."""

    problem: pymanopt.Problem
    constraints: list
    answer: np.ndarray
    multipliers: list

    def check(self, result):
        point = result.point if isinstance(result.point, tuple) else [result.point]
        assert (result.rank, result.converged, result.normal_slope) == (3, True, 0), result
        assert relative_error(matrix_of(*point), self.answer) < 1e-5


def planted(kind, seed=0, size=1.0, weight=1.0, units=(1.0, 1.0, 1.0)):
    """Equalities, a box with each kind of entry, and a ball. `size` is the matrix's unit."""
    rng, manifold = np.random.default_rng(seed), KINDS[kind]
    y = np.linalg.qr(rng.normal(size=(N // 2, 3, 2))).Q.swapaxes(1, 2).reshape(N, 3)
    answer, others = y @ y.T, np.linalg.qr(y, mode="complete").Q[:, 3:]
    a, b = (each + each.swapaxes(1, 2) for each in rng.normal(size=(2, 3, N, N)) / N)
    centre = np.eye(N, k=2) + np.eye(N, k=-2)
    multipliers = [rng.normal(size=3), np.array([0.7, -0.4, 0]), np.array(0.2)]
    pull = np.tensordot(multipliers[0], a, 1) + np.tensordot(multipliers[1], b, 1)
    pull += multipliers[2] * 2 * (answer - centre)
    target = answer + pull - (0 if kind == "embedded" else others @ others.T)

    def of_matrix(function):
        return pymanopt.function.autograd(manifold)(lambda *x: function(matrix_of(*x) / size))

    def products(matrices):
        return lambda x: anp.real(anp.dot(matrices.reshape(3, -1), anp.ravel(x)))

    def squares(x):
        return anp.real(anp.sum(x * anp.conj(x)))

    on_a, on_b = products(a)(answer), products(b)(answer)
    stated = [
        (products(a), on_a, on_a),
        (products(b), on_b - [1, 0, 1], on_b + np.array([0, np.inf, 1])),
        (lambda x: squares(x - centre), -np.inf, squares(answer - centre)),
    ]
    constraints = [
        Constraint(of_matrix(lambda x, g=g, unit=unit: unit * g(x)), unit * low, unit * high)
        for (g, low, high), unit in zip(stated, units, strict=True)
    ]
    problem = pymanopt.Problem(manifold, of_matrix(lambda x: weight * squares(x - target) / 2))
    multipliers = [weight * each / unit for each, unit in zip(multipliers, units, strict=True)]
    return Planted(problem, constraints, size * answer, multipliers)


def solve(problem, constraints, start=None, warm_start=False, **settings):
    wrapper = RankAdaptiveWrapper(verbosity=0, **settings)
    return wrapper.run(problem, constraints=constraints, initial_point=start, warm_start=warm_start)


@pytest.mark.parametrize("kind", KINDS)
def test_the_minimum_and_its_multipliers(kind):
    case = planted(kind)
    result = solve(case.problem, case.constraints)
    case.check(result)
    assert result.violation < 1e-5
    assert result.cost == case.problem.cost(result.point) == result.history[-1].cost
    assert (result.duality_gap is None) == (kind in ("embedded", "real", "complex"))
    for found, expected in zip(result.multipliers, case.multipliers, strict=True):
        assert_allclose(found, expected, atol=1e-3, strict=True)
    assert result.multipliers[1][2] == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["embedded", "real"])
@pytest.mark.parametrize(
    ("size", "weight", "units"),
    [
        (1e8, 1e-6, (1e-5, 1e7, 1.0)),
        (1e-9, 1e9, (1e6, 1e-3, 1e-8)),
        (1, 1, (np.array([1e-6, 1, 1e6]), np.array([1e4, 1e-4, 1]), 1.0)),
    ],
)
def test_units_do_not_matter(size, weight, units, kind):
    case = planted(kind, 1, size, weight, units)
    result = solve(case.problem, case.constraints)
    case.check(result)
    assert_allclose(result.multipliers[0], case.multipliers[0], rtol=1e-2)


@pytest.mark.slow
def test_constraints_that_are_given_twice_share_their_multipliers():
    case = planted("real")
    result = solve(case.problem, 2 * case.constraints)
    case.check(result)
    assert_allclose(result.multipliers[0] + result.multipliers[3], case.multipliers[0], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer": ConjugateGradient()},
        {"optimizer": TrustRegions()},
        {"rank_increase": NormalCorrection()},
        {"rank_increase": None, "max_rank": 5},
    ],
    ids=["CG", "trust regions", "the paper's increase", "no increase"],
)
def test_other_optimizers_and_hooks(settings):
    case = planted("real")
    result = solve(case.problem, case.constraints, **settings)
    assert (result.rank, result.converged) == (3, True)
    assert relative_error(matrix_of(result.point), case.answer) < 1e-5


@pytest.mark.parametrize("kind", ["embedded", "elliptope"])
@pytest.mark.slow
def test_a_warm_start_finds_its_multipliers(kind):
    case = planted(kind)
    first = solve(case.problem, case.constraints)
    again = solve(case.problem, case.constraints, first.point, warm_start=True)
    case.check(again)
    assert again.iterations < first.iterations / 2


def test_limits_callbacks_and_history_span_all_rounds():
    case, seen = planted("real"), []

    def callback(state):
        assert state.cost == case.problem.cost(state.point)
        seen.append(state.iteration)

    result = solve(case.problem, case.constraints, max_iterations=40, callback=callback)
    assert (result.iterations, result.converged) == (40, False)
    assert seen == sorted(seen) == [record.iteration for record in result.history]
    assert "which is violated by" in result.stopping_criterion
    stopped = solve(case.problem, case.constraints, callback=lambda state: state.iteration == 30)
    assert (stopped.iterations, stopped.converged) == (30, False)


def test_the_multipliers_are_those_of_cvxpy():
    cp, given = pytest.importorskip("cvxpy"), table_with_gaps((6, 6), 6)[0]
    x, manifold = cp.Variable((6, 6), PSD=True), manifolds.PSDFixedRank(6, 6)
    theirs = [cp.trace(x) == 3, cp.diag(x) <= 0.6, x[0, 1] >= 0.5]
    cp.Problem(cp.Minimize(cp.sum_squares(x - given)), theirs).solve(solver="CLARABEL")
    wrap = pymanopt.function.autograd(manifold)
    ours = [
        Constraint(wrap(lambda y: anp.sum(y * y)), 3, 3),
        Constraint(wrap(lambda y: anp.sum(y * y, axis=1)), upper=0.6),
        Constraint(wrap(lambda y: y[0] @ y[1]), lower=0.5),
    ]
    result = solve(autograd_problem(manifold, lambda y: anp.sum((y @ y.T - given) ** 2)), ours)
    for found, constraint, sign in zip(result.multipliers, theirs, (1, 1, -1), strict=True):
        assert np.any(found)
        assert_allclose(found, sign * constraint.dual_value, atol=1e-3)


@pytest.mark.parametrize("penalty", [0.0, 0.5])
def test_a_completion_problem_in_a_ball_of_the_nuclear_norm(penalty):
    u, s, vt = with_spectrum((20, 15), [9, 5, 2, 1])
    problem = CompletionProblem(dense((u, s, vt)), 8, penalty=penalty)
    ball = Constraint(
        pymanopt.function.autograd(problem.manifold)(lambda u, s, vt: s.sum()), upper=11.5
    )
    result = solve(problem, [ball])
    assert (result.rank, result.converged) == (3, True)
    assert_allclose(result.point.s, [7.5, 3.5, 0.5], rtol=1e-5)
    assert result.multipliers[0] == pytest.approx(1.5 - penalty, rel=1e-4)


@pytest.mark.parametrize("form", ["array", "sparse", "by factor"])
@pytest.mark.slow
def test_a_gradient_by_hand_in_any_form(form):
    truth, data = table_with_gaps((20, 15), 2, 0.3)
    cells, manifold = np.nonzero(~np.isnan(data)), manifolds.FixedRankEmbedded(20, 15, 8)

    def gradient(u, s, vt, weights):
        matrix = scipy.sparse.csr_array((weights, cells), truth.shape)
        if form == "by factor":
            return matrix @ vt.T * s, np.diag(u.T @ matrix @ vt.T), (u * s).T @ matrix
        return matrix if form == "sparse" else matrix.toarray()

    fits = Constraint(
        lambda *x: dense(x)[cells], data[cells], data[cells], euclidean_gradient=gradient
    )
    result = solve(autograd_problem(manifold, lambda u, s, vt: s.sum()), [fits])
    assert (result.rank, result.converged) == (2, True)
    assert relative_error(dense(result.point), truth) < 1e-5


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.slow
def test_a_scalar_beside_the_matrix(unit):
    """Four unit vectors that are as far apart as can be meet at a cosine of -1/3."""
    manifold = manifolds.Product([manifolds.Elliptope(4, 4), manifolds.Euclidean(1)])
    pairs = pymanopt.function.autograd(manifold)(
        lambda y, t: (y @ y.T)[np.triu_indices(4, 1)] - t / unit
    )
    result = solve(autograd_problem(manifold, lambda y, t: t[0]), [Constraint(pairs, upper=0)])
    assert (result.rank, result.converged) == (3, True)
    assert result.cost == pytest.approx(-unit / 3, rel=1e-5)


GRAM = manifolds.PSDFixedRank(6, 4)
WRAP = pymanopt.function.autograd(GRAM)
TRACE, DIAGONAL = WRAP(lambda y: anp.sum(y * y)), WRAP(lambda y: anp.sum(y * y, axis=1))
VALUES = np.diag([5.0, 3, 1, -1, -2, -4])


@pytest.mark.parametrize(
    ("cost", "constraint", "minimum"),
    [
        (lambda y: -anp.sum(y * (VALUES @ y)), Constraint(TRACE, upper=2), -10),
        (lambda y: anp.sum((y @ y.T - VALUES) ** 2), Constraint(TRACE, upper=100), 21),
        (lambda y: anp.sum((y @ y.T - VALUES) ** 2), Constraint(TRACE, lower=1e-6), 21),
        (lambda y: anp.sum(y * y), Constraint(DIAGONAL, upper=1), 0),
        (lambda y: 0 * anp.sum(y * y), Constraint(DIAGONAL, 2, 2), 0),
        (lambda y: -anp.sum((y @ y.T) ** 2), Constraint(DIAGONAL, upper=1), -36),
        (
            lambda y: -anp.sum(y * (VALUES @ y)),
            Constraint(WRAP(lambda y: anp.sum((y @ y.T) ** 2)), 35, 35),
            -35,
        ),
    ],
    ids=["linear", "slack", "slack from below", "zero", "no cost", "concave", "sphere"],
)
@pytest.mark.slow
def test_odd_pairs_of_cost_and_constraint(cost, constraint, minimum):
    result = solve(autograd_problem(GRAM, cost), [constraint])
    assert result.converged, result
    assert result.cost == pytest.approx(minimum, abs=1e-5)
    assert result.violation < 1e-5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_an_exact_fit_whose_multipliers_are_zero(seed):
    rng, manifold = np.random.default_rng(seed), manifolds.PSDFixedRank(20, 6)
    factor, is_seen = rng.normal(size=(20, 2)), rng.random((20, 20)) < 0.5
    truth = factor @ factor.T
    problem = autograd_problem(manifold, lambda y: anp.sum((is_seen * (y @ y.T - truth)) ** 2))
    diagonal = pymanopt.function.autograd(manifold)(lambda y: anp.sum(y * y, axis=1))
    result = solve(problem, [Constraint(diagonal, np.diag(truth), np.diag(truth))])
    assert (result.rank, result.converged) == (2, True)
    assert relative_error(result.point @ result.point.T, truth) < 1e-5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_multipliers_that_cancel_the_whole_gradient(seed):
    """Their error is then all of the normal slope, and must fall before the stop is confirmed."""
    rng, manifold, answer = np.random.default_rng(seed), KINDS["real"], planted("real").answer
    sizes, is_fixed = np.geomspace(1, 10, N), np.eye(N, k=3) + np.eye(N, k=-3) > 0
    weights, pull = np.outer(sizes, sizes), is_fixed * rng.normal(size=(N, N))
    target = answer + pull / weights
    problem = autograd_problem(manifold, lambda y: anp.sum(weights * (y @ y.T - target) ** 2))
    entries = pymanopt.function.autograd(manifold)(lambda y: (y @ y.T)[is_fixed])
    result = solve(problem, [Constraint(entries, answer[is_fixed], answer[is_fixed])])
    assert (result.rank, result.converged) == (3, True)
    assert relative_error(matrix_of(result.point), answer) < 1e-5


def test_lovasz_theta_of_the_five_cycle():
    result = solve(*theta(5, np.arange(5), (np.arange(5) + 1) % 5))
    assert result.converged
    assert result.cost == pytest.approx(-(5**0.5), rel=1e-7)


@pytest.mark.slow
def test_a_constraint_that_has_no_multiplier():
    graph = random_graph(60, 150)
    by_rows, by_sum = (solve(*bisection(graph, by_rows)) for by_rows in (True, False))
    assert (by_rows.converged, by_sum.converged) == (True, True)
    assert by_sum.cost == pytest.approx(by_rows.cost, rel=1e-5)


@pytest.mark.slow
def test_no_square_array_is_formed():
    problem, constraints = bisection(random_graph(3000, 9000))
    tracemalloc.start()
    result = solve(problem, constraints, max_iterations=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.rank > 4
    assert peak < 8 * 3000**2 / 2


@pytest.mark.parametrize("backend", ["jax", "torch"])
def test_other_autodiff(backend):
    library = pytest.importorskip(backend)
    wrap = (pymanopt.function.jax if backend == "jax" else pymanopt.function.pytorch)(GRAM)
    values = VALUES if backend == "jax" else library.as_tensor(VALUES)
    problem = pymanopt.Problem(GRAM, wrap(lambda y: -(y * (values @ y)).sum()))
    result = solve(problem, [Constraint(wrap(lambda y: (y * y).sum(1)), 0.5, 1)], max_rank=1)
    assert result.cost == pytest.approx(-9 + 3.5, rel=1e-6)
