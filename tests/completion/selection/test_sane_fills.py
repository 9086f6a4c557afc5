"""Kinds of table on which a careless fit gives fills that nobody would believe."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pymanopt_rram import complete, fill
from tests.helpers import rmse

pytestmark = pytest.mark.slow


def low_rank(rng, shape, rank=2):
    return rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))


def hidden(rng, truth, share):
    gaps = rng.random(truth.shape) < share
    gaps[gaps.all(axis=1), 0] = False
    return np.where(gaps, np.nan, truth), gaps


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.mark.parametrize(("shape", "share", "spike"), [((150, 60), 0.1, -80), ((400, 10), 0.2, 40)])
def test_outliers_that_all_point_one_way(rng, shape, share, spike):
    truth = low_rank(rng, shape)
    noisy = truth + 0.05 * rng.normal(size=shape) + spike * (rng.random(shape) < 0.03)
    given, gaps = hidden(rng, noisy, share)
    assert np.quantile(np.abs(fill(given) - truth)[gaps], 0.9) < 0.2


@pytest.mark.parametrize(("rows", "alpha"), [(50, [0.4] * 3), (400, [1, 2, 3, 4, 5, 6])])
def test_shares_are_exact_in_the_rows_that_they_determine(rng, rows, alpha):
    truth = rng.dirichlet(alpha, rows)
    given, gaps = hidden(rng, truth, 0.12)
    is_determined = gaps & (gaps.sum(axis=1) == 1)[:, None]
    assert np.abs(fill(given) - truth)[is_determined].max() < 1e-5


@pytest.mark.parametrize(("rows", "memory", "others"), [(300, 0.95, 0), (80, 0.7, 5)])
def test_a_total_over_time_is_exact_in_the_rows_that_determine_it(rng, rows, memory, others):
    truth = 30 + lfilter([1], [1, -memory], rng.normal(size=(rows, 4 + others)), axis=0)
    truth[:, 0] = truth[:, 1:4].sum(axis=1)
    given, gaps = hidden(rng, truth, 0.15)
    is_determined = gaps[:, :4] & (gaps[:, :4].sum(axis=1) == 1)[:, None]
    assert np.abs(fill(given, ordered="rows") - truth)[:, :4][is_determined].max() < 1e-3


def test_an_exact_relation_leaves_the_other_columns_their_bounds(rng):
    noisy = np.exp(0.6 * low_rank(rng, (90, 7)) + 0.4 * rng.normal(size=(90, 7)))
    truth = np.c_[noisy, noisy[:, 0] - noisy[:, 1]]
    given, gaps = hidden(rng, truth, 0.08)
    filled = fill(given)
    assert filled[:, :7].min() > 0
    is_determined = gaps[:, 7] & ~gaps[:, :2].any(axis=1)
    assert np.abs(filled - truth)[is_determined, 7].max() < 1e-3


@pytest.mark.filterwarnings("ignore:column 4 has too few independent entries")
@pytest.mark.parametrize(("level", "count", "noise"), [(-900, 2, 0), (500, 1, 0), (3000, 2, 0.5)])
def test_a_rarely_measured_column_stays_near_its_entries(rng, level, count, noise):
    truth = 10 + low_rank(rng, (120, 9)) + noise * rng.normal(size=(120, 9))
    truth[:, 4] += level
    given = hidden(rng, truth, 0.1)[0]
    given[:, 4] = np.where(np.arange(120) < count, truth[:, 4], np.nan)
    assert rmse((fill(given) - truth)[:, 4]) < 10


def test_skewed_columns_get_a_log_scale_beside_plain_ones(rng):
    truth = low_rank(rng, (250, 9)) + 0.1 * rng.normal(size=(250, 9))
    truth[:, 5:] = 1000 * np.exp(2 * truth[:, 5:] / truth[:, 5:].std(axis=0))
    given, gaps = hidden(rng, truth, 0.15)
    fit = complete(given)
    ratios = (fit.to_dense() / truth)[:, 5:][gaps[:, 5:]]
    assert fit.scale == "log by column"
    assert np.median(np.abs(np.log(ratios))) < 0.35


def test_one_huge_entry_does_not_leave_a_skewed_column_to_its_mean(rng):
    for _ in range(8):
        truth = low_rank(rng, (100, 6)) + 0.5 * rng.normal(size=(100, 6))
        truth[:, 0] = np.exp(2 * rng.normal(size=100) + truth[:, 1])
        given, gaps = hidden(rng, truth, 0.12)
        errors = [
            np.abs(each - truth)[gaps[:, 0], 0] for each in (fill(given), np.nanmean(given, 0))
        ]
        assert np.median(errors[0]) < 0.8 * np.median(errors[1])


def test_an_order_of_the_columns_leaves_them_their_log_scales(rng):
    truth = low_rank(rng, (250, 9)) + 0.1 * rng.normal(size=(250, 9))
    truth[:, 5:] = np.exp(0.6 * truth[:, 5:] / truth[:, 5:].std(axis=0))
    assert complete(hidden(rng, truth, 0.15)[0], ordered="columns").scale == "log by column"


def test_few_skewed_samples_get_a_log_scale(rng):
    truth = np.exp(5 + low_rank(rng, (14, 300)) + 0.3 * rng.normal(size=(14, 300)))
    given, gaps = hidden(rng, truth, 0.25)
    assert np.mean(np.abs(np.log(fill(given) / truth))[gaps] > np.log(3)) < 0.03


def test_a_smooth_series_among_noise_is_as_good_as_interpolated(rng):
    series = pd.Series(np.cos(np.arange(300) / 14) + 0.01 * rng.normal(size=300))
    frame = pd.DataFrame(5 * rng.normal(size=(300, 3))).assign(level=series)
    given = frame.mask(rng.random(frame.shape) < 0.1)
    interpolated = given["level"].interpolate(limit_direction="both")
    assert rmse(fill(given)["level"] - series) < 1.2 * rmse(interpolated - series)


def test_the_order_of_a_few_smooth_rows_is_found(rng):
    truth = rng.normal(size=(20, 30)).cumsum(axis=0).cumsum(axis=0)
    truth += 0.1 * rng.normal(size=truth.shape)
    assert complete(hidden(rng, truth, 0.1)[0]).ordered == "rows"


def test_a_smooth_series_among_rough_ones_is_as_good_as_interpolated(rng):
    series = pd.Series(np.cos(np.arange(300) / 14) + 0.01 * rng.normal(size=300))
    rough = low_rank(rng, (300, 12)) + lfilter([0.5], [1, -0.6], rng.normal(size=(300, 12)), axis=0)
    frame = pd.DataFrame(rough).assign(level=series)
    given = frame.mask(rng.random(frame.shape) < 0.1)
    interpolated = given["level"].interpolate(limit_direction="both")
    filled, std = (each["level"] for each in fill(given, return_std=True))
    assert rmse(filled - series) < 1.5 * rmse(interpolated - series)
    assert std[given["level"].isna()].median() < 0.1


@pytest.mark.parametrize(("rows", "sign", "step"), [(70, 1, 1), (70, -1, 1), (200, 1, -1)])
def test_a_table_sorted_by_a_skewed_column_is_as_good_as_interpolated(rng, rows, sign, step):
    sizes = pd.Series(sign * np.sort(np.exp(1.5 * rng.normal(size=rows)))[::step])
    others = low_rank(rng, (rows, 5)) + 0.5 * rng.normal(size=(rows, 5))
    given = pd.DataFrame(others).assign(size=sizes).mask(rng.random((rows, 6)) < 0.15)
    interpolated = given["size"].interpolate(limit_area="inside")
    estimates = fill(given)["size"][interpolated.notna()], interpolated
    misses = [(each / sizes - 1).abs().sum() for each in estimates]
    assert misses[0] < 1.5 * misses[1]


def test_a_meter_that_stands_still_is_filled_with_its_reading(rng):
    meter = pd.Series(np.cumsum(rng.exponential(size=200) * (rng.random(200) < 0.3)))
    others = low_rank(rng, (200, 12)) + 0.5 * rng.normal(size=(200, 12))
    given = pd.DataFrame(others).assign(meter=meter).mask(rng.random((200, 13)) < 0.15)
    is_still = given["meter"].isna() & (given["meter"].ffill() == given["meter"].bfill())
    assert is_still.sum() > 5
    assert np.allclose(fill(given)["meter"][is_still], meter[is_still], rtol=0, atol=1e-6)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_total_shows_the_one_dip_of_a_rising_part(rng, noise):
    parts = rng.uniform(1, 2, (120, 2)).cumsum(axis=0)
    parts[50, 0] -= 30
    others = parts @ rng.normal(size=(2, 3)) + noise * rng.normal(size=(120, 3))
    truth = np.c_[parts, parts.sum(axis=1), others]
    given = hidden(rng, truth, 0.05)[0]
    given[50], given[90] = np.append(np.nan, truth[50, 1:]), np.nan
    assert fill(given, ordered="rows")[50, 0] == pytest.approx(truth[50, 0], abs=0.1)


def test_a_few_entries_that_rise_by_chance_do_not_confine_a_column(rng):
    truth = low_rank(rng, (100, 10)) + 0.01 * rng.normal(size=(100, 10))
    rows = np.arange(0, 100, 12)
    truth[rows] = truth[rows[np.argsort(truth[rows, 0])]]
    given = hidden(rng, truth, 0.1)[0]
    given[:, 0] = np.where(np.isin(np.arange(100), rows), truth[:, 0], np.nan)
    assert rmse((fill(given, ordered="rows") - truth)[:, 0]) < 0.2 * truth[:, 0].std()


@pytest.mark.parametrize("seen", [slice(15), slice(-15, None)])
def test_a_short_rise_does_not_confine_the_rest_of_a_series(rng, seen):
    angles = np.arange(240)[:, None] * np.pi / 60
    truth = np.sin(angles + rng.uniform(-0.5, 0.5, 10)) + 0.003 * rng.normal(size=(240, 10))
    given = hidden(rng, truth, 0.1)[0]
    given[:, 0] = np.nan
    given[seen, 0] = truth[seen, 0]
    assert rmse((fill(given, ordered="rows") - truth)[:, 0]) < 0.6 * truth[:, 0].std()


@pytest.mark.parametrize("as_index", [pd.to_timedelta, pd.to_datetime])
def test_a_time_index_gives_order_and_spacing_and_empty_steps_are_filled(rng, as_index):
    minutes = np.sort(rng.choice(4000, 250, replace=False))
    waves = np.sin(minutes[:, None] / (120 + 31 * np.arange(3)))
    truth = pd.DataFrame(waves + 0.01 * rng.normal(size=waves.shape), as_index(minutes, unit="m"))
    given = truth.mask(rng.random(truth.shape) < 0.15)
    given.iloc[100:102] = np.nan
    filled = fill(given.sample(frac=1, random_state=0)).sort_index()
    interpolated = given.interpolate("time", limit_direction="both")
    assert rmse((filled - truth).to_numpy()) < 1.2 * rmse((interpolated - truth).to_numpy())


@pytest.mark.parametrize("shape", [(150, 8), (30, 200)])
def test_pure_noise_has_rank_0(rng, shape):
    assert complete(hidden(rng, rng.normal(size=shape), 0.2)[0]).rank == 0


def test_spikes_do_not_spoil_what_neighbours_tell_of_a_series(rng):
    truth = low_rank(rng, (300, 12)) + 0.3 * rng.normal(size=(300, 12)).cumsum(axis=0)
    given, gaps = hidden(rng, truth + 100 * (rng.random(truth.shape) < 0.02), 0.1)
    assert np.median(np.abs(fill(given, ordered="rows") - truth)[gaps]) < 0.65


def test_noise_in_huge_units_does_not_make_the_fit_worse_than_means():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truth = np.c_[low_rank(rng, (150, 8)), 1e6 * rng.normal(size=150)]
        fit = complete(hidden(rng, truth + 0.1 * rng.normal(size=truth.shape), 0.2)[0])
        assert fit.held_out_rmse <= fit.baseline_rmse


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_that_crowd_against_the_whole_do_not_pass_it(rng, whole):
    truth = whole / (1 + np.exp(-2 - 2 * low_rank(rng, (200, 15))))
    assert fill(hidden(rng, truth, 0.2)[0]).max() <= whole


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:all values are equal")
def test_error_bars_are_calibrated_even_if_no_held_out_entry_is_missed():
    given = np.full((40, 6), 4.0)
    given[3, 4] = np.nan
    fit = complete(given, method="bayes", ordered="rows")
    assert fit.predict(3, 4, return_std=True) == pytest.approx((4, 0))
