import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymanopt_rram import Completion, complete, fill
from tests.helpers import relative_error, rmse, table_with_gaps


def spoil(data, share, size=30.0):
    rng = np.random.default_rng(1)
    is_bad = (rng.random(data.shape) < share) & ~np.isnan(data)
    errors = size * rng.choice([-1, 1], data.shape) * rng.uniform(0.3, 1.7, data.shape)
    return data + is_bad * errors, is_bad


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(("share", "size"), [(0.01, 30), (0.05, 1e6), (0.1, 30)])
def test_gross_errors_are_found_and_left_out(share, size, noise):
    truth, clean = table_with_gaps((220, 160), rank=4, missing=0.65, noise=noise)
    data, is_bad = spoil(clean, share, size)
    fit, clean_fit = complete(data), complete(clean)
    assert (fit.rank, fit.converged, len(clean_fit.outliers[0])) == (4, True, 0)
    allowed = max(1.25 * relative_error(clean_fit.to_dense(), truth), 1e-8)
    assert relative_error(fit.to_dense(), truth) < allowed
    assert is_bad[fit.outliers].sum() > 0.95 * is_bad.sum()
    assert np.sum(~is_bad[fit.outliers]) < 0.005 * fit.entry_count

    again = fit.extend(data[:40])
    assert relative_error(again.to_dense()[220:], fit.to_dense()[:40]) < 0.1 * allowed + 1e-8
    assert len(again.outliers[0]) - len(fit.outliers[0]) == pytest.approx(is_bad[:40].sum(), abs=8)


@pytest.mark.slow
def test_a_noisy_column_has_no_outliers():
    data = table_with_gaps((300, 20), missing=0.2, noise=0.1)[1]
    data[:, 0] += 2 * np.random.default_rng(1).standard_normal(300)
    assert len(complete(data).outliers[0]) < 0.01 * data.size


@pytest.mark.slow
def test_outliers_are_named_by_label_and_saved(tmp_path):
    frame = pd.DataFrame(table_with_gaps(noise=0.1)[1]).add_prefix("x")
    frame.loc[7, "x3"], frame.loc[20, "x11"] = 500, -900
    fit = complete(frame)
    assert {(7, "x3"), (20, "x11")} <= set(zip(*fit.outliers, strict=True))
    fit.save(tmp_path / "fit")
    loaded = Completion.load(tmp_path / "fit")
    assert_array_equal(loaded.outliers, fit.outliers)
    new = frame.loc[[7]].rename(index={7: 99})
    assert_array_equal(loaded.extend(new).to_dense(), fit.extend(new).to_dense())


@pytest.mark.slow
def test_smooth_series_with_shocks():
    rng, years = np.random.default_rng(0), np.arange(70)
    middles, paces, levels = rng.uniform([30, 4, 25], [60, 8, 40], (60, 3)).T[:, :, None]
    smooth = levels + 30 / (1 + np.exp((middles - years) / paces))
    data = (smooth - 20 * (rng.random(smooth.shape) < 0.01)).round(1)
    gaps = rng.random(smooth.shape) < 0.08
    assert np.abs(complete(np.where(gaps, np.nan, data)).to_dense() - smooth)[gaps].max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mark", [-999, 99])
def test_marks_in_a_table_do_not_reach_the_fills(seed, mark):
    truth, given = table_with_gaps((160, 30), missing=0.1, noise=0.1, seed=seed)
    is_gap = np.isnan(given)
    is_mark = (np.random.default_rng([seed, 1]).random(given.shape) < 0.02) & ~is_gap
    assert rmse((fill(np.where(is_mark, mark, 20 + given)) - 20 - truth)[is_gap]) < 0.07


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mark", [-999, 99])
def test_marks_in_a_wide_sparse_matrix_leave_it_exact(seed, mark):
    truth, given = table_with_gaps((280, 1000), rank=7, missing=0.81, seed=seed)
    is_mark = (np.random.default_rng([seed, 1]).random(given.shape) < 0.03) & ~np.isnan(given)
    assert relative_error(complete(np.where(is_mark, mark, given)).to_dense(), truth) < 1e-6
