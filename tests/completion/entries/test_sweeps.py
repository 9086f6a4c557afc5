"""The compiled passes over the entries, against dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram._completion.entries.block import Block
from pymanopt_rram._completion.entries.ingest import ingest
from tests.helpers import table_with_gaps


@pytest.mark.parametrize("rank", [1, 7, 8, 9, 15, 16, 65])
def test_the_gradient_is_right_however_the_rank_fills_its_vectors(rank):
    table, rng = table_with_gaps((30, 20))[1], np.random.default_rng(0)
    u, s, v = rng.normal(size=(30, rank)), rng.normal(size=rank), rng.normal(size=(20, rank))
    residual = np.nan_to_num((u * s) @ v.T - table)
    found = ingest(table)[0].sweep(u, s, v, v, u)
    assert found.squares == pytest.approx(np.sum(residual**2))
    assert_allclose(found.e_x, residual @ v, atol=1e-10)
    assert_allclose(found.et_y, residual.T @ u, atol=1e-10)


@pytest.mark.parametrize("width", [9, 2**61])
def test_the_last_duplicate_wins_even_where_cells_fill_the_sort_key(width):
    rows, columns = np.array([1, 0, 1, 1, 0]), np.array([3, 8, 3, 0, 8])
    block = Block.from_triplets(range(2), width, rows, columns, np.arange(5), "last")
    assert_array_equal(block.columns, [8, 0, 3])
    assert_array_equal(block.values, [4, 3, 2])
