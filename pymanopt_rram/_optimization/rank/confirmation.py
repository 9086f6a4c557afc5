"""Whether a small gradient really is a minimum.

The tolerance is a share of the cost's steepness, which its stiffest part sets. So a run can meet it
while a weaker part is still unsolved. These checks look for such a part.
"""

from dataclasses import replace
from itertools import islice

from ..optimizers.tolerances import MARGIN
from ..problems.any_rank import AnyRankProblem
from ..verdict.stop import Stop
from .certificate import NormalSlope, normal_slopes
from .general_descent import newton_from
from .history import History
from .inner_run import InnerRun
from .state import State, weighted_gradient_norm

_MOST_NEWTON_STEPS = 10
# The Newton steps end once the gradient has fallen to this share.
_FALL = 1e-6
# Two costs cannot be told apart within this many times their measured rounding.
_NEAR_ROUNDING = 1e3
# A sum of squares is at most this many times what its gradient and typical curvature would give.
_MOST_CONDITION = 1e4


class Confirmation:
    """The checks of one stop.

    Args:
        problem: The problem, whose scales are those at the stop.
        history: That of the search.
        slopes: The normal slopes at the stop, if they can be measured.
        is_held: Whether the user's hook keeps the rank as it is.
    """

    def __init__(
        self,
        problem: AnyRankProblem,
        history: History,
        slopes: list[NormalSlope] | None,
        is_held: bool,
    ) -> None:
        self._problem, self._scales = problem, problem.scales
        self._run, self._tolerances = history.run, history.tolerances
        self._is_held, self._slopes = is_held, slopes
        self._finest = max(
            self._tolerances.finest * self._scales.steepness, 10 * self._scales.gradient_noise
        )

    def better_than(self, state: State, known: State | None) -> State | None:
        """None if `state` is confirmed. Otherwise a state to go on from, which may be the same.

        `known` is one that an earlier check has given. A named optimizer may stop above it again.
        """
        slack = _NEAR_ROUNDING * self._tolerances.slack(self._scales, state.cost)
        if known is not None and known.cost < state.cost - slack:
            return known
        if self._slopes is not None and self._is_balanced(state, self._slopes):
            return None
        polished, is_solved = self._polished(state)
        has_gained = state.cost - polished.cost > self._scales.noise_in(state.cost)
        distance = self._problem.relative_distance(state.point, polished.point)
        has_moved = has_gained and distance > self._tolerances.move
        if is_solved and not has_moved and self._hides_no_direction(polished):
            return None
        return polished if has_gained else state

    def _is_balanced(self, state: State, slopes: list[NormalSlope]) -> bool:
        """Whether the gradient is next to nothing beside the forces that cancel in it.

        Those are a penalty's or a constraint's. At an exact fit there are none, and this fails.
        """
        forces = sum(each.unpenalised * each.size for each in slopes)
        # This is the most that a convex cost can fall over a move as large as the point.
        most_gain = weighted_gradient_norm(state) * self._scales.size
        most_gain += sum(each.measured * each.size for each in slopes if self._counts(each))
        if not most_gain <= max(self._tolerances.imbalance, self._tolerances.relative) * forces:
            return False
        return self._is_solved_in_each_variable(state, slopes)

    def _counts(self, slope: NormalSlope) -> bool:
        """Whether the result would claim that this slope is 0."""
        return not slope.resolved or (slope.has_room and not self._is_held)

    def _is_solved_in_each_variable(self, state: State, slopes: list[NormalSlope]) -> bool:
        """To a quarter of the gradient's digits, since one random move is a rough guide."""
        normal = [each.by_variable if self._counts(each) else 0.0 for each in slopes]
        error = self._problem.largest_error(state.point, normal)
        return not error > max(self._scales.precision**0.25, self._tolerances.relative)

    def _polished(self, state: State) -> tuple[State, bool]:
        """The state after Newton steps, which are no iterates, and whether the gradient is gone."""
        norm = weighted_gradient_norm(state)
        # On the way to the zero matrix, the steepness falls as fast as the gradient does.
        goal = max(self._finest, _FALL * norm)
        if norm <= goal:
            return state, True
        inner = InnerRun(state, self._run, lambda *_: None, searches_first_step=False)
        # Newton's method aims at a quarter of what it is given, and half of our goal is enough.
        steps = newton_from(self._problem, state, 2 * goal)(
            inner, inner.iterate_at(state.point, state.cost)
        )
        for step in islice(steps, _MOST_NEWTON_STEPS):
            if isinstance(step, Stop):
                break
            state = replace(
                state, point=step.point, cost=step.cost, gradient_norm=step.gradient_norm
            )
            if weighted_gradient_norm(state) <= goal:
                return state, True
        return state, False

    def _hides_no_direction(self, state: State) -> bool:
        """Whether no weak part waits at a higher rank, now that the stiff part makes no noise."""
        slopes: list[NormalSlope] = []
        if self._slopes is not None:
            finely = replace(state, min_gradient_norm=self._finest)
            slopes = normal_slopes(finely, self._tolerances) or []
        if not self._is_solved_in_each_variable(state, slopes):
            return False
        slope = max((each.norm for each in slopes if self._counts(each)), default=0.0)
        if slope <= max(
            MARGIN * self._finest, self._tolerances.inexactness * self._scales.steepness
        ):
            return True
        if slope > self._tolerances.relative * self._scales.steepness and self._is_rising(slopes):
            return False
        # The slope is within the tolerance. It comes from slight noise in the data, or from a weak
        # part. A finer search tells which, unless one step would gain about all of the cost.
        gain = slope**2 * self._scales.step
        if 0 <= state.cost <= _MOST_CONDITION * gain:
            return True
        has_searched_finely = self._tolerances.gradient <= self._tolerances.finest
        return has_searched_finely and gain <= 10 * self._scales.noise_in(state.cost)

    def _is_rising(self, slopes: list[NormalSlope]) -> bool:
        return any(each.resolved and self._counts(each) for each in slopes)
