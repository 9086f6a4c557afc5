"""No verdict is false. Dense NumPy checks each, from the result alone.

For a longer run: python -m tests.optimization.verdict.test_from_outside FIRST_SEED LAST_SEED
"""

import sys
from collections import Counter

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import NormalCorrection, RankAdaptiveWrapper

from ..convex_problems import BLOCKS, N, make_convex

HELD_AT = 3
# The size of the gradients of these problems.
TYPICAL = 30


class Same(NormalCorrection):
    pass


class Holding(NormalCorrection):
    def __call__(self, state):
        return super().__call__(state) if state.rank < HELD_AT else None


def random_settings(seed, has_constraints):
    rng = np.random.default_rng([seed, 1])

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    settings = {"max_cost_evaluations": 3000}
    settings |= one_of(
        {}, {}, {}, {"optimizer": ConjugateGradient()}, {"optimizer": TrustRegions()}
    )
    settings |= one_of({}, {}, {"rank_increase": Same()}, {"rank_increase": Holding()})
    settings |= one_of(
        {}, {}, {"min_gradient_norm": 1e-5}, {"tolerance": 10.0 ** -rng.integers(3, 9)}
    )
    settings |= one_of({}, {}, {}, {"max_iterations": int(rng.integers(60))})
    chooser = None if has_constraints else one_of(None, None, None, "validation", "target_cost")
    return settings, chooser


def checked_status(seed):
    """Runs one problem, checks all that its result claims, and gives the status."""
    case = make_convex(seed)
    constraints = case.constraints()
    settings, chooser = random_settings(seed, bool(constraints))
    arguments = {"validation": lambda *x: abs(np.linalg.norm(case.matrix(*x)) - 3)}
    if chooser == "target_cost":
        settings["target_cost"] = case.constant + 5
    result = RankAdaptiveWrapper(verbosity=0, **settings).run(
        case.problem(), constraints=constraints, **arguments if chooser == "validation" else {}
    )
    assert result.converged == (result.status == "converged")
    assert result.cost == case.cost(*case.arrays(result.point))
    if result.status in ("infeasible", "unbounded"):
        assert result.status == case.expected
    if result.status == "limit":
        has_run_out = result.cost_evaluations >= 3000
        assert has_run_out or result.iterations >= settings.get("max_iterations", 1000)
    if case.expected is None:
        check_figures(case, result, settings.get("tolerance", 1e-7))
    if result.converged:
        check_minimum(case, result, settings, chooser)
    return result.status


def check_figures(case, result, tolerance):
    """These hold wherever a run ends."""
    norm, slope, lowest = case.optimality(result)
    rounding = 1e-9 * (TYPICAL + sum(np.abs(each).sum() for each in result.multipliers))
    assert result.gradient_norm == pytest.approx(norm, rel=1e-6, abs=rounding)
    if result.normal_slope:
        assert result.normal_slope == pytest.approx(slope, rel=1e-3, abs=rounding)
    elif result.normal_slope == 0:
        assert (
            slope <= 10 * TYPICAL * max(tolerance, 1e-5 if result.multipliers else 1e-7) + 10 * norm
        )
    if result.duality_gap is not None and not result.multipliers:
        assert case.kind in BLOCKS
        assert result.duality_gap >= -N * (lowest + 1e-13)  # The eigenvalue is rounded.
    if result.multipliers:
        assert result.violation == pytest.approx(violation(case, result), abs=1e-12)


def violation(case, result):
    arrays = case.arrays(result.point)
    values = case.products(*arrays)
    return max(*(case.lower - values), *(values - case.upper), case.squares(*arrays) - case.ball, 0)


def check_minimum(case, result, settings, chooser):
    assert case.expected is None
    tolerance = max(settings.get("tolerance", 0), 1e-7)
    norm, slope, _ = case.optimality(result)
    # Where the rounding of the cost ends a run, a larger gradient is allowed.
    is_rounded = "rounding" in result.stopping_criterion or chooser == "target_cost"
    assert norm <= 10 * TYPICAL * max(tolerance, 1e-5 if is_rounded else 0)
    assert result.cost <= settings.get("target_cost", np.inf)
    if result.multipliers:
        assert violation(case, result) <= 30 * tolerance
        values, multipliers = case.products(*case.arrays(result.point)), result.multipliers[0]
        assert np.all((values >= case.upper - 30 * tolerance)[multipliers > 0])
        assert np.all((values <= case.lower + 30 * tolerance)[multipliers < 0])
    is_held = isinstance(settings.get("rank_increase"), Holding) and result.rank >= HELD_AT
    if is_held or chooser or result.rank == case.bound:
        assert not result.normal_slope or "stopped the growth" in result.stopping_criterion
    else:
        assert result.normal_slope == 0
        assert slope <= 10 * TYPICAL * max(tolerance, 1e-5 if result.multipliers else 0)


@pytest.mark.parametrize("seed", range(14))
@pytest.mark.slow
def test_no_verdict_is_false(seed):
    checked_status(seed)


@pytest.mark.slow
def test_every_status_occurs_and_most_runs_converge():
    counts = Counter(map(checked_status, range(14, 140)))
    assert set(counts) == {"converged", "limit", "stalled", "infeasible", "unbounded"}
    assert counts["converged"] > counts.total() / 2


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            counts[checked_status(seed)] += 1
        except AssertionError as error:
            counts["false"] += 1
            print(f"seed {seed} has a false claim: {error}", flush=True)
    print(dict(counts))
