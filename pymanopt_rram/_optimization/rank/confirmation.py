"""Whether a small gradient really is a minimum.

The tolerance is a share of the cost's steepness, which its stiffest part sets. So a run can meet it
while a weaker part is still unsolved. The evidence here does not come from that scale.
"""

from collections.abc import Callable
from dataclasses import replace

from ..optimizers.pymanopt_internals import Run
from ..optimizers.stopping import Stop
from .certificate import LEFT_BY_TOLERANCE, NormalSlope
from .descent import newton_from
from .inner_run import InnerRun
from .state import State, weighted_gradient_norm

# The accuracy of the check, and of a run that has failed it: a little above rounding.
FINE_ACCURACY = 1e-13
# The share of the cost that may be left to gain, and the share of a factor's size to move by.
_NEGLIGIBLE_GAIN, _NEGLIGIBLE_MOVE = 1e-6, 1e-5
_MOST_NEWTON_STEPS = 10
# A cost is within this many times its measured rounding of any that it cannot be told from.
_NEAR_ROUNDING = 1e3
# A sum of squares is at most this many times what its gradient and typical curvature would give.
_MOST_CONDITION = 1e4

Slopes = Callable[[State], list[NormalSlope] | None]


def check_minimum(state: State, run: Run, slopes_at: Slopes) -> State | None:
    """None if `state` is confirmed. Otherwise a state to go on from, which may be the same."""
    if (slopes := slopes_at(state)) is not None:
        # A constant in the cost cannot raise the pull, nor a heavy multiplier the cost.
        pull = sum(each.pull * each.size for each in slopes)
        scale = min(state.problem.size_of_cost(state.point, state.cost), pull)
        has_nothing_to_gain = _most_gain(state, slopes) <= state.problem.negligible_share * scale
        if has_nothing_to_gain and _is_solved_in_each_variable(state, slopes):
            return None
    polished, is_solved = _polished(state, run)
    has_gained = state.cost - polished.cost > state.problem.scales.noise_in(state.cost)
    has_moved = state.problem.relative_distance(state.point, polished.point) > _NEGLIGIBLE_MOVE
    if is_solved and not (has_gained and has_moved) and _leaves_nothing(polished, slopes_at):
        return None
    return polished if has_gained else state


def _most_gain(state: State, slopes: list[NormalSlope]) -> float:
    """The most that a convex cost can fall over a move as large as the point."""
    normal = sum(each.measured * each.size for each in slopes if each.is_open)
    return weighted_gradient_norm(state) * state.problem.scales.size + normal


def is_negligible(gain: float, state: State) -> bool:
    """Whether `gain` is a negligible share of the cost, or near its rounding."""
    scales = state.problem.scales
    share = max(10 * _NEGLIGIBLE_GAIN, scales.precision**0.5)
    return gain <= share * abs(state.cost) + _NEAR_ROUNDING * scales.cost_noise


def is_near_rounding(gain: float, state: State) -> bool:
    return gain <= _NEAR_ROUNDING * state.problem.scales.slack_in(state.cost)


def _is_solved_in_each_variable(state: State, slopes: list[NormalSlope]) -> bool:
    """To a quarter of the gradient's digits, since one random move is a rough guide."""
    normal = [each.by_variable if each.is_open else 0.0 for each in slopes]
    error = state.problem.largest_error(state.point, normal)
    return not error > state.problem.scales.precision**0.25


def _finest_gradient(state: State) -> float:
    scales = state.problem.scales
    return max(FINE_ACCURACY * scales.steepness, 10 * scales.gradient_noise)


def _polished(state: State, run: Run) -> tuple[State, bool]:
    """The state after Newton steps, which are no iterates, and whether the gradient is gone."""
    norm = weighted_gradient_norm(state)
    # On the way to the zero matrix, the steepness falls as fast as the gradient does.
    goal = max(_finest_gradient(state), _NEGLIGIBLE_GAIN * norm)
    if norm <= goal:
        return state, True
    inner = InnerRun(state, run, lambda *_: None)
    steps = newton_from(state, goal)(inner, inner.iterate_at(state.point, state.cost))
    for _, step in zip(range(_MOST_NEWTON_STEPS), steps, strict=False):
        if isinstance(step, Stop):
            break
        state = replace(state, point=step.point, cost=step.cost, gradient_norm=step.gradient_norm)
        if weighted_gradient_norm(state) <= goal:
            return state, True
    return state, False


def _leaves_nothing(state: State, slopes_at: Slopes) -> bool:
    """Whether the cost that remains at a stationary point hides no part that is unsolved.

    Such a part has a large cost for its gradient. So the cost must be no larger than the gradient
    explains, as for an exact fit or noisy data, or so large that the gradient is nothing to it.
    """
    scales, finest = state.problem.scales, _finest_gradient(state)

    def explains_cost(norm: float) -> bool:
        floor = _NEAR_ROUNDING * scales.cost_noise + state.problem.negligible_cost
        return abs(state.cost) <= _MOST_CONDITION * norm**2 * scales.step + floor

    is_exact = explains_cost(weighted_gradient_norm(state))
    slopes = None if is_exact else slopes_at(replace(state, min_gradient_norm=finest))
    if not _is_solved_in_each_variable(state, slopes or []):
        return False
    if slopes is None or explains_cost(max(each.norm for each in slopes)):
        return True
    # The increase has had no chance at a slope that the usual tolerance hides.
    is_open = any(each.is_open and each.norm > LEFT_BY_TOLERANCE * finest for each in slopes)
    has_tried = scales.accuracy == FINE_ACCURACY
    return (has_tried or not is_open) and is_negligible(_most_gain(state, slopes), state)
