"""The part of a gradient that points to a higher rank."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pymanopt_rram._support.algebra.arrays import Array

# The relative accuracy in the leading normal value that is enough to decide on an increase.
ROUGH = 0.1


class NormalPart(NamedTuple):
    """The leading directions `w @ diag(d) @ yt` of the negative gradient's normal part.

    A penalty on `s` alone, such as a nuclear norm, is left out of them. Its slope comes off the
    gain of each. On a semidefinite matrix, such a penalty is a multiple of the trace and cannot be
    told from the rest of the cost. So it stays in `d`, and `trace_slope` estimates it.
    There, `ceiling` is a bound on the steepest slope, if the search gives one. It can be negative.
    """

    w: Array
    d: Array
    yt: Array
    penalty_slope: float = 0.0
    trace_slope: float = 0.0
    ceiling: float = math.inf


class GradientProducts(NamedTuple):
    """The gradient in the matrix times a block, and its transpose's, without a penalty on `s`."""

    apply: Callable[[Array], Array]
    apply_transpose: Callable[[Array], Array]
    penalty_slope: float


class NoNormalGradientError(ValueError):
    """The gradient cannot be had at a point with directions that are too small to count."""

    def __init__(self) -> None:
        super().__init__(
            "the gradient is NaN or infinite at a point with very small singular values, which "
            "is how the rank is raised. Make it finite there, or pass rank_increase=None"
        )
