"""What the flowchart does differently for a problem that knows its units, and for any other."""

import math
from dataclasses import replace

from .._manifold.points import Point
from .._optimizers.protocols import HasStart
from .._optimizers.pymanopt_internals import Run
from .._optimizers.stopping import Stop
from .any_rank import AnyRankProblem
from .descent import Descent, Pause
from .gauge import Gauge
from .protocols import RankProblem
from .start import Origin
from .state import RankState

# A matrix that has shrunk to this share of its first size has gone to zero.
_COLLAPSED = 1e-9
_OPEN_TO_REVIEW = Pause.PROGRESS, Pause.BUDGET, Stop.GRADIENT, Stop.ROUNDING, Stop.LINE_SEARCH


class Guide:
    """The paper's way, for a problem whose own tests say when the cost has levelled off."""

    looks_early = False

    def __init__(self, problem: RankProblem, run: Run) -> None:
        self.problem, self._run = problem, run
        self.gauge = Gauge()

    @property
    def descends_from_zero(self) -> bool:
        return True

    def own_start(self, bound: int) -> tuple[Point, bool]:
        """The start that the problem chooses, and whether it is a fair fit already."""
        problem = self.problem.with_rank(bound)
        assert isinstance(problem, HasStart)
        return problem.initial_point(), False

    def measure(self, state: RankState) -> RankState:
        """Bring the gauge, and the tolerance in `state`, up to date."""
        return state

    def review(self, descent: Descent) -> Descent:
        """The end of an inner run, as it looks with the gauge brought up to date."""
        return descent

    def stop(self, state: RankState, costs: list[float]) -> Stop | None:
        """The tolerance or the limit that an iterate has reached."""
        return self._run.converged(costs, state.gradient_norm) or self._run.limit()

    def crossing(self, state: RankState, cost: float) -> Point | None:
        """A cut that needs no trial, as it costs no more than `cost`."""
        return None


class GeneralGuide(Guide):
    """For a cost of which nothing is known. Its units and its rounding are measured as we go."""

    # Early looks: no test notices a cost levelling off, so look before paying for all the digits.
    looks_early = True

    def __init__(self, problem: AnyRankProblem, run: Run, origin: Origin) -> None:
        super().__init__(problem, run)
        self._measure, self._origin = problem.measure, origin
        self._first_size = 0.0

    @property
    def descends_from_zero(self) -> bool:
        return self._origin.descends

    def own_start(self, bound: int) -> tuple[Point, bool]:
        return self._origin.start(1) or self._origin.point, True

    def measure(self, state: RankState) -> RankState:
        if not math.isfinite(state.gradient_norm):
            return state
        self.gauge = self._measure(state)
        self._first_size = self._first_size or self.gauge.size
        if not self._run.tolerance_is_given:
            self._run.min_gradient_norm = self.gauge.tolerance
        negligible = max(self._run.min_gradient_norm, self.gauge.gradient_noise)
        return replace(state, min_gradient_norm=negligible)

    def review(self, descent: Descent) -> Descent:
        if descent.end not in _OPEN_TO_REVIEW:
            return descent
        state, end = self.measure(descent.state), descent.end
        if self._heads_for_zero(state):
            end = Stop.ZERO
        elif stop := self._converged(state, [state.cost]):
            end = stop
        elif end in (Stop.GRADIENT, Stop.ROUNDING):  # Only by the old gauge.
            end = Pause.PROGRESS
        elif end is Pause.BUDGET and descent.is_idle(self.gauge.cost_noise):
            end = Stop.LINE_SEARCH
        return replace(descent, state=state, end=end)

    def stop(self, state: RankState, costs: list[float]) -> Stop | None:
        return self._converged(state, costs) or self._run.limit()

    def _converged(self, state: RankState, costs: list[float]) -> Stop | None:
        stop = self._run.converged(costs, state.gradient_norm)
        return stop or (Stop.ROUNDING if state.gradient_norm < self.gauge.gradient_noise else None)

    def _heads_for_zero(self, state: RankState) -> bool:
        """Zero is no point of the manifold, so the gradient need not vanish on the way there."""
        origin = self._origin
        if not origin.cost <= state.cost + self.gauge.cost_noise or origin.descends:
            return False
        if self.gauge.size < _COLLAPSED * self._first_size:
            return True
        slopes = state.problem.riemannian_gradient(state.point).M.diagonal()
        is_shrinking = slopes @ state.point.s > state.min_gradient_norm * self.gauge.size
        return is_shrinking and origin.is_minimum

    def crossing(self, state: RankState, cost: float) -> Point | None:
        """Crossings: drop the values that a step would take through zero, if that costs nothing.

        At a fixed rank such a value can only change sign, and does so again and again.
        """
        u, s, vt = state.point
        slopes = state.problem.riemannian_gradient(state.point).M.diagonal()
        # On a parabola, zero is as low as the present value if that is within two steps of it.
        kept = s > 2 * self.gauge.step * slopes
        kept[0] = True
        if kept.all():
            return None
        cut = Point(u[:, kept], s[kept], vt[kept])
        return cut if state.problem.cost(cut) <= cost + self.gauge.cost_noise else None
