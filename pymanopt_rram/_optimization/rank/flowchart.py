"""The paper's flowchart, with the choice of its first steps and the check of its result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint, scaled
from ..optimizers.stopping import Stop
from .changes import Hook, RankChanges
from .descent import Descender
from .history import History
from .inner_run import Descent, Pause
from .state import RankState, State, hook_states


@dataclass(frozen=True)
class Settings:
    optimizer: Optimizer
    inner_iterations: int
    increase: Hook | None
    reduction: Hook | None
    callback: Callable[[RankState], object] | None


class RankSearch:
    """One run of the wrapper, from `point`. `arguments` go to the inner optimizer's `run`."""

    def __init__(
        self, settings: Settings, arguments: Mapping[str, float], history: History, point: AnyPoint
    ) -> None:
        self._history, self._point, self._may_grow = history, point, settings.increase is not None
        # A cut before the fit has settled is safe only if the rank can grow again.
        has_hooks = self._may_grow and settings.reduction is not None
        self._cuts_early = early = has_hooks and history.problem.can_regrow(point)
        self._descender = descender = Descender(
            settings.optimizer, arguments, settings.inner_iterations, history, early
        )
        self._changes = RankChanges(
            settings.increase, settings.reduction, descender, history, early
        )

    def solve(self, is_fair_fit: bool) -> tuple[State, Stop]:
        """The best state that the flowchart reaches, and why it ends there."""
        history = self._history
        start = history.visit(self._point)
        is_suspect = not is_fair_fit and self._cuts_early and _is_worse_than_zero(start)
        descent = self._flowchart(start, is_fair_fit, may_give_up=is_suspect)
        if isinstance(descent.end, Pause):
            point, is_fair_fit = history.problem.start(None, start.max_rank)
            descent = self._flowchart(history.visit(point, "second start"), is_fair_fit)
        if not descent.is_cut_short and (lower := self._lower_than(descent.state)):
            descent = self._flowchart(history.visit(lower.point, "back to the best"), True)
        return self._result(descent)

    def _flowchart(self, start: State, is_fair_fit: bool, may_give_up: bool = False) -> Descent:
        """Descend at a fixed rank; then try a lower rank, else a higher one; and so on."""
        descender, changes = self._descender, self._changes
        changes.forget()
        start, is_rough = descender.measured(start), self._cuts_early and not is_fair_fit
        descent = changes.first_cut(start) if is_rough else descender.begin(start)
        while not (descent.is_cut_short or (may_give_up and _leads_nowhere(descent))):
            state = descent.state
            changed = changes.across_zero(state) or changes.reduce(descent)
            changed = changed or changes.increase(descent)
            # The paper's test of the relative change ends the run once no rank is left to decide.
            has_levelled = descent.end is Stop.CHANGE and not changes.may_rise(state)
            if not changed and (descent.is_at_rest or has_levelled):
                changed = changes.last_trial(state)
                if not changed:
                    break
            descent = descender.begin(changed) if changed else descender.resume(descent)
        return descent

    def normal_slopes(self, state: State, stop: Stop) -> list[float] | None:
        """For each low-rank factor of the result, unless the run may not take the time."""
        if not self._may_grow or stop in (Stop.TIME, Stop.CALLBACK):
            return None
        return [0.0] if stop is Stop.RESIDUAL else self._changes.normal_slopes(state)

    def _lower_than(self, state: State) -> State | None:
        """The best state seen, if it is lower by more than the cost's last digits."""
        best, run = self._history.best, self._history.run
        if best is None or run.converged([state.cost], state.gradient_norm) is Stop.RESIDUAL:
            return None
        slack = 10 * state.problem.scales.slack_in(state.cost)
        return best if best.cost < state.cost - slack else None

    def _result(self, descent: Descent) -> tuple[State, Stop]:
        state, stop, best = descent.state, descent.end, self._history.best
        assert isinstance(stop, Stop)
        if descent.is_cut_short:
            return best or state, stop
        if stop is not Stop.RESIDUAL and (limit := self._history.run.limit()):
            return best or state, limit  # The trial of a lower rank may be unfinished.
        if lower := self._lower_than(state):
            return lower, Stop.LOWER_SEEN if stop.converged else stop
        if stop is Stop.KINK and self._may_grow and state.rank != state.max_rank:
            # One subgradient cannot show that no new direction descends. A cost of 0 does.
            is_zero = abs(state.cost) <= 10 * state.problem.scales.noise_in(state.cost)
            return state, stop if is_zero else Stop.OPEN_KINK
        if stop.converged and not hook_states(state):
            return state, Stop.ZERO
        return state, stop


def _is_worse_than_zero(state: State) -> bool:
    """Whether a factor costs more than zero would in its place, and is in no valley of its own."""
    goal = state.cost - state.problem.scales.noise_in(state.cost)
    return any(
        all(factor.problem.cost(scaled(factor.point, t)) < goal for t in (EPSILON, 1 / 2))
        for factor in state.problem.factors(state.point)
        if factor.point.s.size
    )


def _leads_nowhere(descent: Descent) -> bool:
    """Whether to leave a start that was worse than zero for the problem's own.

    The error of such a start can hide in cells that the cost does not see, and show no gap.
    """
    if descent.end is Pause.BUDGET:
        return descent.recent_gain < 100 * abs(descent.state.cost)
    return descent.end is Pause.PROGRESS and _is_worse_than_zero(descent.state)
