"""An order still counts where no held-out errors can test it: in exact fits and tiny tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import UnderdeterminedWarning, complete, fill
from tests.helpers import rmse


def waves(rng, length, count):
    angles = np.linspace(0, 1, length)[:, None] * rng.uniform(3, 7, count)
    return np.sin(angles + rng.uniform(0, 6, count))


def interpolated(table):
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()


@pytest.fixture
def rng():
    return np.random.default_rng(23)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [7, 300])
def test_a_single_series_is_interpolated_by_its_times(rng, length):
    days = pd.to_datetime(np.sort(rng.choice(1000, length, replace=False)), unit="D")
    given = pd.DataFrame({"level": rng.normal(size=length).cumsum(), "site": 4.0}, days)
    given.iloc[[2, 4, 5], 0] = np.nan
    assert_allclose(fill(given), given.interpolate("time"))
    assert_allclose(fill(given[["level"]].T).T, given[["level"]].interpolate("time"))


def test_a_series_without_times_needs_a_given_or_evident_order(rng):
    smooth, rough = waves(rng, 200, 1), rng.normal(size=(200, 1))
    smooth[50:53] = rough[50:53] = np.nan
    assert_allclose(fill(smooth), interpolated(smooth))
    assert_allclose(fill(rough, ordered="rows"), interpolated(rough))
    with pytest.warns(UnderdeterminedWarning) as caught:
        assert np.isnan(fill(rough)[50:53]).all()
    assert "stay empty" in str(caught[-1].message)


@pytest.mark.parametrize("shape", [(12, 3), (22, 2)])
@pytest.mark.slow
def test_a_tiny_table_of_series_is_about_as_good_as_interpolated(rng, shape):
    errors = []
    for _ in range(5):
        truth = waves(rng, *shape) + 0.1 * rng.normal(size=shape)
        given = truth.copy()
        given[[2, 5, 6, 9], [0, 1, 0, -1]] = np.nan
        errors.append([fill(given, ordered="rows") - truth, interpolated(given) - truth])
    ours, of_interpolation = np.swapaxes(errors, 0, 1)
    assert rmse(ours) < 1.4 * rmse(of_interpolation)


def test_a_tiny_table_of_rough_series_still_goes_by_the_other_columns(rng):
    truth = rng.normal(size=(12, 1)) * rng.uniform(1, 2, 4) + 0.05 * rng.normal(size=(12, 4))
    given = truth.copy()
    given[[2, 5, 6, 9], [0, 1, 2, 3]] = np.nan
    assert rmse(fill(given, ordered="rows") - truth) < 0.2 * rmse(interpolated(given) - truth)


@pytest.mark.filterwarnings("ignore:.*too few independent entries")
@pytest.mark.parametrize("ordered", ["rows", "auto"])
def test_an_exact_fit_interpolates_only_the_rows_that_it_leaves_open(rng, ordered):
    truth = waves(rng, 200, 2) @ rng.normal(size=(2, 10))
    given = np.where(rng.random(truth.shape) < 0.1, np.nan, truth)
    given[60], given[130] = np.nan, np.append(truth[130, 0], np.full(9, np.nan))
    errors = np.abs(fill(given, ordered=ordered) - truth)
    assert errors[[60, 130]].max() < 0.01
    assert np.delete(errors, [60, 130], axis=0).max() < 1e-8


@pytest.mark.parametrize("ordered", ["both", "auto"])
def test_an_exact_fit_that_leaves_nothing_open_keeps_its_thin_factors(ordered):
    given = np.outer(np.arange(60.0), np.arange(50.0))  # Its first column is constant.
    given[5, 7] = np.nan
    assert complete(given, ordered=ordered).factors()[0].shape == (60, 1)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.slow
def test_with_two_orders_an_empty_line_is_filled_from_the_lines_beside_it(rng, noise):
    truth = waves(rng, 60, 2) @ waves(rng, 50, 2).T + noise * rng.normal(size=(60, 50))
    for line in np.s_[20], np.s_[:, 30]:
        given = np.where(rng.random(truth.shape) < 0.1, np.nan, truth)
        given[line] = np.nan
        assert rmse((fill(given, ordered="both") - truth)[line]) < 0.05


@pytest.mark.slow
def test_a_given_order_fills_empty_steps_even_if_the_means_win(rng):
    given = rng.normal(size=(300, 8))
    given[100] = np.nan
    assert complete(given, ordered="rows").method == "means"
    assert_allclose(fill(given, ordered="rows")[100], np.nanmean(given, axis=0))


def test_an_order_across_a_single_series_leaves_its_warning(rng):
    column = rng.normal(size=(12, 1))
    column[4] = np.nan
    for given, ordered in (column, "columns"), (column.T, "rows"):
        with pytest.warns(UnderdeterminedWarning, match="too few independent entries"):
            complete(given, ordered=ordered)
