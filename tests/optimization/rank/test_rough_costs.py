"""Costs with a kink, a concave penalty or a domain; and what holds for any cost at all."""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import NormalCorrection, RankAdaptiveWrapper
from tests.helpers import dense, relative_error, stock_problem, with_spectrum

SHAPE = 24, 18
INNER = [None, ConjugateGradient(), TrustRegions(), SteepestDescent()]
LIMITS = {"max_iterations": "max iterations", "max_cost_evaluations": "max cost evals"}


class Rough(NamedTuple):
    cost: Callable
    answer: np.ndarray
    bound: int = 6


def _positive(rng):
    return rng.uniform(0.2, 2, (SHAPE[0], 2)) @ rng.uniform(0.2, 2, (2, SHAPE[1]))


def _signed(rng):
    return rng.normal(size=(SHAPE[0], 2)) @ rng.normal(size=(2, SHAPE[1]))


def of_the_error(loss):
    def make(rng):
        answer = _signed(rng)
        return Rough(lambda x, s: loss(x - answer), answer)

    return make


def of_positive_data(loss, factor=1.0):
    def make(rng):
        answer = factor * _positive(rng)
        return Rough(lambda x, s: anp.sum(loss(x, answer)), answer)

    return make


def penalised(penalty, slope):
    def make(rng):
        u, values, vt = np.linalg.svd(_signed(rng) + 0.05 * rng.normal(size=SHAPE))
        data, s = dense((u[:, : SHAPE[1]], values, vt)), values[:2]
        for _ in range(50):
            s = values[:2] - slope(s)
        answer = dense((u[:, :2], s, vt[:2]))
        return Rough(lambda x, s: anp.sum((x - data) ** 2) / 2 + anp.sum(penalty(s)), answer, 12)

    return make


def outliers(rng):
    answer = _signed(rng)
    data = answer + 10 * (rng.random(SHAPE) < 0.02)
    return Rough(lambda x, s: anp.sum(anp.abs(x - data)), answer, bound=2)


MAKERS = {
    "squares": of_the_error(lambda e: anp.sum(e**2)),
    "norm": of_the_error(anp.linalg.norm),
    "norms of rows": of_the_error(lambda e: anp.sum(anp.linalg.norm(e, axis=1))),
    "pinball": of_the_error(lambda e: anp.sum(anp.maximum(0.6 * e, -0.4 * e))),
    "outliers": outliers,
    "Poisson": of_positive_data(lambda x, y: x - y * anp.log(x)),
    "Hellinger": of_positive_data(lambda x, y: (anp.sqrt(x) - np.sqrt(y)) ** 2, 1e-7),
    "negative": of_positive_data(lambda x, y: y / x + anp.log(-x), -1e5),
    "probabilities": of_positive_data(
        lambda x, p: -p * anp.log(x) - (1 - p) * anp.log(1 - x), 1 / 8
    ),
    "root penalty": penalised(lambda s: 3 * anp.sqrt(s), lambda s: 1.5 / np.sqrt(s)),
    "log penalty": penalised(lambda s: 2 * anp.log1p(10 * s), lambda s: 2 / (s + 0.1)),
}


def solve(case, inner=None, start=None, arguments=None, **options):
    problem = stock_problem(SHAPE, case.bound, case.cost)
    wrapper = RankAdaptiveWrapper(inner, verbosity=0, **options)
    return wrapper.run(problem, initial_point=start, **arguments or {})


def is_right(result, case):
    return result.rank == 2 and relative_error(dense(result.point), case.answer) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("inner", range(3), ids=["BB", "CG", "trust regions"])
@pytest.mark.parametrize("name", MAKERS)
def test_solved(name, inner):
    case = MAKERS[name](np.random.default_rng(inner))
    result = solve(case, INNER[inner])
    assert is_right(result, case), result
    assert result.converged, result


