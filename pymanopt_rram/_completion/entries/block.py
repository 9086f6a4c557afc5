"""A run of consecutive rows of observed entries, and the work that can be done on it alone.

Threads and cluster workers run these same methods. A method that `Entries` reduces returns
two tuples: arrays to stack, block after block, and values to add up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.tall import for_kernel

from .padding import (
    CACHE_BYTES,
    FEW_ENTRIES,
    aligned_zeros,
    padded,
    padded_zeros,
    whole_vectors,
    without_repeats,
)

Parts = tuple[tuple[Any, ...], tuple[Any, ...]]

# With fewer of a row's entries in a tile, jumping from row to row costs more than the cache saves.
_ENTRIES_PER_TILE = 40
# The highest rank at which a row of a factor fits in registers.
MOST_IN_REGISTERS = 8 * LANES
# A row costs about as much as this many entries.
_ROW_COST = 8


class DuplicateCellError(ValueError):
    """A cell is given twice. Its arguments are the row and the column."""


@dataclass(frozen=True)
class Block:
    """Rows in compressed sparse row form, with each row's columns in ascending order.

    Each squared residual counts with its entry's weight. None stands for weights of 1.
    """

    first_row: int
    width: int
    indptr: Array
    columns: Array
    values: Array
    weights: Array | None = None

    @classmethod
    def from_triplets(
        cls,
        span: range,
        width: int,
        rows: Array,
        columns: Array,
        values: Array,
        duplicates: str,
        weights: Array | None = None,
    ) -> "Block":
        """Sort the entries of the rows in `span`, and settle the cells that come twice."""
        cells = (rows.astype(np.int64) - span.start) * width + columns.astype(np.int64)
        values = values.astype(np.float64)
        if np.any(cells[1:] <= cells[:-1]):
            cells, order = _sorted_with_order(cells, len(span) * int(width))
            values, weights = values[order], part_of(weights, order)
            repeated = cells[1:] == cells[:-1]
            if repeated.any():
                if duplicates == "error":
                    row, column = divmod(int(cells[repeated.argmax()]), width)
                    raise DuplicateCellError(span.start + row, column)
                cells, values, weights = _merge(cells, values, weights, repeated, duplicates)
        row_starts = np.arange(len(span) + 1) * width
        indptr = np.searchsorted(cells, row_starts)
        cells -= np.repeat(row_starts[:-1], np.diff(indptr))
        weights = None if weights is None else weights.astype(np.float64)
        return cls(span.start, width, indptr, cells.astype(np.int32), values, weights)

    def __sizeof__(self) -> int:
        # Dask goes by this when it decides to move a task to the block, not the block to a task.
        arrays = self.indptr, self.columns, self.values, self.weights
        return sum(array.nbytes for array in arrays if array is not None)

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + self.height)

    def divide(self, count: int) -> list["Block"]:
        """Views of this block that take about equally long."""
        cuts = balanced_cuts(np.diff(self.indptr), count)
        return [self.slab(slice(start, stop)) for start, stop in pairwise(cuts)]

    def slab(self, rows: slice) -> "Block":
        """A view of some of its rows, which count from its first."""
        held = slice(self.indptr[rows.start], self.indptr[rows.stop])
        indptr = self.indptr[rows.start : rows.stop + 1] - held.start
        entries = self.columns[held], self.values[held], part_of(self.weights, held)
        return Block(self.first_row + rows.start, self.width, indptr, *entries)

    def per_entry(self, by_row: Array) -> Array:
        return np.repeat(by_row, np.diff(self.indptr))

    def sweep(
        self, left: Array, y: Array, sizes: Array, right: Array, x: Array, data_weight: float
    ) -> Parts:
        """E·x, and the shares of Eᵀ·y and ‖E‖², for E = left·diag(sizes)·rightᵀ − the data."""
        from .sweep_kernel import sweep

        e_x, et_y = padded_zeros(self.height, x.shape[1]), padded_zeros(self.width, y.shape[1])
        padded_right = padded(right)
        padded_x = padded_right if x is right else padded(x)
        arguments = data_weight, padded(left * sizes), padded_right, padded_x, padded(y), e_x, et_y
        squares = self._in_tiles(sweep, arguments, (padded_right, padded_x, et_y))
        return (e_x[:, : x.shape[1]],), (et_y[:, : y.shape[1]], squares)

    def gradient_sweep(self, u: Array, s: Array, v: Array) -> Parts:
        """`sweep` with left = y = u and right = x = v."""
        from .sweep_kernel import gradient_sweep

        rank, vectors = len(s), whole_vectors(len(s)) // LANES
        if not 0 < rank <= MOST_IN_REGISTERS or len(self.values) < FEW_ENTRIES:
            return self.sweep(u, u, s, v, v, 1.0)
        if rank < LANES:
            u, s, v = padded(u), padded(s[None])[0], padded(v)
        u, v = for_kernel(u, v)
        e_v, et_u = aligned_zeros(*u.shape), aligned_zeros(*v.shape)
        arguments = u, without_repeats(s), v, e_v, et_u, (0,) * vectors
        squares = self._in_tiles(gradient_sweep, arguments, (v, et_u))
        return (e_v[:, :rank],), (et_u[:, :rank], squares)

    def _in_tiles(
        self, kernel: Callable[..., float], arguments: tuple[Any, ...], by_column: tuple[Array, ...]
    ) -> float:
        """Run `kernel` on tiles of columns that stay in cache, if rows have enough entries."""
        tiles = sum(array.nbytes for array in by_column) // CACHE_BYTES
        if not 1 <= tiles <= len(self.values) // (_ENTRIES_PER_TILE * self.height):
            tiles = 1
        cursors, ends, squares = self.indptr[:-1].copy(), self.indptr[1:], 0.0
        for tile in range(1, tiles + 1):
            limit = self.width * tile // tiles
            squares += kernel(
                cursors, ends, limit, self.columns, self.values, self.weights, *arguments
            )
        return squares

    def estimates(self, left: Array, right: Array) -> Array:
        """`left @ right.T` at each entry."""
        if len(self.values) < FEW_ENTRIES:
            return sample_product(left, right, self.per_entry(np.arange(self.height)), self.columns)
        from .sweep_kernel import write_estimates

        estimates = np.empty(len(self.values))
        write_estimates(self.indptr, self.columns, padded(left), padded(right), estimates)
        return estimates

    def squares(self) -> Parts:
        with np.errstate(over="ignore"):  # The caller names the cause.
            weighted = self.values if self.weights is None else self.weights * self.values
            return (), (float(weighted @ self.values),)

    def counts(self) -> Parts:
        return (np.diff(self.indptr),), (np.bincount(self.columns, minlength=self.width),)

    def extremes(self) -> Parts:
        values = self.values
        return (np.array([values.min(), values.max()] if values.size else []),), ()

    def line_sums(self, terms: Array) -> Parts:
        """Each row's and each column's sum of a number for each entry."""
        by_row = np.bincount(self.per_entry(np.arange(self.height)), terms, self.height)
        by_column = np.bincount(self.columns, terms, self.width)
        return (by_row.astype(float),), (by_column.astype(float),)

    def power_sums(self, centres: Array, power: int, by_column: bool) -> Parts:
        """Each column's, or each row's, weighted sum of (value − its centre) ** power."""
        terms = self.values - self.spread(centres, by_column)
        terms **= power
        if self.weights is not None:
            terms *= self.weights
        if by_column:
            return (), (np.bincount(self.columns, terms, self.width).astype(float),)
        return self.line_sums(terms)[0], ()

    def triplets(self) -> Parts:
        """The rows, columns, values and weights of the entries."""
        rows = self.per_entry(np.arange(self.rows.start, self.rows.stop))
        weights = np.ones(len(rows)) if self.weights is None else self.weights
        return (rows, self.columns, self.values, weights), ()

    def dense(self) -> Parts:
        table = np.full((self.height, self.width), np.nan)
        table[self.per_entry(np.arange(self.height)), self.columns] = self.values
        return (table,), ()

    def first_columns(self) -> Parts:
        """A column in which each row has an entry, or −1."""
        starts = np.where(np.diff(self.indptr) > 0, self.indptr[:-1], len(self.columns))
        return (np.append(self.columns, -1)[starts],), ()

    def linked_columns(self) -> Parts:
        """For each column, another that a chain of this block's rows links it to."""
        from .sweep_kernel import link_columns

        parents = np.arange(self.width)
        link_columns(self.indptr, self.columns, parents)
        return (parents,), ()

    def spread(self, by_line: Array, by_column: bool) -> Array:
        """A number for each entry, from one for each column or for each row of all blocks."""
        if np.all(by_line == by_line[0]):
            return np.broadcast_to(by_line[0], self.values.shape)
        return by_line[self.columns] if by_column else self.per_entry(by_line[self.rows])

    def standardised(self, centres: Array, scales: Array, by_column: bool) -> "Block":
        """(value − centre) / scale, with both numbers given for each column or each row."""
        centred = self.values - self.spread(centres, by_column)
        centred /= self.spread(scales, by_column)
        return replace(self, values=centred)

    def with_weights_over(self, divisors: Array, by_column: bool) -> "Block":
        return replace(self, weights=self.weights / self.spread(divisors, by_column))

    def unweighted(self) -> "Block":
        return replace(self, weights=None)

    def only(self, kept: Array) -> "Block":
        """The entries for which `kept` is true."""
        is_most = 2 * np.count_nonzero(kept) > len(kept)  # Then the others are quicker to list.
        before = np.searchsorted(np.flatnonzero(~kept if is_most else kept), self.indptr)
        indptr = self.indptr - before if is_most else before
        entries = self.columns[kept], self.values[kept], part_of(self.weights, kept)
        return Block(self.first_row, self.width, indptr, *entries)

    def in_lines(self, lines: Array, by_column: bool) -> "Block":
        return self.only(self.spread(lines, by_column))

    def masked(self, mask: Array, inside: bool) -> "Block":
        """The entries inside, or outside, the true cells of a dense mask."""
        return self.only(mask[self.per_entry(np.arange(self.height)), self.columns] == inside)

    def sample(self, row_keys: Array, column_keys: Array, share: float, inside: bool) -> "Block":
        """The entries inside, or outside, a random `share` of the cells.

        A cell's lot is a hash of its keys, so it does not depend on order or on partitions. A line
        whose key is 0 has no cell inside.
        """
        lots = self.per_entry(row_keys)
        lots *= column_keys.take(self.columns)
        lots -= np.uint64(1)
        return self.only((lots < np.uint64(share * 2.0**64)) == inside)


