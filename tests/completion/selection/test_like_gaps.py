"""A gap is judged by held-out entries that are like it, or else its error bar says so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymanopt_rram import Completion, UnderdeterminedWarning, complete, fill
from pymanopt_rram._completion.frames.cycles import period_of
from pymanopt_rram._completion.selection.stages.calibration import Calibration
from tests.helpers import rmse

each_seed = pytest.mark.parametrize("seed", range(3))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 9, 13, 14])
@pytest.mark.parametrize(("count", "late"), [(12, 5), (6, 4)])
@pytest.mark.slow
def test_long_gaps_in_some_columns_do_not_spoil_a_single_missing_day(seed, count, late):
    rng = np.random.default_rng(seed)
    steps = 0.004 * rng.normal(size=(1200, count)) + 0.003 * rng.normal(size=(1200, 1))
    truth = pd.DataFrame(np.exp(steps.cumsum(axis=0)) * rng.lognormal(1, 1, count))
    for j, cut in enumerate(rng.integers(300, 600, late)):
        truth.iloc[slice(0, cut) if j % 2 else slice(cut, None), j] = np.nan
    is_hidden = truth.notna() & (rng.random(truth.shape) < 0.01)
    given = truth.mask(is_hidden)
    ours, simple = (
        rmse((each / truth - 1).to_numpy()[is_hidden])
        for each in (fill(given), given.interpolate(limit_direction="both"))
    )
    assert ours < 1.4 * simple


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_seed
@pytest.mark.slow
def test_a_rare_single_gap_does_not_get_the_bars_of_long_ones(seed):
    rng = np.random.default_rng(seed)
    given = rng.normal(size=(1200, 6)).cumsum(axis=0)
    for j, cut in enumerate(rng.integers(300, 600, 5)):
        given[slice(0, cut) if j % 2 else slice(cut, None), j] = np.nan
    is_hidden = np.isfinite(given) & (rng.random(given.shape) < 0.004)
    stds = fill(np.where(is_hidden, np.nan, given), return_std=True)[1]
    assert np.median(stds[is_hidden]) < 3 * 0.5**0.5  # A straight line errs by the root of 1/2.


def test_a_handful_of_held_out_entries_do_not_narrow_a_zone_s_bars():
    errors = np.r_[np.random.default_rng(0).normal(size=300), np.full(5, 0.01)]
    zones = np.repeat([0, 2], [300, 5])
    bars = Calibration(errors, 1.0).by_zone(np.ones(305), zones)
    assert bars.stds == pytest.approx(1, rel=0.2)


@each_seed
@pytest.mark.parametrize("recorded", [np.r_[:104], np.r_[261:365], np.r_[:50, 310:365]])
def test_a_period_needs_two_recorded_cycles(seed, recorded):
    rng, series = np.random.default_rng(seed), np.full((365, 2), np.nan)
    series[recorded] = rng.gamma(1, 1, (len(recorded), 2)) * (rng.random((len(recorded), 2)) < 0.3)
    assert period_of(series) is None
    series[recorded] += 5 * np.sin(2 * np.pi * recorded / 7)[:, None]
    assert period_of(series) == 7


@each_seed
@pytest.mark.slow
def test_a_cycle_has_no_say_beside_columns_that_are_far_better(seed):
    rng = np.random.default_rng(seed)
    shared = 3 * np.sin(2 * np.pi * np.arange(96) / 24) + rng.normal(0, 0.4, 96)
    hours = pd.date_range("2021", periods=96, freq="h")
    truth = pd.DataFrame(shared[:, None] + rng.normal(0, 0.02, (96, 4)), hours)
    given = truth.mask(rng.random(truth.shape) < 0.1)
    assert abs(fill(given) - fill(given, ordered=False)).max(axis=None) < 0.005


def two_sites(seed):
    """At the second site, y is higher than x suggests, and is never measured."""
    rng = np.random.default_rng(seed)
    is_second, x = rng.random(300) < 0.3, rng.normal(size=300)
    truth = pd.DataFrame(x[:, None] + rng.normal(0, 0.1, (300, 3)), columns=["x", "y", "z"])
    truth["y"] += 1.0 * is_second
    given = truth.mask(rng.random(truth.shape) < [0, 0.1, 0.1])
    return truth, given.assign(y=given.y.mask(is_second)), is_second


@each_seed
@pytest.mark.parametrize("kind", ["number", "text", "category"])
@pytest.mark.slow
def test_a_group_that_never_has_a_column_gets_wide_bars_and_a_warning(seed, kind):
    truth, given, is_second = two_sites(seed)
    given["site"] = 10.0 * is_second if kind == "number" else np.where(is_second, "B", "A")
    with pytest.warns(UnderdeterminedWarning, match="column 'y' lie in rows .* column 'site"):
        filled, stds = fill(given, return_std=True, categorical=kind == "category")
    assert np.mean((abs(filled.y - truth.y) < 1.645 * stds.y)[is_second]) > 0.8
    assert stds.y[~is_second].max() < 0.3


@each_seed
@pytest.mark.parametrize("missing", [0.05, 0.5])
@pytest.mark.slow
def test_scattered_gaps_get_no_such_warning(seed, missing):
    rng = np.random.default_rng(seed)
    table = (rng.normal(size=(400, 1)) + rng.normal(0, 0.3, (400, 12))).round(1)
    with warnings.catch_warnings(action="error"):
        complete(np.where(rng.random(table.shape) < missing, np.nan, table))


@pytest.mark.slow
def test_an_exact_relation_holds_in_such_a_group_too():
    truth, given, is_second = two_sites(0)
    given = truth.assign(site=1.0 * is_second, total=(truth.x + truth.z).mask(is_second))
    with warnings.catch_warnings(action="error"):
        assert fill(given, return_std=True)[1].total.max() < 0.01


@pytest.mark.slow
def test_the_wider_bars_are_saved(tmp_path):
    _, given, is_second = two_sites(0)
    with pytest.warns(UnderdeterminedWarning):
        fit = complete(given.assign(site=1.0 * is_second))
    fit.save(tmp_path / "fit")
    cells = np.flatnonzero(is_second), "y", True
    assert fit.predict(*cells)[1].min() > 0.9
    assert_array_equal(Completion.load(tmp_path / "fit").predict(*cells), fit.predict(*cells))


@each_seed
@pytest.mark.slow
def test_a_unit_that_never_has_a_column_is_not_judged_by_neighbours(seed):
    rng = np.random.default_rng(seed)
    paths = 5 * rng.normal(size=(30, 1, 2)) + 0.1 * rng.normal(size=(30, 8, 2)).cumsum(axis=1)
    index = pd.MultiIndex.from_product([range(30), range(2000, 2008)], names=["id", "year"])
    truth = pd.DataFrame(paths.reshape(-1, 2), index, ["x", "y"])
    given = truth.mask(rng.random(truth.shape) < 0.1)
    given.loc[3, "y"] = np.nan
    with pytest.warns(UnderdeterminedWarning, match="no value of column 'y' for 1 unit"):
        stds = fill(given, return_std=True)[1]
    assert stds.y[3].min() > 2
