"""Whether a sum of squares that has stopped changing is at its minimum, or only slow.

The paper's test of a small change cannot tell. Newton's method can: at a minimum it removes the
gradient and gains next to nothing, and on a plateau it gains much or finds no stationary point.
"""

from itertools import islice

from ..verdict.stop import Stop
from .newton import newton_steps
from .stepping import CountedProblem, Iterate

# The share of the cost that may be left to gain, and the share of the gradient that may remain.
_MOST_GAIN, _REMAINING_GRADIENT = 1e-2, 1e-2
_MOST_STEPS = 10


def has_only_slowed_down(problem: CountedProblem, start: Iterate) -> bool:
    """The Newton steps are no iterates of the run."""
    goal = _REMAINING_GRADIENT * start.gradient_norm
    lowest = (1 - _MOST_GAIN) * start.cost - problem.cost_noise
    steepness = start.gradient_norm / _REMAINING_GRADIENT**2
    for step in islice(newton_steps(problem, start, steepness, goal), _MOST_STEPS):
        if isinstance(step, Stop):  # Rounding hides any decrease, or a limit has been reached.
            return False
        if step.cost < lowest:
            return True
        if step.gradient_norm <= goal:
            return False
    return True
