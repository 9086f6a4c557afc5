"""One run of the inner optimizer at a fixed rank: its iterates, and why it ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

from pymanopt_rram._support.algebra.univariate import minimise_along

from ..manifolds.points import AnyPoint
from ..manifolds.product import distance
from ..optimizers.pymanopt_internals import Run
from ..optimizers.stepping import CountedProblem, Iterate, Stepper
from ..verdict.stop import Stop
from .state import State, weighted_gradient_norm


class Pause(Enum):
    """An end of an inner run that does not end the method."""

    PROGRESS = auto()  # The gradient has fallen enough to look at the rank again.
    BUDGET = auto()  # The run has had its iterations.
    GAP = auto()  # The reduction has a first cut to propose.
    CROSSING = auto()  # A singular value is on its way through zero.
    SLOPE = auto()  # The test of the duality gap has found a new direction that descends.
    TRIAL_FITS = auto()
    TRIAL_HOPELESS = auto()


End = Stop | Pause
# Takes each iterate and the run's costs so far, and gives a reason to end the run or None.
Watcher = Callable[[State, list[float]], End | None]

_SOLVED = Stop.RESIDUAL, Stop.GRADIENT, Stop.ROUNDING, Stop.KINK
STALLS = Stop.CHANGE, Stop.LINE_SEARCH
_ABOUT_THE_LAST_ITERATE = (
    Stop.RESIDUAL,
    Stop.GRADIENT,
    Stop.ROUNDING,
    Stop.KINK,
    Stop.DUALITY_GAP,
    Pause.GAP,
    Pause.CROSSING,
)


@dataclass(frozen=True)
class Descent:
    """The outcome of an inner run.

    Attributes:
        state: The iterate that `end` is about, or else the best one.
        end: Why the run ended.
        costs: The cost of each iterate.
        stalls: How many inner runs in a row have stalled at this rank.
    """

    state: State
    end: End
    costs: list[float]
    stalls: int = 0

    @property
    def recent_gain(self) -> float:
        """How far the cost has fallen in the later half of the run."""
        return min(self.costs[: len(self.costs) // 2 + 1]) - min(self.costs)

    @property
    def is_at_rest(self) -> bool:
        """Whether this rank is solved. One stall can be an accident of the step rule."""
        return self.end in _SOLVED or self.stalls >= 2

    @property
    def is_cut_short(self) -> bool:
        """Whether a limit, the callback or a NaN has ended the whole run."""
        return isinstance(self.end, Stop) and self.end not in _SOLVED + STALLS


class InnerRun(CountedProblem):
    """The problem at one rank, in known units, with a record of the iterates from `start` on.

    Unless `searches_first_step`, the first step is a typical one, and takes no evaluations.
    """

    knows_units = True

    def __init__(
        self, start: State, run: Run, watch: Watcher, searches_first_step: bool = True
    ) -> None:
        super().__init__(start.problem, run)
        self.cost_noise, self.min_step_size = start.problem.scales.cost_noise, 0.0
        self.start = self.last = self._best = start
        self._watch, self._costs, self._first_step = watch, [start.cost], 0.0
        self._searches_first_step = searches_first_step

    def follow(self, stepper: Stepper) -> Descent:
        """Take steps until the watcher gives a reason, or there is no way down."""
        for step in stepper(self, self.iterate_at(self.start.point, self.start.cost)):
            if isinstance(step, Stop):
                return self.outcome(step)
            if end := self.accept(step.point, step.cost, step.gradient_norm):
                return self.outcome(end)
        raise AssertionError("the steps have ended without a reason")

    def accept(self, point: AnyPoint, cost: float, gradient_norm: float) -> End | None:
        """Record an iterate, and say whether it ends the run."""
        run, before = self.run, self.last
        run.iterations += 1
        self._costs.append(cost)
        self.last = replace(
            before, point=point, cost=cost, gradient_norm=gradient_norm, iteration=run.iterations
        )
        if self._is_better(self.last, self._best):
            self._best = self.last
        return self._watch(self.last, self._costs) or self._short_step(before.point, point)

    def outcome(self, end: End) -> Descent:
        state = self.last if end in _ABOUT_THE_LAST_ITERATE else self._best
        return Descent(state, end, self._costs)

    def first_step(self, start: Iterate) -> float:
        """The step that minimises the cost from the run's start. It also serves any restart."""
        self._first_step = self._first_step or self._exact_step(start) or self._searched_step(start)
        return self._first_step

    def _searched_step(self, start: Iterate) -> float:
        """Where rounding hides the minimum along the line, the step is a typical one."""

        def cost_at(step: float) -> float:
            if self.run.limit():
                return math.inf
            return self.evaluate(self.manifold.retraction(start.point, -step * start.ascent))

        fall = (self.start.problem.scales.step or 1.0) * weighted_gradient_norm(self.start) ** 2
        typical = fall / start.rate
        if not self._searches_first_step:
            return typical
        return minimise_along(cost_at, start.cost, -start.rate, typical, self.cost_noise) or typical

    def _short_step(self, before: AnyPoint, after: AnyPoint) -> Stop | None:
        run = self.run
        if run.step_size_is_given and distance(self.manifold, before, after) < run.min_step_size:
            return Stop.STEP
        return None

    def _is_better(self, state: State, other: State) -> bool:
        if abs(state.cost - other.cost) <= self.cost_noise:
            return state.gradient_norm <= other.gradient_norm
        return state.cost < other.cost and math.isfinite(state.gradient_norm)
