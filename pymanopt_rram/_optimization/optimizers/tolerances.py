"""How accurate is accurate enough. A search gets these when it begins, and they never change."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..manifolds.geometries.scales import Scales
from ..verdict.stop import Stop

DEFAULT_TOLERANCE = 1e-7
# Descent aims this much lower than the tolerance. An error that leaves a tangent gradient can leave
# a normal one that is larger, by up to the root of the condition number.
MARGIN = 100

# Takes the costs so far and the norm of the gradient, and gives a reason to stop or None.
StoppingTest = Callable[[Sequence[float], float], Stop | None]


@dataclass(frozen=True)
class Tolerances:
    """The tests of one search. Shares are of the problem's `Scales`, and so have no units.

    Attributes:
        relative: The wrapper's `tolerance`, from which the shares below follow.
        gradient: The share of the steepness at which descent stops.
        absolute: Pymanopt's `min_gradient_norm`, if that takes the place of `gradient`.
        own_test: The problem's own stopping test, if it has one.
        is_checked: Whether a stop needs confirming. Not if the user has set its very test.
        duality_gap: The share of the cost that the user accepts as a gap.
        imbalance: The gradient that may be left, as a share of what a penalty or a constraint
            cancels in it. A looser `relative` takes its place.
        inexactness: The normal slope that inexact multipliers leave, as a share of the steepness.
    """

    relative: float = DEFAULT_TOLERANCE
    gradient: float = DEFAULT_TOLERANCE / MARGIN
    absolute: float | None = None
    own_test: StoppingTest | None = None
    is_checked: bool = True
    duality_gap: float | None = None
    imbalance: float = 1e-6
    inexactness: float = 0.0

    @property
    def move(self) -> float:
        """A move by this share of the point's size changes nothing that matters."""
        return max(self.relative, 1e-5)

    @property
    def finest(self) -> float:
        """The share of the steepness to which a check goes. By default that is near rounding."""
        return 1e-6 * self.relative

    def finer(self) -> Self:
        """For a search that goes on after its stop was not confirmed."""
        return replace(self, gradient=self.finest, own_test=None)

    def least_gradient(self, scales: Scales) -> float:
        """The norm below which a gradient counts as zero, rounding apart."""
        return self.gradient * scales.steepness if self.absolute is None else self.absolute

    def slack(self, scales: Scales, cost: float) -> float:
        """How far above a minimum a cost can be, if its gradient counts as zero."""
        norm = max(self.gradient * scales.steepness, scales.gradient_noise)
        return scales.noise_in(cost) + 2 * norm**2 * scales.step

    def reached(
        self,
        costs: Sequence[float],
        gradient_norm: float,
        scales: Scales = Scales(),  # noqa: B008 (it is frozen)
    ) -> Stop | None:
        """The test that the last of `costs`, the run's costs so far, passes or breaks."""
        if not math.isfinite(costs[-1]):
            return Stop.NAN_COST
        if not math.isfinite(gradient_norm):
            return Stop.NAN_GRADIENT
        if self.own_test is not None and (stop := self.own_test(costs, gradient_norm)):
            return stop
        if gradient_norm == 0 or gradient_norm < self.least_gradient(scales):
            return Stop.GRADIENT
        return None
