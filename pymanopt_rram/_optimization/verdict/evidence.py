"""What has been measured at the point that a run returns."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from .stop import Stop


class Doubt(Enum):
    """What a check holds against a point at which descent has come to rest."""

    WEAK_PART = auto()  # The stiff part of the cost is solved, and perhaps not the rest.
    SLOWED_DOWN = auto()  # The cost hardly changed, but Newton's method does not stay there.
    KINK = auto()  # Nothing shows that a higher rank would not help.


class Holder(Enum):
    """What keeps a rank low at the user's wish. Its value names it in a message."""

    BOUND = "The rank bound"
    HOOK = "The hook rank_increase"
    VALIDATION = "Validation"
    TARGET = "The target"


class Slope(NamedTuple):
    """How fast a factor's best new direction descends, which is 0 within the tolerance."""

    value: float
    held_by: Holder | None = None


class Violation(NamedTuple):
    """How far the point is from its constraints.

    Attributes:
        is_feasible: Whether they hold within the tolerance, with every entry that has a multiplier
            at its bound.
        largest: The most by which an entry is out of bounds, in its own units.
        worst: A sentence that names the worst constraint, if any is violated.
        is_least: Whether the violation, minimised on its own, is stationary here and no new
            direction lowers it.
    """

    is_feasible: bool = True
    largest: float = 0.0
    worst: str = ""
    is_least: bool = False


@dataclass(frozen=True)
class Evidence:
    """All that the verdict rests on. With constraints, the derivatives are the Lagrangian's.

    Attributes:
        stop: Why the search ended.
        cost: The user's cost.
        gradient_norm: The norm of the fixed-rank gradient.
        is_stationary: Whether that gradient passes its test.
        doubt: What a check of that has found, if anything.
        slopes: One for each low-rank factor, or none if they were not measured.
        violation: Of the constraints.
        duality_gap: A bound on the distance of a convex cost from its minimum.
        accepted_gap: The gap that is enough for the user.
        target_cost: The cost that the user wants to reach.
        has_ray: Whether the cost falls without end along a feasible ray.
        is_growing: Whether the point has grown far, and a larger one would cost less.
        is_zero: Whether the point is the zero matrix.
        jumps: Whether the cost jumps when the rank changes.
        has_kink: Whether descent has been held up where the gradient jumps.
    """

    stop: Stop
    cost: float
    gradient_norm: float
    is_stationary: bool
    doubt: Doubt | None = None
    slopes: tuple[Slope, ...] = ()
    violation: Violation = Violation()  # noqa: RUF009 (it is frozen)
    duality_gap: float | None = None
    accepted_gap: float | None = None
    target_cost: float | None = None
    has_ray: bool = False
    is_growing: bool = False
    is_zero: bool = False
    jumps: bool = False
    has_kink: bool = False

    @property
    def normal_slope(self) -> float | None:
        return max((slope.value for slope in self.slopes), default=None)

    @property
    def has_open_slope(self) -> bool:
        """Whether a new direction descends, although nothing holds the rank."""
        return any(slope.value and slope.held_by is None for slope in self.slopes)

    @property
    def meets_gap(self) -> bool:
        if self.duality_gap is None or self.accepted_gap is None:
            return False
        return self.duality_gap <= self.accepted_gap

    @property
    def misses_target(self) -> bool:
        return self.target_cost is not None and not self.cost <= self.target_cost
