"""The wrapper on completion problems."""

import copy
from itertools import pairwise

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import (
    CompletionProblem,
    ExactLineSearcher,
    GapReduction,
    NormalCorrection,
    RankAdaptiveWrapper,
    TangentConeIncrease,
    ThresholdReduction,
)
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import gaussian_start, with_spectrum

SMALL = make_low_rank((200, 150), 4, 5)
RANK_ONE = with_spectrum((200, 150), [1])


def solve(sample, bound, optimizer=None, start=None, **settings):
    wrapper = RankAdaptiveWrapper(optimizer, verbosity=0, **settings)
    return wrapper.run(CompletionProblem(sample.observed, bound), initial_point=start)


def assert_recovers(sample, result):
    assert (result.rank, result.converged) == (sample.left.shape[1], True)
    assert sample.error(result.point) < 1e-8


@pytest.mark.parametrize("optimizer", [None, ConjugateGradient()], ids=["BB", "CG"])
@pytest.mark.parametrize("random_start", [False, True])
@pytest.mark.parametrize("bound", [10, 11, 14, 17, 20])
def test_section_4_2(bound, random_start, optimizer):
    sample = make_low_rank((1000, 1000), 10, random_state=bound)
    start = gaussian_start((1000, 1000), bound) if random_start else None
    assert_recovers(sample, solve(sample, bound, optimizer, start))


def test_a_random_start_that_never_shows_a_gap():
    sample = make_low_rank((1000, 1000), 10)
    optimizer = ConjugateGradient(line_searcher=ExactLineSearcher())
    assert_recovers(sample, solve(sample, 20, optimizer, gaussian_start((1000, 1000), 20)))


@pytest.mark.parametrize(("inner_iterations", "count"), [(5, 1), (100, 1), (20, 2)])
@pytest.mark.slow
def test_section_4_3(inner_iterations, count):
    sample = make_low_rank((1000, 1000), 20, condition=1e19)
    increase = NormalCorrection(threshold=2, count=count)
    result = solve(sample, 20, inner_iterations=inner_iterations, rank_increase=increase)
    assert result.converged
    assert sample.error(result.point) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rank", "oversampling", "bound"), [(1, 8, 10), (2, 5, 10), (5, 3, 10), (10, 2, 20)]
)
def test_ends_at_the_lowest_rank_that_fits(rank, oversampling, bound):
    for seed in range(10):
        sample = make_low_rank((1000, 1000), rank, oversampling, random_state=seed)
        assert_recovers(sample, solve(sample, bound))


@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer": SteepestDescent()},
        {"optimizer": TrustRegions()},
        {"rank_increase": TangentConeIncrease()},
        {"rank_increase": TangentConeIncrease(count=2, project=False)},
        {"rank_increase": NormalCorrection(count=3)},
        {"rank_reduction": ThresholdReduction()},
        {"rank_reduction": None},
    ],
)
def test_other_optimizers_and_rules_from_rank_one(settings):
    start = CompletionProblem(SMALL.observed, 1).initial_point()
    assert_recovers(SMALL, solve(SMALL, 8, start=start, **settings))


def test_hooks_can_be_turned_off():
    assert solve(SMALL, 8, start=RANK_ONE, rank_increase=None).rank_path == [1]
    assert solve(SMALL, 6, rank_reduction=None, max_iterations=50).rank_path == [6]


def test_without_increases_a_true_gap_is_not_cut():
    sample = make_low_rank((200, 150), 3, 8, condition=3)
    assert_recovers(sample, solve(sample, 3, rank_increase=None))


def test_own_hook():
    def drop_last(state):
        u, s, vt = state.point
        return u[:, :-1], s[:-1], vt[:-1]

    assert_recovers(SMALL, solve(SMALL, 7, rank_reduction=drop_last))
    with pytest.raises(ValueError, match="rank_increase must return"):
        solve(SMALL, 7, start=RANK_ONE, rank_increase=lambda state: state.point)


def test_inner_optimizer_is_left_unchanged():
    inner = ConjugateGradient(max_iterations=7)
    before, searcher = dict(vars(inner)), copy.deepcopy(vars(inner._line_searcher))
    solve(SMALL, 8, inner)
    assert (vars(inner), vars(inner._line_searcher)) == (before, searcher)


@pytest.mark.parametrize("optimizer", [None, ConjugateGradient(), SteepestDescent()], ids=str)
def test_limits_hold_over_the_whole_run(optimizer):
    result = solve(SMALL, 8, optimizer, RANK_ONE, max_iterations=37, inner_iterations=5)
    assert (result.iterations, result.converged) == (37, False)
    assert result.cost == min(record.cost for record in result.history)
    assert result.cost == CompletionProblem(SMALL.observed, 1).cost(result.point)
    assert "max time" in solve(SMALL, 8, optimizer, max_time=0).stopping_criterion


def test_callback_ends_the_run():
    result = solve(SMALL, 8, callback=lambda state: state.iteration == 5)
    assert (result.iterations, result.converged) == (5, False)


def test_history_gives_a_reason_for_each_change_of_rank():
    history = solve(SMALL, 8, start=RANK_ONE).history
    for before, after in pairwise(history):
        assert (after.reason is not None) == (after.rank != before.rank)
        assert after.time >= before.time
    assert [record.reason for record in history if record.reason][:3] == ["increase"] * 3


def test_a_solution_is_left_as_it_is():
    sample = make_low_rank((200, 150), 3, 8, condition=100)
    solution = solve(sample, 6).point
    np.testing.assert_array_equal(solve(sample, 6, start=solution).point.s, solution.s)


@pytest.mark.parametrize(
    ("build", "error"),
    [
        (lambda: GapReduction(1.5), ValueError),
        (lambda: NormalCorrection(count=0), ValueError),
        (lambda: RankAdaptiveWrapper(max_rank=0), ValueError),
        (lambda: RankAdaptiveWrapper(ConjugateGradient), TypeError),
        (lambda: RankAdaptiveWrapper(rank_reduction=GapReduction), TypeError),
    ],
)
def test_bad_settings(build, error):
    with pytest.raises(error, match="must"):
        build()


@pytest.mark.parametrize(
    ("random", "warm", "expected"), [(1, False, 1), (1, True, 0), (0, False, 0)]
)
def test_only_a_start_worse_than_zero_is_given_up_and_only_once(random, warm, expected):
    problem = CompletionProblem(make_low_rank((200, 150), 4, 3, noise=0.5).observed, 8)
    start = gaussian_start((200, 150), 8) if random else None
    wrapper = RankAdaptiveWrapper(inner_iterations=20, max_iterations=150, verbosity=0)
    history = wrapper.run(problem, initial_point=start, warm_start=warm).history
    assert [record.reason for record in history].count("second start") == expected