@pytest.mark.slow
@settings(max_examples=50)
@given(
    name=st.sampled_from(list(MAKERS)),
    seed=st.integers(0, 99),
    inner=st.sampled_from(INNER),
    weight=st.sampled_from([1e-8, 1, 1e8]),
    constant=st.sampled_from([0, -1e3, 1e3]),
    limit=st.sampled_from(list(LIMITS)),
    count=st.integers(0, 200),
    inner_iterations=st.sampled_from([7, 100]),
)
def test_no_false_claim_and_no_worse_point(
    name, seed, inner, weight, constant, limit, count, inner_iterations
):
    plain = MAKERS[name](np.random.default_rng(seed))
    case = plain._replace(cost=lambda x, s: weight * (plain.cost(x, s) + constant))
    result = solve(case, inner, inner_iterations=inner_iterations, **{limit: count})
    is_at_limit = f"{LIMITS[limit]} reached" in result.stopping_criterion
    assert not result.converged if is_at_limit else is_right(result, case)
    costs = np.array([record.cost for record in result.history])
    assert result.cost <= costs.min() + 1e-11 * np.abs(costs).max()
    assert result.cost == pytest.approx(case.cost(dense(result.point), result.point.s))


def test_a_limit_during_the_last_trial_is_no_convergence():
    case = MAKERS["squares"](np.random.default_rng(0))
    u, s, vt = np.linalg.svd(case.answer)
    one_too_many = u[:, :3], np.append(s[:2], 1e-13), vt[:3]
    assert not solve(case, start=one_too_many, max_iterations=0).converged
    assert is_right(solve(case, start=one_too_many), case)


def test_a_kink_that_may_hide_a_direction_is_no_convergence():
    blocks = np.zeros(SHAPE)
    blocks[:20, :15], blocks[20:, 15:] = 5, 1
    case = Rough(lambda x, s: anp.sum(anp.abs(x - blocks)), blocks)
    result = solve(case)
    # The larger block alone is the best matrix of rank 1, and the other block would lower the cost.
    assert (result.rank, result.converged, result.normal_slope) == (1, False, None)
    assert result.cost == pytest.approx(12)
    assert "a higher rank may still help" in result.stopping_criterion
    assert solve(case, max_rank=1).converged


def test_a_good_start_is_not_lost_to_the_first_cut():
    case = MAKERS["squares"](np.random.default_rng(0))
    u, s, vt = np.linalg.svd(case.answer)
    start = u[:, :2], 1.01 * s[:2], vt[:2]
    assert is_right(solve(case, start=start, rank_increase=lambda state: None), case)


def test_the_papers_increase_passes_a_concave_penalty_too():
    case = MAKERS["root penalty"](np.random.default_rng(0))
    assert is_right(solve(case, rank_increase=NormalCorrection()), case)


def test_a_domain_that_no_start_lies_in():
    answer = _signed(np.random.default_rng(0))
    case = Rough(lambda x, s: -anp.sum(anp.log(1 - (x - answer) ** 2)), answer)
    with pytest.raises(ValueError, match="Pass an initial_point"):
        solve(case)
    u, s, vt = np.linalg.svd(answer)
    assert is_right(solve(case, start=(u[:, :2], 1.02 * s[:2], vt[:2])), case)


@pytest.mark.parametrize("inner", INNER, ids=str)
def test_min_step_size_is_honoured(inner):
    case = MAKERS["Poisson"](np.random.default_rng(0))
    short, whole = solve(case, inner, min_step_size=0.1), solve(case, inner, max_iterations=200)
    assert "min step_size" in short.stopping_criterion
    assert not short.converged
    assert short.iterations < whole.iterations


@pytest.mark.slow
def test_the_settings_of_trust_regions_are_honoured():
    case = MAKERS["Poisson"](np.random.default_rng(0))
    usual = solve(case, TrustRegions()).iterations
    assert solve(case, TrustRegions(), arguments={"maxinner": 1}).iterations > 2 * usual
    assert solve(case, TrustRegions(), arguments={"Delta_bar": 0.05}).iterations > 2 * usual
    loose, superlinear = (TrustRegions(kappa=0.9, theta=theta) for theta in (0.0, 1.0))
    assert solve(case, loose).iterations > solve(case, superlinear).iterations
    with pytest.raises(TypeError, match="maxinner is for TrustRegions"):
        solve(case, arguments={"maxinner": 1})
    with pytest.raises(TypeError, match="unexpected keyword"):
        solve(case, TrustRegions(), with_spectrum(SHAPE, [1]), {"max_inner": 1})
