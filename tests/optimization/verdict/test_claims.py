"""Runs that tempt the wrapper to claim more than it has measured."""

import pickle
import time
from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Elliptope, Euclidean, FixedRankEmbedded, Product, PSDFixedRank

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    Constraint,
    NormalCorrection,
    RankAdaptiveWrapper,
)
from tests.helpers import autograd_problem, dense, relative_error, table_with_gaps, with_spectrum

from ..embedded_problems import make_case
from ..manifold_problems import lowest_dual_value, max_cut, random_graph

TARGET, MATRIX = dense(with_spectrum((10, 8), [20, 12, 4])), FixedRankEmbedded(10, 8, 6)


def solve(manifold, cost, run=None, **settings):
    wrapper = RankAdaptiveWrapper(verbosity=0, **settings)
    return wrapper.run(autograd_problem(manifold, cost), **run or {})


def misfit(*point):
    return anp.sum((dense(point) - TARGET) ** 2) / 2


def shrinkage(constant=0.0, **settings):
    """The minimum is 94.5 plus the constant. The penalty hides from the gradient in `s`."""

    def cost(*point):
        return misfit(*point) + 3 * anp.linalg.norm(dense(point), "nuc") + constant

    return solve(MATRIX, cost, **settings)


@pytest.mark.parametrize("settings", [{}, {"min_gradient_norm": 1e-6}], ids=str)
@pytest.mark.slow
def test_a_constant_changes_neither_the_slope_nor_the_status(settings):
    plain = shrinkage(**settings)
    for constant in 1e8, -1e8, -plain.cost:
        shifted = shrinkage(constant, **settings)
        assert shifted.status == plain.status
        assert (shifted.normal_slope > 0) == (plain.normal_slope > 0)


def test_a_subclass_of_a_hook_gets_the_verdict_of_the_hook():
    class Same(NormalCorrection):
        pass

    plain, same = (shrinkage(rank_increase=hook) for hook in (NormalCorrection(), Same()))
    assert (same.status, same.normal_slope) == (plain.status, plain.normal_slope)


@pytest.mark.parametrize("kind", ["embedded", "semidefinite"])
def test_a_cost_of_zero_at_a_kink_proves_nothing(kind):
    blocks = np.zeros((12, 12))
    blocks[:9, :9], blocks[9:, 9:] = 5, 1

    def cost(*point):
        x = dense(point) if kind == "embedded" else point[0] @ point[0].T
        return anp.sum(anp.abs(x - blocks)) - 9

    result = solve(
        FixedRankEmbedded(12, 12, 4) if kind == "embedded" else PSDFixedRank(12, 4), cost
    )
    assert result.converged == (result.cost < -8.99)


@pytest.mark.parametrize("constant", [0, 7])
@pytest.mark.slow
def test_an_exact_fit_at_a_kink_is_a_minimum_whatever_it_costs(constant):
    result = solve(MATRIX, lambda *x: anp.linalg.norm(dense(x) - TARGET) + constant)
    assert (result.rank, result.status) == (3, "converged")


def test_a_distant_start_of_a_vector_does_not_loosen_the_tolerance():
    start = [with_spectrum((10, 8), [1.0], 1), np.full(2, 1e11)]
    result = solve(
        Product([MATRIX, Euclidean(2)]),
        lambda u, s, vt, b: misfit(u, s, vt) + anp.sum((b - 1) ** 2),
        {"initial_point": start},
        min_step_size=0,
    )
    assert (result.rank, result.status) == (3, "converged")
    assert result.gradient_norm < 1e-6


@pytest.mark.parametrize("optimizer", [RankAdaptiveWrapper, BarzilaiBorweinNonmonotone])
@pytest.mark.slow
def test_a_completion_that_has_only_slowed_down(optimizer):
    statuses = set()
    for seed in range(12):
        truth = dense(with_spectrum((40, 30), [1, 0.1, 0.01], seed))
        given = np.where(np.random.default_rng(seed).random(truth.shape) < 0.7, np.nan, truth)
        solver = optimizer(verbosity=0)
        result = solver.run(CompletionProblem(given, 3, change_tolerance=1e-2))
        statuses.add(result.status)
        if result.converged and result.cost > 1e-20:
            patient = CompletionProblem(given, 3, change_tolerance=1e-7)
            assert solver.run(patient, initial_point=result.point).cost > 0.9 * result.cost
    assert "stalled" in statuses


@pytest.mark.parametrize("nodes", [150, 600])
@pytest.mark.parametrize("ending", [{"max_time": 0}, {"callback": lambda s: s.iteration == 9}])
def test_a_run_that_is_interrupted_has_its_duality_gap(ending, nodes):
    graph = random_graph(nodes, 3 * nodes)
    result = RankAdaptiveWrapper(verbosity=0, **ending).run(max_cut(graph))
    exact = -nodes * lowest_dual_value(graph, result.point)
    assert (result.status, result.normal_slope) == ("limit", None)
    assert exact <= result.duality_gap < 3 * exact


