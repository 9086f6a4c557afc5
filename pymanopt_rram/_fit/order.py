"""Using the order of rows or columns: a gap is corrected by its nearest observed neighbours.

The correction is linear in a few terms, with coefficients from held-out entries. For each axis they
are the neighbours' interpolated residual, and their interpolated value less the model's estimate.
"""

from dataclasses import dataclass

import numpy as np

from .._algebra.arrays import Array

# Each term comes with weights that fall as these powers of the distance to its neighbours.
_DECAYS = 0.1, 0.7
# In entries: what pulls each coefficient, and each line's own statistics, towards none.
_RIDGE = 5.0


def alike_axes(table: Array) -> tuple[int, ...]:
    """The axes along which neighbours resemble each other beyond chance. NaN marks the gaps."""
    is_seen, axes = ~np.isnan(table), []
    for axis in 0, 1:
        lines, seen = np.moveaxis(np.nan_to_num(table), axis, 0), np.moveaxis(is_seen, axis, 0)
        means = lines.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        signs = np.sign(lines - means) * seen
        # One sum for each pair of neighbours, as the cells of a line are not independent.
        pairs = np.sum(signs[1:] * signs[:-1], axis=1)
        if pairs.sum() > 2.5 * np.linalg.norm(pairs):
            axes.append(axis)
    return tuple(axes)


@dataclass(frozen=True)
class Terms:
    """For some cells: a matrix of terms for each axis, and the distance to the nearest entries."""

    by_axis: dict[int, Array]
    distances: dict[int, Array]

    @classmethod
    def joined(cls, parts: list["Terms"]) -> "Terms":
        axes = parts[0].by_axis
        return cls(
            {axis: np.vstack([part.by_axis[axis] for part in parts]) for axis in axes},
            {axis: np.concatenate([part.distances[axis] for part in parts]) for axis in axes},
        )

    def matrix(self, axes: tuple[int, ...]) -> Array:
        return np.hstack([self.by_axis[axis] for axis in axes])

    def zones(self, axes: tuple[int, ...]) -> Array:
        """0 for cells between two entries, 1 for those near some, and 2 for the far ones."""
        return np.digitize(np.min([self.distances[axis] for axis in axes], axis=0), [1.5, 4])


class Neighbours:
    """The nearest entries of every cell of a table, along some axes."""

    def __init__(self, table: Array, axes: tuple[int, ...]) -> None:
        self._table = table
        self._along = {axis: _Along(~np.isnan(np.moveaxis(table, axis, 0))) for axis in axes}

    def terms(self, estimate: Array, rows: Array, columns: Array, limits: Array) -> Terms:
        """The terms of the given cells. A lone entry counts as at most `limits` off."""
        residuals = np.nan_to_num(self._table - estimate)
        by_axis, distances = {}, {}
        for axis, along in self._along.items():
            cells = (rows, columns) if axis == 0 else (columns, rows)
            turned = np.moveaxis(residuals, axis, 0)
            if np.isfinite(limits).any():
                turned = along.without_spikes(turned, limits if axis == 0 else limits[:, None])
            turned_estimate = np.moveaxis(estimate, axis, 0)
            by_axis[axis], distances[axis] = along.terms(turned_estimate, turned, cells)
        return Terms(by_axis, distances)


class _Along:
    """Linear interpolation down each column, from the entries before and after each cell."""

    def __init__(self, is_seen: Array) -> None:
        height = len(is_seen)
        index = np.arange(height, dtype=np.int32)[:, None]
        before = np.full(is_seen.shape, -1, np.int32)
        after = np.full(is_seen.shape, height, np.int32)
        before[1:] = np.maximum.accumulate(np.where(is_seen, index, -1))[:-1]
        after[:-1] = np.minimum.accumulate(np.where(is_seen, index, height)[::-1])[::-1][1:]
        near_before = (before >= 0) / (index - before)
        near_after = (after < height) / (after - index)
        self._is_seen, self._nearness = is_seen, near_before + near_after
        self._shares = [
            near / np.maximum(self._nearness, 1e-300) for near in (near_before, near_after)
        ]
        self._sources = np.maximum(before, 0), np.minimum(after, height - 1)

    def without_spikes(self, residuals: Array, limits: Array) -> Array:
        """A residual may pass the limit only as far as that of a neighbour does too."""
        around = [
            np.take_along_axis(residuals, source, 0) * (share > 0)
            for source, share in zip(self._sources, self._shares, strict=True)
        ]
        return np.clip(residuals, np.minimum(*around) - limits, np.maximum(*around) + limits)

    def _interpolated(self, values: Array) -> Array:
        first, second = (np.take_along_axis(values, source, 0) for source in self._sources)
        return self._shares[0] * first + self._shares[1] * second

    def terms(
        self, estimate: Array, residuals: Array, cells: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        shared = self._interpolated(residuals)
        drift = (self._interpolated(estimate) - estimate) * (self._nearness > 0) + shared
        # The residuals two entries away, which correct for curvature.
        wider = self._interpolated(shared)

        # Columns differ in how smooth they are, and their own entries show it.
        def sums(values: Array) -> Array:
            total = np.sum(values * self._is_seen, axis=0)
            return total + _RIDGE * total.sum() / self._is_seen.sum()

        own = sums(residuals**2) + 1e-300
        persistence = sums(residuals * shared) / (sums(shared**2) + 1e-300)
        trust = own / (own + sums((drift - residuals) ** 2))

        shared, drift, wider, lines = shared[cells], drift[cells], wider[cells], cells[1]
        nearness = self._nearness[cells] / 2
        kinds = shared, shared * persistence[lines], drift, drift * trust[lines]
        terms = [kind * nearness**decay for kind in kinds for decay in _DECAYS]
        return np.column_stack([*terms, wider * nearness]), 1 / np.maximum(nearness, 1e-9)


def regress(terms: Array, residuals: Array, weights: Array, zones: Array) -> tuple[Array, Array]:
    """The coefficients, and each residual's prediction by those that the other entries give."""
    # Cells far from any entry have far larger errors, and would else decide all coefficients.
    misses = weights * (residuals - _ridge(terms, residuals, weights)[1]) ** 2
    sums = np.bincount(zones, misses) + _RIDGE * misses.mean() + 1e-300
    variances = sums / (np.bincount(zones) + _RIDGE)
    return _ridge(terms, residuals, weights * variances.min() / variances[zones])


def _ridge(terms: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
    weighted = terms * weights[:, None]
    gram = terms.T @ weighted
    ridge = _RIDGE * gram.diagonal() / len(terms) + 1e-300
    inverse = np.linalg.inv(gram + np.diag(ridge))
    coefficients = inverse @ (weighted.T @ residuals)
    leverages = np.einsum("ip,ip->i", terms @ inverse, weighted)
    return coefficients, residuals - (residuals - terms @ coefficients) / (1 - leverages)
