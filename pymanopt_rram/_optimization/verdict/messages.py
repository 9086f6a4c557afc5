"""The words of a verdict. They describe the evidence, and decide nothing."""

import math

from .evidence import Doubt, Evidence
from .stop import Stop

_REASONS = {
    Doubt.WEAK_PART: "the gradient is small, but the minimum could not be confirmed",
    Doubt.SLOWED_DOWN: "descent has slowed down short of a minimum",
    Doubt.KINK: "no descent was found at a kink of the cost, where a higher rank may still help",
}
_ADVICE = {
    Doubt.WEAK_PART: (
        "The problem is badly scaled: give its variables and terms like sizes, or add a "
        "preconditioner."
    ),
    Doubt.SLOWED_DOWN: "To go on, lower the problem's change_tolerance.",
}
_OPEN_SLOPE = "the gradient shows descent at a higher rank, but no step there lowered the cost"
_NOT_SMOOTH = (
    "The problem is badly scaled, a large constant in its cost hides the gain, or the cost is not "
    "smooth where a singular value is 0. Write a nuclear norm as s.sum()."
)
_GROWS = "The point keeps growing, so the cost may have no lower bound."
_KINK = (
    "The cost or a constraint is not smooth here: it has a kink, as abs, max and hinges do. State "
    "those with slack variables and constraints, or smooth them."
)
_JUMPS = "The cost jumps when the rank changes, so it has no normal slope."


def reason_for_minimum(evidence: Evidence) -> str:
    if evidence.target_cost is not None:
        return "target_cost reached"
    return "the zero matrix is a minimum" if evidence.is_zero else evidence.stop.value


def reason_for_stall(evidence: Evidence) -> str:
    if evidence.has_kink:
        return "descent is stuck at a kink"
    if not evidence.stop.is_tolerance:
        return evidence.stop.value
    if not evidence.violation.is_feasible:
        return Stop.VIOLATION.value
    if _is_stuck_at_a_slope(evidence):
        return _OPEN_SLOPE
    if evidence.doubt:
        return _REASONS[evidence.doubt]
    if evidence.is_stationary and evidence.misses_target:
        return "the lowest cost found is above target_cost"
    return "rounding hides the decrease of the cost before the gradient is small"


def advice(evidence: Evidence) -> tuple[str, ...]:
    """What stands in the way of a lower cost, and what may help."""
    if evidence.meets_gap and evidence.violation.is_feasible:  # The user has accepted what is left.
        return ()
    sentences = [_KINK] if evidence.has_kink else []
    if evidence.violation.worst and not evidence.violation.is_feasible:
        sentences.append(evidence.violation.worst)
    elif evidence.is_growing or evidence.stop is Stop.RUNAWAY:
        sentences.append(_GROWS)
    elif _is_stuck_at_a_slope(evidence):
        sentences.append(_NOT_SMOOTH)
    elif evidence.doubt in _ADVICE:
        sentences.append(_ADVICE[evidence.doubt])
    holders = {slope.held_by.value for slope in evidence.slopes if slope.value and slope.held_by}
    for holder in sorted(holders):
        sentences.append(f"{holder} stopped the growth: a higher rank would lower the cost.")
    if evidence.jumps:
        sentences.append(_JUMPS)
    return tuple(sentences)


def left_to_gain(evidence: Evidence) -> tuple[str, ...]:
    figures = {
        "a gradient norm": evidence.gradient_norm,
        "a normal slope": evidence.normal_slope,
        "a duality gap": evidence.duality_gap,
    }
    parts = [
        f"{name} of {value:.3g}"
        for name, value in figures.items()
        if value and math.isfinite(value)
    ]
    return (f"Left to gain: {', '.join(parts)}.",) if parts else ()


def _is_stuck_at_a_slope(evidence: Evidence) -> bool:
    return evidence.stop.is_tolerance and evidence.has_open_slope
