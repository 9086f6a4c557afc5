"""What a table's fit holds, and what it says when the memory runs out."""

import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import complete
from pymanopt_rram._completion.selection.methods.bayes import Bayes
from tests.helpers import table_with_gaps


def test_candidates_that_have_lost_are_freed_without_the_garbage_collector(monkeypatch):
    fits, begin = weakref.WeakSet(), Bayes.__init__

    def watched(self, *arguments):
        fits.add(self)
        begin(self, *arguments)

    monkeypatch.setattr(Bayes, "__init__", watched)
    gc.disable()
    try:
        complete(table_with_gaps((300, 30), 8, missing=0.15, noise=0.3)[1])
        assert not fits
    finally:
        gc.enable()


@pytest.mark.slow
def test_rows_with_the_same_gaps_share_a_gaussians_covariance():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(6000, 4)) @ rng.normal(size=(4, 4))
    table = np.column_stack([table, table[:, 0] + table[:, 1]])
    table[rng.random(table.shape) < 0.1] = np.nan
    fit = complete(table)
    assert fit.method == "gaussian"
    assert len(fit._state.model.rows.covariances) <= 2**5 + 1

    rows = np.flatnonzero(np.isnan(table[:, 2]))[-50:]
    as_new = fit.extend(table[rows]).predict(6000 + np.arange(50), [2], return_std=True)
    assert_allclose(fit.predict(rows, [2], return_std=True)[1], as_new[1], rtol=1e-4)


def test_running_out_of_memory_gets_advice(monkeypatch):
    def fail(self):
        raise MemoryError

    monkeypatch.setattr(Bayes, "held_out_stds", fail)
    with pytest.raises(MemoryError, match="pass a max_rank"):
        complete(table_with_gaps((60, 20), 2, missing=0.15, noise=0.3)[1])
