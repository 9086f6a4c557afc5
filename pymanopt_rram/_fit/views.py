"""The scales on which a table can be put to the solver: common, by column, by row, or log."""

from dataclasses import dataclass, replace

import numpy as np

from .._algebra.arrays import Array
from .._entries.block import Block
from .._entries.entries import Entries
from .._entries.residuals import Factors
from .scaling import Columns, Scaling, by_column, common

# A line needs so many entries for its own spread to be more than a guess.
_ENOUGH_ENTRIES = 8
# Spreads within this factor of each other are as good as one.
_ALIKE = 1.5
# Data is skewed if its mean is this many times its median, which is so from a log-spread of 0.6.
_SKEWED = 1.2
# A variable ranges over orders of magnitude if the spread of its log is above this.
_WIDE = 1.0


@dataclass(frozen=True)
class View:
    """How a task's values are transformed before the solver centres them.

    Attributes:
        name: `"linear"` for one common scale, `"by column"`, `"by row"` or `"log"`.
        units: What gives all of the task's columns one unit again.
        log_unit: On a log scale, a value x in that unit becomes asinh(x / log_unit).
        rows: Each row's centre and scale, which come next.
        columns: Each column's, of which the scale comes last.
    """

    name: str
    units: Array
    columns: Scaling
    log_unit: float = 0.0
    rows: Scaling | None = None

    @classmethod
    def as_scaled(cls, scaling: Scaling) -> "View":
        """The view that leaves a task with `scaling` as it is."""
        units = scaling.scales / scaling.scales.max()
        name = "linear" if scaling.free_axis is None else "by column"
        return cls(name, units[:-1], replace(scaling, scales=units))

    @classmethod
    def of(cls, name: str, entries: Entries, scaling: Scaling) -> "View":
        """The view of a task with `scaling`, as its `entries` suggest it."""
        width = len(scaling.scales)
        plain = Scaling(np.ones(width), np.zeros(width), None)
        view = cls(name, scaling.scales[:-1] / scaling.scales.max(), plain)
        if name == "log":
            view = replace(view, log_unit=_low_value(view.apply(entries)))
        if name == "by row":
            view = replace(view, rows=by_column(Columns.of(view.apply(entries).T)))
        entries = view.apply(entries)
        columns = Columns.of(entries)
        found = by_column(columns) if name == "by column" else common(entries, columns)
        return replace(view, columns=replace(found, free_axis=0) if view.rows else found)

    def apply(self, entries: Entries) -> Entries:
        if not (self.log_unit or self.rows):
            divisors = self.columns.scales[:-1] / self.units
            return entries if np.all(divisors == 1) else entries.standardised(0, divisors)
        entries = entries.standardised(0, 1 / self.units)
        if self.log_unit:
            entries = on_log_scale(entries, self.log_unit)
        if self.rows:
            scales = self.rows.scales[:-1]
            entries = entries.T.standardised(self.rows.centres[:-1] * scales, scales).T
        return entries.standardised(0, self.columns.scales[:-1])

    def forward(self, values: Array, rows: Array, columns: Array) -> Array:
        """`apply`, for listed cells."""
        values = values * self.units[columns]
        if self.log_unit:
            values = np.arcsinh(values / self.log_unit)
        if self.rows:
            values = values / self.rows.scales[rows] - self.rows.centres[rows]
        return values / self.columns.scales[columns]

    def forward_factors(self, factors: Factors) -> Factors | None:
        """`apply`, for an estimate. On a log scale it would have no factors."""
        if self.log_unit:
            return None
        left, right = factors[0], factors[1] * self.units[:, None]
        if self.rows:
            left = np.column_stack([left / self.rows.scales[:-1, None], -self.rows.centres[:-1]])
            right = np.column_stack([right, np.ones(len(right))])
        return left, right / self.columns.scales[:-1, None]

    def back(self, means: Array, stds: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Estimates and their error bars, in the task's units."""
        means, stds = means * self.columns.scales[columns], stds * self.columns.scales[columns]
        if self.rows:
            means = (means + self.rows.centres[rows]) * self.rows.scales[rows]
            stds = stds * self.rows.scales[rows]
        if self.log_unit:
            means, stds = from_log(means, stds, self.log_unit)
        return means / self.units[columns], stds / self.units[columns]


def on_log_scale(entries: Entries, unit: float) -> Entries:
    return entries.derive(_asinh, (), (unit,))


def from_log(means: Array, stds: Array, unit: float) -> tuple[Array, Array]:
    """The mean of unit·sinh(z) for a Gaussian z, which lies above its median, and an error bar."""
    # The tail of a wide Gaussian is more than the data can vouch for, and would swamp the mean.
    lift = np.exp(np.minimum(stds, 1) ** 2 / 2)
    means = np.clip(means, -700, 700)
    return unit * np.sinh(means) * lift, unit * np.cosh(means) * lift * stds


def views_to_try(entries: Entries, scaling: Scaling, may_log: bool) -> list[View]:
    """The task's own view, and the others that differ from it for its `entries`."""
    views = [View.as_scaled(scaling)]
    if scaling.free_axis is None:
        for name, lines in ("by column", Columns.of(entries)), ("by row", Columns.of(entries.T)):
            spreads = lines.spreads[lines.have_spreads]
            is_known = np.median(lines.counts[lines.counts > 0]) >= _ENOUGH_ENTRIES
            if is_known and spreads.size and spreads.max() > _ALIKE * spreads.min():
                views.append(View.of(name, entries, scaling))
    cells = entries.cells()
    values = cells.values * views[0].units[cells.columns]
    is_skewed = values.min() >= 0 and values.mean() > _SKEWED * np.median(values)
    if may_log and is_skewed and len(np.unique(values)) > 2:
        views.append(View.of("log", entries, scaling))
    return views


def yardsticks(views: list[View], entries: Entries) -> list[View]:
    """The views in whose units to compare errors: those in which a user would look at them.

    The lines of the shorter side are taken for the variables. If they range over orders of
    magnitude, only relative errors mean anything. Else it is the task's units, and the variables'.
    """
    variables = "by row" if entries.transposed else "by column"
    if (log := views[-1]).log_unit:
        logs = log.apply(entries)
        spreads = Columns.of(logs.T if entries.transposed else logs).spreads
        if np.median(spreads) * log.columns.scales[0] > _WIDE:
            return [log]
    return [views[0], *(view for view in views[1:] if view.name == variables)]


def _low_value(entries: Entries) -> float:
    """Where the log scale turns linear: at the least value, or higher as zeros are common."""
    (lows,) = entries.reduce(_block_low_value)
    return float(np.median(lows)) if lows.size else 1.0


def _block_low_value(block: Block) -> tuple[tuple[Array], tuple[()]]:
    positive = block.values[block.values > 0]
    level = 1 - len(positive) / max(len(block.values), 1)
    return (np.quantile(positive, [level]) if positive.size else positive,), ()


def _asinh(block: Block, unit: float) -> Block:
    return replace(block, values=np.arcsinh(block.values / unit))
