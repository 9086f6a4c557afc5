"""The steps from a model's value to an estimate in the data's units."""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from .log_scale import from_log


@dataclass(frozen=True, eq=False)
class Postprocessing:
    """The steps, in their order. An array's last item is for unseen labels; None skips a step.

    Attributes:
        shifts: What neighbours add to each cell's value, in the model's units.
        bar_factors: What each cell's error bar is multiplied by, as it lies near them or far.
        row_centres: After the column's centre and scale, the row's centre is added,
        row_scales: and the sum is multiplied by its scale.
        log_unit: The unit of the log scale, for all columns or for each.
        log_bar_factor: What error bars are multiplied by once they are back from that scale.
        floors: For a column that is always positive, a positive value that its estimates fall
            below only if they are surer than that. Else −∞.
        low: The least estimate in each column.
        high: The greatest.
    """

    shifts: Array | None = None
    bar_factors: Array | None = None
    row_centres: Array | None = None
    row_scales: Array | None = None
    log_unit: float | Array = 0.0
    log_bar_factor: float = 1.0
    floors: Array | None = None
    low: Array | None = None
    high: Array | None = None

    @property
    def has_logs(self) -> bool:
        return bool(np.any(self.log_unit))

    @property
    def is_linear(self) -> bool:
        """Whether the estimate is still a product of thin factors."""
        return self.shifts is None and not self.has_logs and self.low is None

    def log_units(self, columns: Array) -> Array:
        units = np.asarray(self.log_unit)
        return units[columns] if units.ndim else np.full(len(columns), units)

    def in_data_units(
        self, means: Array, stds: Array, rows: Array, columns: Array
    ) -> tuple[Array, Array]:
        """From values that have their columns' centres and scales."""
        if self.row_centres is not None and self.row_scales is not None:
            means = (means + self.row_centres[rows]) * self.row_scales[rows]
            stds = stds * self.row_scales[rows]
        if self.has_logs:
            means, stds = from_log(means, stds, self.log_units(columns))
        return means, self.log_bar_factor * stds

    def bounded(self, means: Array, columns: Array) -> Array:
        if self.low is None or self.high is None:
            return means
        return np.clip(means, self.low[columns], self.high[columns])
