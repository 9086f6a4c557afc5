"""The flowchart's descent at a fixed rank, as the paper has it."""

from collections.abc import Mapping

from pymanopt.optimizers.optimizer import Optimizer

from ..optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from ..verdict.stop import Stop
from .history import History
from .inner_run import STALLS, Descent, End, InnerRun, Pause, Watcher
from .proxy import follow_by_proxy
from .state import State, weighted_gradient_norm

# Ends that may look different at the best iterate of an inner run, or with fresh scales.
OPEN_TO_REVIEW = (
    Pause.PROGRESS,
    Pause.BUDGET,
    Stop.GRADIENT,
    Stop.ROUNDING,
    Stop.KINK,
    Stop.LINE_SEARCH,
)


class Descender:
    """Algorithm 1, or the user's optimizer, until it is time to look at the rank.

    Args:
        optimizer: The inner optimizer.
        arguments: Further arguments of its `run`.
        budget: The most iterations between two looks.
        history: Gets every iterate, and has the tolerances.
    """

    def __init__(
        self, optimizer: Optimizer, arguments: Mapping[str, float], budget: int, history: History
    ) -> None:
        self._optimizer, self._arguments, self._budget = optimizer, arguments, budget
        self._history, self._run, self._tolerances = history, history.run, history.tolerances

    def begin(self, start: State, pause: Watcher | None = None) -> Descent:
        """Descend from a start, or after a change of rank. `pause` may end that early."""
        return self._reviewed(start, self._descend(start, self._budget, pause), 0)

    def resume(self, descent: Descent) -> Descent:
        start = descent.state
        return self._reviewed(start, self._descend(start, self._budget, None), descent.stalls)

    def until(self, start: State, budget: int, test: Watcher) -> Descent:
        """Descend until `test` gives a reason, which should be within `budget` iterations."""

        def watch(state: State, costs: list[float]) -> End | None:
            self._history.add(state)
            return test(state, costs)

        if end := test(start, [start.cost]):
            return Descent(start, end, [start.cost])
        return self._follow(InnerRun(start, self._run, watch), budget)

    def measured(self, state: State) -> State:
        """The state, with up-to-date scales. Those of least squares never change."""
        return state

    def tolerance_reached(self, state: State, costs: list[float]) -> Stop | None:
        return self._tolerances.reached(costs, state.gradient_norm)

    def _follow(self, inner: InnerRun, budget: int) -> Descent:
        optimizer = self._optimizer
        if type(optimizer).run is BarzilaiBorweinNonmonotone.run:  # Unless a subclass overrides it.
            return inner.follow(optimizer._steps)
        return follow_by_proxy(optimizer, self._arguments, inner, budget)

    def _descend(self, start: State, budget: int, pause: Watcher | None) -> Descent:
        def test(state: State, costs: list[float]) -> End | None:
            stop = self.tolerance_reached(state, costs) or self._run.limit()
            if end := stop or (pause and pause(state, costs)):
                return end
            return Pause.BUDGET if len(costs) > budget else None

        return self.until(start, budget, test)

    def _reviewed(self, start: State, inner: Descent, stalls: int) -> Descent:
        """The inner run with its end as it looks afterwards, and with its stalls counted."""
        state = inner.state
        end = self._reviewed_end(start, state, inner.end)
        stalls = stalls + 1 if end in STALLS else 0
        if end is Stop.LINE_SEARCH and stalls >= 2:
            is_hidden = state.problem.scales.hides(weighted_gradient_norm(state), state.cost)
            end = Stop.ROUNDING if is_hidden else end
        return Descent(state, end, inner.costs, stalls)

    def _reviewed_end(self, start: State, state: State, end: End) -> End:
        if end not in OPEN_TO_REVIEW:
            return end
        if stop := self.tolerance_reached(state, [state.cost]):
            return stop
        if end in (Stop.GRADIENT, Stop.ROUNDING):  # The new scales have tightened the tolerance.
            return Pause.PROGRESS
        has_fallen = start.cost - state.cost > state.problem.scales.cost_noise
        if end is Pause.BUDGET and not has_fallen and state.gradient_norm > start.gradient_norm / 2:
            return Stop.LINE_SEARCH
        return end
