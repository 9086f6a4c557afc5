"""`extend` and `recommend`."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import Completion, UnderdeterminedWarning, complete
from pymanopt_rram.sklearn import LowRankImputer
from tests.helpers import relative_error, table_with_gaps

TRUTH, DATA = table_with_gaps((70, 30))
FRAME = pd.DataFrame(DATA).rename(index="u{}".format, columns="i{}".format)


@pytest.mark.parametrize("noise", [0, 0.2, 2])
@pytest.mark.parametrize("shape", [(200, 30), (40, 150)])
@pytest.mark.slow
def test_agrees_with_the_fit_on_its_own_rows(shape, noise):
    data, (rows, columns) = table_with_gaps(shape, noise=noise)[1], np.indices(shape)
    fit = complete(data)
    longer, own = fit.extend(data), fit.predict(rows, columns, return_std=True)
    assert_array_equal(longer.predict(rows, columns, return_std=True), own)
    new = longer.predict(len(data) + rows, columns, return_std=True)
    assert np.sqrt(np.mean(np.subtract(new, own) ** 2)) < 0.02 * noise + 1e-8


def test_one_hot_answers_with_skipped_questions():
    rng = np.random.default_rng(2)
    table = np.hstack([np.eye(3)[rng.integers(3, size=200)] for _ in range(3)])
    data, imputer = (
        np.where(np.repeat(rng.random((200, 3)) < 0.1, 3, 1), np.nan, table),
        LowRankImputer(),
    )
    filled = imputer.fit_transform(data)
    assert np.abs(filled[np.isnan(data)] - 1 / 3).max() < 0.25
    assert_allclose(
        filled[np.isnan(data)], imputer.completion_.to_dense()[np.isnan(data)], atol=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("at_fit", [np.nan, 0.0, np.append(3.0, np.full(99, np.nan))])
def test_a_column_that_taught_nothing_is_ignored(at_fit, noise):
    data = table_with_gaps((100, 12), missing=0.2, noise=noise)[1]
    data[:, 0] = at_fit
    with warnings.catch_warnings(action="ignore", category=UnderdeterminedWarning):
        imputer = LowRankImputer().fit(data)
    expected, data[:, 0] = imputer.transform(data), 5000
    assert_array_equal(imputer.transform(data)[:, 1:], expected[:, 1:])


def test_a_saved_fit_serves_a_new_user(tmp_path):
    complete(FRAME[:60]).save(tmp_path / "fit")
    fit, ratings = Completion.load(tmp_path / "fit"), FRAME.loc["u65"].dropna()
    triplets = ["u65"] * (len(ratings) + 1), [*ratings.index, "unknown"], [*ratings, 99]
    unseen = FRAME.columns[FRAME.loc["u65"].isna()]
    best = unseen[np.argsort(-TRUTH[65, np.isnan(DATA[65])])]
    for data in triplets, FRAME.iloc[60:, ::-1]:
        fit.extend(data).save(tmp_path / "longer")
        longer = Completion.load(tmp_path / "longer")
        assert_allclose(longer.predict("u65", FRAME.columns), TRUTH[65], atol=1e-7)
        assert_array_equal(longer.recommend(["u65"], 99)[0], best)
    assert fit.shape == (60, 30)


def test_every_kind_of_new_rows_by_position():
    fit, (rows, columns) = complete(DATA[:25]), np.nonzero(~np.isnan(DATA[25:]))
    values = DATA[25:][rows, columns]
    sparse = scipy.sparse.csr_array((values, (rows, columns)))
    for data in DATA[25:], sparse, (rows, columns, values), (rows + 25, columns, values):
        longer = fit.extend(data)
        assert relative_error(longer.to_dense(), TRUTH) < 1e-7
        assert set(longer.recommend([3], 99)[0]) == set(np.flatnonzero(np.isnan(DATA[3])))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME[59:], "already has the row 'u59'"),
        (DATA[60:], "new rows need them too"),
        (FRAME[60:].add_prefix("x"), "none of the new rows' columns"),
        (DATA[60:, 1:], "30 columns"),
        ((["a", "a"], ["i1", "i1"], [1, 2]), "row a, column i1 is given more than once"),
        ((["a"], ["i1"], [np.inf]), "infinite"),
    ],
)
def test_bad_new_rows(data, message):
    with pytest.raises(ValueError, match=message):
        complete(FRAME[:60]).extend(data)


def test_only_columns_with_data_are_recommended():
    rows, columns = np.nonzero(~np.isnan(DATA))
    fit = complete((rows, 10 * columns, DATA[rows, columns] - 9))
    gaps = 10 * np.flatnonzero(np.isnan(DATA[0]))
    assert set(fit.recommend([0], 999)[0]) == set(gaps)
    among = [gaps[0], gaps[1], 10 * columns[0], 5, 9999]
    assert set(fit.recommend([0], among=among)[0]) == set(gaps[:2])
