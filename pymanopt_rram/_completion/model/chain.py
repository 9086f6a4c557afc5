"""The invertible steps from the data's units to a model's: for fitting, predicting and new rows."""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import Block
from ..entries.entries import Entries
from .scaling import Scaling


@dataclass(frozen=True)
class Chain:
    """Three steps, in this order. An array may have a last item for unseen labels.

    Attributes:
        log_units: A value x becomes asinh(x / unit), which is also defined at zero and below. With
            a unit near the least value, that is the logarithm. A larger unit bends the scale less,
            and a unit of 0 leaves its column as it is.
        rows: The value is divided by its row's scale, and its row's centre is taken off.
        column_scales: It is divided by its column's scale.
    """

    log_units: Array
    rows: Scaling | None
    column_scales: Array

    def apply(self, entries: Entries, centres: Array | float = 0.0) -> Entries:
        """The entries after all steps, less the columns' `centres`."""
        m, n = entries.shape
        if self.log_units.any():
            entries = entries.derive(
                _block_to_log, (), (self.log_units[:n], not entries.transposed)
            )
        if self.rows:
            scales = self.rows.scales[:m]
            entries = entries.T.standardised(self.rows.centres[:m] * scales, scales).T
        return entries.standardised(centres * self.column_scales[:n], self.column_scales[:n])

    def forward(self, values: Array, rows: Array, columns: Array) -> Array:
        """`apply`, for listed cells. On a log scale, a negative value counts as 0."""
        units = self.log_units[columns]
        values = to_log(np.where(units > 0, np.maximum(values, 0), values), units)
        if self.rows:
            values = values / self.rows.scales[rows] - self.rows.centres[rows]
        return values / self.column_scales[columns]

    def back(self, means: Array, stds: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Estimates and their error bars, as they were before the steps."""
        means, stds = means * self.column_scales[columns], stds * self.column_scales[columns]
        if self.rows:
            means = (means + self.rows.centres[rows]) * self.rows.scales[rows]
            stds = stds * self.rows.scales[rows]
        if self.log_units.any():
            return _from_log(means, stds, self.log_units[columns])
        return means, stds


def to_log(values: Array, units: Array) -> Array:
    return np.where(units > 0, np.arcsinh(values / np.where(units > 0, units, 1)), values)


def _from_log(means: Array, stds: Array, units: Array) -> tuple[Array, Array]:
    """The mean of unit·sinh(z) for a Gaussian z, which lies above its median, and an error bar."""
    is_log = units > 0
    # The data cannot show the far tail of a wide Gaussian, and that tail would dominate the mean.
    size = units * np.exp(np.minimum(stds, 1) ** 2 / 2)
    logs = np.clip(means * is_log, -700, 700)
    return (
        np.where(is_log, size * np.sinh(logs), means),
        np.where(is_log, size * np.cosh(logs) * stds, stds),
    )


def _block_to_log(block: Block, units: Array, by_column: bool) -> Block:
    return replace(block, values=to_log(block.values, block.spread(units, by_column)))
