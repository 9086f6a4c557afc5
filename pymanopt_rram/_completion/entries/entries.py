"""The observed entries of a matrix, as the solvers see them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point, on_manifold
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import factored_svd
from pymanopt_rram._support.algebra.tall import stacked, with_scaled_rows
from pymanopt_rram._support.runtime.resources import return_freed_memory
from pymanopt_rram._support.runtime.threads import serial_blas

from .block import Block, Parts

Item = TypeVar("Item")


class Blocks(Protocol):
    """Where the blocks live: in this process, or on a cluster's workers.

    Both methods call `function(block, *its rows of each of by_row, *shared)` on every block.
    """

    def map(
        self, function: Callable[..., Parts], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> Iterator[Parts]:
        """The results, in the order of the rows."""

    def derive(
        self, function: Callable[..., Block], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> "Blocks":
        """The results as new blocks, which stay where they are."""

    def view(self, function: Callable[..., Block], shared: Sequence[Any]) -> "Blocks":
        """As `derive`. If the blocks are large, each may be made anew for every operation."""

    def as_union(self, most: "Blocks", rest: "Blocks") -> "Blocks":
        """These blocks. If they are large, they may be made anew from their two parts."""

    def in_memory(self) -> Iterable[Block]:
        """The blocks, if this process holds them."""


class Sweep(NamedTuple):
    """What one pass learns of a residual E."""

    squares: float
    e_x: Array
    et_y: Array


class Cells(NamedTuple):
    """Entries, listed in this process."""

    rows: Array
    columns: Array
    values: Array
    weights: Array


class Entries:
    """Observed entries, reached only through operations whose arguments are factor-sized.

    The blocks store the matrix or its transpose, whichever is tall. So the arrays that every
    block shares, and adds to, belong to the short side.
    """

    def __init__(
        self, blocks: Blocks, shape: tuple[int, int], transposed: bool, is_weighted: bool = False
    ) -> None:
        self.blocks = blocks
        self.shape = shape
        self.transposed = transposed
        self.is_weighted = is_weighted

    def oriented(self, first: Item, second: Item) -> tuple[Item, Item]:
        """Turn a pair for (rows, columns) into one for the (long, short) sides, or back."""
        return (second, first) if self.transposed else (first, second)

    def reduce(
        self,
        function: Callable[..., Parts],
        by_row: Sequence[Array] = (),
        shared: Sequence[Any] = (),
    ) -> list[Any]:
        """Run `function` on every block: its stacked results, then its summed ones."""
        with serial_blas:
            results = self.blocks.map(function, by_row, shared)
            first, sums = next(results)
            stacks, totals = [first], list(sums)
            for stack, sums in results:
                stacks.append(stack)
                totals = [total + term for total, term in zip(totals, sums, strict=True)]
        return [*map(stacked, zip(*stacks, strict=True)), *totals]

    def sweep(
        self,
        left: Array,
        sizes: Array,
        right: Array,
        x: Array | None = None,
        y: Array | None = None,
        *,
        data_weight: float = 1.0,
    ) -> Sweep:
        """‖E‖², E·x and Eᵀ·y, for the observed E = left·diag(sizes)·rightᵀ − data_weight·data."""
        x = np.empty((self.shape[1], 0)) if x is None else x
        y = np.empty((self.shape[0], 0)) if y is None else y
        (left, right), (x, y) = self.oriented(left, right), self.oriented(x, y)
        if x is right and y is left and data_weight == 1:
            e_x, et_y, squares = self.reduce(Block.gradient_sweep, (left,), (sizes, right))
        else:
            e_x, et_y, squares = self.reduce(Block.sweep, (left, y), (sizes, right, x, data_weight))
        return Sweep(squares, *self.oriented(e_x, et_y))

    def factors_of(self, point: Point) -> tuple[Array, Array]:
        """Two factors of the estimate that a solver's point stands for."""
        return point.u * point.s, point.vt.T

    def point_of(self, factors: tuple[Array, Array], rank: int | None = None) -> Point:
        """The reverse of `factors_of`, cut to `rank`."""
        return on_manifold(*factored_svd(*factors, rank))

    def squared_error(self, left: Array, right: Array, *, data_weight: float = 1.0) -> float:
        """The sum of squares of `left @ right.T − data_weight·data`."""
        return self.sweep(left, np.ones(left.shape[1]), right, data_weight=data_weight).squares

    def rmse(self, left: Array, right: Array) -> float:
        """The root mean square error of `left @ right.T`."""
        return (self.squared_error(left, right) / self.total_weight) ** 0.5

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The number of entries in each row, and in each column."""
        return self.oriented(*self.reduce(Block.counts))

    @cached_property
    def count(self) -> int:
        return int(self.counts[0].sum())

    @cached_property
    def column_weights(self) -> Array:
        """The sum of the weights in each column."""
        return self.column_sums(0) if self.is_weighted else self.counts[1]

    @property
    def total_weight(self) -> float:
        return float(self.column_weights.sum()) if self.is_weighted else self.count

    @cached_property
    def used_shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns that have entries."""
        return int(np.count_nonzero(self.counts[0])), int(np.count_nonzero(self.counts[1]))

    @property
    def density(self) -> float:
        """The observed share of those rows and columns, times the mean weight."""
        return self.total_weight / math.prod(self.used_shape)

    @cached_property
    def norm(self) -> float:
        """The root of the sum of the squared values."""
        return self.reduce(Block.squares)[0] ** 0.5

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value, or zeros if there is none."""
        (found,) = self.reduce(Block.extremes)
        return (float(found.min()), float(found.max())) if found.size else (0.0, 0.0)

    def largest(self) -> float:
        """The largest absolute value."""
        return max(map(abs, self.extremes()))

    def column_sums(self, power: int, centres: Array | float = 0.0) -> Array:
        """Each column's weighted sum of (value − its centre) ** power."""
        shared = np.full(self.shape[1], centres, dtype=float), power, not self.transposed
        return self.reduce(Block.power_sums, (), shared)[0]

    @cached_property
    def column_means(self) -> Array:
        """Weighted. An empty column has the mean of all entries."""
        sums, is_used = self.column_sums(1), self.counts[1] > 0
        overall = sums.sum() / (self.total_weight or 1)
        return np.where(is_used, sums / np.where(is_used, self.column_weights, 1), overall)

    def cells(self) -> Cells:
        """All entries. On a cluster they come to the driver, so they should be few."""
        long, short, values, weights = self.reduce(Block.triplets)
        return Cells(*self.oriented(long, short), values, weights)

    def dense(self) -> Array:
        """All entries as a table, with NaN for gaps."""
        (table,) = self.reduce(Block.dense)
        return np.ascontiguousarray(table.T) if self.transposed else table

    @property
    def T(self) -> "Entries":
        """The transpose, which shares the blocks."""
        return Entries(self.blocks, self.shape[::-1], not self.transposed, self.is_weighted)

    def groups(self) -> tuple[Array, Array]:
        """A number for each row and column, shared by those that entries link. −1 if empty."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        (links,) = self.reduce(Block.linked_columns)
        counts = self.oriented(*self.counts)[1]
        size = len(counts)
        edges = np.arange(len(links)) % size, links
        graph = coo_array((np.ones(len(links)), edges), (size, size))
        components = connected_components(graph, directed=False)[1]
        short = np.full(size + 1, -1)
        short[np.flatnonzero(counts)] = np.unique(components[counts > 0], return_inverse=True)[1]
        return self.oriented(short[self.reduce(Block.first_columns)[0]], short[:-1])

    def standardised(
        self, centres: Array | float, scales: Array | float, saves_memory: bool = False
    ) -> "Entries":
        """(value − centre) / scale, with both numbers given for each column.

        With `saves_memory`, large entries are not stored again, and each operation takes longer.
        """
        by_column = [np.full(self.shape[1], numbers, dtype=float) for numbers in (centres, scales)]
        shared = *by_column, not self.transposed
        if saves_memory:
            return self._same_cells(self.blocks.view(Block.standardised, shared))
        return self._same_cells(self.blocks.derive(Block.standardised, (), shared))

    def with_weights_over(self, divisors: Array | float) -> "Entries":
        """The weights divided by a number for each column."""
        by_column = np.full(self.shape[1], divisors, dtype=float)
        return self._same_cells(
            self.blocks.derive(Block.with_weights_over, (), (by_column, not self.transposed))
        )

    def unweighted(self) -> "Entries":
        if not self.is_weighted:
            return self
        return Entries(self.blocks.view(Block.unweighted, ()), self.shape, self.transposed)

    def pattern_product(self, axis: int, block: Array) -> Array:
        """For each line of `axis`, the sum of `block`'s rows over the lines that it meets."""
        left, right = (np.ones((size, 1)) for size in self.shape)
        sweep = partial(self.unweighted().sweep, left, np.ones(1), right, data_weight=0.0)
        return sweep(x=block).e_x if axis == 0 else sweep(y=block).et_y

    def in_columns(self, kept: Array) -> "Entries":
        return self.derive(Block.in_lines, (), (kept, not self.transposed))

    def derive(
        self,
        function: Callable[..., Block],
        by_row: Sequence[Array],
        shared: Sequence[Any],
        is_weighted: bool | None = None,
    ) -> "Entries":
        """The entries that `function` makes of each block."""
        is_weighted = self.is_weighted if is_weighted is None else is_weighted
        blocks = self.blocks.derive(function, by_row, shared)
        return Entries(blocks, self.shape, self.transposed, is_weighted)

    def store_as_union(self, most: "Entries", rest: "Entries") -> None:
        """Give up the memory of these entries, if they are large. The two parts hold them all."""
        union = self.blocks.as_union(most.blocks, rest.blocks)
        if union is not self.blocks:
            self.blocks = union
            return_freed_memory()

    def divided(
        self, function: Callable[..., Block], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> tuple["Entries", "Entries"]:
        """What `function` makes of the blocks with a last argument of False, and of True."""
        first, second = (self.derive(function, by_row, (*shared, flag)) for flag in (False, True))
        return first, second

    def _same_cells(self, blocks: Blocks) -> "Entries":
        derived = Entries(blocks, self.shape, self.transposed, self.is_weighted)
        derived.counts = self.counts
        return derived


class BalancedEntries(Entries):
    """Entries seen through the change of variables X = diag(row_scales)·Z·diag(column_scales).

    A line's curvature grows with its number of entries. Where those numbers are skewed, as in
    ratings, gradient methods on Z converge far faster. The cost and its minimisers stay the same.
    """

    def __init__(self, entries: Entries) -> None:
        super().__init__(entries.blocks, entries.shape, entries.transposed, entries.is_weighted)
        self.counts = entries.counts
        # The added entries keep nearly empty lines from taking the longest steps.
        damped = [counts[:, None] + 10.0 for counts in entries.counts]
        self.row_scales, self.column_scales = (np.sqrt(each.mean() / each) for each in damped)

    def factors_of(self, point: Point) -> tuple[Array, Array]:
        left, right = super().factors_of(point)
        return left * self.row_scales, right * self.column_scales

    def point_of(self, factors: tuple[Array, Array], rank: int | None = None) -> Point:
        left, right = factors
        return super().point_of((left / self.row_scales, right / self.column_scales), rank)

    def sweep(
        self,
        left: Array,
        sizes: Array,
        right: Array,
        x: Array | None = None,
        y: Array | None = None,
        *,
        data_weight: float = 1.0,
    ) -> Sweep:
        rows, columns = self.row_scales, self.column_scales
        new_left, new_right = with_scaled_rows(left, rows), with_scaled_rows(right, columns)
        # The gradient's sweep is recognised by the identity of its arrays.
        if x is not None:
            x = new_right if x is right else with_scaled_rows(x, columns)
        if y is not None:
            y = new_left if y is left else with_scaled_rows(y, rows)
        found = super().sweep(new_left, sizes, new_right, x, y, data_weight=data_weight)
        e_x = with_scaled_rows(found.e_x, rows, in_place=True)
        return Sweep(found.squares, e_x, with_scaled_rows(found.et_y, columns, in_place=True))


def spare_entries(entries: Entries, rank: int) -> int:
    """The entries beyond a rank's degrees of freedom. A line can use no more than it has."""
    usable = [np.minimum(counts, rank) for counts in entries.counts]
    # The choice of a basis, rank² numbers where the lines are full, changes nothing.
    basis = min(int(np.sort(each)[-rank:].sum()) for each in usable)
    by_rows, by_columns = (int(each.sum()) for each in usable)
    return entries.count - max(by_rows + by_columns - basis, by_rows, by_columns)
