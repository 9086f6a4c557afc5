"""What `complete` achieves on hard and on noisy data."""

import numpy as np
import pandas as pd
import pytest

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    ConvergenceWarning,
    ReweightedShrinkage,
    UnderdeterminedWarning,
    complete,
)
from pymanopt_rram._completion.entries.systems import Systems
from pymanopt_rram.datasets import make_low_rank
from tests.benchmarks.real_data import load_split
from tests.helpers import relative_error, table_with_gaps

TRUTH, NOISY = table_with_gaps((300, 80), rank=4, missing=0.6, noise=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rank", "condition", "oversampling"), [(10, 1, 1.5), (10, 1, 2), (5, 10, 1.5), (5, 1e5, 1.5)]
)
def test_few_samples_and_wide_spectra(rank, condition, oversampling):
    sample = make_low_rank(
        (1000, 1000), rank, oversampling, condition=condition, min_per_line=rank + 1
    )
    fit = complete(sample.observed)
    assert (fit.rank, fit.converged) == (rank, True)
    assert sample.error(fit) < 1e-8


@pytest.mark.parametrize("rank", [5, 30])
@pytest.mark.slow
def test_easy_data_takes_few_passes_and_one_solve(rank, monkeypatch):
    solves, alternate = [], Systems.alternate

    def counted(*arguments, **keywords):
        solves.append(1)
        return alternate(*arguments, **keywords)

    monkeypatch.setattr(Systems, "alternate", counted)
    sample = make_low_rank((600, 500), rank)
    fit = complete(sample.observed)
    assert (fit.method, fit.rank) == ("rram", rank)
    assert sample.error(fit) < 1e-9
    assert len(solves) <= 2
    assert len(fit.history) < 70


def test_skewed_counts():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(1500, 4)) @ rng.normal(size=(4, 400))
    chance = 0.06 + 0.03 * np.outer(rng.pareto(1.5, 1500), rng.pareto(1.5, 400))
    fit = complete(np.where(rng.random(truth.shape) < chance, truth, np.nan))
    assert (fit.method, fit.rank) == ("rram", 4)
    assert relative_error(fit.to_dense(), truth) < 1e-9


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_reweighted_shrinkage_as_an_optimizer(unit):
    sample = make_low_rank((200, 300), 3, 2, condition=100, min_per_line=4)
    result = ReweightedShrinkage(verbosity=0).run(CompletionProblem(sample.observed * unit, 8))
    u, s, vt = result.point
    assert (result.rank, result.converged) == (3, True)
    assert sample.error((u, s / unit, vt)) < 1e-8


def test_reweighted_shrinkage_ends_on_noise_and_at_limits():
    problem = CompletionProblem(NOISY, 4)
    least_squares = BarzilaiBorweinNonmonotone(verbosity=0).run(problem).cost
    result = ReweightedShrinkage(verbosity=0).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(least_squares, rel=1e-3)
    assert not ReweightedShrinkage(verbosity=0, max_iterations=3).run(problem).converged


def test_reweighted_shrinkage_keeps_its_penalty_on_scarce_noisy_data():
    sample = make_low_rank((400, 400), 3, 3, noise=0.4)
    least_squares = BarzilaiBorweinNonmonotone(verbosity=0).run(
        CompletionProblem(sample.observed, 3)
    )
    fit = complete(sample.observed, method="reweighted")
    assert sample.error(fit) < 0.95 * sample.error(least_squares.point)


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.3])
@pytest.mark.slow
def test_gaussian_noise(noise):
    sample = make_low_rank((500, 500), 10, 5, noise=noise)
    told = BarzilaiBorweinNonmonotone(verbosity=0).run(CompletionProblem(sample.observed, 10))
    fit = complete(sample.observed)
    assert (fit.method, fit.rank) == ("bayes", 10)
    assert fit.noise_level == pytest.approx(noise * 10**0.5, rel=0.1)
    assert sample.error(fit) < 1.05 * sample.error(told.point)


@pytest.mark.parametrize("method", ["rram", "reweighted", "bayes"])
def test_each_method_by_name(method):
    fit = complete(NOISY, method=method)
    assert (fit.method, fit.rank, fit.converged) == (method, 4, True)
    assert fit.noise_level == pytest.approx(0.5, rel=0.1)
    assert 0.45 < fit.held_out_rmse < 0.65 < fit.baseline_rmse
    assert complete(NOISY, max_rank=2, method=method).rank == 2
    truth, exact = table_with_gaps()
    assert relative_error(complete(exact, method=method).to_dense(), truth) < 1e-6


def test_error_bars_cover_new_observations():
    rows, columns = np.nonzero(np.isnan(NOISY))
    mean, std = complete(NOISY).predict(rows, columns, return_std=True)
    fresh = TRUTH[rows, columns] + 0.5 * np.random.default_rng(1).standard_normal(len(rows))
    assert 0.88 < np.mean(np.abs(fresh - mean) < 1.645 * std) < 0.92


