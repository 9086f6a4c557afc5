"""The one place where a run gets its status."""

from typing import Literal, NamedTuple

from .evidence import Evidence
from .messages import advice, left_to_gain, reason_for_minimum, reason_for_stall

Status = Literal["converged", "limit", "stalled", "infeasible", "unbounded"]


class Verdict(NamedTuple):
    """`reason` is a clause that says how the run ended, and `remarks` are whole sentences."""

    status: Status
    reason: str
    remarks: tuple[str, ...] = ()


def judge(evidence: Evidence) -> Verdict:
    """The status of a run, and what to tell the user."""
    is_feasible = evidence.violation.is_feasible
    is_minimum = evidence.is_stationary and not evidence.doubt and not evidence.has_open_slope
    is_good_enough = (is_minimum or evidence.meets_gap) and not evidence.misses_target
    unfinished = (*advice(evidence), *left_to_gain(evidence))

    if evidence.has_ray:
        return Verdict("unbounded", "the cost has no lower bound")
    if evidence.violation.is_least and not is_feasible:
        return Verdict("infeasible", "the constraints could not be met", advice(evidence))
    # This holds at a minimum too: the limit may have cut short the trial of a lower rank.
    if evidence.stop.is_limit:
        return Verdict("limit", evidence.stop.value, unfinished)
    if is_feasible and is_good_enough:
        return Verdict("converged", reason_for_minimum(evidence), advice(evidence))
    return Verdict("stalled", reason_for_stall(evidence), unfinished)
