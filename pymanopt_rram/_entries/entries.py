"""The observed entries of a matrix, as the solvers see them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._algebra.arrays import Array
from .._algebra.tall import stacked
from .._runtime.threads import serial_blas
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

    def in_memory(self) -> Sequence[Block]:
        """The blocks, if this process holds them."""


class Sweep(NamedTuple):
    """What one pass learns of a residual E."""

    squares: float
    e_x: Array
    et_y: Array


class Entries:
    """Observed entries, reached only through operations whose arguments are factor-sized.

    The blocks store the matrix or its transpose, whichever is tall. So the arrays that every
    block shares, and adds to, belong to the short side.
    """

    def __init__(self, blocks: Blocks, shape: tuple[int, int], transposed: bool) -> None:
        self.blocks = blocks
        self.shape = shape
        self.transposed = transposed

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
        weights: Array,
        right: Array,
        x: Array | None = None,
        y: Array | None = None,
        *,
        data_weight: float = 1.0,
    ) -> Sweep:
        """‖E‖², E·x and Eᵀ·y, for the observed E = left·diag(weights)·rightᵀ − data_weight·data."""
        x = np.empty((self.shape[1], 0)) if x is None else x
        y = np.empty((self.shape[0], 0)) if y is None else y
        (left, right), (x, y) = self.oriented(left, right), self.oriented(x, y)
        is_gradient = x is right and y is left and data_weight == 1
        shared = weights, right, x, data_weight, is_gradient
        e_x, et_y, squares = self.reduce(Block.sweep, (left, y), shared)
        return Sweep(squares, *self.oriented(e_x, et_y))

    def squared_error(self, left: Array, right: Array, *, data_weight: float = 1.0) -> float:
        """The sum of squares of `left @ right.T − data_weight·data`."""
        return self.sweep(left, np.ones(left.shape[1]), right, data_weight=data_weight).squares

    def rmse(self, left: Array, right: Array) -> float:
        """The root mean square error of `left @ right.T`."""
        return (self.squared_error(left, right) / self.count) ** 0.5

    def typical_error(self, left: Array, right: Array, floor: float) -> float:
        """The geometric mean of floor + |error|, which a few bad entries hardly move."""
        left, right = self.oriented(left, right)
        return float(np.exp(self.reduce(Block.log_errors, (left,), (right, floor))[0] / self.count))

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The number of entries in each row, and in each column."""
        return self.oriented(*self.reduce(Block.counts))

    @cached_property
    def count(self) -> int:
        return int(self.counts[0].sum())

    @cached_property
    def used_shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns that have entries."""
        return int(np.count_nonzero(self.counts[0])), int(np.count_nonzero(self.counts[1]))

    @property
    def density(self) -> float:
        """The observed share of those rows and columns."""
        return self.count / math.prod(self.used_shape)

    @cached_property
    def norm(self) -> float:
        """The root of the sum of the squared values."""
        return self.squared_error(*(np.empty((size, 0)) for size in self.shape)) ** 0.5

    def largest(self) -> float:
        """The largest absolute value."""
        return float(self.reduce(Block.largest)[0].max())

    def column_sums(self, power: int, centres: Any = 0.0) -> Array:
        """Each column's sum of (value − its centre) ** power."""
        long, short = self.oriented(np.zeros(self.shape[0]), np.full(self.shape[1], centres))
        return self.oriented(*self.reduce(Block.power_sums, (long,), (short, power)))[1]

    def component_count(self) -> int:
        """The number of groups of rows and columns that share no entry, empty ones aside."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        (links,), counts = self.reduce(Block.linked_columns), self.oriented(*self.counts)[1]
        size = len(counts)
        graph = coo_array(
            (np.ones(len(links)), (np.arange(len(links)) % size, links)), (size, size)
        )
        return connected_components(graph, directed=False)[0] - int(np.sum(counts == 0))

    def standardised(self, centres: Any, scales: Any) -> "Entries":
        """(value − centre) / scale, with both numbers given for each column."""
        by_column = [np.full(self.shape[1], numbers, dtype=float) for numbers in (centres, scales)]
        return self._derive(Block.standardised, (), (*by_column, not self.transposed))

    def split(self, share: float, seed: int) -> tuple["Entries", "Entries"]:
        """The entries to train on, and a random `share` to hold out.

        A cell's side depends only on its position and the seed, also when the matrix grows.
        """
        keys = [
            np.random.default_rng([seed, axis]).integers(2**64, size=size, dtype=np.uint64)
            for axis, size in enumerate(self.shape)
        ]
        long, short = self.oriented(*(key | np.uint64(1) for key in keys))
        rest, held = (self._derive(Block.sample, (long,), (short, share, s)) for s in (False, True))
        return rest, held

    def _derive(
        self, function: Callable[..., Block], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> "Entries":
        return Entries(self.blocks.derive(function, by_row, shared), self.shape, self.transposed)


class BalancedEntries(Entries):
    """Entries seen through the change of variables X = diag(row_scales)·Z·diag(column_scales).

    A line's curvature grows with its number of entries. Where those numbers are skewed, as in
    ratings, gradient methods on Z converge far faster. The cost and its minimisers stay the same.
    """

    def __init__(self, entries: Entries) -> None:
        super().__init__(entries.blocks, entries.shape, entries.transposed)
        # The added entries keep nearly empty lines from taking the longest steps.
        damped = [counts[:, None] + 10.0 for counts in entries.counts]
        self.row_scales, self.column_scales = (np.sqrt(each.mean() / each) for each in damped)

    def sweep(
        self,
        left: Array,
        weights: Array,
        right: Array,
        x: Array | None = None,
        y: Array | None = None,
        *,
        data_weight: float = 1.0,
    ) -> Sweep:
        rows, columns = self.row_scales, self.column_scales
        new_left, new_right = left * rows, right * columns
        x = None if x is None else new_right if x is right else x * columns
        y = None if y is None else new_left if y is left else y * rows
        found = super().sweep(new_left, weights, new_right, x, y, data_weight=data_weight)
        return Sweep(found.squares, found.e_x * rows, found.et_y * columns)