def test_the_search_for_that_gap_ends_with_the_overtime(monkeypatch):
    """Each gradient takes a second of a clock that is made up."""
    graph, manifold, clock = random_graph(2000, 4000), Elliptope(2000, 30), [0.0]
    monkeypatch.setattr(time, "time", lambda: clock[0])
    wrap = pymanopt.function.numpy(manifold)

    def gradient(y):
        clock[0] += 1
        return -2 * (graph @ y)

    problem = pymanopt.Problem(
        manifold, wrap(lambda y: -np.vdot(y, graph @ y)), euclidean_gradient=wrap(gradient)
    )
    result = RankAdaptiveWrapper(max_time=500, verbosity=0).run(problem)
    assert result.status == "limit"
    assert result.duality_gap > 0
    assert result.time < 560


@pytest.mark.parametrize("name", ["completion", "soft-impute"])
def test_a_tolerance_saves_gradients_and_gives_its_digits(name):
    case, counts = make_case(name), []
    for tolerance in 1e-2, 1e-4, None:
        calls = []
        problem = case.pose(on_gradient=lambda calls=calls: calls.append(1))
        result = RankAdaptiveWrapper(tolerance=tolerance, verbosity=0).run(problem)
        assert result.converged
        assert relative_error(dense(result.point), case.answer) < (tolerance or 1e-7)
        counts.append(len(calls))
    assert counts[0] < counts[1] < counts[2]


def test_a_tolerance_on_least_squares_completion():
    truth, data = table_with_gaps()
    loose, usual = (
        RankAdaptiveWrapper(tolerance=tolerance, verbosity=0).run(CompletionProblem(data, 6))
        for tolerance in (1e-4, None)
    )
    assert (loose.rank, loose.status) == (3, "converged")
    assert 1e-7 < relative_error(dense(loose.point), truth) < 1e-3
    assert loose.iterations < usual.iterations


@pytest.mark.parametrize("tolerance", [0, -1e-3, 1, np.nan])
def test_a_tolerance_that_is_no_share(tolerance):
    with pytest.raises(ValueError, match="tolerance must lie in"):
        RankAdaptiveWrapper(tolerance=tolerance)


def test_a_result_pickles_without_its_lambdas():
    result = solve(MATRIX, misfit, callback=lambda state: False, rank_reduction=lambda state: None)
    loaded = pickle.loads(pickle.dumps(result))
    assert (loaded.status, loaded.history) == ("converged", result.history)
    assert callable(result.log["optimizer_parameters"]["callback"])


def test_status_follows_converged_in_a_copy():
    assert replace(solve(MATRIX, misfit), converged=False).status == "stalled"


@pytest.mark.parametrize("manifold", [PSDFixedRank(6, 2), Elliptope(6, 2)], ids=str)
@pytest.mark.slow
def test_a_constraint_that_works_at_one_rank_only(manifold):
    trace = pymanopt.function.autograd(manifold)(lambda y: anp.sum(anp.reshape(y, 12) ** 2))
    result = solve(
        manifold,
        lambda y: -anp.sum(anp.sum(y, axis=0) ** 2),
        {"constraints": [Constraint(trace, upper=7)]},
        rank_increase=None,
        rank_reduction=None,
    )
    assert result.cost == pytest.approx(-36 if isinstance(manifold, Elliptope) else -42)


def test_a_violation_counts_however_large_the_point_is():
    """Neither the cost nor the constraints see where the chain lies."""
    manifold = PSDFixedRank(4, 4)
    links = pymanopt.function.autograd(manifold)(lambda y: anp.sum((y[1:] - y[:-1]) ** 2, axis=1))
    start = 1e4 + np.random.default_rng(0).normal(size=(4, 2))
    run = {"constraints": [Constraint(links, 1, 4)], "initial_point": start}
    result = solve(manifold, lambda y: -anp.sum((y[0] - y[-1]) ** 2), run, max_iterations=400)
    assert result.converged <= (result.violation < 1e-3 and result.cost < -35.99)


def uneven_completion(noise=0.0, **tolerances):
    """Such weights make it a general cost, which keeps the problem's own stopping tests."""
    data = table_with_gaps((30, 20), 2, 0.3, noise)[1]
    weights = np.ones(data.shape)
    weights.flat[np.random.default_rng(0).choice(data.size, 40)] = 2e3
    return CompletionProblem(data, 2 if noise else 4, weights, **tolerances)


def test_a_residual_that_the_user_accepts_is_enough():
    result = RankAdaptiveWrapper(verbosity=0).run(uneven_completion(residual_tolerance=1e-2))
    assert result.converged
    assert "relative residual" in result.stopping_criterion


def test_a_small_change_is_checked_beside_a_given_gradient_norm():
    problem = uneven_completion(0.1, change_tolerance=0.9)
    result = RankAdaptiveWrapper(min_gradient_norm=1e-5, verbosity=0).run(problem)
    assert result.converged == (result.gradient_norm < 1e-3)
