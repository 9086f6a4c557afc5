"""Descent at fixed ranks within one round, and when that round is solved."""

import math
from functools import partial

from ...constraints.newton import damped_newton_steps
from ...optimizers.stepping import CountedProblem, Iterate, Steps
from ...rank.descent import Descender
from ...rank.flowchart import Settings
from ...rank.history import History
from ...rank.inner_run import Descent, InnerRun, Pause, Watcher
from ...rank.state import State
from ...verdict.stop import Stop
from ..model.lagrangian import lagrangian_of
from ..model.manifold import factors_in
from ..model.program import Program
from .accuracy import Accuracy
from .farkas import has_ray
from .newton_step import NewtonStep
from .sweeps import Sweeps, suits_sweeps

# The most of our own steps between two looks at the rank.
_OWN_BUDGET = 5
# The gradient falls by this factor in a round, and at most by it between two looks.
_FALL = 10


class OwnSteps:
    """The inner optimizer of one run: sweeps as long as they suit, and else Newton's method."""

    def __init__(self, program: Program) -> None:
        self._sweeps = Sweeps(program) if suits_sweeps(program) else None
        self._newton = NewtonStep(program)

    def __call__(self, problem: CountedProblem, now: Iterate) -> Steps:
        if self._sweeps and not self._sweeps.have_crawled:
            return self._sweeps(problem, now)
        return damped_newton_steps(problem, now, factors_in(now).size, self._newton)


class RoundDescender(Descender):
    """As `Descender`, until the multipliers may move.

    Args:
        settings: The wrapper's.
        history: Has the round's Lagrangian.
        own_steps: Without them, the optimizer is the one that the user has named.
        accuracy: The run's.
        strictness: By this factor the last round aims below what the tolerance seems to need.
        first_norm: That of the gradient as the round begins.
    """

    def __init__(
        self,
        settings: Settings,
        history: History,
        own_steps: OwnSteps | None,
        accuracy: Accuracy,
        strictness: float,
        first_norm: float,
    ) -> None:
        self.budget = settings.inner_iterations
        if own_steps:
            self.budget = min(self.budget, _OWN_BUDGET)
        super().__init__(settings.optimizer, dict(settings.inner_arguments), self.budget, history)
        self._own_steps, self._accuracy = own_steps, accuracy
        self._strictness, self._first_norm = strictness, first_norm

    def begin(self, start: State, pause: Watcher | None = None) -> Descent:
        return super().begin(start, pause or partial(_after_a_fall, start))

    def resume(self, descent: Descent) -> Descent:
        start = descent.state
        inner = self._descend(start, self.budget, partial(_after_a_fall, start))
        return self._reviewed(start, inner, descent.stalls)

    def tolerance_reached(self, state: State, costs: list[float]) -> Stop | None:
        if not math.isfinite(state.cost + state.gradient_norm):
            return Stop.NAN_COST
        if has_ray(factors_in(state)):
            return Stop.RUNAWAY
        return Stop.GRADIENT if state.gradient_norm <= self._enough(state) else None

    def _enough(self, state: State) -> float:
        """The gradient must fall, and be small beside the step of the multipliers over √ρ.

        Once the constraints are met, it must be as small as the other errors need.
        """
        point, term, accuracy = factors_in(state), lagrangian_of(state).term, self._accuracy
        finest = min(
            accuracy.least_slope(point) * point.size, accuracy.least_gain(point) / point.size
        )
        finest /= self._strictness
        if accuracy.is_met(term.distance(point)):
            return finest
        beside_step = math.sqrt(term.stiffness) * term.relative_residual(point) * point.size
        return max(min(beside_step, self._first_norm / _FALL), finest)

    def _follow(self, inner: InnerRun, budget: int) -> Descent:
        return inner.follow(self._own_steps) if self._own_steps else super()._follow(inner, budget)


def _after_a_fall(start: State, state: State, costs: list[float]) -> Pause | None:
    return Pause.PROGRESS if state.gradient_norm < start.gradient_norm / _FALL else None
