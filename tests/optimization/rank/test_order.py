"""The rank under noise: by validation, and by a target for the cost."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Elliptope, FixedRankEmbedded, Product, PSDFixedRank

from pymanopt_rram import CompletionProblem, RankAdaptiveWrapper
from tests.helpers import autograd_problem, dense, table_with_gaps, with_spectrum

VALUES = 0.6 ** np.arange(15.0)
DECAYING = dense(with_spectrum((20, 15), VALUES))
LEFT_OVER = np.append(np.cumsum(VALUES[::-1] ** 2)[::-1], 0)  # The minimum at each rank.


def decaying(bound=12):
    manifold = FixedRankEmbedded(20, 15, bound)
    return autograd_problem(manifold, lambda *x: anp.sum((dense(x) - DECAYING) ** 2))


def solve(problem, validation=None, start=None, **settings):
    wrapper = RankAdaptiveWrapper(verbosity=0, **settings)
    return wrapper.run(problem, validation=validation, initial_point=start)


@pytest.mark.parametrize("as_completion", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_validation_finds_the_rank_of_the_signal(seed, as_completion):
    data = table_with_gaps((40, 30), 3, 0, 0.3, seed)[1]
    is_seen = np.random.default_rng(9).random(data.shape) < 0.8

    def misfit(cells):
        return lambda u, s, vt: anp.sum(cells * (dense((u, s, vt)) - data) ** 2)

    problem = autograd_problem(FixedRankEmbedded(40, 30, 12), misfit(is_seen))
    if as_completion:
        problem = CompletionProblem(np.where(is_seen, data, np.nan), 12)
    result = solve(problem, pymanopt.function.numpy(problem.manifold)(misfit(~is_seen)))
    assert (result.rank, result.converged, result.rank_path[-1]) == (3, True, 3)
    assert max(result.rank_path) == 6
    assert "Validation stopped the growth" in result.stopping_criterion


def test_two_ranks_that_do_not_help_do_not_end_the_search():
    scores = {1: 5, 2: 4, 3: 6, 4: 7, 5: 3, 6: 4, 7: 4, 8: 4, 9: 0}
    result = solve(decaying(), lambda u, s, vt: scores[len(s)])
    assert result.rank == 5
    assert result.cost == pytest.approx(LEFT_OVER[5])


@pytest.mark.parametrize("kind", [PSDFixedRank, Elliptope])
def test_validation_of_a_semidefinite_matrix(kind):
    rng = np.random.default_rng(0)
    truth = np.corrcoef(rng.normal(size=(25, 4)))
    noisy = truth + 0.05 * rng.normal(size=(25, 25))
    problem = autograd_problem(kind(25, 10), lambda y: anp.sum((y @ y.T - noisy) ** 2))
    result = solve(problem, lambda y: np.sum((y @ y.T - truth) ** 2))
    assert (result.rank, result.converged) == (3, True)


@pytest.mark.slow
def test_each_factor_of_a_product_gets_its_own_rank():
    truths = [table_with_gaps((15, 12), rank, seed=rank)[0] for rank in (3, 1)]
    noisy = truths + 0.1 * np.random.default_rng(0).normal(size=(2, 15, 12))

    def misfit(data):
        return lambda *x: anp.sum((dense(x[:3]) - data[0]) ** 2 + (dense(x[3:]) - data[1]) ** 2)

    problem = autograd_problem(Product([FixedRankEmbedded(15, 12, 7)] * 2), misfit(noisy))
    assert solve(problem, misfit(truths)).rank == (3, 1)
    assert solve(problem, target_cost=0.01 * noisy.size).rank == (3, 1)


@pytest.mark.parametrize("start", [None, with_spectrum((20, 15), np.ones(10))])
@pytest.mark.parametrize("rank", [1, 4, 12])
@pytest.mark.slow
def test_the_lowest_rank_that_reaches_a_target(rank, start):
    for target in 1.01 * LEFT_OVER[rank], 0.99 * LEFT_OVER[rank - 1]:
        result = solve(decaying(), start=start, target_cost=target)
        assert (result.rank, result.converged) == (rank, True)
        assert result.cost == pytest.approx(LEFT_OVER[rank])


def test_a_target_for_completion():
    problem = CompletionProblem(table_with_gaps(noise=0.1)[1], 10)
    result = solve(problem, target_cost=0.1**2 * problem.entries.count / 2)
    assert (result.rank, result.converged) == (3, True)


def test_a_target_that_is_out_of_reach():
    result = solve(decaying(4), target_cost=LEFT_OVER[6])
    assert (result.rank, result.converged) == (4, False)
    assert "above target_cost" in result.stopping_criterion
    assert "rank bound" in result.stopping_criterion
    assert not solve(decaying(15), target_cost=-1).converged


def test_limits_that_are_given_hold_over_all_ranks():
    result = solve(decaying(), lambda u, s, vt: -len(s), max_iterations=20)
    assert (result.iterations, result.converged) == (20, False)
    assert not solve(decaying(), target_cost=1e-4, callback=lambda state: state.rank == 3).converged


def test_bad_ways_to_choose():
    with pytest.raises(ValueError, match="only one of them"):
        solve(decaying(), lambda *x: 0.0, target_cost=1)
    with pytest.raises(ValueError, match="need a rank_increase"):
        solve(decaying(), target_cost=1, rank_increase=None)
    with pytest.raises(ValueError, match="target_cost must"):
        solve(decaying(), target_cost=np.nan)
    with pytest.raises(ValueError, match="validation is NaN"):
        solve(decaying(), lambda *x: np.nan)
    with pytest.raises(TypeError, match="validation must be a function"):
        solve(decaying(), DECAYING)


@pytest.mark.parametrize("value", [None, "low", np.ones(3)], ids=repr)
def test_a_validation_that_gives_no_number(value):
    problem = CompletionProblem(np.arange(12.0).reshape(4, 3), 2)
    with pytest.raises(TypeError, match="validation must return one number"):
        RankAdaptiveWrapper(verbosity=0).run(problem, validation=lambda *point: value)


@pytest.mark.parametrize("is_for_numpy", [False, True])
def test_validation_beside_a_pytorch_cost(is_for_numpy):
    torch = pytest.importorskip("torch")
    truth, noisy = table_with_gaps((20, 15), 2, 0, 0.3)

    def misfit(library, data):
        data = library.asarray(data)
        return lambda u, s, vt: library.sum(((u * s) @ vt - data) ** 2)

    manifold = FixedRankEmbedded(20, 15, 5)
    problem = pymanopt.Problem(manifold, pymanopt.function.pytorch(manifold)(misfit(torch, noisy)))
    validation = misfit(np if is_for_numpy else torch, truth)
    assert RankAdaptiveWrapper(verbosity=0).run(problem, validation=validation).rank == 2
