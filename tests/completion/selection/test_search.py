"""No absurd answer with confidence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

from pymanopt_rram import UnderdeterminedWarning, complete
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._completion.selection.scores import Score, beats
from pymanopt_rram._completion.selection.splits import scattered_split, shaped_split
from pymanopt_rram.datasets import make_low_rank
from pymanopt_rram.sklearn import LowRankImputer
from tests.helpers import rmse, table_with_gaps

from ..odd_tables import odd_table

pytestmark = pytest.mark.filterwarnings("ignore::pymanopt_rram.UnderdeterminedWarning")


@pytest.mark.slow
def test_odd_tables():
    covered = []
    for seed in range(206, 215):
        table, data = odd_table(seed)
        gaps, imputer = np.isnan(data) & ~np.isnan(table), LowRankImputer()
        filled = imputer.fit_transform(data)
        mean, std = imputer.completion_.predict(*np.nonzero(gaps), return_std=True)
        assert np.isfinite(filled).all() & np.isfinite(imputer.completion_.to_dense()).all()
        means = np.nansum(data, axis=0) / np.maximum(np.sum(~np.isnan(data), axis=0), 1)
        for estimate in mean, filled[gaps]:
            excess = (estimate - table[gaps]) ** 2 - (means - table)[gaps] ** 2
            assert excess.mean() <= 2 * excess.std() / np.sqrt(len(excess)), seed
        covered += list(np.abs(mean - table[gaps]) <= 1.645 * std)
    assert np.mean(covered) > 0.85


def test_outliers_among_held_out_entries_cannot_decide():
    rng = np.random.default_rng(0)
    good, poor = rng.standard_normal((2, 500)) * [[0.1], [1]]
    shocks = 1000 * (np.arange(500) < 5)
    assert beats(Score(good + shocks), Score(poor + shocks))
    assert not beats(Score(poor + shocks), Score(good + shocks))
    assert not beats(Score(0.99 * rng.standard_normal(500)), Score(poor))


def test_means_are_returned_by_auto_and_named_in_a_warning():
    rng = np.random.default_rng(0)
    data = np.where(rng.random((200, 8)) < 0.2, np.nan, rng.standard_normal((200, 8)))
    fit = complete(data)
    assert fit.held_out_rmse <= fit.baseline_rmse
    with pytest.warns(UnderdeterminedWarning, match="worse than column means"):
        complete(data, method="rram")


@pytest.mark.parametrize("split", [scattered_split, shaped_split])
def test_holding_out_empties_no_line(split):
    entries = ingest(table_with_gaps((300, 3), missing=0.55)[1])[0]
    found = split(entries, 80, 0)
    assert found.held.count > 20
    assert (found.train.used_shape, found.train.count + found.held.count) == (
        entries.used_shape,
        entries.count,
    )


@pytest.mark.parametrize("transposed", [False, True])
def test_held_out_entries_lie_as_the_gaps_do(transposed):
    outages = np.kron(np.random.default_rng(0).random((60, 6)) < 0.15, np.ones((10, 2), bool))
    outages[:, :2] = False
    data = np.where(outages, np.nan, 1.0)
    cells = shaped_split(ingest(data.T if transposed else data)[0], 600, 0).cells
    held = np.zeros(data.shape, bool)
    held[(cells.columns, cells.rows) if transposed else (cells.rows, cells.columns)] = True
    assert not held[:, :2].any()
    assert np.array_equal(held[:, ::2], held[:, 1::2])
    assert np.sum(held[1:] & held[:-1]) > 0.8 * held.sum()


@pytest.mark.slow
def test_a_quantity_in_two_units():
    iris = load_iris().data
    table, gaps = (
        np.c_[iris, iris / 2.54],
        np.tile(np.random.default_rng(0).random((150, 4)) < 0.1, 2),
    )
    gaps[np.flatnonzero(~gaps[:, 0])[0], 0] = True  # Its twin is there.
    fit = complete(np.where(gaps, np.nan, table))
    mean, std = fit.predict(*np.nonzero(gaps), return_std=True)
    errors, is_fixed = mean - table[gaps], ~np.roll(gaps, 4, axis=1)[gaps]
    assert np.abs(errors[is_fixed]).max() < std[is_fixed].max() < 1e-4
    assert 0.8 < np.mean(np.abs(errors) < 1.645 * std) < 1
    assert fit.held_out_rmse == pytest.approx(rmse(errors), rel=0.4)


@pytest.mark.parametrize("unit", [2.54, 0.3048, 12])
@pytest.mark.slow
def test_rounding_leaves_every_determined_cell_an_error_bar(unit):
    iris = load_iris().data
    table = np.c_[iris, iris / unit]
    gaps = np.tile(np.random.default_rng(0).random((150, 4)) < 0.1, 2)
    fit = complete(np.where(gaps, np.nan, table))
    mean, std = fit.predict(*np.nonzero(~gaps), return_std=True)
    assert np.all(np.abs(mean - table[~gaps]) < std)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [3, 5])
def test_parts_and_their_total(parts):
    rng = np.random.default_rng(parts)
    table = rng.gamma(4, 10, (250, parts)) @ np.c_[np.eye(parts), np.ones(parts)]
    gaps = rng.random(table.shape) < 0.15
    fit, alone = complete(np.where(gaps, np.nan, table)), gaps & (gaps.sum(axis=1) == 1)[:, None]
    assert fit.rank == parts
    assert_allclose(fit.to_dense()[alone], table[alone], rtol=1e-7)


def test_exact_data_ends_at_its_lowest_rank():
    sample = make_low_rank((1000, 1000), 5, 1.5, condition=1e5, min_per_line=6, random_state=14)
    fit = complete(sample.observed)
    assert (fit.rank, sample.error(fit) < 1e-8) == (5, True)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.slow
def test_a_constant_column_changes_nothing(noise):
    data = table_with_gaps((300, 8), rank=2, missing=0.15, noise=noise)[1]
    plain, fit = complete(data), complete(np.c_[data, np.where(np.arange(300) < 9, np.nan, 7)])
    assert fit.rank == plain.rank == 2
    assert_allclose(fit.to_dense(), np.c_[plain.to_dense(), np.full(300, 7)], atol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_cells_between_islands_get_their_columns_means(noise):
    truth, data = table_with_gaps((80, 80), missing=0.1, noise=noise)
    data[:40, 40:] = data[40:, :40] = np.nan
    fit, cells = complete(data), np.indices(data.shape)
    mean, std = fit.predict(*cells, return_std=True)
    assert_allclose(mean, fit.to_dense(), atol=1e-12)
    assert_allclose(mean[0, 40:], np.nanmean(data[:, 40:], axis=0))
    assert np.mean((np.abs(mean - truth) < 1.645 * std)[:40, 40:]) > 0.8
    assert rmse((mean - truth)[:40, :40]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_high_rank_is_found_from_scarce_entries_without_a_detour(seed):
    sample = make_low_rank((1000, 1000), 30, 1.2, condition=1, min_per_line=31, random_state=seed)
    fit = complete(sample.observed)
    assert (fit.rank, sample.error(fit) < 1e-8) == (30, True)
    assert "bayes" not in {record.reason for record in fit.history}
