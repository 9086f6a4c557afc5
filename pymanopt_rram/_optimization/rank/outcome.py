"""Where a search has ended, and what to tell the user about it."""

from dataclasses import dataclass, replace

from ..optimizers.stopping import Stop
from .certificate import NormalSlope
from .confirmation import is_negligible
from .state import State

BADLY_SCALED = (
    "The problem is badly scaled: give its variables and terms like sizes, or add a preconditioner."
)
RUNS_AWAY = "The point keeps growing, so the cost may have no lower bound."
_NOT_SMOOTH = (
    "The problem is badly scaled, or its cost is not smooth where a singular value is 0. Write a "
    "nuclear norm as s.sum()."
)
_JUMPS = "The cost jumps when the rank changes, so it has no normal slope."


@dataclass(frozen=True)
class Outcome:
    """The end of a search.

    Attributes:
        slopes: One for each low-rank factor, or None if they were not measured.
        remark: What may have kept the run from converging.
        held_by: What keeps the rank below its bound although a new direction descends, if anything.
    """

    state: State
    stop: Stop
    slopes: list[NormalSlope] | None = None
    remark: str = ""
    held_by: str = ""

    @property
    def explanation(self) -> str:
        """What follows the reason to stop in `stopping_criterion`."""
        if self.stop is Stop.DUALITY_GAP:  # What is left to gain has been accepted.
            return ""
        rising = [each for each in self.slopes or [] if each.resolved]
        holders = {self.held_by if each.has_room else "The rank bound" for each in rising} - {""}
        sentences = [
            "" if self.stop.converged else self.remark,
            *(
                f"{each} stopped the growth: a higher rank would lower the cost."
                for each in sorted(holders)
            ),
            _JUMPS if self.state.problem.jumps else "",
        ]
        return " ".join(filter(None, sentences))

    def without_contradiction(self) -> "Outcome":
        """A run has not converged while a new direction descends, unless its rank is held."""
        slopes = self.slopes or []
        gain = sum(each.resolved * each.size for each in slopes if each.has_room)
        if self.held_by or not gain or not (self.stop.converged or self.stop is Stop.UNCONFIRMED):
            return self
        if not is_negligible(gain, self.state):
            return replace(self, stop=Stop.OPEN_SLOPE, remark=_NOT_SMOOTH)
        if not self.stop.converged:
            return self
        hidden = [replace(each, resolved=0.0) if each.has_room else each for each in slopes]
        return replace(self, slopes=hidden)
