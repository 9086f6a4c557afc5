"""What a user must be told of a fit that the data leaves in doubt."""

from collections.abc import Iterator

import numpy as np

from ..model.completion import Completion, state_of
from .assemble import Given
from .options import axes_of
from .task import Task

# The share of the data's spread by which two fits must differ in far cells, to be worth a warning.
_NOTABLE_DOUBT = 0.1
_FEW_OUTLIERS = 0.03
_ALL_EQUAL = (
    "all values are equal, so the estimates are too, and recommend goes by which cells are "
    "observed; for estimates of whether something happens, give the cells where it did not as 0"
)
ONLY_MEANS = (
    "no model predicts held-out entries clearly better than the column means, so the gaps get "
    "those. The columns may be unrelated, or have too few entries to show how"
)


def concerns(fit: Completion, given: Given, task: Task) -> Iterator[str]:
    """The text of each `UnderdeterminedWarning`."""
    state = state_of(fit)
    if _are_all_equal(given):
        yield _ALL_EQUAL
        return
    if (count := task.groups[0].max() + 1) > 1:
        yield (
            f"the data is disconnected: its entries form {count:,} groups that share no row or "
            "column. Cells between groups get their column's mean; for better estimates, add "
            "entries that link the groups"
        )
    if state.windows and state.windows.most_doubt > _NOTABLE_DOUBT:
        yield (
            "each row is seen in only a part of the columns, and the data does not fix how the "
            f"parts join. The {state.windows.far_share:.0%} of the cells that lie far from all "
            "entries may be much worse than the held-out error, so check their standard deviations"
        )
    if state.model.is_exact and not _is_single_series(fit, task):
        lines = state.model.undetermined_lines(task.all)
        if count := sum(map(len, lines)):
            have, their = ("has", "its") if count == 1 else ("have", "their")
            yield (
                f"{given.axes.describe(*lines)} {have} too few independent entries for an exact "
                f"fit, so {their} gaps are only estimates. Check their standard deviations, or "
                "add entries"
            )
    if fit.method == "means":
        yield ONLY_MEANS
    outliers = np.empty(0) if state.outliers is None else state.outliers[1]
    if (share := len(outliers) / fit.entry_count) > _FEW_OUTLIERS:
        columns = np.bincount(outliers).argmax(axis=0, keepdims=True)
        yield (
            f"{share:.0%} of the entries are left out as outliers, since the others are then "
            f"predicted better; {given.axes.describe(columns[:0], columns)} has the most. Look at "
            'fit.outliers, and pass method="bayes" if they are real values'
        )
    if task.options.method != "auto" and (fit.held_out_rmse or 0) > (fit.baseline_rmse or 0):
        yield (
            f"on held-out entries, method={fit.method!r} does worse than column means: an RMSE of "
            f'{fit.held_out_rmse:.4g} against {fit.baseline_rmse:.4g}; try method="auto"'
        )


def _is_single_series(fit: Completion, task: Task) -> bool:
    """Whether the entries form one line with an order along it, which is then interpolated."""
    return task.is_one_line and any(task.all.used_shape[axis] > 1 for axis in axes_of(fit.ordered))


def _are_all_equal(given: Given) -> bool:
    means = given.columns.means
    have_one_mean = np.ptp(means) <= 1e-12 * np.abs(means).max()
    return bool(given.count > 1 and have_one_mean and not given.columns.vary.any())
