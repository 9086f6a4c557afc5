import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from pymanopt_rram.sklearn import LowRankImputer

from ..helpers import relative_error, table_with_gaps


@pytest.mark.slow
@parametrize_with_checks([LowRankImputer()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-8), (0.1, 0.05)])
@pytest.mark.parametrize("width", [20, 150])
@pytest.mark.slow
def test_new_rows_are_filled_alike_in_any_batch(width, noise, tolerance):
    truth, data = table_with_gaps((140, width), noise=noise)
    imputer = LowRankImputer().fit(data[:100])
    new, gaps = data[100:].copy(), np.isnan(data[100:])
    filled = imputer.transform(new)
    assert_array_equal(new, data[100:])
    assert_array_equal(filled[~gaps], new[~gaps])
    assert relative_error(filled[gaps], truth[100:][gaps]) < tolerance
    assert_array_equal(np.vstack([imputer.transform(row[None]) for row in new]), filled)
    assert_array_equal(pickle.loads(pickle.dumps(imputer)).transform(new), filled)


def test_pandas_with_missing_markers_and_an_empty_column():
    frame = pd.DataFrame(table_with_gaps()[1]).add_prefix("x").astype("Float64")
    frame["empty"] = pd.NA
    frame.iloc[3] = pd.NA
    filled = LowRankImputer().set_output(transform="pandas").fit_transform(frame)
    assert filled.columns.equals(frame.columns)
    assert np.isfinite(filled.to_numpy()).all()
    assert_allclose(filled.iloc[3, :40], filled.iloc[:, :40].mean(), atol=1e-6)


@pytest.mark.slow
def test_beats_column_means_on_a_table_in_mixed_units():
    table = load_wine().data
    gaps = np.random.default_rng(0).random(table.shape) < 0.2
    ours, means = (
        np.linalg.norm(
            (imputer.fit_transform(np.where(gaps, np.nan, table)) - table) / table.std(axis=0)
        )
        for imputer in (LowRankImputer(), SimpleImputer())
    )
    assert ours < 0.8 * means


@pytest.mark.slow
def test_grid_search_in_parallel():
    truth, data = table_with_gaps((90, 20))
    pipeline = make_pipeline(LowRankImputer(), Ridge())
    search = GridSearchCV(pipeline, {"lowrankimputer__max_rank": [1, 3]}, n_jobs=2, cv=2)
    assert search.fit(data, truth[:, 0]).best_params_ == {"lowrankimputer__max_rank": 3}


@pytest.mark.parametrize("column", [pd.date_range("2024", periods=60), "f"], ids=["dates", "text"])
def test_a_column_that_is_not_numeric_is_named(column):
    frame = pd.DataFrame(table_with_gaps()[1]).add_prefix("x").assign(visit=column)
    with pytest.raises(ValueError, match="column 'visit'"):
        LowRankImputer().fit(frame)


def test_transform_copies_nothing_for_each_training_row():
    table = table_with_gaps((20_000, 6), rank=2, missing=0.1, noise=0.3)[1]
    imputer = LowRankImputer(method="bayes").fit(table)
    row = np.array([[1.0, np.nan, 0.5, 0.2, np.nan, -1.0]])
    imputer.transform(row)
    tracemalloc.start()
    filled = imputer.transform(row)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(table)
    assert filled[0, 1] == pytest.approx(imputer.completion_.extend(row).predict(len(table), 1))


def test_a_failed_fit_leaves_it_unfitted():
    table = [[1.0, 2], [2, 4], [3, 6]]
    for imputer in LowRankImputer(), LowRankImputer().fit(table):
        with pytest.raises(ValueError, match="method"):
            imputer.set_params(method="none").fit(table)
        with pytest.raises(NotFittedError):
            imputer.transform(table)
