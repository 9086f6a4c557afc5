"""What the nearest entries along an ordered axis say of a gap."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..model.labels import APART
from .scores import EXACT

# In standard errors: the agreement that is worth a test, and that which chance cannot bring about.
LIKELY, BEYOND_DOUBT = 2.5, 5.0
# Each term comes with weights that fall as these powers of the distance to its neighbours.
_DECAYS = 0.1, 0.7
# In entries: what pulls each coefficient, and each series' own statistics, towards zero.
RIDGE = 5.0
# Interpolation takes over in a column that is so many times smoother than a typical one.
_FAR_SMOOTHER = 20.0
# A series may turn in a gap. So many monotone entries vouch for one step away from them.
_MONOTONE_PER_STEP = 10
# The distances from the nearest entries at which a gap enters the next zone.
_BORDERS = 1.5, 4
ZONES = len(_BORDERS) + 1


@dataclass(frozen=True)
class Order:
    """The axes along which neighbours may help. If `is_given`, they need not prove that they do.

    Attributes:
        times: For an axis that has them, the time of each row or column.
    """

    axes: tuple[int, ...] = ()
    is_given: bool = False
    times: dict[int, Array] = field(default_factory=dict)


def alike_axes(
    table: Array, times: dict[int, Array], bar: float, among: tuple[int, ...] = (0, 1)
) -> tuple[int, ...]:
    """The axes along which neighbours agree by `bar` standard errors. NaN marks the gaps."""
    axes = []
    for axis in among:
        lines = np.moveaxis(table, axis, 0)[np.argsort(times[axis]) if axis in times else ...]
        # The median halves a skewed column too. The mean decides for values that tie with it.
        masked = np.ma.masked_invalid(lines)
        medians, means = np.ma.median(masked, axis=0).filled(0), masked.mean(axis=0).filled(0)
        signs = np.nan_to_num(np.sign(lines - np.where(lines == medians, means, medians)))
        signs -= (signs != 0) * signs.sum(axis=0) / np.maximum(np.abs(signs).sum(axis=0), 1)
        agreements = signs[1:] * signs[:-1]
        # One sum for each pair of neighbours, as the cells of one row are not independent.
        pairs = agreements.sum(axis=1)
        in_all = pairs.sum() > bar * np.linalg.norm(pairs)
        in_one = agreements.sum(axis=0) > BEYOND_DOUBT * np.linalg.norm(agreements, axis=0)
        if in_all or in_one.any():
            axes.append(axis)
    return tuple(axes)


class AxisTerms(NamedTuple):
    """What the neighbours along one axis say of some cells.

    Attributes:
        move: The way from the estimate to the interpolation.
        share: How much of that way to go, by the errors of the two in the cell's series.
        least_share: How much of it to go in any case. It is 1 in a series without entries.
        variance: What is left of the error after `share`, or ∞ in a series with no other entry.
        narrowing: The factor of the error bar, which is below 1 in a smooth or monotone series.
        regressors: What the regression has to work with.
        distance: To the nearest entries.
        lowest: The lowest shift that keeps a monotone series monotone, or NaN for no limit.
        highest: The highest such shift.
    """

    move: Array
    share: Array
    least_share: Array
    variance: Array
    narrowing: Array
    regressors: Array
    distance: Array
    lowest: Array
    highest: Array


Terms = dict[int, AxisTerms]


def joined(parts: list[Terms]) -> Terms:
    """The terms of the cells of all `parts`."""
    fields = {axis: zip(*(part[axis] for part in parts), strict=True) for axis in parts[0]}
    return {axis: AxisTerms(*map(np.concatenate, each)) for axis, each in fields.items()}


def terms_at(terms: Terms, cells: Array) -> Terms:
    return {axis: AxisTerms(*(each[cells] for each in own)) for axis, own in terms.items()}


def distances_of(terms: Terms, axes: tuple[int, ...]) -> Array:
    return np.min([terms[axis].distance for axis in axes], axis=0)


def zones_of(terms: Terms, axes: tuple[int, ...]) -> Array:
    """0 for cells between two entries, 1 for those near some, and 2 for the far ones."""
    return np.digitize(distances_of(terms, axes), _BORDERS)


def narrowing_of(terms: Terms, axes: tuple[int, ...]) -> Array:
    return np.min([terms[axis].narrowing for axis in axes], axis=0)


class Neighbours:
    """The nearest entries of every cell of a table, along some axes."""

    def __init__(self, table: Array, order: Order) -> None:
        self._table = table
        self._along = {
            axis: _Along(np.moveaxis(table, axis, 0), order.times.get(axis)) for axis in order.axes
        }

    def terms(
        self, estimate: Array, rows: Array, columns: Array, limits: Array, variances: Array | None
    ) -> Terms:
        """The terms of the given cells. A lone entry counts as at most `limits` off.

        `variances` has the variance of each cell's estimate. None leaves that to the residuals.
        """
        residuals = np.nan_to_num(self._table - estimate)
        terms = {}
        for axis, along in self._along.items():
            cells = (rows, columns) if axis == 0 else (columns, rows)
            turned = np.ascontiguousarray(np.moveaxis(residuals, axis, 0))
            if np.isfinite(limits).any():
                turned = along.without_spikes(turned, limits if axis == 0 else limits[:, None])
            turned_estimate = np.ascontiguousarray(np.moveaxis(estimate, axis, 0))
            terms[axis] = along.terms(turned_estimate, turned, cells, variances)
        return terms


class _Along:
    """Linear interpolation down each column, from the entries before and after each cell."""

    def __init__(self, table: Array, times: Array | None) -> None:
        height, is_seen = len(table), ~np.isnan(table)
        order = np.arange(height) if times is None else np.argsort(times)
        times = np.arange(height, dtype=float) if times is None else times
        index = np.arange(height, dtype=np.int32)[:, None]
        before = np.full(is_seen.shape, -1, np.int32)
        after = np.full(is_seen.shape, height, np.int32)
        before[order[1:]] = np.maximum.accumulate(np.where(is_seen[order], index, -1))[:-1]
        later = np.minimum.accumulate(np.where(is_seen[order], index, height)[::-1])[::-1]
        after[order[:-1]] = later[1:]

        # A cell with no entry on one side has that neighbour infinitely far away.
        ends = np.append(times[order], np.inf)
        nears = [1 / np.abs(ends[each] - times[:, None]) for each in (before, after)]
        nears = [near * (near > 1 / APART) for near in nears]
        self._is_seen, self._nearness = is_seen, nears[0] + nears[1]
        self._counts = is_seen.sum(axis=0)
        self._shares = [near / np.maximum(self._nearness, 1e-300) for near in nears]
        sources = (order[np.clip(each, 0, height - 1)] for each in (before, after))
        width = is_seen.shape[1]
        self._sources = [(each * width + np.arange(width)).astype(np.int32) for each in sources]
        self._lowest, self._highest = self._range_if_monotone(table)

    def _range_if_monotone(self, table: Array) -> tuple[Array, Array]:
        """In a sorted or cumulative column, a cell lies between its neighbours. NaN is no limit."""
        before, after = (
            np.where(share > 0, table.take(source), np.nan)
            for source, share in zip(self._sources, self._shares, strict=True)
        )
        rises, falls = np.any(table > before, axis=0), np.any(table < before, axis=0)
        is_near = self._counts * self._nearness / 2 >= _MONOTONE_PER_STEP
        is_free = (rises == falls) | ~is_near
        before[is_free] = after[is_free] = np.nan
        return np.where(rises, before, after), np.where(rises, after, before)

    def without_spikes(self, residuals: Array, limits: Array) -> Array:
        """A residual may pass the limit only as far as that of a neighbour does too."""
        around = [
            residuals.take(source) * (share > 0)
            for source, share in zip(self._sources, self._shares, strict=True)
        ]
        return np.clip(residuals, np.minimum(*around) - limits, np.maximum(*around) + limits)

    def _interpolated(self, values: Array) -> Array:
        first, second = (values.take(source) for source in self._sources)
        return self._shares[0] * first + self._shares[1] * second

    def terms(
        self, estimate: Array, residuals: Array, cells: tuple[Array, Array], variances: Array | None
    ) -> AxisTerms:
        shared = self._interpolated(residuals)
        move = (self._interpolated(estimate) - estimate) * (self._nearness > 0) + shared

        # Columns differ in how smooth they are, and their own entries show it.
        squares = [self._sums(each, each) for each in (residuals, move - residuals)]
        trust = self._pooled(squares[0]) / self._pooled(squares[0] + squares[1])
        regressors = self._regressors(residuals, shared, move, trust, cells)
        of_model, of_line = map(self._pooled_by_factor, squares)
        typical_roughness = np.median(of_line / (of_model + of_line))

        # From here on, each array has one item for each cell.
        rows, columns = cells
        of_model = of_model[columns] if variances is None else variances
        of_line = of_line[columns]
        distance = 1 / np.maximum(self._nearness[cells] / 2, 1e-9)
        is_empty = self._is_seen.sum(axis=1)[rows] == 0
        share = np.where(is_empty, 1, of_model / (of_model + of_line))

        # The regression serves all columns at once, and would spoil one that is far smoother.
        relative = of_line / (of_model + of_line) * distance**2 / typical_roughness
        regressed = np.where(is_empty, 0, np.clip(_FAR_SMOOTHER * relative, EXACT, 1))
        # It would also spoil a cell that the rest of its row determines.
        doubt = 1 if variances is None else np.minimum(_FAR_SMOOTHER * share, 1)

        # Such a cell also knows best whether a monotone series turns there.
        origin = np.where(doubt < 1, np.nan, estimate[cells])
        lowest, highest = self._lowest[cells] - origin, self._highest[cells] - origin
        # Between two limits, the variance is at most about that of a uniform distribution.
        confined = np.maximum((highest - lowest) ** 2 / 12 / of_model, EXACT)
        return AxisTerms(
            move=move[cells],
            share=share,
            least_share=1 - regressed,
            variance=np.where(self._nearness[cells] > 0, share * of_line, np.inf),
            narrowing=np.sqrt(np.fmin(np.where(is_empty, 1, regressed), confined)),
            regressors=regressors * (regressed * doubt)[:, None],
            distance=distance,
            lowest=lowest,
            highest=highest,
        )

    def _regressors(
        self, residuals: Array, shared: Array, move: Array, trust: Array, cells: tuple[Array, Array]
    ) -> Array:
        """The neighbours' residual and the move, both as they are and weighted for the column."""
        persistence = self._pooled(self._sums(residuals, shared))
        persistence /= self._pooled(self._sums(shared, shared))
        # The residuals two entries away, which correct for curvature.
        wider = self._interpolated(shared)[cells]

        columns, nearness = cells[1], self._nearness[cells] / 2
        shared, move = shared[cells], move[cells]
        kinds = shared, shared * persistence[columns], move, move * trust[columns]
        regressors = [kind * nearness**decay for kind in kinds for decay in _DECAYS]
        return np.column_stack([*regressors, wider * nearness])

    def _sums(self, first: Array, second: Array) -> Array:
        """Each column's sum of products, over its entries."""
        return np.einsum("ij,ij->j", first * self._is_seen, second)

    def _pooled(self, sums: Array) -> Array:
        """Each column's mean, pulled towards that of all."""
        counts = self._counts
        return (sums + RIDGE * sums.sum() / counts.sum() + 1e-300) / (counts + RIDGE)

    def _pooled_by_factor(self, sums: Array) -> Array:
        """`_pooled`, for mean squares, which can differ a thousandfold."""
        logs = np.log(sums / np.maximum(self._counts, 1) + 1e-30)
        return np.exp(self._pooled(self._counts * logs))
