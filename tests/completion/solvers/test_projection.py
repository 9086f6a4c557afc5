"""Variable projection, as an optimizer."""

import tracemalloc

import numpy as np
import pytest

from pymanopt_rram import CompletionProblem, VariableProjection
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import banded, dense, drift, relative_error, stock_problem


@pytest.mark.parametrize("flipped", [False, True])
def test_windows_are_recovered_from_no_start(flipped):
    truth, table = (each.T if flipped else each for each in banded((300, 60), 3, 12))
    result = VariableProjection(verbosity=0).run(CompletionProblem(table, 3))
    assert result.converged
    assert result.rank == 3
    assert relative_error(dense(result.point), truth) < 1e-8
    assert drift(result.point) < 1e-12


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_do_not_matter(unit):
    truth, table = banded((300, 60), 3, 12)
    result = VariableProjection(verbosity=0).run(CompletionProblem(unit * table, 3))
    assert relative_error(dense(result.point) / unit, truth) < 1e-8


def test_it_ends_at_a_minimum_of_the_weighted_cost():
    _, table = banded((200, 40), 2, 12, noise=0.05)
    weights = np.random.default_rng(0).uniform(0.01, 10, table.shape)
    weighted, plain = CompletionProblem(table, 2, weights), CompletionProblem(table, 2)
    ours, other = (VariableProjection(verbosity=0).run(each).point for each in (weighted, plain))
    slopes = [weighted.manifold.norm(x, weighted.riemannian_gradient(x)) for x in (ours, other)]
    assert slopes[0] < 1e-3 * slopes[1]


def test_a_limit_is_not_convergence():
    problem = CompletionProblem(banded((300, 60), 3, 12)[1], 3)
    optimizer = VariableProjection(verbosity=0, max_iterations=2, log_verbosity=1)
    result = optimizer.run(problem, initial_point=problem.initial_point())
    first, second = result.log["iterations"]["cost"]
    assert not result.converged
    assert second < first


def test_lines_with_too_few_entries_stay_finite():
    _, table = banded((300, 60), 3, 12)
    table[0], table[1, np.flatnonzero(np.isfinite(table[1]))[1:]], table[:, 0] = (np.nan,) * 3
    estimate = dense(VariableProjection(verbosity=0).run(CompletionProblem(table, 3)).point)
    assert np.nanmax(np.abs(estimate - table)) < 1e-7
    assert np.abs(estimate[:2]).max() < 100


def test_no_matrix_of_the_short_side_is_formed():
    problem = CompletionProblem(make_low_rank((2000, 2000), 3).observed, 3)
    optimizer = VariableProjection(verbosity=0, max_iterations=2)
    start = optimizer.run(problem, initial_point=problem.initial_point()).point
    tracemalloc.start()
    optimizer.run(problem, initial_point=start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2 * 8 / 4


def test_other_problems_are_refused():
    with pytest.raises(TypeError, match="only a CompletionProblem"):
        VariableProjection().run(stock_problem((5, 4), 2, lambda x, s: (x**2).sum()))
