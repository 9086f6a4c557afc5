"""Long panels, and series with a cycle."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pymanopt_rram import Completion, UnderdeterminedWarning, fill
from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._completion.entries.ingest import triplets_of_array
from pymanopt_rram._completion.frames.columns import FrameColumns
from pymanopt_rram._completion.frames.cycles import period_of
from pymanopt_rram._completion.frames.table_fit import fit_table
from pymanopt_rram._completion.selection.complete import options_of
from tests.benchmarks.panels import interpolated
from tests.helpers import rmse

each_seed = pytest.mark.parametrize("seed", range(2))


def walks(seed=0, units=12, times=range(2000, 2015), shared=0.0):
    """Two variables, and the same with gaps."""
    rng, shape = np.random.default_rng(seed), (units, len(times), 2)
    steps = rng.normal(size=shape) + shared * rng.normal(size=shape[1:])
    steps *= np.sqrt(np.diff(times, prepend=times[0]))[:, None]
    paths = 50 + 15 * rng.normal(size=(units, 1, 2)) + steps.cumsum(axis=1)
    names = [f"u{unit}" for unit in range(units)]
    index = pd.MultiIndex.from_product([names, times], names=["firm", "year"])
    truth = pd.DataFrame(paths.reshape(-1, 2), index, ["x", "y"]).sort_index()
    return truth, truth.mask(rng.random(truth.shape) < 0.15)


def over_interpolation(filled, truth, given):
    simple = interpolated(given)
    cells = (given.isna() & simple.notna()).to_numpy()
    return rmse((filled - truth).to_numpy()[cells]) / rmse((simple - truth).to_numpy()[cells])


@each_seed
@pytest.mark.slow
def test_an_unbalanced_panel_with_uneven_times_is_as_good_as_interpolated(seed):
    truth, given = walks(seed, 30, [1950, 1951, 1952, 1970, 1971, 1990, 1991, 1992, 1993, 2020])
    is_kept = np.random.default_rng(seed + 9).random(len(truth)) < 0.8
    assert over_interpolation(fill(given[is_kept]), truth[is_kept], given[is_kept]) < 1.2


@each_seed
@pytest.mark.slow
def test_units_that_move_together_inform_each_other(seed):
    truth, given = walks(seed, shared=3)
    assert over_interpolation(fill(given), truth, given) < 0.7


@pytest.mark.slow
def test_neither_the_order_of_rows_nor_the_place_of_the_keys_changes_a_fill():
    given = walks()[1]
    filled, stds = fill(given, return_std=True)
    shuffled = given.sample(frac=1, random_state=0)
    for found, expected in zip(fill(shuffled, return_std=True), (filled, stds), strict=True):
        assert_frame_equal(found, expected.loc[shuffled.index])
    assert_frame_equal(fill(shuffled.reset_index()), filled.loc[shuffled.index].reset_index())
    assert_frame_equal(fill(given.swaplevel(), panel=("firm", "year")), filled.swaplevel())


@pytest.mark.slow
def test_a_constant_of_each_unit_and_a_variable_that_a_unit_lacks():
    truth, given = walks(units=20)
    truth["twice"] = 2 * truth.x + np.random.default_rng(0).normal(size=len(truth))
    truth["size"] = truth.x.groupby(level=0).transform("first").round()
    given = truth.mask(np.random.default_rng(1).random(truth.shape) < 0.1)
    given.loc["u3", "twice"] = np.nan
    errors = fill(given) - truth
    assert errors["size"].abs().max() < 0.5
    assert rmse(errors.loc["u3", "twice"]) < 0.15 * truth.twice.std()


@pytest.mark.slow
def test_a_unit_without_data_stays_empty_but_a_time_without_data_does_not():
    given = walks()[1]
    given.loc["u3"] = given.loc[("u5", 2005)] = np.nan
    with pytest.warns(UnderdeterminedWarning, match="u3.*stay empty"):
        filled = fill(given)
    assert filled.loc["u3"].isna().all(axis=None)
    assert filled.drop("u3").notna().all(axis=None)


@pytest.mark.slow
def test_units_that_share_no_time_need_no_grid_of_all_times():
    rng = np.random.default_rng(0)
    truth = walks(units=500, times=range(6))[0]
    hours = np.tile(1000 * np.arange(6), 500) + rng.permutation(1000)[:500].repeat(6)
    truth.index = pd.MultiIndex.from_arrays([truth.index.codes[0], hours], names=["id", "time"])
    given = truth.mask(rng.random(truth.shape) < 0.1)
    fill(given[:600])  # Compiling takes memory too.
    tracemalloc.start()
    filled, peak = fill(given), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 500 * 3000
    assert over_interpolation(filled, truth, given) < 1.2


def found_in(frame):
    panel = FrameColumns(frame, False, "auto").panel
    return panel and panel.names


def test_a_panel_is_found_only_where_it_is_unambiguous():
    frame = walks(units=4, times=range(2000, 2006))[1].reset_index()
    count, firms = np.arange(len(frame)), frame.firm.factorize()[0]
    assert found_in(frame.assign(code=firms, staff=count // 2)) == ("firm", "year")
    for years in frame.year.astype(str), pd.to_datetime(frame.year.astype(str)):
        assert found_in(frame.assign(year=years)) == ("firm", "year")
    assert found_in(frame.set_index(["year", "firm"]).rename_axis([None, None])) == (None, None)
    assert not found_in(frame.assign(place=(firms + frame.year) % 4))
    assert not found_in(frame.rename(columns={"firm": "month"}))
    assert not found_in(frame.assign(year=count))
    survival = pd.DataFrame(
        {"age": 40 + count // 2, "time": count.clip(1) * 7 % 23 + 5 * (count == 0)}
    )
    assert not found_in(survival.assign(x=frame.x))
    assert found_in(survival.rename(columns={"age": "id"}).assign(x=frame.x)) == ("id", "time")
    assert found_in(pd.concat([frame, frame[:1]])) == ("firm", "year")
    assert not found_in(pd.concat([frame, frame]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"panel": ("firm", "age")}, "'age', which is no column"),
        ({"panel": ("year", "firm")}, "name the unit first"),
        ({"panel": ("firm", "x")}, "'x', which has gaps"),
        ({"panel": ("group", "year")}, "two rows for group 1 at year 2000"),
        ({"panel": "firm"}, r"a pair \(unit, time\)"),
        ({"panel": ("firm", "year"), "ordered": False}, "needs the order"),
    ],
)
def test_a_panel_that_is_none_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fill(walks()[1].assign(group=1), **options)


@pytest.mark.slow
def test_the_command_fills_a_panel_as_fill_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    given = walks()[1].sort_index(level=1).round(3)
    given.to_csv("in.csv")
    for flags in [], ["--panel", "firm,year"], ["--panel", "none"]:
        assert main(["complete", "in.csv", "-o", "out.csv", "--json", *flags]) == 0
        is_panel = "none" not in flags
        assert json.loads(capsys.readouterr().out)["panel"] == (
            ["firm", "year"] if is_panel else None
        )
        if is_panel:
            assert_allclose(pd.read_csv("out.csv", index_col=[0, 1]), fill(given), rtol=1e-8)
    assert main(["complete", "in.csv", "--save-model", "fit.npz"]) == 0
    assert "12 units by firm" in capsys.readouterr().out
    rows = np.flatnonzero(given.x.isna())
    assert rmse(Completion.load("fit.npz").predict(rows, ["x"]) - fill(given).x.iloc[rows]) < 2


def seasonal(rng, length, period, noise=0.2):
    shape = rng.normal(size=(period, 2)).cumsum(axis=0)
    return (shape / shape.std(axis=0))[np.arange(length) % period] + noise * rng.normal(
        size=(length, 2)
    )


@pytest.mark.parametrize(("length", "period"), [(100, 7), (120, 12), (700, 24), (900, 365)])
def test_the_period_is_found_beside_a_trend_and_gaps(length, period):
    rng = np.random.default_rng(0)
    series = seasonal(rng, length, period) + np.linspace(0, 10, length)[:, None]
    assert period_of(np.where(rng.random(series.shape) < 0.2, np.nan, series)) == period


def test_weekends_make_the_period_a_week():
    hours = np.arange(24 * 7 * 6)
    load = np.sin(hours * np.pi / 12) * np.where(hours // 24 % 7 < 5, 1, 0.6)
    assert period_of(load[:, None] + 0.05 * np.random.default_rng(0).normal(size=(1008, 1))) == 168


@pytest.mark.parametrize("seed", range(5))
def test_days_that_are_alike_by_chance_make_no_longer_period(seed):
    sun = np.maximum(0, np.sin(np.arange(96 * 14)[:, None] * np.pi / 48))
    clouds = np.random.default_rng(seed).uniform(0.5, 1, (14, 2)).repeat(96, axis=0)
    assert period_of(sun * clouds) == 96


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_random_walks_have_no_period(seed):
    noise = np.random.default_rng(seed).normal(size=(300, 2))
    assert period_of(noise) is None
    assert period_of(noise.cumsum(axis=0)) is None


def outages(truth, runs):
    """The errors and the error bars."""
    truth = pd.DataFrame(truth, pd.date_range("2020", periods=len(truth), freq="h"))
    given = truth.copy()
    given.iloc[runs] = np.nan
    filled, stds = fill(given, return_std=True)
    return (filled - truth).to_numpy()[runs], stds.to_numpy()[runs]


@each_seed
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.slow
def test_a_long_outage_follows_the_cycle(seed, width):
    errors, stds = outages(
        seasonal(np.random.default_rng(seed), 720, 24)[:, :width], np.r_[250:300]
    )
    assert rmse(errors) < 0.3
    assert np.mean(np.abs(errors) < 1.645 * stds) > 0.75
    assert stds.mean() < 0.4


@pytest.mark.parametrize("kind", ["walk", "smooth", "noisy"])
@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.slow
def test_the_error_bars_of_long_outages_hold_without_a_cycle(kind, width):
    from scipy.ndimage import gaussian_filter1d

    rng = np.random.default_rng(0)
    noise = rng.normal(size=(3000, width))
    truth = {
        "walk": noise.cumsum(axis=0),
        "smooth": gaussian_filter1d(noise, 15, axis=0),
        "noisy": 0.1 * noise.cumsum(axis=0) + rng.normal(size=noise.shape),
    }[kind]
    errors, stds = outages(truth, np.add.outer(np.arange(50, 2950, 97), np.arange(30)).ravel())
    assert np.mean(np.abs(errors) < 1.645 * stds) > 0.8
    assert rmse(stds) == pytest.approx(rmse(errors), rel=0.35)


@pytest.mark.slow
def test_series_that_determine_each_other_still_get_their_empty_steps():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(600, 1)).cumsum(axis=0) * [1, 2, 3, 4] + rng.normal(size=(600, 4)) / 5
    errors, stds = outages(truth, np.arange(50, 600, 50))
    assert rmse(errors) < 3
    assert np.mean(np.abs(errors) < 2 * stds) > 0.7


@pytest.mark.slow
def test_rounded_waves_without_noise():
    truth = (5 * np.sin(np.arange(720)[:, None] * np.pi / 12 + [1, 0, 2])).round(3)
    assert rmse(outages(truth, np.r_[300:350])[0]) < 0.01


@pytest.mark.slow
def test_a_column_without_the_cycle_is_not_folded():
    """Folded, a column with a few odd values could seem to have an exact pattern of them."""
    rng = np.random.default_rng(0)
    table = np.column_stack([seasonal(rng, 720, 24), rng.random(720) < 0.01])
    table[rng.random(table.shape) < 0.1] = np.nan
    assert list(fit_table(triplets_of_array(table), 3, options_of()).replacements) == [0, 1]


@pytest.mark.parametrize(
    "options",
    [{"bounds": ([0, 0, 0], [3000, 99, 99])}, {"weights": np.ones((24, 3))}, {"shape": (24, 3)}],
)
@pytest.mark.slow
def test_options_that_count_the_time_among_the_numbers_get_the_plain_table(options):
    given = walks(units=4, times=range(2000, 2006))[1].reset_index()
    assert_frame_equal(fill(given, **options), fill(given, panel=False, **options))


@pytest.mark.slow
def test_numbers_that_only_look_like_a_panel_stay_in_the_fit(tmp_path, capsys):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"dose": np.repeat(rng.permutation(100), 2), "day": np.tile([1, 9], 100)})
    truth = frame.assign(x=rng.normal(size=200), y=rng.normal(size=200))
    given = truth.mask((rng.random(truth.shape) < 0.15) & [False, False, True, True])
    assert found_in(given) == ("dose", "day")
    with pytest.warns(UnderdeterminedWarning, match="column means"):
        assert_frame_equal(fill(given), fill(given, panel=False))
    given.to_csv(tmp_path / "in.csv", index=False)
    assert main(["complete", str(tmp_path / "in.csv"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["panel"], facts["shape"]) == (None, [200, 4])


@pytest.mark.slow
def test_the_first_time_of_a_unit_that_stands_out_is_not_held_back_by_the_unit_before():
    truth, given = walks(units=50, times=range(2000, 2006))
    truth.loc["u7", "x"] = truth.loc["u7", "x"].to_numpy() + 3000
    given = truth.mask(given.isna())
    given.loc["u7"] = truth.loc["u7"].to_numpy()
    given.loc[("u7", 2000), "x"] = np.nan
    assert fill(given).x["u7", 2000] == pytest.approx(truth.x["u7", 2000], rel=0.02)
