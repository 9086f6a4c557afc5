"""One flawed row changes the other fills only slightly, and a lost structure is named."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from pymanopt_rram import ConvergenceWarning, UnderdeterminedWarning, draw_fills, fill
from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._completion.frames import further_fits
from pymanopt_rram._completion.frames.columns import FrameColumns
from tests.helpers import rmse

from .test_panels import seasonal, walks

each_seed = pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def panel(seed):
    return [each.reset_index() for each in walks(seed, units=8)]


def series(seed):
    truth = pd.DataFrame(seasonal(np.random.default_rng(seed), 400, 24)[:, :1], columns=["x"])
    truth["time"] = pd.date_range("2021-06-01", periods=400, freq="h")
    return truth, truth.assign(x=truth.x.mask((truth.index >= 300) & (truth.index < 330)))


def with_row(frame, row, **changes):
    return pd.concat([frame, frame.loc[[row]].assign(**changes)], ignore_index=True)


def later(frame, row, **delay):
    return with_row(frame, row, time=frame.time[row] + pd.Timedelta(**delay))


FLAWS = {
    "repeated key": (panel, with_row),
    "repeated key, other value": (panel, lambda f, i: with_row(f, i, x=f.x[i] + 1)),
    "blank unit": (panel, lambda f, i: with_row(f, i, firm=None)),
    "blank year": (panel, lambda f, i: with_row(f, i, year=np.nan)),
    "stray year": (panel, lambda f, i: with_row(f, i, year=2104)),
    "hour twice": (series, with_row),
    "ten minutes late": (series, lambda f, i: later(f, i, minutes=10)),
    "half an hour late": (series, lambda f, i: later(f, i, minutes=30)),
    "years late": (series, lambda f, i: later(f, i, days=9000)),
    "blank time": (series, lambda f, i: with_row(f, i, time=f.time.shift(1)[:1].array)),
}


@each_seed
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.slow
def test_one_flawed_row_changes_the_other_fills_only_slightly(flaw, seed):
    make, spoil = FLAWS[flaw]
    (truth, given), rng = make(seed), np.random.default_rng(seed)
    flawed = spoil(given, rng.choice(given.dropna().index)).sample(frac=1, random_state=seed)
    gaps = given.index[given.x.isna()]
    errors = [rmse(fill(each).x[gaps] - truth.x[gaps]) for each in (given, flawed)]
    assert errors[1] < 1.3 * errors[0]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M"])
@pytest.mark.parametrize("flaw", ["", "unknown", "twice"])
@pytest.mark.slow
def test_the_command_keeps_the_cycle_beside_a_flawed_time(flaw, form, tmp_path, capsys):
    given = series(0)[1].assign(station="North")
    times = given.time.dt.strftime(form)
    times[0] = times[1] if flaw == "twice" else flaw
    given.assign(time=times).sample(frac=1, random_state=0).to_csv(tmp_path / "a.csv", index=False)
    assert main(["complete", str(tmp_path / "a.csv"), "--json", "--layout", "table"]) == 0
    assert json.loads(capsys.readouterr().out)["period"] == 24


@pytest.mark.parametrize(("repeats", "are_kept"), [(35, True), (55, False)])
def test_times_outlast_flaws_in_a_tenth_of_the_rows(repeats, are_kept):
    given = series(0)[1]
    flawed = pd.concat([given, given.sample(repeats, random_state=0)])
    assert (FrameColumns(flawed, False, "auto").times is not None) == are_kept


@pytest.mark.slow
def test_flawed_keys_are_named():
    given = panel(0)[1]
    with pytest.warns(UserWarning, match="firm and year .* in 1 row, first for u0 at 2005; the"):
        fill(with_row(given, 5))
    with pytest.warns(UserWarning, match="in 24 rows, .* not taken for a panel"):
        assert not FrameColumns(pd.concat([given, given[::5]]), False, "auto").panel
    given = series(0)[1]
    with pytest.warns(UserWarning, match="80 rows have a blank or repeated time"):
        assert FrameColumns(pd.concat([given, given[::5]]), False, "auto").times is None


@pytest.mark.parametrize(
    "label",
    [
        lambda k: f"{1995 + k}-{(1996 + k) % 100:02}",
        lambda k: f"{1995 + k}/{1996 + k}",
        lambda k: f"{2020 + (k + 45) // 53}-W{(k + 45) % 53 + 1:02}",
        lambda k: f"{2000 + k // 12}M{k % 12 + 1:02}",
        lambda k: f"{2000 + k // 12}-{k % 12 + 1:02}",
        lambda k: f"{2000 + k // 4}Q{k % 4 + 1}",
    ],
)
def test_periods_in_text_are_times(label):
    given = panel(0)[1].sample(frac=1, random_state=0)
    steps = (given.year - 2000).to_numpy()
    given = given.drop(columns="year").assign(when=list(map(label, steps)))
    assert FrameColumns(given, False, "auto").panel.times == pytest.approx(steps, rel=0.07)
    is_first = (given.firm == "u0").to_numpy()
    times = FrameColumns(given[is_first], False, "auto").times
    assert times == pytest.approx(steps[is_first], rel=0.07)


@pytest.mark.slow
def test_time_that_runs_out_after_the_first_fit_is_reported(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(further_fits.FurtherFits, "_seconds_left", 0.0)
    given = panel(0)[1]
    with pytest.warns(ConvergenceWarning, match="max_time ended 2 fits"):
        fill(given, max_time=600)
    given.to_csv(tmp_path / "in.csv", index=False)
    assert main(["complete", str(tmp_path / "in.csv"), "--json", "--max-time", "600"]) == 3
    assert json.loads(capsys.readouterr().out)["converged"] is False


@pytest.mark.slow
def test_one_progress_bar_has_a_total(monkeypatch):
    import tqdm

    bars = []

    class Bar(tqdm.tqdm):
        def __init__(self, **options):
            super().__init__(**options)
            bars.append(self)

    monkeypatch.setattr(tqdm, "tqdm", Bar)
    fill(panel(0)[1], progress=True)
    draw_fills(panel(0)[1][["x", "y"]], 4, progress=True)
    assert [(bar.n, bar.total) for bar in bars] == [(2, 3), (4, 4)]


@pytest.mark.parametrize("place", ["index", "column"])
@pytest.mark.slow
def test_a_heading_gets_no_numbers_but_a_step_of_a_series_does(place):
    rng = np.random.default_rng(0)
    values = np.linspace(1, 2, 60)[:, None] + rng.normal(0, 0.01, (60, 3))
    given = pd.DataFrame(values, [f"Week {i}" for i in range(60)]).rename({"Week 20": "SUMMER"})
    given.iloc[[20, 40]] = np.nan
    with pytest.warns(UnderdeterminedWarning, match="row ('SUMMER'|20) has no data"):
        filled = fill(given if place == "index" else given.reset_index())
    assert np.flatnonzero(filled[0].isna()).tolist() == [20]


@pytest.mark.slow
def test_a_clean_panel_gets_no_warning():
    with warnings.catch_warnings(action="error"):
        fill(panel(0)[1])


@pytest.mark.slow
def test_a_repeated_row_keeps_a_panel_that_only_folding_helps():
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(2, 30, 2)) @ rng.normal(size=(2, 2, 20))
    index = pd.MultiIndex.from_product([range(30), range(2000, 2020)], names=["id", "year"])
    truth = pd.DataFrame(paths.reshape(2, -1).T + rng.normal(0, 0.05, (600, 2)), index)
    given = truth.mask(rng.random(truth.shape) < 0.1)
    filled = fill(pd.concat([given, given[:1]]))[:600]
    assert rmse((filled - truth).to_numpy()[given.isna()]) < 0.2


def test_unrelated_labels_and_years_get_no_warning():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"town": rng.integers(30, size=300), "year": rng.integers(30, size=300)})
    with warnings.catch_warnings(action="error"):
        assert not FrameColumns(frame.astype({"town": str}), False, "auto").panel


def test_empty_steps_are_filled_in_bursts_that_lie_far_apart():
    times = pd.to_datetime(np.r_[:60, 10**8 : 10**8 + 40], unit="ms")
    given = pd.Series(np.arange(100.0), times).mask(np.arange(100) == 80)
    assert fill(given).iloc[80] == pytest.approx(80)
