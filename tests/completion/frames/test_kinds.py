"""Every kind of frame gets the fills of the plain pandas one."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from pymanopt_rram import UnderdeterminedWarning, complete, draw_fills, fill
from pymanopt_rram.sklearn import LowRankImputer


@pytest.fixture(scope="module")
def series():
    """Readings at uneven times and in no order, and their fills."""
    rng = np.random.default_rng(0)
    days = rng.permutation(np.cumsum(rng.choice([1, 1, 20], 150)))
    values = rng.normal(size=(days.max() + 1, 3)).cumsum(axis=0)[days]
    index = (pd.Timestamp("2024") + pd.to_timedelta(days, "D")).rename("day")
    given = pd.DataFrame(values, index, list("abc")).mask(rng.random(values.shape) < 0.2)
    return given, fill(given)


@pytest.mark.parametrize(
    "dtype", ["M8[s]", "timestamp[us][pyarrow]", "date32[pyarrow]", "period[D]"]
)
@pytest.mark.parametrize("is_index", [True, False])
@pytest.mark.slow
def test_times_of_any_type_and_in_any_place(series, dtype, is_index):
    given, filled = series
    given = given.set_axis(given.index.astype(dtype))
    found = fill(given) if is_index else fill(given.reset_index()).set_index("day")
    assert_allclose(found, filled)


def test_nan_in_an_arrow_column_is_a_gap(series):
    given, filled = series
    table = pa.table({name: column.to_numpy() for name, column in given.items()})
    arrow = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(given.index)
    found = fill(arrow)
    assert_series_equal(found.dtypes, arrow.dtypes)
    assert_allclose(found.to_numpy(float, na_value=np.nan), filled)


@pytest.mark.parametrize("name", ["a", None])
def test_a_series_comes_back_as_a_series(series, name):
    found = fill(series[0].a.rename(name), return_std=True)
    for each, expected in zip(found, fill(series[0][["a"]], return_std=True), strict=True):
        assert_series_equal(each, expected.a.rename(name))


def test_polars_comes_back_as_polars(series):
    given, filled = series
    table = pl.from_pandas(given.reset_index())
    found, stds = fill(table, return_std=True)
    assert found.schema == table.schema
    assert_allclose(found.drop("day").to_numpy(), filled)
    assert (stds["day"].null_count(), stds["a"].null_count()) == (len(table), 0)
    assert isinstance(fill(table["a"], ordered="rows"), pl.Series)


def test_polars_keeps_every_dtype():
    rng = np.random.default_rng(0)
    size = rng.uniform(1, 200, 120)
    noisy = size + rng.normal(size=(4, 120))
    table = pl.DataFrame(
        [
            pl.Series("byte", noisy[0].round().clip(0), pl.Float64).cast(pl.UInt8),
            pl.Series("single", noisy[1], pl.Float32),
            pl.Series("money", [Decimal(f"{each:.2f}") for each in noisy[2]], pl.Decimal(8, 2)),
            pl.Series("flag", noisy[3] > 100),
            pl.Series("text", np.where(size > 50, "big", "small")),
            pl.Series("level", np.where(size > 70, "up", "down"), pl.Categorical),
            pl.Series("grade", np.where(size > 90, "A", "B"), pl.Enum(["B", "A"])),
        ]
    )
    given = table.select(
        pl.when(pl.Series(rng.random(120) > 0.1)).then(pl.col(name)) for name in table.columns
    ).with_columns(tags=pl.Series([[1, 2]] * 120))
    for found in fill(given, categorical=True), draw_fills(given, 1, categorical=True)[0]:
        assert found.schema == given.schema
        assert not any(each.null_count() for each in found)
        for column in given:
            assert found[column.name].filter(column.is_not_null()).equals(column.drop_nulls())
        assert (found["byte"].cast(float) - table["byte"].cast(float)).abs().max() < 20


def test_the_imputer_fills_categories_and_keeps_a_new_level():
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=400)
    truth = pd.DataFrame(3 * np.eye(3)[codes] + rng.normal(size=(400, 3)) / 2, columns=list("xyz"))
    truth.insert(1, "kind", np.array(["ash", "elm", "oak"])[codes])
    given = truth.mask(rng.random(truth.shape) < 0.15)
    imputer = LowRankImputer(categorical=True, bounds={"x": (0, 3)}).fit(given[:300])
    filled = pickle.loads(pickle.dumps(imputer)).transform(given[300:])
    assert_frame_equal(filled.mask(given[300:].isna()), given[300:])
    assert (filled.kind == truth.kind[300:]).mean() > 0.97
    assert filled.x[given.x[300:].isna()].between(0, 3).all()

    rows = pd.DataFrame({"x": np.nan, "kind": ["yew", None], "y": 3.0, "z": 0.0})
    found = imputer.transform(rows)
    assert list(found.kind) == ["yew", "elm"]
    assert found.x[0] == pytest.approx(found.x[1])
    for kind in np.nan, pd.Categorical([None, None], ["yew"]):
        assert list(imputer.transform(rows.assign(kind=kind)).kind) == ["elm", "elm"]
    with pytest.raises(TypeError, match="needs a pandas DataFrame"):
        imputer.fit(truth[list("xyz")].to_numpy())


def polars_table():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 1)) + rng.normal(0, 0.2, (80, 3)) + [0, 10, 20]
    values[rng.random(values.shape) < 0.1] = np.nan
    return pl.DataFrame(values, list("abc")).fill_nan(None)


@pytest.mark.parametrize("run", [fill, lambda table, **more: complete(table, **more).to_dense()])
@pytest.mark.slow
def test_weights_and_bounds_of_polars_go_by_name(run):
    table = polars_table()
    weights = pl.DataFrame(np.random.default_rng(1).uniform(0.1, 9, (80, 3)), list("abc"))
    expected = np.asarray(run(table, weights=weights.to_numpy()))
    assert np.array_equal(run(table, weights=weights.select("c", "a", "b")), expected)
    with pytest.raises(ValueError, match="the data's labels"):
        run(table, weights=weights.rename({"a": "z"}))
    low = table.mean()
    expected = np.asarray(run(table, bounds=(low.row(0), None)))
    assert np.array_equal(run(table, bounds=(low.select("c", "a", "b"), None)), expected)
    assert np.array_equal(run(table, bounds=(low.row(0, named=True), None)), expected)


@pytest.mark.slow
def test_large_integers_keep_their_values():
    codes = [2**62 + 1, 2**62 + 2, None, 2**62 + 1] * 20
    table = polars_table().with_columns(code=pl.Series(codes))
    assert set(fill(table, categorical=["code"])["code"]) == {2**62 + 1, 2**62 + 2}
    assert fill(table)["code"][:2].to_list() == codes[:2]
    frame = table.to_pandas().assign(code=pd.Series([10**30, 3 * 10**30] * 39 + [None] * 2))
    assert fill(frame).code[78:].between(10**29, 10**31).all()
    frame = frame.assign(code=2**62 + np.arange(80), kind=["p", "q"] * 40)
    assert LowRankImputer(categorical=True).fit_transform(frame).code.equals(frame.code)


@pytest.mark.parametrize("run", [fill, complete, draw_fills, LowRankImputer().fit])
def test_a_lazy_frame_is_told_to_collect(run):
    with pytest.raises(TypeError, match="collect"):
        run(polars_table().lazy())


def test_a_category_of_arrow_is_filled_and_keeps_its_type():
    kinds = pa.array(pd.Categorical(["b", "a", "b", None] * 20, ["c", "b", "a"], ordered=True))
    frame = polars_table().to_pandas().assign(kind=pd.arrays.ArrowExtensionArray(kinds))
    filled = fill(frame, categorical=True)
    assert (filled.kind.dtype, set(filled.kind)) == (frame.kind.dtype, {"a", "b"})


def test_no_data_is_made_up_for_one_level_or_for_what_is_no_number():
    frame = polars_table().to_pandas()
    frame["owns"] = ["Car", None] * 40
    frame["elapsed"] = pd.to_timedelta([1, None] * 40, "h")
    for run in fill, lambda *table, **more: draw_fills(*table, 1, **more)[0]:
        with pytest.warns(UnderdeterminedWarning) as caught:
            assert run(frame, categorical=True).owns.count() == 40
        said = " ".join(str(each.message) for each in caught)
        assert "'owns' stay empty" in said
        assert "column 'elapsed' holds no numbers" in said
