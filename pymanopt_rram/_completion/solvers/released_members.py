"""Members that releases have shown on `CompletionProblem`, and that nothing here uses any more."""

from pymanopt_rram._optimization.manifolds.points import Point


class ReleasedMembers:
    """They stay, so that programs which use them keep working."""

    has_own_threads = True
    jumps = False
    negligible_cost = 0.0
    negligible_share = 1e-6

    def across_zero(self, point: Point) -> None:
        return None

    def can_regrow(self, point: Point) -> bool:
        return True

    def duality_gap(self, point: Point, outside: float | None) -> None:
        return None

    def measure(self, point: Point, with_rounding: bool) -> None:
        return None

    def size_of_cost(self, point: Point, cost: float) -> float:
        return abs(cost)

    def without_crossings(self, point: Point, cost: float) -> None:
        return None