@pytest.mark.slow
@pytest.mark.parametrize(("name", "target"), [("ml-latest-small", 0.843), ("birmingham", 65.0)])
def test_real_data(name, target, shared_data):
    split = load_split(name, shared_data)
    assert split.rmse(complete(split.train, shape=split.shape).predict(*split.test[:2])) < target


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-12, 1e12, 1e-200, 1e200])
def test_units_do_not_matter(unit):
    fit, scaled = complete(NOISY), complete(NOISY * unit)
    assert relative_error(scaled.to_dense() / unit, fit.to_dense()) < 1e-7
    assert scaled.noise_level / unit == pytest.approx(fit.noise_level)
    assert scaled.predict(0, 0, True)[1] / unit == pytest.approx(fit.predict(0, 0, True)[1])


@pytest.mark.slow
def test_order_and_origin_do_not_matter():
    rng = np.random.default_rng(0)
    shuffle = np.ix_(rng.permutation(300), rng.permutation(80))
    error = relative_error(complete(NOISY).to_dense(), TRUTH)
    for estimate, truth in (
        (complete(NOISY[shuffle]).to_dense(), TRUTH[shuffle]),
        (complete(NOISY.T).to_dense(), TRUTH.T),
        (complete(NOISY + 1e6).to_dense() - 1e6, TRUTH),
    ):
        assert relative_error(estimate, truth) == pytest.approx(error, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "units",
    [
        np.geomspace(1e-4, 1e4, 80),
        np.r_[1e6, np.ones(79)],
        np.r_[30, np.ones(79)],
        np.r_[1e-6, np.ones(79)],
    ],
)
def test_no_column_decides_the_fit_by_its_units(units):
    plain, mixed = complete(NOISY).to_dense(), complete(NOISY * units).to_dense() / units
    assert relative_error(mixed, TRUTH) < 1.1 * relative_error(plain, TRUTH)
    assert relative_error(mixed[:, 0], TRUTH[:, 0]) < 1.2 * relative_error(plain[:, 0], TRUTH[:, 0])


@pytest.mark.parametrize(
    ("shape", "missing"), [((200, 150), 0.5), ((1000, 1000), 0.97), ((500, 8), 0.2)]
)
@pytest.mark.slow
def test_pure_noise_gives_the_mean(shape, missing):
    rng = np.random.default_rng(0)
    fit = complete(np.where(rng.random(shape) < missing, np.nan, 5 + rng.standard_normal(shape)))
    assert fit.rank == 0
    assert np.sqrt(np.mean((fit.to_dense() - 5) ** 2)) < 0.15


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.slow
def test_empty_and_unseen_lines_get_the_offsets_and_wide_error_bars(noise):
    data = table_with_gaps((200, 40), noise=noise)[1] + np.arange(40)
    data[7] = np.nan
    fit = complete(pd.DataFrame(data))
    (_, narrow), *others = (fit.predict(row, np.arange(40), return_std=True) for row in (0, 7, 999))
    for mean, std in others:
        assert np.abs(mean - np.nanmean(data, axis=0)).max() < 0.5
        assert np.median(std / np.nanstd(data, axis=0)) == pytest.approx(1, rel=0.15)
    assert narrow.max() < 0.2


def test_warns_of_a_disconnected_pattern():
    data = table_with_gaps((80, 80), missing=0.1)[1]
    data[:40, 40:] = data[40:, :40] = np.nan
    with pytest.warns(UnderdeterminedWarning, match="2 groups"):
        complete(data)


def test_warns_of_rows_with_fewer_entries_than_the_rank():
    truth, data = table_with_gaps()
    data[:2] = np.nan
    data[:2, :2] = truth[:2, :2]
    with pytest.warns(UnderdeterminedWarning, match="^rows 0 and 1 have too few"):
        fit = complete(data)
    assert relative_error(fit.to_dense()[2:], truth[2:]) < 1e-9
    assert fit.predict(0, 9, return_std=True)[1] > 0.1


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.slow
def test_a_fit_cut_short_goes_on_from_a_file_and_with_more_entries(noise, tmp_path):
    truth, data = table_with_gaps((200, 60), noise=noise)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        short = complete(data[:150, :50], max_time=0)
    assert not short.converged
    assert np.isfinite(short.to_dense()).all()
    short.save(tmp_path / "fit")
    done = complete(data[:150, :50], initial=type(short).load(tmp_path / "fit"))
    grown, cold = complete(data, initial=done), complete(data)
    assert (grown.rank, grown.converged) == (3, True)
    assert (
        relative_error(grown.to_dense(), truth)
        < 1.02 * relative_error(cold.to_dense(), truth) + 1e-9
    )
    assert len(complete(data, initial=grown).history) < len(cold.history) / 2


def test_initial_fit_is_matched_by_label():
    frame = pd.DataFrame(table_with_gaps()[1]).rename(index=str, columns=str)
    assert complete(frame.iloc[::-1, ::-1], initial=complete(frame)).history[0].cost < 1e-15
    with pytest.raises(ValueError, match="labels"):
        complete(frame.to_numpy(), initial=complete(frame))


@pytest.mark.slow
def test_a_few_large_entries_do_not_trap_the_start():
    sample = make_low_rank((10_000, 10_000), 3, 6, min_per_line=4, random_state=1)
    fit = complete(sample.observed, method="rram")
    assert sample.error(fit) < 1e-8


@pytest.mark.slow
def test_rounding_of_a_tiny_cost_is_no_failure_to_converge():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        table = np.outer(rng.uniform(4, 9, 12), rng.uniform(3, 10, 4)).round(2)
        table[np.arange(12), np.arange(12) % 4] = np.nan
        assert complete(table, 1, "rram").converged
