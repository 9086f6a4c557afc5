import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import BarzilaiBorweinNonmonotone, CompletionProblem, ExactLineSearcher
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import dense, dense_tangent, table_with_gaps, with_spectrum


@given(st.integers(2, 30), st.integers(2, 30), st.integers(1, 20), st.integers(0, 99))
def test_cost_gradient_and_exact_step_agree_with_dense_formulas(m, n, rank, seed):
    data = table_with_gaps((m, n), seed=seed)[1]
    data[0, 0] = 1
    problem = CompletionProblem(data, rank)
    manifold = problem.manifold
    point = manifold.random_point(seed)
    residual = np.nan_to_num(dense(point) - data)
    assert problem.cost(point) == pytest.approx(np.sum(residual**2) / 2)
    expected = dense_tangent(point, manifold.projection(point, residual))
    assert_allclose(dense_tangent(point, problem.riemannian_gradient(point)), expected, atol=1e-11)
    converted = manifold.euclidean_to_riemannian_gradient(point, problem.euclidean_gradient(point))
    assert_allclose(dense_tangent(point, converted), expected, atol=1e-7)
    curvature = problem.cost.curvature(point.u, point.vt.T)
    assert curvature == pytest.approx(np.sum((point.u @ point.vt)[~np.isnan(data)] ** 2))


@pytest.mark.parametrize("order", [1, 2])
def test_taylor_remainders_have_the_right_slope(order):
    problem = CompletionProblem(table_with_gaps()[1], 3)
    manifold, point = problem.manifold, with_spectrum((60, 40), [3, 2, 1])
    vector = manifold.random_tangent_vector(point, 1)
    first = manifold.inner_product(point, vector, problem.riemannian_gradient(point))
    second = manifold.inner_product(point, vector, problem.riemannian_hessian(point, vector))
    steps = np.array([1e-3, 1e-2])
    costs = np.array([problem.cost(manifold.retraction(point, t * vector)) for t in steps])
    model = problem.cost(point) + steps * first + (order - 1) * steps**2 / 2 * second
    assert np.diff(np.log10(np.abs(costs - model)))[0] == pytest.approx(order + 1, abs=0.1)


@pytest.mark.parametrize(
    "optimizer",
    [
        BarzilaiBorweinNonmonotone(verbosity=0),
        ConjugateGradient(verbosity=0),
        ConjugateGradient("PolakRibiere", line_searcher=ExactLineSearcher(), verbosity=0),
        SteepestDescent(verbosity=0),
        TrustRegions(verbosity=0),
    ],
    ids=str,
)
def test_every_optimizer_solves_it(optimizer):
    sample = make_low_rank((150, 200), 4, 5)
    problem = CompletionProblem(sample.observed, 4)
    assert sample.error(optimizer.run(problem, initial_point=problem.initial_point()).point) < 1e-6


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_stopping_does_not_depend_on_units(unit):
    sample = make_low_rank((150, 200), 4, 4)
    result = BarzilaiBorweinNonmonotone(verbosity=0).run(
        CompletionProblem(sample.observed * unit, 4)
    )
    u, s, vt = result.point
    assert "residual" in result.stopping_criterion
    assert sample.error((u, s / unit, vt)) < 1e-10


def test_noisy_data_ends_on_the_relative_change():
    problem = CompletionProblem(make_low_rank((150, 200), 4, 5, noise=0.1).observed, 4)
    result = BarzilaiBorweinNonmonotone(verbosity=0).run(problem)
    assert result.converged
    assert "relative change" in result.stopping_criterion


@pytest.mark.parametrize("data", [np.eye(20), np.ones((20, 20)), np.zeros((5, 4)), np.ones((1, 6))])
@pytest.mark.parametrize("rank", [1, 3, 20])
def test_spectral_start_of_awkward_matrices(data, rank):
    u, s, vt = CompletionProblem(data, rank).initial_point()
    assert_allclose(s, np.linalg.svd(data)[1][:rank], atol=1e-12)
    assert_allclose(u.T @ data @ vt.T, np.diag(s), atol=1e-12)
    assert_allclose(vt @ vt.T, np.eye(len(s)), atol=1e-12)


def test_spectral_start_is_close_to_the_truncated_svd():
    observed = make_low_rank((300, 300), 5, 6).observed
    exact = np.linalg.svd(observed.toarray(), compute_uv=False)
    assert_allclose(CompletionProblem(observed, 5).initial_point().s, exact[:5], rtol=0.02)


def test_a_point_changed_in_place_is_evaluated_anew():
    data = table_with_gaps()[1]
    problem = CompletionProblem(data, 3)
    point = problem.initial_point()
    problem.cost(point)
    point.u[3, 1] += 0.1
    assert problem.cost(point) == pytest.approx(np.nansum((dense(point) - data) ** 2) / 2)


def test_a_point_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="60 × 40"):
        CompletionProblem(table_with_gaps()[1], 2).cost(with_spectrum((60, 30), [2, 1]))
