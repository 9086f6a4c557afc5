"""Stopping once the duality gap is small, without paying for a certificate at every iterate."""

from .certificate import NormalSlope, duality_gap, normal_slopes
from .state import State, weighted_gradient_norm

# After a look that has failed, the gradient must fall by at least the first factor and at most the
# second before the next.
_LEAST_FALL, _MOST_FALL = 1.5, 10.0


class GapTest:
    """Whether the gap of an iterate is at most `share` of the cost's size.

    Attributes:
        slopes: Those that have certified the last iterate that passed.
    """

    def __init__(self, share: float) -> None:
        self._share, self._gap_per_gradient = share, 1 / 2
        self.slopes: list[NormalSlope] | None = None

    def __call__(self, state: State) -> bool:
        allowed = self._share * abs(state.problem.shown_cost(state.point, state.cost))
        first_order = weighted_gradient_norm(state) * state.problem.scales.size
        if not self._gap_per_gradient * first_order < allowed:
            return False
        # The gap within the point's own directions takes one gradient, and the rest a search.
        factors = list(state.problem.factors(state.point))
        gap = duality_gap(state, [NormalSlope(0.0)] * len(factors))
        if gap is not None and gap <= allowed:
            trace = sum(float(factor.point.s.sum()) for factor in factors)
            self.slopes = normal_slopes(state, resolution=(allowed - gap) / trace)
            gap = duality_gap(state, self.slopes) if self.slopes else None
        if gap is not None and gap <= allowed:
            return True
        fall = min(max(gap / allowed, _LEAST_FALL), _MOST_FALL) if gap else _MOST_FALL
        self._gap_per_gradient = max(fall * allowed / (first_order or 1), self._gap_per_gradient)
        return False
