"""Multiple imputation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from pymanopt_rram import UnderdeterminedWarning, draw_fills
from tests.benchmarks import draws as benchmark


def survey(seed=0, rows=400):
    rng = np.random.default_rng(seed)
    wealth = rng.normal(size=rows)
    wages, rents = np.round(100 * np.exp(wealth + rng.normal(size=(2, rows)) / 2))
    truth = pd.DataFrame(
        {
            "wages": pd.array(wages, "Int64"),
            "rents": pd.array(rents, "Int64"),
            "income": pd.array(wages + rents, "Int64"),
            "debt": np.maximum(rng.normal(size=rows) - wealth, 0).astype(np.float32),
            "owner": pd.array(wealth + rng.normal(size=rows) > 1),
            "size": pd.cut(wealth + rng.normal(size=rows), [-9, -1, 1, 9], labels=list("SML")),
            "age": 40 + 10 * wealth + 5 * rng.normal(size=rows),
            "country": 7.0,
            "name": [f"person {row}" for row in range(rows)],
        }
    )
    return truth, truth.mask(rng.random(truth.shape) < 0.25).assign(name=truth.name)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("categorical", [False, True])
def test_draws_keep_entries_dtypes_bounds_and_sums(seed, categorical):
    given = survey(seed)[1]
    before = given.copy()
    for drawn in draw_fills(given, 3, categorical=categorical, random_state=seed):
        assert_frame_equal(drawn.mask(given.isna()), given)
        assert drawn.drop(columns=[] if categorical else "size").notna().all(axis=None)
        assert (drawn.wages + drawn.rents == drawn.income).all()
        assert (drawn[["wages", "rents", "debt"]] >= 0).all(axis=None)
        assert (drawn.country == 7).all()
    assert_frame_equal(given, before)


def test_levels_and_zeros_keep_their_shares_and_their_ties_to_the_numbers():
    truth, given = survey(rows=3000)
    drawn = pd.concat(draw_fills(given, 5, categorical=True))
    for table in truth, drawn:
        table["no_debt"] = table.debt == 0
    for name, source in ("size", "size"), ("owner", "owner"), ("no_debt", "debt"):
        gaps = given.index[given[source].isna()]
        shares = [each[name].value_counts(True, sort=False) for each in (drawn.loc[gaps], truth)]
        assert (shares[0] - shares[1]).abs().max() < 0.05
        ages = [each.loc[gaps].groupby(name, observed=True).age.mean() for each in (drawn, truth)]
        assert_allclose(*ages, atol=2)


def test_the_seed_decides_the_draws_and_the_units_do_not():
    given = benchmark.sample(benchmark.generated(is_skewed=True), 0)[1]
    first = draw_fills(given, 3, random_state=1)
    assert_array_equal(first, draw_fills(given, 3, random_state=1))
    assert not np.array_equal(first[0], first[1])
    assert not np.array_equal(first, draw_fills(given, 3, random_state=2))
    units = np.array([1e-150, 3, 1e150, 7, 1e3])
    assert np.median(np.abs(draw_fills(given * units, 3, random_state=1) / units - first)) < 1e-9


def test_the_users_bounds_hold_and_logs_keep_a_product():
    rng = np.random.default_rng(0)
    factors = np.exp(3 + rng.normal(size=(300, 2)))
    truth = np.column_stack([factors, factors.prod(axis=1)])
    given = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    drawn = draw_fills(given, 1, scale="log")[0]
    assert np.quantile(np.abs(np.log(drawn[:, 0] * drawn[:, 1] / drawn[:, 2])), 0.98) < 0.2
    drawn = draw_fills(given, 1, bounds=(10, 50))[0][np.isnan(given)]
    assert (drawn.min(), drawn.max()) == (10, 50)


@pytest.mark.slow
@pytest.mark.parametrize("is_skewed", [False, True])
def test_intervals_cover(is_skewed):
    population = benchmark.generated(is_skewed)
    truth, hits = benchmark.analysed(population)[0], []
    for seed in range(1000, 1100):
        draws = draw_fills(benchmark.sample(population, seed)[1], 5, random_state=seed)
        hits.append(benchmark.covers(draws, truth))
    assert np.min(np.mean(hits, axis=0)) >= 0.9


def test_what_allows_no_valid_draws_is_refused():
    table = np.random.default_rng(0).normal(size=(100, 4))
    apart, scarce = table.copy(), table.copy()
    apart[:50, 0] = apart[50:, 1] = scarce[10:, 2] = np.nan
    for given, options, message in [
        (apart, {}, "both of the columns 0 and 1"),
        (scarce, {}, "too few in column 2"),
        (np.where(table > 2, np.nan, table).T, {}, "too few in columns"),
        (table, {"weights": np.ones((100, 4))}, "takes no weights"),
        (table, {"ordered": "rows"}, "independent rows"),
        (pd.DataFrame(table), {"panel": (0, 1)}, "independent rows"),
        (table, {"count": 0}, "at least 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw_fills(given, **options)
    with pytest.warns(UnderdeterminedWarning, match="take them as independent"):
        draw_fills(pd.DataFrame(table, pd.date_range("2020", periods=100)), 1)


@pytest.mark.parametrize("scale", ["auto", "log"])
@pytest.mark.parametrize("doses", [[0, 10, 50, 100], [0.25, 0.5, 1, 2]])
def test_a_column_with_a_few_values_gets_only_those(doses, scale):
    rng = np.random.default_rng(0)
    values = 5 + rng.normal(size=(200, 1)) + rng.normal(0, 0.3, (200, 3))
    values[:, 2] = np.take(doses, np.digitize(values[:, 2], [4, 5, 6]))
    given = np.where(rng.random(values.shape) < 0.2, np.nan, values)
    assert set(np.array(draw_fills(given, 3, scale=scale))[:, :, 2].ravel()) == set(doses)
