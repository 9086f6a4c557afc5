"""The evidence that a program has no minimum, by Farkas's lemma.

Rounding allows no proof, so each shows that a solution would be absurdly large in balanced units.
"""

import numpy as np

from ..model.derivatives import Derivatives
from ..model.manifold import Factors
from .accuracy import Accuracy

_ABSURD = 1e8


def has_ray(point: Factors) -> bool:
    """Whether the cost has fallen while the constraints have hardly changed.

    Dual feasible multipliers would keep the cost above minus their norm times that change.
    """
    program = point.program
    if point.cost > -_ABSURD * program.size:
        return False
    values = program.constraints @ point.entries
    is_bounded = np.isfinite(np.where(values > 0, program.upper, program.lower))
    return bool(point.cost < -_ABSURD * np.linalg.norm(values[is_bounded]))


def is_infeasible(at: Derivatives, accuracy: Accuracy) -> bool:
    """Whether the dual value is so high that a feasible X would need too large a trace.

    C has a norm of 1. So if no eigenvalue of S is below −δ, that trace is value / (1 + δ) or more.
    """
    program = at.point.program
    trace = 2 * program.largest_trace if program.largest_trace < np.inf else _ABSURD * program.size
    room = accuracy.dual_value(at) / trace - 1
    return room > 0 and at.slack.is_above(-room, accuracy.deadline)
