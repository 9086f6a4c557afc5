"""Adding rows to a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.wording import counted, listed

from ..entries.axes import Axes
from ..entries.block import DuplicateCellError
from ..entries.entries import Entries
from ..entries.ingest import Triplets, to_triplets
from ..entries.local import LocalBlocks
from ..entries.validation import explain_duplicate, observed_only
from ..solvers.new_rows import solve_new_rows
from .labels import locate
from .postprocessing import Postprocessing
from .scaling import Columns, by_column
from .state import FitState

if TYPE_CHECKING:
    import pandas as pd


def extended(fit: FitState, data: Any) -> tuple[FitState, int]:
    """`Completion.extend`: the longer fit, and the number of its new entries."""
    (m, n), found = fit.shape, _listed(fit, data)
    height, labels = found.shape[0], _joined_labels(fit, found)
    rows, columns, values, _ = observed_only(found.rows, found.columns, found.values, None)
    is_known = columns < n
    if len(values) and not is_known.any():
        raise ValueError("none of the new rows' columns is in the fit")
    if unknown := int(np.sum(~is_known)):
        warn(
            f"the fit has not seen {_unknown_columns(fit, data)}, so it ignores "
            f"{counted(unknown, 'value')} of the new rows; to add columns, pass all the data to "
            "complete, with this fit as initial=",
            UnderdeterminedWarning,
        )
    rows, columns, values = rows[is_known], columns[is_known], values[is_known]
    try:
        blocks = LocalBlocks.from_triplets((height, n), rows, columns, values, "error", None)
    except DuplicateCellError as error:
        axes = Axes((found.axes.labels[0], fit.axes.labels[1]))
        raise explain_duplicate(error, False, axes) from None
    given = Entries(blocks, (height, n), transposed=False)
    entries, steps = _in_model_units(fit, given)
    side, outliers = solve_new_rows(fit.model, entries)
    cells = None if outliers is None else outliers.cells()
    if steps.baseline:
        table = given.dense()
        if cells:
            table[cells.rows, cells.columns] = np.nan
        steps = replace(steps, baseline=steps.baseline.with_rows(table, m))

    changes: dict[str, Any] = {}
    if cells and fit.outliers is not None:
        changes["outliers"] = np.hstack([fit.outliers, [m + cells.rows, cells.columns]])
    if fit.fallback is not None:
        islands = np.full(height, -1)
        np.maximum.at(islands, rows, fit.fallback.column_islands[columns])
        row_islands = np.insert(fit.fallback.row_islands, m, islands)
        changes["fallback"] = replace(fit.fallback, row_islands=row_islands)
    if fit.windows is not None:
        changes["windows"] = fit.windows.extended(entries)
    longer = replace(
        fit,
        model=replace(fit.model, rows=fit.model.rows.with_lines(side)),
        axes=replace(fit.axes, labels=(labels, fit.axes.labels[1])),
        postprocessing=steps,
        added_rows=fit.added_rows + height,
        pattern=fit.pattern and fit.pattern.extended(fit.shape, height, rows, columns),
        **changes,
    )
    return longer, len(values)


def _unknown_columns(fit: FitState, data: Any) -> str:
    if isinstance(data, tuple):
        ids = np.asarray(data[1]).ravel()
    else:
        ids = data.columns[data.notna().any()]
    names = list(
        dict.fromkeys(ids[locate(fit.axes, fit.shape[1], 1, ids) == fit.shape[1]].tolist())
    )
    return f"the column{'s' * (len(names) > 1)} {listed(names)}"


def _in_model_units(fit: FitState, entries: Entries) -> tuple[Entries, Postprocessing]:
    """The new rows' entries as the model sees them, and the fit's later steps with those rows."""
    steps, (m, _), height = fit.postprocessing, fit.shape, entries.shape[0]
    entries = entries.in_columns(fit.model.columns.weights[:-1] > 0)
    chain = steps.chain(fit.scales)
    if steps.row_centres is not None and steps.row_scales is not None:
        unit = steps.row_scales[-1]  # Squares in the data's units could overflow.
        own = by_column(Columns.of(entries.T.standardised(0, unit)), (1.0, steps.row_centres[-1]))
        chain = replace(chain, rows=own.within(unit))
        steps = replace(
            steps,
            row_centres=np.insert(steps.row_centres, m, own.centres[:-1]),
            row_scales=np.insert(steps.row_scales, m, unit * own.scales[:-1]),
        )
    if steps.shifts is not None and steps.bar_factors is not None:
        # Like unseen rows, they have no neighbours.
        lines = np.minimum(np.arange(m + height + 1), m)
        steps = replace(steps, shifts=steps.shifts[lines], bar_factors=steps.bar_factors[lines])
    return chain.apply(entries, fit.centres[:-1]), steps


def _listed(fit: FitState, data: Any) -> Triplets:
    """The new rows' entries, numbered from 0, in the fit's columns or one past them."""
    (m, n), (row_labels, column_labels) = fit.shape, fit.axes.labels
    if not (isinstance(data, tuple) and len(data) == 3):
        found = to_triplets(data, None)
        own = found.axes.labels[1]
        if own is not None and column_labels is not None and not own.equals(column_labels):
            return replace(found, columns=locate(fit.axes, n, 1, own)[found.columns])
        if found.shape[1] != n:
            raise ValueError(
                f"the new rows must have the fit's {counted(n, 'column')}, got {found.shape[1]}"
            )
        return found

    import pandas as pd

    rows, columns = np.asarray(data[0]), locate(fit.axes, n, 1, data[1])
    if row_labels is None:
        found = to_triplets((rows, columns, data[2]), None)
        first = m if found.axes.labels[0] is None and found.rows.min() >= m else 0
        return replace(found, rows=found.rows - first, shape=(found.shape[0] - first, n))
    codes, labels = pd.factorize(rows.ravel(), use_na_sentinel=False)
    found = to_triplets((codes.reshape(rows.shape), columns, data[2]), None)
    return replace(found, axes=Axes((pd.Index(labels, name=row_labels.name), None)))


def _joined_labels(fit: FitState, found: Triplets) -> "pd.Index | None":
    old, new = fit.axes.labels[0], found.axes.labels[0]
    if old is None:
        return None
    import pandas as pd

    def is_default(labels: pd.Index | None) -> bool:
        return labels is None or labels.equals(pd.RangeIndex(len(labels)))

    if is_default(old) and is_default(new):
        return pd.RangeIndex(len(old) + found.shape[0], name=old.name)
    if new is None:
        raise ValueError("the fit's rows have labels, so the new rows need them too")
    if len(repeated := new[new.isin(old)]):
        raise ValueError(
            f"the fit already has the row {repeated.tolist()[0]!r}; to add values to it, pass all "
            "the data to complete, with this fit as initial=, or else give it a new label"
        )
    return old.append(new)


def without_rows(fit: FitState) -> FitState:
    """The fit's columns alone, which are all that new rows need. The rows are not copied."""
    steps = fit.postprocessing
    changes: dict[str, Any] = {}
    by_row = "shifts", "bar_factors", "row_centres", "row_scales"
    last = {name: each[-1:] for name in by_row if (each := getattr(steps, name)) is not None}
    baseline = steps.baseline and steps.baseline.without_rows()
    if fallback := fit.fallback:
        changes["fallback"] = replace(fallback, row_islands=fallback.row_islands[-1:])
    return replace(
        fit,
        model=replace(fit.model, rows=fit.model.rows.without_lines()),
        axes=Axes((None, fit.axes.labels[1])),
        postprocessing=replace(steps, baseline=baseline, **last),
        pattern=None,
        windows=None,
        extrapolation=None,
        outliers=None,
        **changes,
    )
