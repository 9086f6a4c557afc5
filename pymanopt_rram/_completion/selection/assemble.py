"""From the user's entries to a task, and from its winner to a `Completion`."""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.axes import Axes
from ..entries.block import sample_product
from ..entries.entries import Cells, Entries
from ..model.completion import Completion, joined
from ..model.estimates import estimate, estimate_block
from ..model.fallback import Fallback, find_islands
from ..model.pattern import Pattern
from ..model.scaling import Columns, Scaling, find_scaling, safe_unit
from ..model.state import FitState, HeldOut, Summary
from ..model.windows import Windows
from .methods.means import Means
from .methods.projected import second_opinion
from .options import ORDERS, axes_of
from .pipeline import Pipeline
from .ratings import rating_range
from .scores import Score, losing_columns
from .task import Task

_SAMPLE_SIZE = 3000
# Two fits that differ by less than this share of the spread are the same but for rounding.
_NO_DOUBT = 1e-8
# Estimates are wild if they are typically this many standard deviations from their column's mean.
_WILD = 2.0


@dataclass(frozen=True)
class Given:
    """What the fit must remember of the entries as they came, in multiples of `unit`."""

    axes: Axes
    count: int
    pattern: Pattern | None
    unit: float
    columns: Columns
    is_constant: Array


def prepare(entries: Entries, axes: Axes) -> tuple[Entries, Scaling, Given]:
    """The entries for the candidates: scaled, and without constant columns, which teach nothing."""
    if (unit := safe_unit(entries)) != 1:
        entries = entries.standardised(0, unit)
    if entries.is_weighted:
        entries = entries.with_weights_over(entries.total_weight / entries.count)
    columns = Columns.of(entries)
    is_constant = columns.are_constant(entries.used_shape[0])
    given = Given(axes, entries.count, Pattern.of(entries), unit, columns, is_constant)
    if is_constant.any() and columns.counts[~is_constant].any():
        entries = entries.in_columns(~is_constant)
        columns = Columns.of(entries)

    scaling = find_scaling(entries, columns)
    if entries.is_weighted:
        # Between columns in different units, the learnt noise levels take the weights' place.
        totals, counts = entries.column_weights, np.maximum(columns.counts, 1)
        mean_weights = totals / counts if scaling.free_axis else totals.sum() / entries.count
        entries = entries.with_weights_over(np.where(totals > 0, mean_weights, 1))
    return entries.standardised(0, scaling.scales[:-1]), scaling.within(np.array(unit)), given


def assemble(task: Task, given: Given, winner: Pipeline) -> Completion:
    fitted, is_means = winner.fitted(), isinstance(winner.base, Means)
    scales = task.scaling.scales * fitted.scales
    is_flat = np.append(given.is_constant, False) | is_means

    # Errors are reported in the data's units. Their squares could overflow there.
    unit = task.scaling.scales.max()
    held_out = held_out_rmse = baseline_rmse = column_rmses = None
    if winner.splits[0].is_real:
        cells = winner.cells
        columns, values = cells.columns, cells.values
        relative = task.scaling.scales[columns] / unit
        errors = winner.score.errors * relative
        means = Means(task, winner.splits).estimates
        of_means = Score.of(means, cells).errors * relative
        units = task.scaling.scales[columns]
        bounded = task.limiter.given.bounded(units * means, columns) / units
        if_flat = Score.of(bounded, cells).errors * relative
        if task.options.method == "auto":  # The search weighs columns alike, and a user may not.
            trusted = winner.is_trusted  # The means are nearer to outliers, which is no merit.
            judged = errors[trusted], if_flat[trusted], columns[trusted], winner.is_near[trusted]
            is_flat[losing_columns(*judged)] = True
        errors = np.where(is_flat[columns], if_flat, errors)
        held_out_rmse = float(unit * np.sqrt(np.mean(errors**2)))
        baseline_rmse = float(unit * np.sqrt(np.mean(of_means**2)))
        column_rmses = task.scaling.scales[:-1] * [
            _rmse_by_column(each / relative, columns, len(scales) - 1)
            for each in (errors, of_means)
        ]
        held_out = _sample(cells._replace(values=values * relative), errors, of_means, unit)
    variances = (fitted.noise_stds * task.scaling.scales[:-1] / unit) ** 2

    # A column that has shown neither its units nor its ties to the others must not steer new rows.
    is_ignored = given.is_constant | (given.columns.counts == 0)
    if task.is_full and not task.is_one_line:
        is_ignored |= ~given.columns.vary
    model = fitted.model
    for_new_rows = replace(
        model.columns, weights=model.columns.weights * np.append(~is_ignored, True)
    )
    outliers = fitted.outliers
    ordered_axes = axes_of(task.options.ordered) or fitted.axes
    summary = Summary(
        method=winner.base.name,
        converged=bool(winner.converged),
        entry_count=given.count,
        noise_level=float(unit * np.sqrt(np.average(variances, weights=task.all.counts[1]))),
        held_out_rmse=held_out_rmse,
        baseline_rmse=baseline_rmse,
        history=tuple(task.clock.records),
        scale=winner.transform.name,
        ordered=next((name for name, axes in ORDERS.items() if axes == ordered_axes), False),
    )
    fit = FitState(
        model=replace(model, columns=for_new_rows),
        scales=scales,
        centres=fitted.centres,
        axes=given.axes,
        pattern=given.pattern,
        postprocessing=fitted.postprocessing,
        bar_factor=fitted.bar_factor,
        fallback=_fallback(given, is_flat, find_islands(task.groups, task.all.counts[0])),
        outliers=None if outliers is None else np.array([outliers.rows, outliers.columns]),
        column_rmses=column_rmses,
        rating_range=rating_range(task, winner),
        held_out=held_out,
    )
    if task.is_full:
        fit = _without_wild_columns(fit, given.columns.counts)
    if task.windows is not None and not is_means:
        fit = replace(fit, windows=_limited_windows(task, fit, task.windows))
    return joined(summary, fit)


