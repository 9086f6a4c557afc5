"""The fits that fill a table: that of the table itself, and those of other views that help."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn

from ..entries.axes import Axes
from ..entries.ingest import Triplets
from ..model.bounds import given_bounds
from ..model.completion import Completion, state_of
from ..model.estimates import estimate, widened
from ..model.labels import APART
from ..selection.complete import attempt, times_along
from ..selection.concerns import ONLY_MEANS
from ..selection.options import Options, axes_of
from ..selection.progress import progress_bar
from .folding import Folding
from .further_fits import FurtherFits
from .panels import Panel
from .row_labels import groups_of, headings

if TYPE_CHECKING:
    import pandas as pd

# A folded column with so many times the table's held-out error has no say, however sure it is.
# On average it would deserve a tenth.
_FAR_WORSE = 3.0

Estimates = tuple[Array, Array]  # The means and the error bars.


class NoPanelError(Exception):
    """Validation has not borne a panel out, so its keys are to be fitted like other columns."""


@dataclass(frozen=True)
class TableFit:
    """What `fit_table` has found.

    Attributes:
        fit: The fit of the table. The rows of a panel are sorted by unit and time.
        width: How many of its columns are numbers. The rest are indicators.
        places: The row of `fit` for each of the table's, if they differ.
        folding: How the columns were folded, if they were.
        replacements: For some columns, estimates that take the place of those of `fit` wherever
            their error bar is finite.
        is_apart: The rows that are no steps of a series, and so stay empty without data.
    """

    fit: Completion
    width: int
    panel: Panel | None = None
    places: Array | None = None
    folding: Folding | None = None
    replacements: dict[int, Estimates] = field(default_factory=dict)
    is_apart: Array | None = None

    def filled(self, table: Array, with_std: bool = False) -> Estimates:
        """A copy of the table's numbers with estimates in their gaps, and the error bars.

        A row, column or unit without data stays empty, unless the fit has used its neighbours.
        """
        filled = table[:, : self.width].copy()
        is_wanted = np.isnan(filled) & self._can_fill(np.isnan(table))[:, : self.width]
        stds, (rows, columns) = 0 * filled, np.nonzero(is_wanted)
        found = estimate(state_of(self.fit), self.placed(rows), columns, with_std)
        filled[is_wanted], stds[is_wanted] = found
        for j, (means, bars) in self.replacements.items():
            is_new = is_wanted[:, j] & np.isfinite(bars)
            cells = self.placed(np.flatnonzero(is_new)), np.full(is_new.sum(), j)
            filled[is_new, j] = means[is_new]
            stds[is_new, j] = widened(state_of(self.fit), *cells, means[is_new], bars[is_new])
        return filled, stds

    def estimates_at(self, is_wanted: Array, column: int) -> Estimates:
        """For each row of one column. The error bar is infinite where none is wanted."""
        means, stds = np.zeros(len(is_wanted)), np.full(len(is_wanted), np.inf)
        rows = self.placed(np.flatnonzero(is_wanted))
        columns = np.full(len(rows), column)
        means[is_wanted], stds[is_wanted] = estimate(state_of(self.fit), rows, columns, True)
        if column in self.replacements:
            others, bars = self.replacements[column]
            return np.where(np.isfinite(bars), others, means), np.where(
                np.isfinite(bars), bars, stds
            )
        return means, stds

    def placed(self, rows: Array) -> Array:
        return rows if self.places is None else self.places[rows]

    def _can_fill(self, is_gap: Array) -> Array:
        axes, has_data = axes_of(self.fit.ordered), ~is_gap.all(axis=1)
        columns = ~is_gap.all(axis=0) | (1 in axes)
        if self.panel:
            rows = np.isin(self.panel.units, self.panel.units[has_data])
        else:
            rows = np.logical_or(has_data, 0 in axes or self.folding is not None)
        if self.is_apart is not None:
            rows &= has_data | ~self.is_apart
        empty = self.placed(np.flatnonzero(~rows)), np.flatnonzero(~columns)
        if count := sum(map(len, empty)):
            fault = "has no data, so it stays" if count == 1 else "have no data, so they stay"
            message = f"{state_of(self.fit).axes.describe(*empty)} {fault} empty"
            warn(f"{message}; add some values, or leave out what is empty", UnderdeterminedWarning)
        return np.outer(rows, columns)


def may_use_order(options: Options) -> bool:
    """Whether the options leave it to us to find a panel or a cycle."""
    is_plain = all(each is None for each in (options.initial, options.weights, options.shape))
    return is_plain and options.method == "auto" and options.ordered in ("auto", "rows")


def fit_table(
    data: Triplets,
    width: int,
    options: Options,
    panel: Panel | None = None,
    labels: Sequence["pd.Series"] = (),
) -> TableFit:
    """The first `width` columns of `data` are numbers, and `labels` are columns beside it.

    Any weights are one for each triplet.
    """
    start, places, in_order = time.monotonic(), None, data
    if panel:
        if options.ordered not in ("auto", "rows"):
            raise ValueError("a panel needs the order of its rows; leave ordered at its default")
        if options.method != "auto":
            options = replace(options, ordered="rows")
        in_order, places = _sorted(data, panel)
    with progress_bar(options.progress) as progress:
        if panel:
            progress.expect(1 + len(_with_gaps(_numbers(data, width))), "fits")
        first = attempt(in_order, options, progress)
        is_ordered = 0 in axes_of(first.fit.ordered)
        if panel and panel.is_on_trial and first.fit.converged and not is_ordered:
            raise NoPanelError
        found = TableFit(first.fit, width, panel, places)
        further = FurtherFits(options, start, progress)
        if first.fit.converged and 1 < width < data.shape[1] and first.fit.method != "gaussian":
            found = _with_numbers_alone(found, in_order, _numbers(data, width), further)
        if first.fit.converged and may_use_order(options):
            found = _with_folding(found, data, further)

    if panel:
        panel.warn_of_faults(data, width)
    order = slice(None) if places is None else np.argsort(places)
    groups = [each._replace(codes=each.codes[order]) for each in groups_of(labels)]
    # Where other fits have their say, the gaps do not get the column means.
    fit = first.accepted(ONLY_MEANS if found.replacements else "", groups)
    further.warn_of_losses()
    fit = replace(fit, converged=fit.converged and not further.late)
    return replace(found, fit=fit, is_apart=None if panel else _rows_apart(data, labels))


def _rows_apart(data: Triplets, labels: Sequence["pd.Series"]) -> Array:
    """With times, those that are near no other. Else the headings."""
    if (times := times_along(data, data.axes).get(0)) is not None:
        jumps = np.diff(np.sort(times), prepend=-np.inf, append=np.inf)
        return (np.minimum(jumps[:-1], jumps[1:]) > APART)[np.argsort(np.argsort(times))]
    return headings(labels, np.bincount(data.rows, minlength=data.shape[0]) > 0)


def _sorted(data: Triplets, panel: Panel) -> tuple[Triplets, Array | None]:
    """The rows by unit and time, so that their given order changes nothing; and their places."""
    import pandas as pd

    order = np.argsort(panel.timeline)
    data = replace(data, times=panel.timeline[order])
    if np.all(np.diff(order) > 0):
        return data, None
    places, (rows, columns) = np.argsort(order), data.axes.labels
    axes = replace(data.axes, labels=(pd.Index(order) if rows is None else rows[order], columns))
    return replace(data, rows=places[data.rows], axes=axes), places


def _numbers(data: Triplets, width: int) -> Array:
    table, is_number = np.full((data.shape[0], width), np.nan), data.columns < width
    table[data.rows[is_number], data.columns[is_number]] = data.values[is_number]
    return table


def _with_gaps(numbers: Array) -> Array:
    is_gap = np.isnan(numbers)
    return np.flatnonzero(is_gap.any(axis=0) & ~is_gap.all(axis=0))


def _with_numbers_alone(
    found: TableFit, data: Triplets, numbers: Array, further: FurtherFits
) -> TableFit:
    """The numbers need not share their low rank with many indicators."""
    width, bounds, weights = found.width, further.options.bounds, further.options.weights
    kept, times = data.columns < width, times_along(data, data.axes).get(0)
    if bounds is not None and not isinstance(bounds, str):
        bounds = [end[:width] for end in given_bounds(bounds, data.shape[1], data.axes.labels[1])]
    cells = data.rows[kept], data.columns[kept], data.values[kept]
    weights = None if weights is None else np.asarray(weights)[kept]
    options = replace(further.options, bounds=bounds, weights=weights)
    alone = further.fit(Triplets(*cells, (data.shape[0], width), Axes(), times), options)
    if alone and np.mean(_relative_errors(found.fit)[:width] - _relative_errors(alone)) > 0:
        return _replaced(found, alone, numbers)
    return found


def _relative_errors(fit: Completion) -> Array:
    errors = fit.column_errors()
    return (errors.held_out_rmse / errors.baseline_rmse).fillna(1).to_numpy()


def _replaced(found: TableFit, better: Completion, numbers: Array) -> TableFit:
    is_seen, source = ~np.isnan(numbers), replace(found, fit=better)
    is_wanted = ~is_seen & is_seen.any(axis=1, keepdims=True)
    columns = np.flatnonzero(is_seen.any(axis=0)).tolist()
    return replace(
        found, replacements={j: source.estimates_at(is_wanted[:, j], j) for j in columns}
    )


def _with_folding(found: TableFit, data: Triplets, further: FurtherFits) -> TableFit:
    """Each gap gets a blend of two estimates, by the error bars that validation has given them."""
    times = times_along(data, data.axes).get(0)
    if not found.panel and times is None and 0 not in axes_of(found.fit.ordered):
        return found
    numbers = _numbers(data, found.width)
    is_gap, columns = np.isnan(numbers), _with_gaps(numbers)
    if found.panel:
        folding = Folding.of_panel(found.panel)
    else:
        folding = Folding.of_cycle(numbers[:, columns], times)
    if folding is None:
        return found

    replacements, limits = dict(found.replacements), state_of(found.fit).postprocessing.limits
    options = replace(further.options, bounds="auto", ordered="auto")
    rmses = found.fit.column_errors().held_out_rmse.to_numpy()
    for done, j in enumerate(columns.tolist(), 1):
        further.progress.expect(1 + len(columns), "fits", done)
        matrix = folding.matrix_of(numbers[:, j])
        if not (fit := matrix and further.fit(matrix, options)):
            continue
        means, stds = found.estimates_at(is_gap[:, j], j)
        others, bars = folding.estimates(numbers[:, j], fit)
        if (fit.held_out_rmse or 0) > _FAR_WORSE * rmses[j]:
            bars[~is_gap.all(axis=1)] = np.inf  # The table's own errors hold only beside some data.
        if (rows := np.flatnonzero(np.isfinite(bars))).size:
            shares = (stds[rows] / (np.hypot(stds[rows], bars[rows]) + 1e-300)) ** 2
            others, own = others[rows], np.full(len(rows), j)
            near = limits.near(others, found.placed(rows), own)
            # Of a row without data, the regression knows nothing.
            others = limits.bounded(np.where(is_gap[rows].all(axis=1), others, near), own)
            means[rows] += shares * (others - means[rows])
            # The two rest on the same entries, so their errors are far from independent.
            stds[rows] += shares * (bars[rows] - stds[rows])
            replacements[j] = means, stds
    if not replacements:
        return found
    return replace(found, folding=folding, replacements=replacements)
