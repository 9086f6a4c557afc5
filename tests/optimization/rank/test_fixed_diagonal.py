"""`Oblique` and stacked `Stiefel`, and subclasses that add a constraint."""

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import (
    Elliptope,
    Euclidean,
    FixedRankEmbedded,
    Oblique,
    Product,
    PSDFixedRank,
    Stiefel,
)
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import NormalCorrection, RankAdaptiveWrapper, TangentConeIncrease
from pymanopt_rram.plots import plot_spectrum
from tests.helpers import autograd_problem, dense, with_spectrum

pytestmark = pytest.mark.slow

N = 18
KINDS = {
    "oblique": lambda rank: Oblique(rank, N),
    "blocks of 1": lambda rank: Stiefel(rank, 1, k=N),
    "blocks of 2": lambda rank: Stiefel(rank, 2, k=N // 2),
    "blocks of 3": lambda rank: Stiefel(rank, 3, k=N // 3),
}
EACH_KIND = pytest.mark.parametrize("kind", KINDS)
LOW = dense(with_spectrum((8, 6), [3, 1]))


def matrix_of(point):
    y = point.T if point.ndim == 2 else anp.reshape(anp.swapaxes(point, 1, 2), (N, -1))
    return y @ y.T


def feasible_point(kind, rank, seed=0):
    shape = KINDS[kind](rank).zero_vector(None).shape
    point = np.random.default_rng(seed).normal(size=shape)
    return point / np.linalg.norm(point, axis=0) if kind == "oblique" else np.linalg.qr(point).Q


def planted(kind, rank, seed=0):
    """A linear cost whose dual matrix vanishes on the answer's directions, and only there."""
    answer = matrix_of(feasible_point(kind, rank, seed))
    others = np.linalg.eigh(answer)[1][:, :-rank]
    weights = others * np.linspace(0.3, 1, N - rank) @ others.T + np.diag(np.arange(N))
    return lambda point: anp.sum(weights * matrix_of(point)), answer


def nearest(kind, rank):
    answer = matrix_of(feasible_point(kind, rank))
    return lambda point: anp.sum((matrix_of(point) - answer) ** 2), answer


def solve(manifold, cost, start=None, warm_start=False, **settings):
    wrapper = RankAdaptiveWrapper(verbosity=0, **settings)
    return wrapper.run(autograd_problem(manifold, cost), initial_point=start, warm_start=warm_start)


def assert_solved(result, answer, rank):
    assert (result.rank, result.converged, result.normal_slope) == (rank, True, 0)
    assert_allclose(matrix_of(result.point), answer, atol=1e-5)


@EACH_KIND
@pytest.mark.parametrize("make", [planted, nearest])
@pytest.mark.parametrize(
    ("rank", "inner"), [(3, None), (5, None), (4, ConjugateGradient()), (4, TrustRegions())]
)
def test_the_rank_is_found(rank, inner, make, kind):
    cost, answer = make(kind, rank)
    assert_solved(solve(KINDS[kind](9), cost, optimizer=inner), answer, rank)


@EACH_KIND
def test_the_slope_at_the_bound_is_the_lowest_eigenvalue_of_the_dual_matrix(kind):
    cost, answer = nearest(kind, 7)
    result = solve(KINDS[kind](4), cost)
    x, p = matrix_of(result.point), getattr(KINDS[kind](4), "_p", 1)
    gradient = 2 * (x - answer)
    dual = gradient - np.kron(np.eye(N // p), np.ones((p, p))) * (gradient @ x)
    assert result.normal_slope == pytest.approx(-np.linalg.eigvalsh(dual)[0], rel=1e-2)
    assert "rank bound" in result.stopping_criterion


@EACH_KIND
def test_starts(kind):
    (cost, answer), manifold = nearest(kind, 4), KINDS[kind](9)
    result = solve(manifold, cost, start=feasible_point(kind, 9, seed=1))
    assert_solved(result, answer, 4)
    again = solve(manifold, cost, start=result.point, warm_start=True)
    assert_solved(again, answer, 4)
    assert again.iterations < result.iterations / 2
    assert_allclose(plot_spectrum(result).lines[0].get_ydata().sum(), N)
    with pytest.raises(ValueError, match="initial_point must be an array"):
        solve(manifold, cost, start=result.point.T)


@EACH_KIND
@pytest.mark.parametrize("increase", [NormalCorrection(), TangentConeIncrease()])
def test_hooks_see_the_eigenvectors_and_never_cut_below_the_blocks(increase, kind):
    def drop_last(state):
        u, s, vt = state.point
        assert s.sum() == pytest.approx(N)
        assert state.problem.cost((u, s, vt)) == pytest.approx(state.cost, abs=1e-9)
        return u[:, :-1], s[:-1], vt[:-1]

    for rank in 3, 5:
        cost, answer = nearest(kind, rank)
        result = solve(KINDS[kind](9), cost, rank_increase=increase, rank_reduction=drop_last)
        assert_solved(result, answer, rank)


@EACH_KIND
def test_beside_a_vector(kind):
    cost, answer = nearest(kind, 4)
    manifold = Product([Euclidean(3), KINDS[kind](9)])
    result = solve(manifold, lambda b, y: cost(y) + anp.sum((b - 2) ** 2))
    assert (result.rank, result.converged) == (4, True)
    assert_allclose(matrix_of(result.point[1]), answer, atol=1e-5)


@EACH_KIND
def test_beside_another_low_rank_factor_only_max_rank_asks_for_its_rank(kind):
    of_the_matrix, target = nearest(kind, 4)[0], feasible_point(kind, 6)
    manifold = Product([FixedRankEmbedded(8, 6, 5), KINDS[kind](6)])

    def with_low(cost):
        return lambda u, s, vt, y: anp.sum((dense((u, s, vt)) - LOW) ** 2) + cost(y)

    assert solve(manifold, with_low(of_the_matrix), max_rank=(5, 6)).rank == (2, 4)
    result = solve(manifold, with_low(lambda y: anp.sum((y - target) ** 2)))
    assert (result.rank, result.point[1].shape) == (2, target.shape)


@EACH_KIND
@pytest.mark.parametrize("cost", [lambda y: anp.sum(y**4), lambda y: anp.sum(y[..., 0, :])])
def test_a_cost_that_is_no_function_of_the_matrix(cost, kind):
    with pytest.raises(ValueError, match=r"must be a function of .*Y.*\.T @ Y"):
        solve(KINDS[kind](6), cost)


def test_a_bound_below_the_size_of_the_blocks():
    with pytest.raises(ValueError, match="max_rank must be at least 3"):
        solve(KINDS["blocks of 3"](6), nearest("blocks of 3", 3)[0], max_rank=2)


class UnitTrace(PSDFixedRank):
    def retraction(self, point, vector):
        return (point + vector) / np.linalg.norm(point + vector)


class SameTrace(PSDFixedRank):
    def retraction(self, point, vector):
        return (point + vector) * np.linalg.norm(point) / np.linalg.norm(point + vector)


class Centred(PSDFixedRank):
    def projection(self, point, vector):
        return super().projection(point, vector - vector.mean(axis=0))


class FirstRowFixed(Elliptope):
    def retraction(self, point, vector):
        return super().retraction(point, vector * (np.arange(len(point)) > 0)[:, None])


class UnitNorm(FixedRankEmbedded):
    def retraction(self, point, vector):
        u, s, vt = super().retraction(point, vector)
        return u, s / np.linalg.norm(s), vt


@pytest.mark.parametrize("settings", [{}, {"rank_increase": None, "rank_reduction": None}])
@pytest.mark.parametrize(
    "manifold",
    [UnitTrace(8, 4), SameTrace(8, 4), Centred(8, 4), FirstRowFixed(8, 4), UnitNorm(8, 8, 4)],
    ids=lambda manifold: type(manifold).__name__,
)
def test_a_subclass_with_a_constraint_is_refused(manifold, settings):
    def cost(*point):
        matrix = dense(point) if len(point) == 3 else point[0] @ point[0].T
        return anp.sum((matrix - LOW @ LOW.T) ** 2)

    with pytest.raises(ValueError, match="has a constraint of its own"):
        solve(manifold, cost, **settings)


def test_at_a_fixed_rank_a_feasible_start_stays_feasible():
    fixed = {"rank_increase": None, "rank_reduction": None}
    start = np.eye(8, 2) / 2**0.5
    result = solve(UnitTrace(8, 2), lambda y: anp.sum((y @ y.T - LOW @ LOW.T) ** 2), start, **fixed)
    assert np.linalg.norm(result.point) == pytest.approx(1)


def test_a_subclass_with_another_retraction_is_welcome():
    class Geodesic(Oblique):
        def retraction(self, point, vector):
            return self.exp(point, vector)

    cost, answer = nearest("oblique", 4)
    assert_solved(solve(Geodesic(9, N), cost), answer, 4)