def part_of(weights: Array | None, index: Array | slice) -> Array | None:
    return None if weights is None else weights[index]


def _sorted_with_order(cells: Array, limit: int) -> tuple[Array, Array]:
    """A stable sort of numbers below `limit`, and where each came from."""
    bits = len(cells).bit_length()
    if limit.bit_length() + bits > 63:
        order = np.argsort(cells, kind="stable")
        return cells[order], order
    # NumPy sorts numbers several times as fast as it finds their order.
    keys = cells << bits
    keys |= np.arange(len(cells))
    keys.sort()
    return keys >> bits, keys & (2**bits - 1)


def _merge(
    cells: Array, values: Array, weights: Array | None, repeated: Array, duplicates: str
) -> tuple[Array, Array, Array | None]:
    lasts = np.flatnonzero(np.append(~repeated, True))
    if duplicates == "last":
        return cells[lasts], values[lasts], part_of(weights, lasts)
    sizes = np.diff(lasts, prepend=-1)
    firsts = lasts - sizes + 1
    if weights is None:
        return cells[lasts], np.add.reduceat(values, firsts) / sizes, None
    totals = np.add.reduceat(weights, firsts)
    return cells[lasts], np.add.reduceat(weights * values, firsts) / totals, totals


def balanced_cuts(row_counts: Array, parts: int) -> list[int]:
    """Row numbers, from 0 to the end, that cut the work into at most `parts` equal shares."""
    work = np.concatenate([[0], np.cumsum(row_counts + _ROW_COST)])
    return np.unique(np.searchsorted(work, work[-1] * np.arange(parts + 1) // parts)).tolist()


def sample_product(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    """`(left @ right.T)[rows, columns]`, in bounded memory."""
    values, step = np.empty(len(rows)), 2**17 // max(left.shape[1], 1) + 1
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        values[part] = np.einsum("ij,ij->i", left[rows[part]], right[columns[part]])
    return values
