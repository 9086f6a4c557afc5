"""The passes that finish an exact fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import CompletionProblem, RankAdaptiveWrapper
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._completion.entries.least_squares import Lines
from pymanopt_rram._completion.entries.relaxation import relaxed_pass
from pymanopt_rram._completion.entries.systems import pack
from pymanopt_rram._completion.solvers.alternating import AlternatingFinish
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import table_with_gaps


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rank", [3, 8, 13])
@pytest.mark.slow
def test_a_pass_agrees_with_dense_formulas(rank, weighted):
    rng, data = np.random.default_rng(0), table_with_gaps()[1]
    weights = ~np.isnan(data) * (rng.uniform(0.5, 2, data.shape) if weighted else 1.0)
    left, right = (rng.normal(size=(size, rank)) for size in data.shape)
    inverses = [rng.normal(size=(size, rank, rank)) / 100 for size in data.shape]
    inverses = [each + each.swapaxes(1, 2) for each in inverses]
    sides = (Lines(x, pack(a)) for x, a in zip((left, right), inverses, strict=True))
    long, short, squares = relaxed_pass(ingest(data, weights=weights)[0], *sides, 1.25)

    errors = np.nan_to_num(left @ right.T - data)
    left = left - 1.25 * np.einsum("ipq,iq->ip", inverses[0], weights * errors @ right)
    errors = np.nan_to_num(left @ right.T - data)
    right = right - 1.25 * np.einsum("ipq,iq->ip", inverses[1], (weights * errors).T @ left)
    assert_allclose(long.means, left)
    assert_allclose(short.means, right)
    assert squares == pytest.approx(np.sum(weights * errors**2))


@pytest.mark.parametrize("shape", [(1500, 1000), (800, 2000)])
@pytest.mark.parametrize("seed", range(3))
def test_a_row_and_a_column_that_have_grown_together_are_freed(seed, shape):
    sample = make_low_rank(shape, 5, 5, random_state=seed)
    left, right = sample.left.copy(), sample.right.copy()
    for at in 0, 500:
        row, column = sample.observed.row[at], sample.observed.col[at]
        left[row], right[column] = [0, 60, 0, 0, 0], [0, 0, 0, 60, 0]
    problem, start = CompletionProblem(sample.observed, 5), (left, np.ones(5), right.T)
    inner = AlternatingFinish(problem, 5, on_pass=lambda rank, cost: False)
    fixed = {"rank_increase": None, "rank_reduction": None}
    wrapper = RankAdaptiveWrapper(inner, verbosity=0, max_iterations=100, **fixed)
    assert sample.error(wrapper.run(problem, initial_point=start).point) < 1e-9
