"""Where a search has ended, and the evidence that this gives for the whole run."""

from dataclasses import dataclass

from ..manifolds.geometries.layout import Rank, as_tuple
from ..optimizers.tolerances import Tolerances
from ..verdict.evidence import Doubt, Evidence, Holder, Slope, Violation
from ..verdict.stop import Stop
from .certificate import NormalSlope
from .gap_test import accepted_gap
from .state import State, hook_states


@dataclass(frozen=True)
class Outcome:
    """The end of one search. A run may choose among several. Most fields are as in `Evidence`.

    Attributes:
        slopes: One for each low-rank factor, or None if they were not measured.
        hook_has_declined: Whether the hook has kept the rank, where a higher one would be lower.
    """

    state: State
    stop: Stop
    is_stationary: bool
    doubt: Doubt | None = None
    slopes: list[NormalSlope] | None = None
    hook_has_declined: bool = False
    has_ray: bool = False
    is_growing: bool = False
    jumps: bool = False
    has_kink: bool = False
    duality_gap: float | None = None

    def evidence(
        self,
        bound: Rank,
        tolerances: Tolerances,
        *,
        limit: Stop | None = None,
        chooser: Holder | None = None,
        target_cost: float | None = None,
        violation: Violation = Violation(),  # noqa: B008 (it is frozen)
    ) -> Evidence:
        """The evidence, if the run returns this point.

        Args:
            bound: The user's rank bound.
            tolerances: The user's.
            limit: One that has been reached since the search ended.
            chooser: What has preferred this rank to higher ones.
            target_cost: The user's.
            violation: That of the constraints.
        """
        state, stop = self.state, limit or self.stop
        return Evidence(
            stop=stop,
            cost=state.problem.shown_cost(state.point, state.cost),
            gradient_norm=state.gradient_norm,
            is_stationary=self.is_stationary,
            doubt=self.doubt,
            slopes=self.held_slopes(bound, chooser),
            violation=violation,
            duality_gap=self.duality_gap,
            accepted_gap=accepted_gap(state, tolerances),
            target_cost=target_cost,
            has_ray=self.has_ray,
            is_growing=self.is_growing,
            is_zero=not hook_states(state),
            jumps=self.jumps,
            has_kink=self.has_kink,
        )

    def held_slopes(self, bound: Rank, chooser: Holder | None = None) -> tuple[Slope, ...]:
        """Each slope, with what keeps the rank from following it."""
        # A search that time has cut short bounds a slope, but may not have found it.
        if self.slopes is None or self.stop in (Stop.TIME, Stop.CALLBACK):
            return ()
        holder = Holder.HOOK if self.hook_has_declined else None
        factors = zip(self.slopes, as_tuple(self.state.rank), as_tuple(bound), strict=True)
        return tuple(
            Slope(slope.resolved, (chooser or holder) if rank < highest else Holder.BOUND)
            for slope, rank, highest in factors
        )
