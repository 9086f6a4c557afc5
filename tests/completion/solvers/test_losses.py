"""`CompletionProblem` with a loss or a penalty."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    RankAdaptiveWrapper,
    ReweightedShrinkage,
    VariableProjection,
)
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import dense, relative_error, stock_problem, table_with_gaps, with_spectrum

LOSSES = {
    "squares": None,
    "one bit": lambda estimate, observed: anp.logaddexp(0, -anp.sign(observed) * estimate),
    "Poisson": lambda estimate, observed: anp.exp(estimate) - observed**2 * estimate,
    "smooth absolute": lambda estimate, observed: anp.sqrt(1 + (estimate - observed) ** 2),
}
PENALTIES = {"squares": 4.0, "one bit": 2.5, "Poisson": 30.0, "smooth absolute": 3.0}


def pose(name, rank, shape=(40, 30), weighted=True, penalty=None):
    """Our problem, and the same cost written out for stock Pymanopt."""
    data = table_with_gaps(shape, noise=0.3)[1]
    weights = np.random.default_rng(1).uniform(0.5, 2, shape) if weighted else np.ones(shape)
    loss, penalty = LOSSES[name], PENALTIES[name] if penalty is None else penalty
    written = loss or (lambda estimate, observed: (estimate - observed) ** 2 / 2)

    def cost(x, s):
        losses = ~np.isnan(data) * weights * written(x, np.nan_to_num(data))
        return anp.sum(losses) + penalty * s.sum()

    ours = CompletionProblem(data, rank, weights, loss=loss, penalty=penalty)
    return ours, stock_problem(shape, rank, cost)


@pytest.mark.parametrize("shape", [(40, 30), (12, 50)])
@pytest.mark.parametrize("penalty", [0.0, 2.0])
@pytest.mark.parametrize("name", LOSSES)
def test_cost_and_derivatives(name, penalty, shape):
    problem, stock = pose(name, 3, shape, weighted=shape[0] > 20, penalty=penalty)
    manifold, point = problem.manifold, with_spectrum(shape, [9, 4, 2])
    assert problem.cost(point) == pytest.approx(stock.cost(point))
    pairs = zip(problem.euclidean_gradient(point), stock.euclidean_gradient(point), strict=True)
    for found, expected in pairs:
        assert_allclose(found, expected, atol=1e-9)

    vector, steps = manifold.random_tangent_vector(point, 1), np.array([1e-2, 1e-1])
    first = manifold.inner_product(point, vector, problem.riemannian_gradient(point))
    product = problem.riemannian_hessian(point, vector)
    model = problem.cost(point) + steps * first
    model += steps**2 / 2 * manifold.inner_product(point, vector, product)
    costs = np.array([problem.cost(manifold.retraction(point, t * vector)) for t in steps])
    assert np.diff(np.log10(np.abs(costs - model)))[0] > 2.7
    other = manifold.random_tangent_vector(point, 2)
    mirrored = manifold.inner_product(point, vector, problem.riemannian_hessian(point, other))
    assert manifold.inner_product(point, other, product) == pytest.approx(mirrored)


@pytest.mark.slow
@pytest.mark.parametrize("inner", [None, ConjugateGradient(), TrustRegions()], ids=str)
@pytest.mark.parametrize("name", LOSSES)
def test_the_wrapper_finds_what_it_finds_for_the_cost_written_out(name, inner):
    ours, stock = (RankAdaptiveWrapper(inner, verbosity=0).run(each) for each in pose(name, 20))
    assert (ours.converged, ours.normal_slope, ours.rank) == (True, 0, stock.rank)
    assert 1 < ours.rank < 20
    assert relative_error(dense(ours.point), dense(stock.point)) < 1e-5


@pytest.mark.parametrize(
    "kind", [BarzilaiBorweinNonmonotone, ConjugateGradient, SteepestDescent, TrustRegions]
)
@pytest.mark.parametrize("name", ["squares", "one bit"])
def test_optimizers_of_fixed_rank(name, kind):
    problem = pose(name, 2)[0]
    best = RankAdaptiveWrapper(verbosity=0).run(problem)
    result = kind(verbosity=0).run(problem, initial_point=problem.initial_point())
    assert result.cost == pytest.approx(best.cost, rel=1e-7)
    assert getattr(result, "converged", True)


def test_a_loss_with_a_domain():
    truth = np.exp(table_with_gaps((40, 30), 1)[0] / 9)[:, :1] * np.linspace(1, 3, 30)
    data = np.where(np.random.default_rng(0).random(truth.shape) < 0.5, truth, np.nan)
    problem = CompletionProblem(data, 5, loss=lambda x, y: x - y * anp.log(x))
    result = RankAdaptiveWrapper(verbosity=0).run(problem)
    assert (result.rank, result.converged) == (1, True)
    assert relative_error(dense(result.point), truth) < 1e-6


def test_a_path_of_penalties_from_zero():
    data, point, ranks = table_with_gaps(noise=0.3)[1], None, []
    for penalty in 1000, 25, 10, 2:
        problem = CompletionProblem(data, 30, penalty=penalty)
        result = RankAdaptiveWrapper(verbosity=0).run(problem, initial_point=point, warm_start=True)
        point, residual = result.point, np.nan_to_num(dense(result.point) - data)
        assert result.converged
        assert np.linalg.norm(residual, 2) < penalty * (1 + 1e-6)
        ranks.append(result.rank)
    assert ranks == sorted(ranks)
    assert ranks[-1] > 3


@pytest.mark.slow
def test_memory_is_linear_in_the_entries():
    observed = make_low_rank((3000, 3000), 2, 8).observed
    problem = CompletionProblem(observed, 5, loss=LOSSES["smooth absolute"], penalty=3)
    wrapper = RankAdaptiveWrapper(TrustRegions(), verbosity=0, max_iterations=3)
    wrapper.run(problem)  # Loads the kernels.
    tracemalloc.start()
    wrapper.run(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2


@pytest.mark.filterwarnings("ignore:Output seems independent")
@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"loss": "logistic"}, TypeError, "must be a function"),
        ({"loss": lambda x, y: anp.sum((x - y) ** 2)}, ValueError, "one number for each entry"),
        ({"loss": lambda x, y: anp.log(-1 - x**2)}, ValueError, "NaN or infinite at every start"),
        ({"loss": lambda x, y: np.asarray(x, float) * y}, TypeError, "no derivative.*autograd"),
        ({"loss": lambda x, y: 1.0 * (x != y)}, ValueError, "no derivative"),
        ({"loss": lambda x, y: y**2}, ValueError, "no derivative"),
        ({"penalty": -1}, ValueError, "penalty must"),
        ({"penalty": np.inf}, ValueError, "penalty must"),
    ],
)
def test_bad_settings(settings, error, message):
    with pytest.raises(error, match=message):
        CompletionProblem(table_with_gaps()[1], 3, **settings)


@pytest.mark.parametrize("kind", [ReweightedShrinkage, VariableProjection])
@pytest.mark.parametrize("name", ["squares", "one bit"])
def test_solvers_that_need_least_squares(name, kind):
    with pytest.raises(ValueError, match="needs least squares"):
        kind(verbosity=0).run(pose(name, 3)[0])
