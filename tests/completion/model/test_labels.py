import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pymanopt_rram import UnderdeterminedWarning, complete, fill
from pymanopt_rram.sklearn import LowRankImputer
from tests.helpers import table_with_gaps

FRAME = pd.DataFrame(table_with_gaps((30, 4), 1, 0.15, 0.1)[1], columns=list("abcd"))
DAYS = pd.date_range("2024-01-01", periods=30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "bounds",
    [
        (pd.Series({"d": 5.0, "b": -1.0}), None),
        ({"d": 5.0, "b": -1.0}, {}),
        {"d": (5.0, None), "b": (-1.0, None)},
        (pd.Series([None, -1.0, None, 5.0]), None),
    ],
)
def test_bounds_go_by_label(bounds):
    expected = [-np.inf, -1, -np.inf, 5]
    assert list(complete(FRAME, method="bayes", bounds=bounds).bounds[0]) == expected
    imputer = LowRankImputer(method="bayes", bounds=bounds).fit(FRAME)
    assert list(imputer.completion_.bounds[0]) == expected
    assert set(fill(FRAME, method="bayes", bounds=bounds)["d"][FRAME["d"].isna()]) == {5}


def test_bounds_may_name_only_the_columns_that_there_are():
    with pytest.raises(ValueError, match="'z', which is no column"):
        complete(FRAME, bounds=({"z": 0}, None))
    filled = fill(FRAME.assign(name="x"), method="bayes", bounds=({"name": 0, "a": 9}, None))
    assert set(filled["a"][FRAME["a"].isna()]) == {9}


@pytest.mark.parametrize("index", [DAYS, DAYS.date, DAYS.to_period("D")], ids=str)
def test_dates_are_looked_up_as_by_loc(index):
    fit = complete(FRAME.set_axis(index), method="bayes")
    expected = pytest.approx(fit.to_dense()[4, 0])
    for day in "2024-01-05", "Jan 5, 2024", datetime.date(2024, 1, 5), DAYS[4], DAYS.to_numpy()[4]:
        assert fit.predict(day, "a") == expected
    with pytest.warns(UnderdeterminedWarning, match="no row for '2031-01-05'"):
        fit.predict(["2024-01-05", "2031-01-05"], "a")
    for wrong in "2024-01", "no date", DAYS[4].tz_localize("UTC"), 4:
        with pytest.raises((TypeError, ValueError)):
            fit.predict(wrong, "a")


def test_text_labels_refuse_a_date():
    fit = complete(FRAME.set_axis(DAYS.astype(str)), method="bayes")
    with pytest.raises(TypeError, match="label such as '2024-01-01'"):
        fit.predict(DAYS[4], "a")


def test_long_integer_ids_are_labels_in_a_categorical_and_get_that_advice():
    rows, columns = np.nonzero(FRAME.notna())
    ids, values = 10**17 + 7 * rows, FRAME.to_numpy()[rows, columns]
    fit = complete((pd.Categorical(ids), columns, values), method="bayes")
    assert fit.predict(10**17 + 14, 1) == pytest.approx(fit.to_dense()[2, 1])
    for plain in ids, ids.astype(object) * 10**4:
        with pytest.raises(ValueError, match="as a pandas Categorical"):
            complete((plain, columns, values))


@pytest.mark.parametrize("twin", ["Ann", "an n", "ann ", "\uff41nn"])
def test_ids_that_look_alike_get_a_warning(twin):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        complete((["ann", twin, "ann", twin], ["x", "x", "y", "y"], [1, 2, 2, 4]))
    assert any("differ only in" in str(each.message) for each in caught)


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(5, 2))])
@pytest.mark.slow
def test_decimal_columns_are_filled_with_decimals(dtype):
    cells = [None if np.isnan(value) else Decimal(f"{value:.2f}") for value in FRAME["a"]]
    frame = FRAME.assign(a=pd.Series(cells, dtype=dtype))
    filled = fill(frame, method="bayes")["a"]
    assert filled.dtype == dtype
    assert {each.as_tuple().exponent for each in filled} == {-2}
    assert np.allclose(filled.astype(float), fill(FRAME, method="bayes")["a"], atol=0.05)
