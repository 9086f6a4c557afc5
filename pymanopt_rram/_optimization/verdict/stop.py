"""Why descent ends. That alone is no verdict: `judge` gives one, from the evidence."""

from enum import Enum


class Stop(Enum):
    """A reason to stop. Its value is the prose for `stopping_criterion`."""

    RESIDUAL = "relative residual tolerance reached"
    GRADIENT = "min grad norm reached"
    CHANGE = "relative change tolerance reached"
    ROUNDING = "rounding hides any further decrease"
    KINK = "no direction descends from a kink of the cost"
    DUALITY_GAP = "max_duality_gap reached"
    DIMACS = "the DIMACS errors are within the tolerance"
    DIMACS_STALL = "the DIMACS errors stopped falling"
    LINE_SEARCH = "line search found no decrease"
    LOWER_SEEN = "an earlier iterate was lower than the one that met the tolerance"
    RUNAWAY = "the point grew beyond all bounds"
    VIOLATION = "the violation of the constraints stopped falling"
    NAN_COST = "cost is NaN or infinite"
    NAN_GRADIENT = "gradient is NaN or infinite"
    STEP = "min step_size reached"
    ITERATIONS = "max iterations reached"
    TIME = "max time reached"
    EVALUATIONS = "max cost evals reached"
    CALLBACK = "stopped by the callback"

    @property
    def is_limit(self) -> bool:
        """Whether the user's settings have cut the run short."""
        return self in (Stop.STEP, Stop.ITERATIONS, Stop.TIME, Stop.EVALUATIONS, Stop.CALLBACK)

    @property
    def is_tolerance(self) -> bool:
        """Whether the last iterate has passed a test, and so is a candidate for a minimum."""
        return self in (Stop.RESIDUAL, Stop.GRADIENT, Stop.CHANGE, Stop.ROUNDING, Stop.KINK)
