import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    RankAdaptiveWrapper,
    complete,
)
from tests.helpers import dense, dense_tangent, relative_error, table_with_gaps

TRUTH, EXACT = table_with_gaps((150, 60), rank=3, missing=0.5)
RNG = np.random.default_rng(1)
DEVIATIONS = np.exp(RNG.uniform(np.log(0.03), np.log(3), TRUTH.shape))
NOISY, WEIGHTS = EXACT + DEVIATIONS * RNG.standard_normal(TRUTH.shape), DEVIATIONS**-2
CELLS = np.nonzero(~np.isnan(NOISY))


@given(st.integers(2, 20), st.integers(2, 20), st.sampled_from([1, 3, 9]), st.integers(0, 99))
def test_problem_agrees_with_dense_formulas(m, n, rank, seed):
    data, weights = (
        table_with_gaps((m, n), seed=seed)[1],
        np.random.default_rng(seed).random((m, n)),
    )
    data[0, 0] = 1
    problem = CompletionProblem(data, rank, weights=weights)
    manifold, point = problem.manifold, problem.manifold.random_point(seed)
    residual = np.nan_to_num(dense(point) - data)
    assert problem.cost(point) == pytest.approx(np.sum(weights * residual**2) / 2)
    vector = manifold.projection(point, weights * residual)
    assert_allclose(np.vstack(problem.riemannian_gradient(point)), np.vstack(vector), atol=1e-11)
    along = weights * ~np.isnan(data) * dense_tangent(point, vector)
    expected = manifold.euclidean_to_riemannian_hessian(point, weights * residual, along, vector)
    assert_allclose(
        np.vstack(problem.riemannian_hessian(point, vector)), np.vstack(expected), atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("transposed", [False, True])
def test_inverse_variances_match_weighted_least_squares(transposed):
    truth, data, weights = (each.T if transposed else each for each in (TRUTH, NOISY, WEIGHTS))
    problem = CompletionProblem(data, 3, weights, change_tolerance=1e-8)
    told = BarzilaiBorweinNonmonotone(verbosity=0).run(problem)
    fit = complete(data, weights=weights)
    assert fit.rank == 3
    assert relative_error(fit.to_dense(), truth) < 1.01 * relative_error(dense(told.point), truth)
    assert relative_error(fit.to_dense(), truth) < 0.4 * relative_error(
        complete(data).to_dense(), truth
    )


@pytest.mark.slow
def test_weights_of_1_change_nothing_and_0_is_a_gap():
    weights, spoilt = np.ones(TRUTH.shape), NOISY.copy()
    weights[:50, :9], spoilt[:50, :9] = 0, np.inf
    gapped = np.where(weights > 0, NOISY, np.nan)
    assert_array_equal(complete(spoilt, weights=weights).to_dense(), complete(gapped).to_dense())


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.slow
def test_only_the_ratios_matter(unit):
    expected = complete(NOISY, weights=WEIGHTS).to_dense()
    assert_allclose(complete(NOISY, weights=unit * WEIGHTS).to_dense(), expected, atol=1e-8)
    problem = CompletionProblem(EXACT, 6, unit * DEVIATIONS**0.3)
    assert relative_error(dense(RankAdaptiveWrapper(verbosity=0).run(problem).point), TRUTH) < 1e-9


def test_exact_data_is_exact_under_any_weights():
    assert relative_error(complete(EXACT, weights=WEIGHTS**2).to_dense(), TRUTH) < 1e-9


@pytest.mark.slow
def test_every_layout_gives_the_same_fit():
    expected = complete(NOISY, weights=np.where(np.isnan(NOISY), np.nan, WEIGHTS)).to_dense()
    data, weights = (scipy.sparse.coo_array((each[CELLS], CELLS)) for each in (NOISY, WEIGHTS))
    for given_data, given_weights in (
        ((*CELLS, NOISY[CELLS]), WEIGHTS[CELLS]),
        (data, weights),
        (data.tocsc(), weights.tocsr()),
        (data.tocsc(), weights.tocsc().data),
        (data, WEIGHTS),
        (pd.DataFrame(NOISY), pd.DataFrame(WEIGHTS).iloc[::-1, ::-1]),
    ):
        assert_array_equal(complete(given_data, weights=given_weights).to_dense(), expected)


def test_the_mean_of_duplicates_is_weighted():
    problem = CompletionProblem(([0, 0], [0, 0], [1, 5]), 1, [3, 1], duplicates="mean")
    assert problem.initial_point().s[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-WEIGHTS, "not negative"),
        (WEIGHTS * np.nan, "is nan"),
        (WEIGHTS * np.inf, "is inf"),
        (WEIGHTS.T, r"shape \(150, 60\)"),
        (WEIGHTS[0], "shape"),
        (2.0, "shape"),
        (0 * WEIGHTS, "no observed entry"),
        (np.full(TRUTH.shape, "x"), "weights: .*numeric"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        complete(NOISY, weights=weights)
