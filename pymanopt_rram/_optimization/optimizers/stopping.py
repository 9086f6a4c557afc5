"""Why a run ends."""

from enum import Enum


class Stop(Enum):
    """A reason to stop. Its value is the prose for `stopping_criterion`."""

    RESIDUAL = "relative residual tolerance reached"
    GRADIENT = "min grad norm reached"
    CHANGE = "relative change tolerance reached"
    ROUNDING = "rounding hides any further decrease"
    ZERO = "the zero matrix is a minimum"
    KINK = "no direction descends from a kink of the cost"
    OPEN_KINK = "no descent was found at a kink of the cost, where a higher rank may still help"
    LOWER_SEEN = "an earlier iterate was lower than the one that met the tolerance"
    UNCONFIRMED = "the gradient is small, but the minimum could not be confirmed"
    OPEN_SLOPE = "the gradient shows descent at a higher rank, but no step there lowered the cost"
    UNBOUNDED = "the cost seems to have no lower bound"
    INFEASIBLE = "the constraints could not be met"
    DUALITY_GAP = "max_duality_gap reached"
    TARGET = "target_cost reached"
    TARGET_MISSED = "the lowest cost found is above target_cost"
    STEP = "min step_size reached"
    LINE_SEARCH = "line search found no decrease"
    ITERATIONS = "max iterations reached"
    TIME = "max time reached"
    EVALUATIONS = "max cost evals reached"
    CALLBACK = "stopped by the callback"
    NAN_COST = "cost is NaN or infinite"
    NAN_GRADIENT = "gradient is NaN or infinite"

    @property
    def converged(self) -> bool:
        at_a_tolerance = self in (Stop.RESIDUAL, Stop.GRADIENT, Stop.CHANGE, Stop.TARGET)
        return at_a_tolerance or self in (Stop.ROUNDING, Stop.ZERO, Stop.KINK, Stop.DUALITY_GAP)
