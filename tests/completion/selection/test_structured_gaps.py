"""`complete` where each row is seen in only a part of the columns."""

import numpy as np
import pytest

from pymanopt_rram import Completion, UnderdeterminedWarning, complete
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._completion.selection.windows import find_windows
from pymanopt_rram.datasets import make_low_rank
from tests.benchmarks.scale import skewed_entries
from tests.helpers import banded, relative_error, table_with_gaps


def all_cells(fit):
    rows, columns = np.indices(fit.shape).reshape(2, -1)
    return [each.reshape(fit.shape) for each in fit.predict(rows, columns, return_std=True)]


def coverage(fit, truth, cells):
    estimate, std = all_cells(fit)
    return np.mean((np.abs(estimate - truth) < 1.645 * std)[cells])


def loose_cohorts():
    """Neighbouring cohorts share two columns, and rank 3 needs three."""
    truth, _ = banded((300, 42), 3, 10)
    places = np.arange(42) - 8 * (np.arange(300) // 60)[:, None]
    return truth, np.where((places >= 0) & (places < 10), truth, np.nan)


@pytest.mark.parametrize(
    ("shape", "rank", "window", "seed"),
    [((600, 100), 4, 12, 0), ((1000, 300), 6, 30, 0), ((600, 100), 4, 30, 1)],
)
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.slow
def test_exact_windows_are_recovered(shape, rank, window, seed, shuffled):
    truth, table = banded(shape, rank, window, seed=seed, shuffled=shuffled)
    fit = complete(table)
    assert (fit.method, fit.rank, fit.converged) == ("varpro", rank, True)
    assert relative_error(fit.to_dense(), truth) < 1e-8


@pytest.mark.slow
def test_so_are_windows_of_rows_with_weights():
    truth, table = (each.T for each in banded((600, 100), 4, 12))
    fit = complete(table, weights=np.random.default_rng(0).uniform(0.1, 10, table.shape))
    assert relative_error(fit.to_dense(), truth) < 1e-8


def test_slight_noise_gives_a_slight_error_within_its_bars():
    truth, table = banded((600, 100), 4, 16, noise=1e-3)
    fit = complete(table)
    assert relative_error(fit.to_dense(), truth) < 1e-2
    assert coverage(fit, truth, np.isnan(table)) > 0.75


def test_parts_that_the_data_does_not_join_get_wide_bars_and_keep_them(tmp_path):
    truth, table = loose_cohorts()
    with pytest.warns(UnderdeterminedWarning, match="how the parts join"):
        fit = complete(table)
    far = np.s_[:60, -10:]
    assert coverage(fit, truth, far) > 0.8

    fit.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(all_cells(Completion.load(tmp_path / "fit.npz")), all_cells(fit))
    new_stds = all_cells(fit.extend(table[:60]))[1][300:, -10:]
    assert new_stds.mean() == pytest.approx(all_cells(fit)[1][far].mean(), rel=0.2)


@pytest.mark.slow
def test_a_stall_on_scarce_entries_is_overcome():
    sample = make_low_rank((1000, 1000), 5, 1.3, condition=1, min_per_line=6)
    fit = complete(sample.observed)
    assert fit.rank == 5
    assert sample.error(fit) < 1e-8


@pytest.mark.parametrize(
    "data",
    [
        make_low_rank((2000, 2000), 2, 1.5).observed,
        skewed_entries((2000, 500), 20_000)[0],
        table_with_gaps()[1],
    ],
)
def test_scattered_gaps_are_not_taken_for_windows(data):
    entries = ingest(data)[0]
    assert find_windows(entries, entries.groups()) is None


@pytest.mark.parametrize("window", [6, 60, 600])
@pytest.mark.slow
def test_windows_are_noticed_at_any_width(window):
    entries = ingest(banded((3000, 2000), 1, window, shuffled=True)[1])[0]
    assert find_windows(entries, entries.groups()).far_share > 0.2
