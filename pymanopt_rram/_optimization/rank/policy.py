"""The paper's policy: the steps of the flowchart on least-squares completion."""

from typing import Self

from ..manifolds.points import AnyPoint
from ..optimizers.slowdown import has_only_slowed_down
from ..verdict.evidence import Doubt
from ..verdict.stop import Stop
from .certificate import NormalSlope, normal_slopes
from .changes import RankChanges
from .descent import Descender
from .floors import Floors
from .flowchart import Settings
from .history import History
from .inner_run import Descent, InnerRun
from .outcome import Outcome
from .state import State

# After these, the user is not kept waiting for a search of new directions.
INTERRUPTIONS = Stop.TIME, Stop.CALLBACK
# No slope of a sum of squares is steeper than its residual, which is within its tolerance.
EXACT_FIT = [NormalSlope(0.0)]


class Policy:
    """The steps of one search, and the examination of the point at which it ends.

    Args:
        settings: The wrapper's.
        history: Gets every state, and has the problem, the rank bound and the tolerances.
        floors: What earlier searches of the run have learnt of the ranks.
        cuts_early: Whether to cut before descent has settled. That is safe only if the rank can
            grow again.
    """

    def __init__(
        self, settings: Settings, history: History, floors: Floors, cuts_early: bool
    ) -> None:
        self.settings, self.history, self.cuts_early = settings, history, cuts_early
        self.descender = self._new_descender()
        self.changes = RankChanges(
            settings.increase, settings.reduction, self.descender, history, cuts_early, floors
        )

    @classmethod
    def starting_at(cls, point: AnyPoint, settings: Settings, history: History) -> Self:
        """For the first search of a run."""
        has_hooks = settings.increase is not None and settings.reduction is not None
        return cls(settings, history, Floors(), has_hooks and cls._can_regrow(history, point))

    @staticmethod
    def _can_regrow(history: History, point: AnyPoint) -> bool:
        return True

    def _new_descender(self) -> Descender:
        settings = self.settings
        arguments = dict(settings.inner_arguments)
        return Descender(settings.optimizer, arguments, settings.inner_iterations, self.history)

    def continued(self, history: History, floors: Floors) -> Self:
        """The same policy for a further search of the run."""
        return type(self)(self.settings, history, floors, self.cuts_early)

    def reduce(self, descent: Descent) -> State | None:
        return self.changes.reduce(descent)

    def increase(self, descent: Descent) -> State | None:
        return self.changes.increase(descent)

    def is_finished(self, descent: Descent) -> bool:
        """The paper's test of the relative change ends the search only if the rank cannot rise."""
        has_levelled = descent.end is Stop.CHANGE and not self.changes.may_rise(descent.state)
        return descent.is_at_rest or has_levelled

    def last_trial(self, descent: Descent) -> State | None:
        return self.changes.last_trial(descent.state)

    def conclude(self, descent: Descent) -> Outcome:
        """Choose the point to return, and measure there what the verdict needs."""
        state, stop = self._returned(descent)
        is_slow = stop in (Stop.CHANGE, Stop.ROUNDING) and self._has_only_slowed_down(state)
        slopes = None
        if self.settings.increase is not None and stop is Stop.RESIDUAL:
            slopes = EXACT_FIT
        elif self.settings.increase is not None and stop not in INTERRUPTIONS:
            slopes = normal_slopes(state, self.history.tolerances)
        return Outcome(
            state,
            self._unless_cut_short(stop),
            is_stationary=stop.is_tolerance,
            doubt=Doubt.SLOWED_DOWN if is_slow else None,
            slopes=slopes,
            hook_has_declined=self.changes.declined_at is state.point,
        )

    def lower_than(self, state: State) -> State | None:
        """The best state seen, if it is lower by more than the cost's last digits."""
        best, tolerances = self.history.best, self.history.tolerances
        if best is None or tolerances.reached([state.cost], state.gradient_norm) is Stop.RESIDUAL:
            return None
        slack = 10 * tolerances.slack(state.problem.scales, state.cost)
        return best if best.cost < state.cost - slack else None

    def _returned(self, descent: Descent) -> tuple[State, Stop]:
        """The state that descent has ended at, unless an earlier one is better."""
        state, stop = descent.state, descent.end
        assert isinstance(stop, Stop)
        if stop is Stop.DUALITY_GAP:  # The certificate is that of this iterate.
            return state, stop
        if descent.is_cut_short:
            return self.history.best or state, stop
        if (limit := self._unless_cut_short(stop)) is not stop:
            return self.history.best or state, limit
        if lower := self.lower_than(state):
            return lower, Stop.LOWER_SEEN if stop.is_tolerance else stop
        return state, stop

    def _unless_cut_short(self, stop: Stop) -> Stop:
        """The limit that has been reached, since it may have ended a trial or a check."""
        is_final = stop in (Stop.RESIDUAL, Stop.DUALITY_GAP)
        return stop if is_final else self.history.run.limit() or stop

    def _has_only_slowed_down(self, state: State) -> bool:
        inner = InnerRun(state, self.history.run, lambda *_: None)
        inner.cost_noise = state.problem.scales.noise_in(state.cost)
        return has_only_slowed_down(inner, inner.iterate_at(state.point, state.cost))
