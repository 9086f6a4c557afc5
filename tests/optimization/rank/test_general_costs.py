"""The wrapper on ordinary problems, written for Pymanopt's own manifold."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import FixedRankEmbedded, Sphere
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import NormalCorrection, RankAdaptiveWrapper
from tests.helpers import dense, relative_error, stock_problem, with_spectrum

SHAPE = (30, 20)
TARGET = dense(with_spectrum(SHAPE, [9, 5, 2, 1], seed=1))
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, SHAPE)
RANK_ONE = with_spectrum(SHAPE, [1], seed=2)
INNER = pytest.mark.parametrize(
    "inner", [None, ConjugateGradient(), SteepestDescent(), TrustRegions()], ids=str
)


def solve(problem, start=None, inner=None, **settings):
    return RankAdaptiveWrapper(inner, verbosity=0, **settings).run(problem, initial_point=start)


def weighted(x, s):
    return (WEIGHTS * (x - TARGET) ** 2).sum() / 2


@INNER
@pytest.mark.parametrize("start", [RANK_ONE, None], ids=["rank one", "default"])
def test_weighted_approximation(start, inner):
    result = solve(stock_problem(SHAPE, 8, weighted), start, inner)
    assert (result.rank, result.converged) == (4, True)
    assert relative_error(dense(result.point), TARGET) < 1e-6


@pytest.mark.parametrize("kind", ["euclidean_gradient", "riemannian_gradient"])
def test_numpy_cost(kind):
    manifold = FixedRankEmbedded(*SHAPE, 8)
    wrap = pymanopt.function.numpy(manifold)

    def gradient(u, s, vt):
        g = WEIGHTS * (dense((u, s, vt)) - TARGET)
        if kind == "riemannian_gradient":
            return manifold.projection((u, s, vt), g)
        return g @ vt.T * s, np.diag(u.T @ g @ vt.T), (u * s).T @ g

    cost = wrap(lambda u, s, vt: weighted(dense((u, s, vt)), s))
    result = solve(pymanopt.Problem(manifold, cost, **{kind: wrap(gradient)}), RANK_ONE)
    assert result.rank == 4
    assert relative_error(dense(result.point), TARGET) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("start", [RANK_ONE, None], ids=["rank one", "default"])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("penalty", [5.0, 7.0])
def test_nuclear_norm_gives_the_soft_thresholded_svd(penalty, seed, start):
    target = np.random.default_rng(seed).standard_normal(SHAPE)
    problem = stock_problem(
        SHAPE, 15, lambda x, s: ((x - target) ** 2).sum() / 2 + penalty * s.sum()
    )
    u, s, vt = np.linalg.svd(target, full_matrices=False)
    result = solve(problem, start)
    assert (result.rank, result.converged) == (np.sum(s > penalty), True)
    assert_allclose(dense(result.point), dense((u, np.maximum(s - penalty, 0), vt)), atol=1e-5)


@INNER
def test_escapes_the_trap_of_levin_kileel_and_boumal(inner):
    def cost(x, s):
        misfit = np.diag([1, 0.5]) @ (x[:2, :2] - np.diag([1.0, 0]))
        return anp.sum(misfit**2) / 2 - (x[2, 2] + 1) ** 2 / 2 + x[2, 2] ** 4 / 4

    problem, start = (
        stock_problem((3, 3), 2, cost),
        (np.eye(3, 2), np.array([2.0, 1]), np.eye(2, 3)),
    )
    fixed = solve(problem, start, inner, rank_increase=None, rank_reduction=None)
    assert fixed.cost == pytest.approx(-0.5, abs=1e-6)
    assert solve(problem, start, inner).cost == pytest.approx(-1.9322578845, abs=1e-9)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("bound", [6, 20])
def test_full_rank_target_ends_at_the_bound(bound, count):
    u, s, vt = with_spectrum(SHAPE, 100 * 0.8 ** np.arange(20))
    problem = stock_problem(SHAPE, bound, lambda x, _: ((x - dense((u, s, vt))) ** 2).sum() / 2)
    result = solve(problem, rank_increase=NormalCorrection(count=count))
    assert result.converged
    assert_allclose(result.point.s, s[:bound], rtol=1e-6)


@pytest.mark.parametrize("constant", [-1e4, 1e4])
def test_a_constant_in_the_cost_changes_nothing(constant):
    result = solve(stock_problem(SHAPE, 8, lambda x, s: weighted(x, s) + constant))
    assert result.rank == 4
    assert relative_error(dense(result.point), TARGET) < 1e-5


def test_minimum_at_zero():
    result = solve(
        stock_problem(SHAPE, 5, lambda x, s: ((x - TARGET) ** 2).sum() / 2 + 20 * s.sum())
    )
    assert result.rank == 1
    assert result.point.s[0] < 1e-6


def test_max_rank_may_exceed_the_manifolds():
    assert solve(stock_problem(SHAPE, 1, weighted), max_rank=6).rank == 4


def test_cost_that_is_tied_to_its_rank():
    problem = stock_problem(SHAPE, 4, lambda x, s: weighted(x, s) + 1e-9 * anp.dot(s, np.ones(4)))
    with pytest.raises(ValueError, match=r"cannot change rank.*Supply"):
        solve(problem)
    assert solve(problem, rank_increase=None, rank_reduction=None).converged


def test_missing_gradient_and_wrong_manifold():
    def bare(manifold):
        return pymanopt.Problem(manifold, pymanopt.function.numpy(manifold)(lambda *x: 0.0))

    with pytest.raises(ValueError, match="supply euclidean_gradient"):
        solve(bare(FixedRankEmbedded(5, 4, 2)))
    with pytest.raises(TypeError, match="FixedRankEmbedded"):
        solve(bare(Sphere(3)))


def test_nan_cost_is_named():
    problem = stock_problem(SHAPE, 3, lambda x, s: x.sum() + np.nan)
    with pytest.raises(ValueError, match=r"NaN.*Pass an initial_point"):
        solve(problem)
    with pytest.raises(ValueError, match="NaN or infinite at initial_point"):
        solve(problem, RANK_ONE)
