"""Algorithms 2 and 3 against the paper's formulas, in dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import (
    CompletionProblem,
    GapReduction,
    NormalCorrection,
    RankAdaptiveWrapper,
    RankState,
)
from tests.helpers import dense, drift, stock_problem, table_with_gaps, with_spectrum

# Beside a rank of 2, the normal space is so narrow that its SVD is exact.
SHAPE, RANK = (40, 14), 2


def state_at(point, data, max_rank):
    problem = CompletionProblem(data, len(point[1]))
    start = RankState(problem, None, np.nan, np.nan, 0, 1, max_rank)
    return start.moved_to(problem.start(point, len(point[1]))[0])


def gradient_parts(point, data):
    """The paper's G and H: the tangent and the normal part of the negative gradient."""
    u, _, vt = point
    descent = -np.nan_to_num(dense(point) - data)
    normal = (np.eye(len(u)) - u @ u.T) @ descent @ (np.eye(len(vt.T)) - vt.T @ vt)
    return descent - normal, normal


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [1, 2, 3])
def test_algorithm_2(count, seed):
    data, point = table_with_gaps(SHAPE, 6, seed=seed)[1], with_spectrum(SHAPE, [30, 1], seed)
    w, d, yt = np.linalg.svd(gradient_parts(point, data)[1])
    assert d[count - 1] > d[0] / 2  # Weaker directions are where we depart from the paper.
    direction = dense((w[:, :count], d[:count], yt[:count]))
    seen = direction * ~np.isnan(data)
    alpha = -np.vdot(seen, np.nan_to_num(dense(point) - data)) / np.vdot(seen, seen)

    found = NormalCorrection(threshold=0, count=count)(state_at(point, data, 10))
    assert_allclose(dense(found), dense(point) + alpha * direction, atol=1e-10)
    assert_allclose(found.s, np.linalg.svdvals(dense(found))[: RANK + count])
    assert drift(found) < 1e-12


@pytest.mark.parametrize("max_rank", [3, 5, 14])
def test_the_rank_rises_if_the_normal_part_is_epsilon_times_the_tangent_part(max_rank):
    data, point = table_with_gaps(SHAPE, 6)[1], with_spectrum(SHAPE, [3, 1])
    tangent, normal = gradient_parts(point, data)
    ratio = np.linalg.norm(np.linalg.svdvals(normal)[: max_rank - RANK]) / np.linalg.norm(tangent)
    state = state_at(point, data, max_rank)
    assert NormalCorrection(threshold=0.99 * ratio)(state) is not None
    assert NormalCorrection(threshold=1.01 * ratio)(state) is None


def test_epsilon_is_bypassed_once_descent_rests():
    problem = CompletionProblem(table_with_gaps()[1], 6)
    wrapper = RankAdaptiveWrapper(rank_increase=NormalCorrection(threshold=1e30), verbosity=0)
    result = wrapper.run(problem, initial_point=problem.with_rank(1).initial_point())
    assert (result.rank, result.converged) == (3, True)


def test_only_a_general_cost_gets_several_directions_by_default():
    def largest_rise(problem, **settings):
        wrapper = RankAdaptiveWrapper(verbosity=0, rank_reduction=None, **settings)
        return np.diff(
            wrapper.run(problem, initial_point=with_spectrum(SHAPE, [1])).rank_path
        ).max()

    data = dense(with_spectrum(SHAPE, np.linspace(5, 4.5, 8), seed=1))
    general = stock_problem(SHAPE, 10, lambda x, s: ((x - data) ** 2).sum())
    assert largest_rise(general) > 1
    assert largest_rise(general, rank_increase=NormalCorrection()) == 1
    assert largest_rise(CompletionProblem(data, 10)) == 1


@pytest.mark.parametrize("threshold", [0.1, 0.5])
@pytest.mark.parametrize("seed", range(10))
def test_algorithm_3(seed, threshold):
    s = np.cumprod(np.random.default_rng(seed).uniform(0.45 + 0.05 * seed, 1, 8))
    point = with_spectrum(SHAPE, s)
    gaps = [(s[i] - s[i + 1]) / s[i] for i in range(7)]
    rank = 8 if max(gaps) <= threshold else 1 + gaps.index(max(gaps))
    u, values, vt = np.linalg.svd(dense(point))

    found = GapReduction(threshold)(state_at(point, np.ones(SHAPE), 8))
    assert (found is None) == (rank == 8)
    assert_allclose(
        dense(found or point), dense((u[:, :rank], values[:rank], vt[:rank])), atol=1e-12
    )


def test_the_papers_example_is_cut_at_the_largest_gap_and_not_the_first():
    s = [1, *np.linspace(0.89, 0.8, 10), *np.linspace(0.1, 0.01, 10)]
    state = state_at(with_spectrum((30, 30), s), np.ones((30, 30)), 21)
    assert GapReduction(0.1)(state).s[-1] == pytest.approx(0.8)
