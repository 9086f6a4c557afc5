"""The estimates of a fit, by position. One past the last row or column stands for the unseen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.resources import check_memory

from .limits import Limits
from .state import FitState


def estimate(fit: FitState, rows: Array, columns: Array, with_std: bool) -> tuple[Array, Array]:
    """The means by position and, if `with_std`, their standard deviations."""
    means, stds = _free_estimate(fit, rows, columns, with_std)

    def stds_of(cells: Array) -> Array:
        if with_std:
            return stds[cells]
        return _free_estimate(fit, rows[cells], columns[cells], with_std=True)[1]

    limits = fit.postprocessing.limits
    limited = limits.applied(means, rows, columns, stds_of)
    if not with_std:
        return limited, stds
    stds = widened(fit, rows, columns, limited, stds)
    return limited, limits.error_bars(stds, limited - means, columns)


def widened(fit: FitState, rows: Array, columns: Array, means: Array, stds: Array) -> Array:
    """The error bars, with the doubt of an extrapolation."""
    if fit.extrapolation is None or fit.fallback is None:
        return stds
    doubts = fit.extrapolation.doubts_at(rows, columns, fit.shape[1])
    return np.hypot(stds, doubts * fit.fallback.unrelated_errors(means, columns))


def _free_estimate(
    fit: FitState, rows: Array, columns: Array, with_std: bool
) -> tuple[Array, Array]:
    """`estimate`, before the limits."""
    steps = fit.postprocessing
    chain = steps.chain(fit.scales)
    means = fit.model.means(rows, columns) + fit.centres[columns]
    stds = np.zeros(len(rows))
    column_shifts = 0 * fit.scales if steps.column_shifts is None else steps.column_shifts
    depends_on_bar = (chain.log_units > 0) | (column_shifts != 0)
    if with_std or depends_on_bar.any():
        needed = slice(None) if with_std else depends_on_bar[columns]
        variances = fit.model.variances(rows[needed], columns[needed])
        stds[needed] = fit.bar_factor * np.sqrt(variances)
    if steps.shifts is not None and steps.bar_factors is not None:
        means += steps.shifts[rows, columns]
        stds *= steps.bar_factors[rows, columns]
    if steps.column_bar_factors is not None:
        stds *= steps.column_bar_factors[columns]
    if steps.column_shifts is not None:
        means += np.clip(steps.column_shifts[columns], -stds, stds)
    means, stds = chain.back(means, stds, rows, columns)
    stds = steps.log_bar_factor * stds
    if (fallback := fit.fallback) is not None:
        if fit.windows and with_std:  # Far from all entries, an estimate may be unrelated.
            unrelated = fallback.unrelated_errors(means, columns)
            stds = np.hypot(stds, fit.windows.doubts(rows, columns) * unrelated)
        applies = fallback.applies(rows, columns)
        means = np.where(applies, fallback.means[columns], means)
        stds = np.where(applies, fallback.stds[columns], stds)
    return means, stds


def estimate_rows(fit: FitState, rows: Array) -> Array:
    """The means of whole rows, and of an unseen column."""
    width = fit.shape[1] + 1
    check_memory(f"a dense {len(rows):,} × {width - 1:,} matrix", 8 * len(rows) * width)
    means, step = np.empty((len(rows), width)), 2**20 // width + 1
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        means[start : start + step] = estimate_block(fit, part, np.arange(width), False)[0]
    return means


def row_estimator(fit: FitState) -> Callable[[int], Array]:
    if not fit.postprocessing.is_linear:
        return lambda row: estimate_rows(fit, np.array([row]))[0, :-1]
    left, right = factors_of(fit)
    return lambda row: right[:-1] @ left[row]


def factors_of(fit: FitState) -> tuple[Array, Array]:
    """Two matrices whose product is the estimate, each with a last row for unseen labels."""
    (m, n), steps = fit.shape, fit.postprocessing
    if not steps.is_linear:
        dense = estimate_rows(fit, np.arange(m + 1))
        return (dense, np.eye(n + 1)) if m >= n else (np.eye(m + 1), dense.T)
    left, right = fit.model.factors()
    right[:, -1] += fit.centres
    right *= fit.scales[:, None]
    if steps.row_centres is not None and steps.row_scales is not None:
        left = np.column_stack([left, steps.row_centres]) * steps.row_scales[:, None]
        right = np.column_stack([right, np.ones(n + 1)])
    if fit.fallback is not None:
        left, right = fit.fallback.laid_over(left, right)
    used = np.logical_and(left.any(axis=0), right.any(axis=0))
    used[0] |= not used.any()
    return left[:, used], right[:, used]


def unbounded(fit: FitState) -> FitState:
    """`fit` without the limits of its estimates."""
    return replace(fit, postprocessing=fit.postprocessing.within(Limits()))


def estimate_block(
    fit: FitState, rows: Array, columns: Array, with_std: bool
) -> tuple[Array, Array]:
    """`estimate`, where these rows and columns cross."""
    cells = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
    means, stds = estimate(fit, *cells, with_std)
    return means.reshape(len(rows), -1), stds.reshape(len(rows), -1)
