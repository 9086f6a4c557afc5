"""Reweighted shrinkage, as an optimizer."""

import pytest

from pymanopt_rram import CompletionProblem, ReweightedShrinkage
from pymanopt_rram.datasets import make_low_rank


@pytest.mark.slow
def test_rounding_does_not_blow_up_lines_that_the_entries_do_not_fix():
    sample = make_low_rank((100, 100), 5, 1.3, condition=1e8)
    optimizer = ReweightedShrinkage(verbosity=0, max_iterations=1200)
    costs = [record.cost for record in optimizer.run(CompletionProblem(sample.observed, 8)).history]
    assert max(costs) < 2 * costs[0]
