"""Large entries that are made anew for each operation give the same fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import complete
from pymanopt_rram._completion.entries import local
from pymanopt_rram.datasets import make_low_rank


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_fit_is_the_same(noise, weighted, monkeypatch):
    observed = make_low_rank((900, 700), 3, 8, noise=noise).observed
    weights = np.random.default_rng(0).uniform(1, 2, observed.nnz) if weighted else None
    monkeypatch.setattr(local, "BLOCK_ENTRIES", 10_000)
    monkeypatch.setattr(local, "_ENTRIES_PER_COLUMN", 1)
    stored = complete(observed, weights=weights)

    unions, union = [], local._union
    monkeypatch.setattr(local, "_MANY_BLOCKS", 2)
    monkeypatch.setattr(local, "_union", lambda *parts: unions.append(1) or union(*parts))
    assert_allclose(complete(observed, weights=weights).to_dense(), stored.to_dense(), atol=1e-7)
    assert unions