def _without_wild_columns(fit: FitState, counts: Array) -> FitState:
    """Answer a column from its mean if a few entries have let its estimates stray far from it.

    The model then takes what it does not know of that column from the others, which may be on
    another scale.
    """
    fallback, rows = fit.fallback, np.arange(fit.shape[0])[:: fit.shape[0] // 100 + 1]
    few = min(2 * (fit.model.rank + 1), np.median(counts) / 4)
    columns = np.flatnonzero((counts > 0) & (counts <= few))
    if fallback is None or not columns.size:
        return fit
    means, stds = estimate_block(fit, rows, columns, with_std=True)
    allowed = _WILD * fallback.stds[columns]
    is_far = np.mean(np.abs(means - fallback.means[columns]), axis=0) > allowed
    unknowns = fit.model.rank if fit.model.is_exact else fit.model.rank + 1
    is_fixed = (counts[columns] >= unknowns) & (stds.mean(axis=0) <= _NO_DOUBT**0.5 * allowed)
    is_flat = fallback.is_flat.copy()
    is_flat[columns] |= is_far & ~is_fixed & (allowed > 0)
    return replace(fit, fallback=replace(fallback, is_flat=is_flat))


def _limited_windows(task: Task, fit: FitState, windows: Windows) -> Windows | None:
    """`windows`, with the doubt that a second fit leaves of far cells, or None if there is none."""
    is_sure = [np.flatnonzero(counts > fit.model.rank) for counts in task.all.counts]
    if not (all(map(len, is_sure)) and not task.clock.is_over and (submatrix := task.submatrix)):
        return windows
    rng = np.random.default_rng(task.seed)
    rows, columns = (rng.choice(lines, _SAMPLE_SIZE) for lines in is_sure)
    ours = estimate(fit, rows, columns, False)[0] / task.scaling.scales[columns]
    other = sample_product(*second_opinion(task, submatrix), rows, columns)
    # Few modes make up the difference, so it can be small by chance: take nearly its largest.
    spread = np.std(ours - task.scaling.centres[columns]) or 1
    share = np.quantile(np.abs(ours - other), 0.98) / spread
    return replace(windows, most_doubt=min(float(share), 1.0)) if share > _NO_DOUBT else None


def _rmse_by_column(errors: Array, columns: Array, width: int) -> Array:
    counts = np.bincount(columns, minlength=width)
    return np.sqrt(np.bincount(columns, errors**2, width) / np.where(counts, counts, np.nan))


def _sample(cells: Cells, errors: Array, of_means: Array, unit: float) -> HeldOut:
    """Enough entries for a picture. The errors are weighted, and all is in multiples of `unit`."""
    kept = slice(None, None, len(errors) // _SAMPLE_SIZE + 1)
    roots = np.sqrt(cells.weights / cells.weights.mean())
    estimates, means = (cells.values + each / roots for each in (errors, of_means))
    in_units = (unit * each[kept] for each in (cells.values, estimates, means))
    return HeldOut(cells.columns[kept].copy(), *in_units)


def _fallback(given: Given, is_flat: Array, islands: tuple[Array, Array]) -> Fallback:
    columns, doubts = given.columns, given.columns.doubts()
    mean = np.average(columns.means, weights=columns.counts)
    spread = np.average(doubts**2 + (columns.means - mean) ** 2, weights=columns.counts) ** 0.5
    stds = np.append(np.where(columns.counts > 0, doubts, spread), spread)
    return Fallback(
        given.unit * np.append(columns.means, mean), given.unit * stds, is_flat, *islands
    )
