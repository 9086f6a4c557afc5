"""The steps from a model's value to an estimate in the data's units."""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, have_shape

from .baseline import Baseline
from .chain import Chain
from .limits import Limits
from .scaling import Scaling


@dataclass(frozen=True, eq=False)
class Postprocessing:
    """The steps, in their order. An array's last item is for unseen labels; None skips a step.

    Attributes:
        shifts: What neighbours add to each cell's value, in the model's units.
        bar_factors: What each cell's error bar is multiplied by, as it lies near them or far.
        column_bar_factors: What the error bars of each column are multiplied by.
        column_shifts: What is added to each column's values, but never more than the error bar.
        row_centres: After the column's centre and scale, the row's centre is added,
        row_scales: and the sum is multiplied by its scale.
        log_unit: The unit of the log scale, for all columns or for each.
        log_bar_factor: What error bars are multiplied by once they are back from that scale.
        floors: This and the next three are the `Limits`.
    """

    shifts: Array | None = None
    bar_factors: Array | None = None
    column_bar_factors: Array | None = None
    column_shifts: Array | None = None
    row_centres: Array | None = None
    row_scales: Array | None = None
    log_unit: float | Array = 0.0
    log_bar_factor: float = 1.0
    floors: Array | None = None
    low: Array | None = None
    high: Array | None = None
    baseline: Baseline | None = None

    @property
    def limits(self) -> Limits:
        return Limits(self.floors, self.low, self.high, self.baseline)

    def within(self, limits: Limits) -> "Postprocessing":
        return replace(self, **limits._asdict())

    @property
    def has_logs(self) -> bool:
        return bool(np.any(self.log_unit))

    @property
    def is_linear(self) -> bool:
        """Whether the estimate is still a product of thin factors."""
        steps = self.shifts, self.column_shifts, self.low, self.baseline
        return not self.has_logs and all(each is None for each in steps)

    def chain(self, column_scales: Array) -> Chain:
        """The steps among these that can be undone."""
        rows = None
        if self.row_centres is not None and self.row_scales is not None:
            rows = Scaling(self.row_scales, self.row_centres, None)
        return Chain(np.broadcast_to(self.log_unit, column_scales.shape), rows, column_scales)

    def fits(self, m: int, n: int) -> bool:
        """Whether the arrays suit a matrix of that shape. Only the limits may be infinite."""
        return (
            have_shape((m + 1, n + 1), self.shifts, self.bar_factors)
            and have_shape((n + 1,), self.column_bar_factors, self.column_shifts)
            and have_shape((m + 1,), self.row_centres, self.row_scales)
            and have_shape((n + 1,) if np.ndim(self.log_unit) else (), np.asarray(self.log_unit))
            and have_shape((n + 1,), self.floors, self.low, self.high, may_be_infinite=True)
            and (self.baseline is None or self.baseline.fits(n))
        )
