"""What must hold on any table: blind validation, no wild fill, no drag, and a word of doubt."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import Completion, UnderdeterminedWarning, complete, fill
from pymanopt_rram._completion.entries.entries import Cells
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._completion.model.completion import state_of
from pymanopt_rram._completion.model.scaling import Columns
from pymanopt_rram._completion.selection import pipeline
from pymanopt_rram._completion.selection.stages import limits as limit_stage
from pymanopt_rram._completion.selection.stages.drag import shifts_against_drag
from pymanopt_rram._completion.solvers.gaussian import Gaussian
from pymanopt_rram.sklearn import LowRankImputer
from tests.helpers import rmse

from .test_sane_fills import hidden, low_rank

pytestmark = pytest.mark.slow

each_seed = pytest.mark.parametrize("seed", range(3))


def amounts(rng, rows, columns=6, spread=1.0):
    """Skewed columns that share the size of their row."""
    noise = 0.2 * rng.normal(size=(rows, columns))
    return np.exp(spread * rng.normal(size=(rows, 1)) + noise) * np.geomspace(1, 1e4, columns)


def kind_of_table(name, rng, rows):
    noisy = low_rank(rng, (rows, 6)) + rng.normal(size=(rows, 6))
    return {
        "alike": noisy,
        "mixed": noisy * np.geomspace(1, 1e4, 6),
        "skewed": amounts(rng, rows),
        "series": noisy + rng.normal(size=(rows, 6)).cumsum(axis=0),
    }[name]


each_kind = pytest.mark.parametrize("kind", ["alike", "mixed", "skewed", "series"])


@each_kind
@pytest.mark.parametrize(("rows", "split"), [(150, 0), (150, -1), (1500, 0)])
def test_a_held_out_entry_changes_nothing_that_its_split_is_given(kind, rows, split, monkeypatch):
    rng, seen, evaluated = np.random.default_rng(0), {}, []
    given = hidden(rng, kind_of_table(kind, rng, rows), 0.2)[0]
    evaluate = pipeline.Pipeline._evaluate

    def watch(self):
        evaluate(self)
        if len(self.splits) == len(self._task.splits):
            evaluated.append(self)
            limits = self._task.limits_of(self.splits[split])
            bounds = [each for each in limits[:3] if each is not None]
            parts = [
                self._candidate.folds[split].split.train.dense(),
                limits.baseline.gap_values,
                *bounds,
            ]
            seen[self.transform.name] = self.splits[split].cells, self._task.order.axes, parts

    monkeypatch.setattr(pipeline.Pipeline, "_evaluate", watch)
    complete(given)
    before, cells = seen.copy(), next(iter(seen.values()))[0]
    seen.clear()
    evaluated.clear()
    given[cells.rows[0], cells.columns[0]] *= 3 if split else -1000
    complete(given)
    # The candidates are listed once, from the training entries of the first split.
    assert seen.keys() & before.keys() if split else seen.keys() == before.keys()
    assert len(evaluated) > 1
    for name in seen.keys() & before.keys():
        assert seen[name][1] == before[name][1]
        for part, expected in zip(seen[name][2], before[name][2], strict=True):
            assert_allclose(part, expected, atol=1e-9)


@each_kind
@pytest.mark.parametrize("bounds", ["auto", (0.5, 3)])
def test_the_validated_error_is_that_of_the_fills(kind, bounds):
    rng = np.random.default_rng(1)
    truth = kind_of_table(kind, rng, 3000)
    given, gaps = hidden(rng, truth, 0.15)
    fit = complete(given, bounds=bounds)
    held_out = state_of(fit).held_out
    for j in range(6):
        validated = np.abs(held_out.estimates - held_out.values)[held_out.columns == j]
        errors = np.abs(fit.to_dense() - truth)[gaps[:, j], j]
        assert np.median(validated) == pytest.approx(np.median(errors), rel=0.4)


def test_a_column_that_the_model_misses_is_blended_with_a_regression(monkeypatch):
    """On the log scale that suits most columns, a sum is no longer linear."""
    rng = np.random.default_rng(0)
    truth = np.exp(0.3 * low_rank(rng, (3000, 10), 2) + 0.5 * rng.normal(size=(3000, 10)))
    truth[:, 0] = truth[:, 1] + truth[:, 2]
    given, gaps = hidden(rng, truth, 0.1)
    blended = fill(given, scale="log", max_rank=2)
    monkeypatch.setattr(
        limit_stage, "shares_of", lambda errors, _, __, width: (np.zeros(width + 1), 0)
    )
    alone = fill(given, scale="log", max_rank=2)
    assert rmse((blended - truth)[gaps[:, 0], 0]) < 0.8 * rmse((alone - truth)[gaps[:, 0], 0])


def test_a_rare_flag_of_which_no_one_is_held_out_shows_no_drag():
    zeros = np.zeros(60)
    held = Cells(2 * np.arange(60), zeros.astype(int), zeros, 1 + zeros)
    training = Columns(np.array([1000]), np.array([0.03]), np.array([0.17]))
    assert not shifts_against_drag(lambda shifts: zeros + shifts, held, training, np.ones(1)).any()


def test_a_column_that_is_always_positive_stays_so():
    rng = np.random.default_rng(0)
    truth = np.abs(low_rank(rng, (400, 6), 1) + 0.3 * rng.normal(size=(400, 6))) ** 2
    assert fill(hidden(rng, truth, 0.3)[0], scale="linear").min() > 0


@pytest.mark.parametrize("sign", [1, -1])
def test_two_neighbours_support_a_peak_that_no_other_column_shows(sign):
    rng = np.random.default_rng(0)
    truth = low_rank(rng, (1000, 5)) + 0.1 * rng.normal(size=(1000, 5)).cumsum(axis=0)
    truth[:, 0] += sign * 100 * np.exp(-(((np.arange(1000) - 500) / 8) ** 2))
    given = hidden(rng, truth, 0.1)[0]
    given[499:502, 0] = truth[499, 0], np.nan, truth[501, 0]
    assert fill(given)[500, 0] == pytest.approx(truth[500, 0], rel=0.1)


def test_an_outlier_does_not_carry_the_gaps_of_its_row_away():
    rng = np.random.default_rng(0)
    truth = 20 + low_rank(rng, (2000, 8), 1)
    given = truth + 0.1 * rng.standard_t(2, size=truth.shape)
    given[:3, 0], given[:3, 1] = 20 + 60 * truth[:, 0].std(), np.nan
    assert_allclose(fill(given, bounds=(0, None))[:3, 1], truth[:3, 1], atol=truth[:, 1].std())


@each_seed
def test_the_rarer_value_of_a_flag_is_no_outlier(seed):
    rng = np.random.default_rng(seed)
    numbers = low_rank(rng, (1000, 10), 2) + 0.1 * rng.normal(size=(1000, 10))
    numbers += 30 * (rng.random(numbers.shape) < 0.02)
    flags = rng.random((1000, 6)) < 0.1
    fit = complete(hidden(rng, np.hstack([numbers, flags]), 0.1)[0])
    assert len(fit.outliers[1]) > 100
    assert fit.outliers[1].max() < 10


@pytest.mark.parametrize("noise", [0.001, 0.3])
def test_a_rounded_total_still_determines_the_only_loss(noise):
    rng = np.random.default_rng(0)
    cost, profit = rng.uniform(50, 150, 200), np.append(-20, rng.uniform(1, 40, 199))
    total = cost + profit + noise * rng.normal(size=200)
    given = np.column_stack([total, cost, np.append(np.nan, profit[1:]), rng.normal(size=200)])
    assert fill(given)[0, 2] == pytest.approx(-20, abs=1.5)


def test_many_categories_do_not_drown_the_numbers():
    rng = np.random.default_rng(0)
    truth = low_rank(rng, (600, 8), 3) + 0.3 * rng.normal(size=(600, 8))
    given, gaps = hidden(rng, truth, 0.12)
    frame = pd.DataFrame(given).join(pd.DataFrame(rng.integers(12, size=(600, 20))), rsuffix="c")
    both = fill(frame, categorical=frame.columns[8:]).to_numpy()[:, :8]
    assert rmse((both - truth)[gaps]) < 1.05 * rmse((fill(given) - truth)[gaps])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("loss", [-2, -500])
def test_an_inferred_bound_gives_way_to_a_determined_cell(loss, sign):
    rng = np.random.default_rng(0)
    cost, profit = rng.uniform(50, 150, 200), rng.choice([1, 1, 9, 17, 30], 200).astype(float)
    profit[7] = loss
    given = sign * np.column_stack([cost + profit, cost, profit, cost + rng.normal(size=200)])
    given[7, 2] = np.nan
    assert fill(given)[7, 2] == pytest.approx(sign * loss, rel=1e-3)
    assert abs(fill(given, bounds={2: (-1.5, 1.5)})[7, 2]) == 1.5


@each_seed
def test_a_fill_passes_the_largest_entry_with_the_support_of_a_regression(seed):
    truth = amounts(np.random.default_rng(seed), 400)
    is_large = truth[:, 1] > np.quantile(truth[:, 1], 0.9)
    given = np.where(is_large[:, None] & (np.arange(6) == 0), np.nan, truth)
    imputer = LowRankImputer().fit(given[~is_large])
    for filled in fill(given), imputer.transform(given):
        assert filled[is_large, 0].mean() > 0.8 * truth[is_large, 0].mean()


@each_seed
def test_a_log_scale_does_not_extrapolate_alone(seed, tmp_path):
    rng = np.random.default_rng(seed)
    truth = amounts(rng, 300, 50, spread=0.5)
    truth[:, 0] = truth[:, 1:].mean(axis=1) ** 3
    truth[0, 1:] *= 30  # A total, in which the cubic law does not hold.
    given = hidden(rng, truth, 0.1)[0]
    given[0, 0] = np.nan
    complete(given, scale="log").save(tmp_path / "fit")
    estimate, std = Completion.load(tmp_path / "fit").predict(0, 0, return_std=True)
    assert estimate < 30 * np.nanmax(given[:, 0])
    assert std > np.nanstd(given[:, 0])


def test_the_fills_of_rare_counts_do_not_drag_their_mean():
    ratios = []
    for rng in map(np.random.default_rng, range(2)):
        sizes = np.exp(rng.normal(size=(3000, 1)))
        shapes = np.array([0.1, 0.1, 0.2, 2, 5, 5])
        given, gaps = hidden(rng, rng.poisson(sizes * rng.gamma(shapes, 3, (3000, 6))), 0.3)
        ratios.append(fill(given)[:, :3][gaps[:, :3]].mean() / np.nanmean(given[:, :3]))
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


@each_seed
def test_one_large_row_keeps_its_size(seed):
    rng = np.random.default_rng(seed)
    sizes = np.append(160, rng.lognormal(3, 0.6, 59))[:, None]
    rates = sizes * rng.lognormal(0, 1, 400) * np.exp(0.15 * low_rank(rng, (60, 400), 6))
    given, gaps = hidden(rng, truth := rng.poisson(rates), 0.2)
    assert fill(given)[0, gaps[0]].mean() == pytest.approx(truth[0, gaps[0]].mean(), rel=0.15)


def test_the_error_bars_of_numbers_hold_beside_categories():
    rng = np.random.default_rng(0)
    area = np.sort(rng.integers(12, size=1500))
    truth = 2 * rng.normal(size=(12, 4))[area] + rng.normal(size=(1500, 4))
    frame = pd.DataFrame(truth).assign(area=area.astype(str), region=(area // 3).astype(str))
    gaps = rng.random(frame.shape) < 0.2
    filled, std = (each.iloc[:, :4] for each in fill(frame.mask(gaps), True, categorical=True))
    is_covered = (np.abs(filled - truth) < 1.645 * std).to_numpy()
    assert is_covered[gaps[:, :4]].mean() == pytest.approx(0.9, abs=0.04)


def test_a_few_whole_rows_show_a_total_beside_many_levels():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(800, 8))
    numbers[:, 0] = numbers[:, 1:6].sum(axis=1) / 5**0.5
    levels = np.eye(40)[rng.integers(40, size=800), 1:]
    gaussian = Gaussian(np.ones(47))
    steps = gaussian.settle(np.hstack([hidden(rng, numbers, 0.35)[0], levels]))
    next(steps)
    assert gaussian.residual_variances[0] < 1e-4


def test_no_error_bar_reaches_far_beyond_the_bounds():
    rng = np.random.default_rng(0)
    given = hidden(rng, 10 * low_rank(rng, (300, 6), 1) + 5 * rng.normal(size=(300, 6)), 0.2)[0]
    assert fill(given, return_std=True, bounds=(0, 1))[1].max() <= 1 / 1.645


def test_the_gaussian_is_accurate_beside_an_exact_relation():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(500, 5))
    truth[:, 1] = (truth[:, 2] + truth[:, 3]) / 2**0.5
    given, gaussian = hidden(rng, truth, 0.2)[0], Gaussian(np.ones(5))
    given[:20] = np.where(np.arange(5) == 1, truth[:20], np.nan)
    for _ in gaussian.finish(given):
        covariance = gaussian.covariance
        slopes = covariance[1] / covariance[1, 1]
        expected = gaussian.mean + slopes * (given[:20, 1:2] - gaussian.mean[1])
        assert_allclose(gaussian.filled[:20], expected, atol=1e-3)
    assert gaussian.is_singular


def test_outliers_in_a_sparse_matrix_leave_no_column_to_its_mean():
    rng = np.random.default_rng(0)
    truth = low_rank(rng, (300, 350), 3)
    noisy = np.where(
        rng.random(truth.shape) < 0.05, 999, truth + 0.2 * rng.normal(size=truth.shape)
    )
    with pytest.warns(UnderdeterminedWarning, match="5% of the entries are left out"):
        fit = complete(hidden(rng, noisy, 0.85)[0])
    assert rmse(fit.to_dense() - truth) < 0.1 * rmse(truth)


def test_a_fit_that_ends_at_the_means_says_so():
    with pytest.warns(UnderdeterminedWarning, match="column means"):
        assert complete(np.random.default_rng(0).normal(size=(200, 6))).method == "means"


def test_each_column_has_its_own_error(tmp_path):
    rng = np.random.default_rng(0)
    truth = (low_rank(rng, (2000, 6), 1) + 0.3 * rng.normal(size=(2000, 6))) * np.geomspace(
        1, 1e10, 6
    )
    given, gaps = hidden(rng, truth, 0.2)
    fit = complete(pd.DataFrame(given, columns=list("abcdef")))
    errors, misses = fit.column_errors(), np.where(gaps, fit.to_dense() - truth, np.nan)
    assert list(errors.index) == list("abcdef")
    assert_allclose(errors.held_out_rmse, np.sqrt(np.nanmean(misses**2, axis=0)), rtol=0.3)
    assert_allclose(errors.baseline_rmse, truth.std(axis=0), rtol=0.2)
    fit.save(tmp_path / "fit")
    assert_array_equal(Completion.load(tmp_path / "fit").column_errors(), errors)


@pytest.mark.filterwarnings("ignore::pymanopt_rram.UnderdeterminedWarning")
def test_a_list_of_cells_is_not_taken_for_a_table_in_silence():
    rng = np.random.default_rng(0)
    users, items = np.nonzero(rng.random((30, 20)) < 0.4)
    frame = pd.DataFrame({"user": users, "item": items, "stars": rng.integers(1, 6, len(users))})
    with pytest.warns(UserWarning, match=r"pass the tuple \(frame\['user'\], frame\['item'\]"):
        complete(frame)


def test_the_imputer_names_a_column_without_data():
    frame = pd.DataFrame(amounts(np.random.default_rng(0), 50, 3)).add_prefix("x")
    with pytest.warns(UnderdeterminedWarning, match="no data in column 'garage'"):
        LowRankImputer().fit(frame.assign(garage=np.nan))


@each_seed
def test_the_gaussian_returns_the_estimates_that_were_validated(seed):
    """Exact relations that were rounded to different digits have very different variances."""
    rng = np.random.default_rng(seed)
    free = low_rank(rng, (1000, 8), 3) + rng.normal(size=(1000, 8))
    truth = np.column_stack([free, free[:, 0] + free[:, 1], (free[:, 2] - free[:, 3]).round(3)])
    given = hidden(rng, truth / truth.std(axis=0), 0.15)[0]
    gaussian = Gaussian(np.ones(10))
    for _ in gaussian.finish(given):
        pass
    left, right = gaussian.model(ingest(given - gaussian.mean)[0]).factors()
    assert_allclose((left @ right.T)[:-1, :-1] + gaussian.mean, gaussian.filled, atol=0.01)


@each_seed
@pytest.mark.parametrize("parts", [6, 12])
def test_shares_of_many_parts_keep_their_total(seed, parts):
    rng = np.random.default_rng(seed)
    truth = 100 * rng.dirichlet(np.geomspace(0.6, 9, parts), 200)
    given = hidden(rng, truth, 0.2)[0]
    is_determined = np.isnan(given) & (np.isnan(given).sum(axis=1, keepdims=True) == 1)
    assert np.abs(fill(given) - truth)[is_determined].max() < 0.01
