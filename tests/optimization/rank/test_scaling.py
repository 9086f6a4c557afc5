"""`converged` is true only at the minimum, however a problem is scaled."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Elliptope, Euclidean, FixedRankEmbedded, Product, PSDFixedRank
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import (
    AdaptiveFixedRankEmbedded,
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    RankAdaptiveWrapper,
)
from tests.helpers import autograd_problem, dense, relative_error, table_with_gaps

from ..scaled_problems import make_scaled, solve_scaled

SEEDS = pytest.mark.parametrize("seed", range(2))


def solve(manifold, cost, inner=None, **settings):
    return RankAdaptiveWrapper(inner, verbosity=0, **settings).run(autograd_problem(manifold, cost))


def assert_no_false_claim(case, result):
    assert case.is_solved_by(result) or not result.converged, case.label
    if result.converged and result.normal_slope:
        assert "rank bound" in result.stopping_criterion, case.label


@pytest.mark.parametrize("seed", [seed for seed in range(50) if make_scaled(seed).orders <= 1])
def test_mild_scaling_is_always_solved(seed):
    case = make_scaled(seed)
    result = RankAdaptiveWrapper(verbosity=0).run(case.problem)
    assert result.converged, (case.label, result)
    assert_no_false_claim(case, result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(35), 493, 575, 638, 640, 666, 703, 857])
def test_no_run_converges_away_from_the_minimum(seed):
    """The last seven seeds were picked as hard."""
    assert_no_false_claim(*solve_scaled(seed, max_cost_evaluations=1200))


@pytest.mark.parametrize(("weight", "constant"), [(1e10, 0), (1e16, 0), (1e16, 100)])
@pytest.mark.parametrize("inner", [None, BarzilaiBorweinNonmonotone(), TrustRegions()], ids=str)
@pytest.mark.slow
def test_a_heavy_block_is_solved_or_named_as_the_cause(inner, weight, constant):
    given, weights = np.corrcoef(np.random.default_rng(0).normal(size=(12, 4))), np.ones((12, 12))
    weights[:4, :4] = weight
    result = solve(
        Elliptope(12, 12),
        lambda y: anp.sum(weights * (y @ y.T - given) ** 2) + constant,
        inner,
        max_cost_evaluations=1500,
    )
    assert result.converged == (result.cost - constant < 1e-6)
    assert result.converged or "badly scaled" in result.stopping_criterion


@pytest.mark.parametrize("unit", [1e-8, 1e6])
@pytest.mark.slow
def test_a_covariate_in_other_units_gets_no_false_claim(unit):
    rng, low = np.random.default_rng(0), table_with_gaps((20, 15), 2)[0]
    z = rng.normal(size=(20, 15, 2))

    def cost(u, s, vt, b):
        return anp.sum((dense((u, s, vt)) - low + anp.dot(z, b * np.array([unit, 1]) - 1)) ** 2)

    manifold = Product([FixedRankEmbedded(20, 15, 5), Euclidean(2)])
    result = solve(manifold, cost, TrustRegions(), max_iterations=150)
    assert result.converged == (result.cost < 1e-6)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("noise", [1e-13, 1e-10, 1e-6, 1e-3])
def test_slight_noise_is_no_bad_scaling(noise, fixed):
    data = table_with_gaps((20, 15), 2, 0, noise)[1]
    hooks = {"rank_increase": None, "rank_reduction": None} if fixed else {}
    result = solve(
        FixedRankEmbedded(20, 15, 2), lambda *x: anp.sum((dense(x) - data) ** 2), **hooks
    )
    assert result.converged


def test_a_row_that_the_cost_does_not_see_is_no_bad_scaling():
    truth = table_with_gaps((20, 15), 2)[0]
    result = solve(FixedRankEmbedded(20, 15, 5), lambda *x: anp.sum((dense(x) - truth)[1:] ** 2))
    assert (result.rank, result.converged) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("inner", [None, ConjugateGradient()], ids=str)
def test_completion_with_a_few_heavy_weights(inner):
    truth, data = table_with_gaps((40, 30), 3, 0.3)
    is_heavy = np.random.default_rng(1).random(truth.shape) < 0.08
    for weight, is_solved in (2e3, inner is None), (1e8, False):
        problem = CompletionProblem(data, 6, np.where(is_heavy, weight, 1))
        result = RankAdaptiveWrapper(inner, verbosity=0).run(problem)
        assert result.converged <= (relative_error(dense(result.point), truth) < 1e-5)
        assert result.converged >= is_solved


@SEEDS
@pytest.mark.slow
def test_variables_in_raw_units_are_solved(seed):
    factor = np.random.default_rng(seed).normal(size=(20, 3))
    factor[0] *= 50
    truth, units = factor @ factor.T, np.linalg.norm(factor, axis=1)

    def cost(y):
        return anp.sum(((y @ y.T - truth) / np.outer(units, units)) ** 2)

    result = solve(PSDFixedRank(20, 8), cost, max_iterations=600)
    assert (result.rank, result.converged) == (3, True)
    assert result.cost < 1e-10


@pytest.mark.slow
def test_a_named_optimizer_is_used_alone():
    """Newton's method would call the Hessian once descent crawls."""
    manifold, weights = PSDFixedRank(8, 3), np.geomspace(1, 1e8, 8)
    weights, target = np.outer(weights, weights) ** 0.5, np.corrcoef(table_with_gaps((8, 3))[0])
    cost = pymanopt.function.autograd(manifold)(
        lambda y: anp.sum(weights * (y @ y.T - target) ** 2)
    )
    products = []

    @pymanopt.function.numpy(manifold)
    def hessian(y, vector):
        products.append(vector)
        return cost.get_hessian_operator()(y, vector)

    problem = pymanopt.Problem(manifold, cost, euclidean_hessian=hessian)
    for inner in BarzilaiBorweinNonmonotone(), None:
        RankAdaptiveWrapper(inner, max_iterations=2000, min_gradient_norm=0, verbosity=0).run(
            problem
        )
        assert bool(products) == (inner is None)


