"""The scales on which a table can be fitted: common, by column, by row, or logarithmic."""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Entries
from ..entries.residuals import Factors
from ..model.chain import Chain
from ..model.scaling import Columns, Scaling, by_column, common, find_scaling
from .log_units import common_log_unit, log_unit_of_each
from .task import Task

LOG_BY_COLUMN = "log by column"


@dataclass(frozen=True)
class Transform:
    """What is done to a task's values before a method centres and fits them.

    Attributes:
        name: As for `Completion.scale`.
        units: What gives all of the task's columns one unit again.
        columns: Each column's centre and scale. The scale is the last step of the `Chain`.
        log_units: Its first step.
        rows: Its second.
    """

    name: str
    units: Array
    columns: Scaling
    log_units: Array
    rows: Scaling | None = None

    @classmethod
    def identity(cls, scaling: Scaling) -> "Transform":
        """The transform that leaves a task with `scaling` as it is."""
        units = scaling.scales / scaling.scales.max()
        name = "linear" if scaling.free_axis is None else "by column"
        return cls(name, units[:-1], replace(scaling, scales=units), 0 * units[:-1])

    @classmethod
    def of(cls, name: str, task: Task, training: Entries) -> "Transform":
        """The transform of that name, as some of the task's entries suggest it."""
        width = len(task.scaling.scales)
        unscaled = Scaling(np.ones(width), np.zeros(width), None)
        found = replace(cls.identity(task.scaling), name=name, columns=unscaled)
        if name == "log":
            unit = common_log_unit(found.apply(training))
            found = replace(found, log_units=np.full(len(found.units), unit))
        if name == LOG_BY_COLUMN:
            units = log_unit_of_each(found.apply(training).dense(), task.is_narrow)
            found = replace(found, log_units=units)
        if name == "by row":
            found = replace(found, rows=by_column(Columns.of(found.apply(training).T)))
        entries = found.apply(training)
        columns = Columns.of(entries)
        last = by_column(columns) if name.endswith("by column") else common(entries, columns)
        return replace(found, columns=replace(last, free_axis=0) if found.rows else last)

    @property
    def has_logs(self) -> bool:
        return bool(self.log_units.any())

    @property
    def _chain(self) -> Chain:
        return Chain(self.log_units, self.rows, self.columns.scales)

    def apply(self, entries: Entries) -> Entries:
        if self.has_logs or self.rows:
            return self._chain.apply(entries.standardised(0, 1 / self.units))
        divisors = self.columns.scales[:-1] / self.units  # This saves copies of large entries.
        return entries if np.all(divisors == 1) else entries.standardised(0, divisors)

    def forward(self, values: Array, rows: Array, columns: Array) -> Array:
        """`apply`, for listed cells."""
        return self._chain.forward(values * self.units[columns], rows, columns)

    def forward_factors(self, factors: Factors) -> Factors | None:
        """`apply`, for an estimate. Only a scale for each column leaves it a product."""
        if self.has_logs or self.rows:
            return None
        return factors[0], factors[1] * (self.units / self.columns.scales[:-1])[:, None]

    def back(self, means: Array, stds: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Estimates and their error bars, in the task's units."""
        means, stds = self._chain.back(means, stds, rows, columns)
        return means / self.units[columns], stds / self.units[columns]


def transforms_to_try(task: Task) -> list[Transform]:
    """The plainest first. Columns in different units cannot share a scale, unless it is the log."""
    entries, may_log = task.fair_split.train, task.options.scale == "auto"
    raw = _in_one_unit(task)
    units_differ = find_scaling(raw, Columns.of(raw)).free_axis
    names = ["by column"] if units_differ else ["linear", "by column", "by row"]
    if may_log and entries.extremes()[0] >= 0:
        names.append("log")
    transforms = [Transform.of(name, task, entries) for name in names]
    if may_log and not entries.transposed:  # Else the columns are no variables.
        logs = Transform.of(LOG_BY_COLUMN, task, entries)
        if logs.has_logs:
            transforms.append(logs)
    return transforms


def scales_of_errors(transforms: list[Transform], task: Task) -> list[Transform]:
    """The scales on which a user would look at the errors, and so on which we compare them.

    They are the task's units, each variable's own, and the logs if a variable is skewed. The
    variables lie along the shorter side, unless the rows differ in their units.
    """
    entries, units = task.fair_split.train, Transform.identity(task.scaling)
    named, of_rows = {each.name: each for each in [*transforms, units]}, entries.transposed
    by_row = of_rows or ("by row" in named and _rows_have_units(_in_one_unit(task)))
    scales = [named[transforms[0].name], named.get("by row" if by_row else "by column")]
    logs = named.get("log" if of_rows else LOG_BY_COLUMN)
    if logs and _has_skewed_variable(logs, entries, of_rows):
        scales.append(logs)
    return list({each.name: each for each in scales if each}.values())


def _in_one_unit(task: Task) -> Entries:
    """The training entries, without the scales that all entries have given their columns."""
    return task.fair_split.train.standardised(0, 1 / Transform.identity(task.scaling).units)


def _rows_have_units(entries: Entries) -> bool:
    """Whether most rows show a spread, and those spreads differ as units do."""
    rows = Columns.of(entries.T)
    return bool(rows.have_spreads.mean() > 1 / 2 and find_scaling(entries.T, rows).free_axis)


def _has_skewed_variable(transform: Transform, entries: Entries, of_rows: bool) -> bool:
    """Whether one that is on the log scale has a standard deviation above its mean."""
    entries = entries.standardised(0, 1 / transform.units)
    variables = Columns.of(entries.T if of_rows else entries)
    # Among counts with zeros, relative errors say little.
    is_logged = entries.cells().values.all() if of_rows else transform.log_units > 0
    return bool(np.any((variables.spreads > variables.means) & is_logged))
