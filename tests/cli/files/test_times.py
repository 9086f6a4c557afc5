import numpy as np
import pandas as pd
import pytest

from pymanopt_rram._cli.commands.main import main


@pytest.mark.slow
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", None])
def test_a_time_column_gives_order_and_spacing(tmp_path, form):
    rng = np.random.default_rng(3)
    hours = np.sort(rng.choice(280, 150, replace=False))  # Twelve days, so day and month can swap.
    waves = np.sin(hours[:, None] / (12 + 5 * np.arange(4))) + 0.005 * rng.normal(size=(150, 4))
    truth = pd.DataFrame(waves, pd.Timestamp("2024-03") + pd.to_timedelta(hours, "h"), list("abcd"))
    given = truth.mask(rng.random(truth.shape) < 0.15)
    given.iloc[70] = np.nan
    order = rng.permutation(150)
    written = given.set_axis(given.index.strftime(form) if form else hours).iloc[order]
    written.to_csv(tmp_path / "in.csv", index_label="time")
    assert main(["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    filled = pd.read_csv(tmp_path / "out.csv", index_col=0).to_numpy()[np.argsort(order)]
    interpolated = given.interpolate("time", limit_direction="both").to_numpy()
    assert np.linalg.norm(filled - waves) < 1.2 * np.linalg.norm(interpolated - waves)