@SEEDS
@pytest.mark.parametrize("kind", ["trace", "complex trace", "norm"])
def test_a_cost_that_divides_out_the_size(kind, seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(12, 2, 2)) @ [1, 1j if kind == "complex trace" else 0]
    truth, weights = y @ y.conj().T, rng.uniform(0.5, 2, (12, 12))

    def normalised(x):
        return x / (anp.sqrt(anp.sum(x * x)) if kind == "norm" else anp.real(anp.trace(x)))

    def cost(*point):
        x = dense(point) if kind == "norm" else point[0] @ anp.conj(point[0]).T
        return anp.sum(weights * anp.abs(normalised(x) - normalised(truth)) ** 2)

    manifold = {
        "trace": PSDFixedRank(12, 6),
        "complex trace": pymanopt.manifolds.PSDFixedRankComplex(12, 6),
        "norm": FixedRankEmbedded(12, 12, 6),
    }[kind]
    result = solve(manifold, cost)
    assert (result.rank, result.converged) == (2, True)
    assert result.cost < 1e-14


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("kind", ["log det", "inverse", "elliptope", "embedded"])
def test_a_cost_that_is_finite_only_at_full_rank(kind, unit):
    sample = np.cov(np.random.default_rng(0).normal(size=(5, 30)))
    correlations = sample / np.sqrt(np.outer(sample.diagonal(), sample.diagonal()))

    def likelihood(x, precision):
        return anp.sum(precision * x) - anp.linalg.slogdet(x)[1]

    manifold, cost, minimum = {
        "log det": (
            PSDFixedRank(5, 5),
            lambda y: likelihood(y @ y.T / unit, np.linalg.inv(sample)),
            5 - np.linalg.slogdet(sample)[1],
        ),
        "inverse": (
            PSDFixedRank(5, 5),
            lambda y: anp.trace(y @ y.T / unit + anp.linalg.inv(y @ y.T / unit)),
            10,
        ),
        "elliptope": (
            Elliptope(5, 5),
            lambda y: unit * likelihood(y @ y.T, np.linalg.inv(correlations)),
            unit * (5 - np.linalg.slogdet(correlations)[1]),
        ),
        "embedded": (
            FixedRankEmbedded(5, 5, 5),
            lambda *x: likelihood(dense(x) @ dense(x).T / unit, np.eye(5)),
            5,
        ),
    }[kind]
    result = solve(manifold, cost)
    assert (result.rank, result.converged) == (5, True)
    assert result.cost == pytest.approx(minimum, rel=1e-8)


@pytest.mark.slow
@SEEDS
def test_a_chain_does_not_change_its_rank_over_and_over(seed):
    points = np.cumsum(np.random.default_rng(seed).normal(size=(14, 3)), axis=0)
    known, ends = np.eye(14, k=1) + np.eye(14, k=2), [0, 1, 2, 3, 12, 13]
    known[::2] += np.eye(14, k=3)[::2]
    known[np.ix_(ends, ends)] = 1
    i, j = np.nonzero(np.triu(known, 1))
    lengths = np.sum((points[i] - points[j]) ** 2, axis=1)
    result = solve(
        PSDFixedRank(14, 8), lambda y: anp.sum((anp.sum((y[i] - y[j]) ** 2, axis=1) - lengths) ** 2)
    )
    assert len(result.rank_path) < 100
    assert result.cost < 1e-6


@pytest.mark.slow
def test_an_ill_conditioned_residual_with_its_preconditioner():
    n, truth = 60, table_with_gaps((60, 60), 3)[0]
    a = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) ** 2
    values, q = np.linalg.eigh(a)
    squares = (values + values[:, None]) ** 2
    manifold = AdaptiveFixedRankEmbedded(n, n, 8)

    def times(factors, z):
        return q @ (factors * (q.T @ z @ q)) @ q.T

    def inverse(point, vector):
        left, middle, right = manifold.embedding(point, vector)
        return manifold.projection(point, times(1 / squares, left @ middle @ right.T))

    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda *x: np.sum(times(squares**0.5, dense(x) - truth) ** 2) / 2),
        euclidean_gradient=wrap(lambda *x: times(squares, dense(x) - truth)),
        preconditioner=inverse,
    )
    result = RankAdaptiveWrapper(verbosity=0).run(problem)
    assert (result.rank, result.converged) == (3, True)
    assert relative_error(dense(result.point), truth) < 1e-5
