"""The wrapper's hooks, limits and starts on a `SemidefiniteProblem`."""

import pickle

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    Constraint,
    NormalCorrection,
    RankAdaptiveWrapper,
    TangentConeIncrease,
    ThresholdReduction,
)

from .programs import make


def of_rank_one(case):
    rng, sizes = np.random.default_rng(0), case.blocks or (len(case.c),)
    parts = [rng.normal(size=(n, 1)) if n > 0 else np.ones(-n) for n in sizes]
    return {"initial_point": parts if len(parts) > 1 else parts[0]}


@pytest.mark.parametrize("kind", ["max_cut", "hermitian_blocks"])
@pytest.mark.parametrize("rule", [NormalCorrection(count=2), TangentConeIncrease()])
def test_hooks_change_the_rank(kind, rule):
    case, raised, lowered = make(kind), [], []

    def increase(state):
        u, s, vt = state.point
        assert u.conj().T @ u == pytest.approx(np.eye(len(s)))
        assert vt == pytest.approx(u.conj().T)
        raised.append(rule(state))
        return raised[-1]

    def reduction(state):
        lowered.append(ThresholdReduction(1e-2)(state))
        return lowered[-1]

    case.check(case.solve(rank_increase=increase, run=of_rank_one(case)))
    case.check(result := case.solve(rank_reduction=reduction))
    assert any(raised)
    assert any(lowered)
    assert "trial reduction" in {record.reason for record in result.history}


def test_default_rule_raises_a_rank_that_is_too_low():
    case = make("max_cut")
    case.check(result := case.solve(run=of_rank_one(case)))
    assert result.rank_path[0] == 1 < result.rank


def test_without_hooks_the_rank_stays():
    case = make("max_cut")
    case.check(result := case.solve(rank_increase=None, rank_reduction=None, max_rank=7))
    assert result.rank_path == [7]


@pytest.mark.parametrize("size", [60, 300])
def test_rank_bound_that_holds_is_named_and_is_no_minimum(size):
    result = make("max_cut", 0, size).solve(max_rank=2)
    assert (result.status, result.rank) == ("stalled", 2)
    assert "The rank bound stopped the growth" in result.stopping_criterion
    assert result.normal_slope > 0


@pytest.mark.slow
def test_rank_bound_that_leaves_no_feasible_point_is_not_called_infeasible():
    result = make("planted", 0, (8,), 30).solve(max_rank=1)
    assert result.status == "stalled"
    assert "The rank bound" in result.stopping_criterion


@pytest.mark.parametrize("inner", [BarzilaiBorweinNonmonotone, ConjugateGradient, TrustRegions])
@pytest.mark.slow
def test_named_optimizer_is_used(inner):
    case = make("lovasz", 0, 16)
    result = RankAdaptiveWrapper(inner(), tolerance=1e-4, verbosity=0).run(case.problem())
    case.check(result, 1e-4)
    assert result.iterations != case.solve(tolerance=1e-4).iterations


def test_callback_and_log_see_the_users_point_and_cost():
    case, seen = make("planted").in_units(7, 3, np.linspace(1, 50, 25)), []

    def callback(state):
        cost = np.vdot(case.c, case.matrix(state.point))
        assert (state.cost, state.problem.cost(state.point)) == pytest.approx((cost, cost))
        seen.append(state.rank)
        return state.iteration >= 3

    result = case.solve(callback=callback, log_verbosity=1)
    assert (result.status, result.iterations) == ("limit", 3)
    assert seen == [record.rank for record in result.history]
    assert len(result.log["iterations"]["point"][0]) == 4


@pytest.mark.parametrize("kind", ["max_cut", "box_quadratic", "cut_with_triangles"])
def test_warm_start_from_a_solution_is_short(kind):
    """In these, the solution determines the multipliers."""
    case = make(kind)
    first = case.solve(tolerance=1e-7)
    case.check(again := case.solve(run={"initial_point": first.point, "warm_start": True}))
    assert again.iterations <= case.solve().iterations / 2


def test_start_at_zero_grows():
    case = make("planted", 0, (6,), 12)
    case.check(case.solve(run={"initial_point": np.zeros((6, 1))}))


@pytest.mark.parametrize("size", [30, 250])
def test_no_time_gives_a_limit_and_true_errors(size):
    case = make("lovasz", 0, size)
    result = case.solve(max_time=0)
    assert result.status == "limit"
    assert result.dimacs_errors["dual"] >= 0.999 * case.errors(result)["dual"] > 0


def test_runs_repeat_and_can_be_pickled():
    problem, state = make("planted").problem(), np.random.get_state()[1].copy()  # noqa: NPY002
    wrapper = RankAdaptiveWrapper(verbosity=0)
    first = pickle.loads(pickle.dumps(wrapper.run(problem)))
    assert wrapper.run(pickle.loads(pickle.dumps(problem))).cost == pytest.approx(first.cost, 1e-9)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("max_cut", {"target_cost": 0}, "target_cost cannot be used"),
        ("max_cut", {"min_gradient_norm": 1}, "min_gradient_norm cannot be used"),
        ("max_cut", {"run": {"constraints": [Constraint(abs)]}}, "constraints cannot be used"),
        ("max_cut", {"run": {"initial_point": np.ones((3, 2))}}, "a factor with 60 rows"),
        ("max_cut", {"run": {"initial_point": np.eye(60, 2)}}, "rows that are zero"),
        ("max_cut", {"run": {"initial_point": np.full((60, 2), 1j)}}, "is complex"),
        ("rotations", {"run": {"initial_point": np.ones((60, 2))}}, "zero or dependent"),
        ("rotations", {"max_rank": 2}, "at least 3"),
        ("planted", {"max_rank": (2, 2)}, "each of the 4 blocks"),
        ("planted", {"run": {"initial_point": np.ones((25, 2))}}, "each of 4 blocks"),
    ],
)
def test_refusals(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        make(kind).solve(**settings)
