"""Where a general cost starts, and when it has converged."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import NormalCorrection, RankAdaptiveWrapper, TangentConeIncrease
from tests.helpers import dense, gaussian_start, relative_error, stock_problem, with_spectrum

from ..embedded_problems import Case, by_factor, make_case

SHAPE = 40, 30
TARGET = dense(with_spectrum(SHAPE, [9, 5, 2], seed=1))
EXACT, PENALISED = make_case("completion"), make_case("soft-impute")
INNER = pytest.mark.parametrize("inner", [None, ConjugateGradient(), TrustRegions()], ids=str)
FIXED = {"rank_increase": None, "rank_reduction": None}


def solve(problem, inner=None, start=None, warm_start=False, **settings):
    wrapper = RankAdaptiveWrapper(inner, verbosity=0, **settings)
    return wrapper.run(problem, initial_point=start, warm_start=warm_start)


def misfit(x):
    return anp.sum((x - TARGET) ** 2) / 2


def in_single_precision(case, unit):
    manifold = FixedRankEmbedded(*SHAPE, case.bound)
    data, seen = -case.gradient(np.zeros(SHAPE)), case.gradient(np.ones(SHAPE))
    data, seen = np.float32(unit * data), np.float32(seen + data).round()
    penalty = np.float32(unit * case.penalty)

    @pymanopt.function.numpy(manifold)
    def cost(*point):
        u, s, vt = map(np.float32, point)
        return np.sum((seen * dense((u, s, vt)) - data) ** 2) / 2 + penalty * s.sum()

    @pymanopt.function.numpy(manifold)
    def gradient(*point):
        point = tuple(map(np.float32, point))
        return by_factor(seen * dense(point) - data, point, penalty)

    return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)


@pytest.mark.slow
@INNER
@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize("case", [EXACT, PENALISED], ids=["exact", "nuclear norm"])
def test_single_precision(case, unit, inner):
    result = solve(in_single_precision(case, unit), inner)
    assert (result.rank, result.converged) == (case.rank, True)
    assert relative_error(dense(result.point) / unit, case.answer) < 2e-3


@pytest.mark.parametrize("backend", ["jax", "torch"])
def test_single_precision_in_autodiff(backend):
    library = pytest.importorskip("jax.numpy" if backend == "jax" else "torch")
    manifold = FixedRankEmbedded(*SHAPE, 8)
    single = library.float32 if backend == "jax" else lambda x: library.as_tensor(x).float()
    decorator = pymanopt.function.jax if backend == "jax" else pymanopt.function.pytorch

    @decorator(manifold)
    def cost(u, s, vt):
        return (((single(u) * single(s)) @ single(vt) - single(TARGET)) ** 2).sum()

    result = solve(pymanopt.Problem(manifold, cost))
    assert (result.rank, result.converged) == (3, True)
    assert relative_error(dense(result.point), TARGET) < 1e-5


@pytest.mark.slow
@INNER
@pytest.mark.parametrize("settings", [{}, FIXED], ids=["adaptive", "fixed"])
@pytest.mark.parametrize(
    "start", [None, with_spectrum(SHAPE, [3, 2, 1, 0.5])], ids=["own", "given"]
)
@pytest.mark.parametrize(
    "cost",
    [lambda x, s: misfit(x) + 10 * s.sum(), lambda x, s: 1 + anp.sum((x * (2 + TARGET)) ** 2)],
    ids=["nuclear norm", "smooth"],
)
def test_minimum_at_zero(cost, start, settings, inner):
    result = solve(stock_problem(SHAPE, 4, cost), inner, start, **settings)
    assert result.converged
    assert result.point.s[0] < 1e-6
    assert result.rank == (4 if settings else 1)


def test_a_path_of_penalties_through_zero():
    point = None
    for penalty, rank in (10, 1), (7, 1), (1, 3), (4, 2), (12, 1), (3, 2):
        problem = stock_problem(SHAPE, 8, lambda x, s, p=penalty: misfit(x) + p * s.sum())
        result = solve(problem, start=point, warm_start=True)
        assert result.converged
        assert_allclose(result.point.s, np.maximum([9, 5, 2], penalty)[:rank] - penalty, atol=1e-6)
        point = result.point


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.slow
def test_zero_as_a_saddle(unit):
    def cost(x, s):
        return anp.sum((x.T @ x / unit**2 - TARGET.T @ TARGET) ** 2)

    result = solve(stock_problem(SHAPE, 6, cost))
    assert result.converged
    assert_allclose(result.point.s / unit, [9, 5, 2], rtol=1e-5)


def test_a_concave_penalty_does_not_hold_the_run_at_zero():
    result = solve(stock_problem(SHAPE, 6, lambda x, s: misfit(x) + anp.sum(anp.sqrt(s))))
    assert (result.rank, result.converged) == (3, True)
    assert_allclose(result.point.s + 0.5 / np.sqrt(result.point.s), [9, 5, 2], rtol=1e-6)


def test_a_cost_that_is_infinite_at_zero():
    result = solve(stock_problem(SHAPE, 3, lambda x, s: misfit(x) - anp.sum(anp.log(s))))
    assert result.converged
    assert_allclose(result.point.s - 1 / result.point.s, [9, 5, 2], rtol=1e-6)


@pytest.mark.parametrize("units", [(1, 1), (1e-8, 1e5)])
@pytest.mark.parametrize(
    "settings",
    [
        FIXED | {"max_rank": 3},
        {"rank_increase": None, "max_rank": 4},
        {"rank_increase": NormalCorrection()},
        {"rank_increase": TangentConeIncrease()},
    ],
)
def test_other_hooks_need_no_units_either(settings, units):
    assert EXACT.is_solved_by(solve(EXACT.pose(units), **settings), units)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
@pytest.mark.parametrize("case", [EXACT, PENALISED], ids=["exact", "nuclear norm"])
def test_a_given_start_of_any_size(case, size):
    u, s, vt = gaussian_start(SHAPE, case.bound)
    problem, start = case.pose(), (u, size * s, vt)
    result = solve(problem, start=start)
    assert result.history[0].cost == pytest.approx(problem.cost(start))
    assert case.is_solved_by(result)


def test_a_given_tolerance_is_absolute():
    for tolerance in 1e-2, 1e-11:
        result = solve(PENALISED.pose(), min_gradient_norm=tolerance)
        assert result.converged
        assert tolerance / 100 < result.gradient_norm < tolerance


@INNER
@pytest.mark.parametrize("gradient", [lambda x: x - 2 * TARGET, lambda x: TARGET - x])
@pytest.mark.slow
def test_a_wrong_gradient_does_not_converge(gradient, inner):
    wrong = Case(SHAPE, misfit, gradient, TARGET)
    assert not solve(wrong.pose(), inner, max_iterations=300).converged


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (2, 2), (3, 40), (40, 3)])
def test_narrow_matrices(shape):
    data = np.random.default_rng(0).standard_normal(shape)
    result = solve(stock_problem(shape, min(shape), lambda x, s: anp.sum((x - data) ** 2)))
    assert result.converged
    assert_allclose(dense(result.point), data, atol=1e-7)


@pytest.mark.parametrize("margin", [1e-5, -1e-5])
def test_a_singular_value_at_the_penalty(margin):
    values = np.append([3, 2, 1 + margin], np.linspace(0.999, 0.1, 117))
    data = dense(with_spectrum((150, 120), values))
    case = Case(data.shape, lambda x: np.sum((x - data) ** 2) / 2, lambda x: x - data, penalty=1)
    result = solve(case.pose(rank=10))
    assert (result.rank, result.converged) == (np.sum(values > 1), True)


def test_a_fixed_rank_run_from_a_start_sees_no_other_rank():
    def cost(x, s):
        ranks.add(len(s))
        if s[0] < 1e-20:
            raise np.linalg.LinAlgError
        return misfit(x)

    ranks = set()
    assert solve(
        stock_problem(SHAPE, 3, cost), start=with_spectrum(SHAPE, [3, 2, 1]), **FIXED
    ).converged
    assert ranks == {3}
