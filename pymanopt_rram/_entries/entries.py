"""The observed entries of a matrix, as the solvers see them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._core.linalg import Array
from .._core.threads import serial_blas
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
        return [
            *(p[0] if len(p) == 1 else np.concatenate(p) for p in zip(*stacks, strict=True)),
            *totals,
        ]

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
        """‖E‖², E·x and Eᵀ·y for E = left·diag(weights)·rightᵀ − data_weight·data, where observed."""
        x = np.empty((self.shape[1], 0)) if x is None else x
        y = np.empty((self.shape[0], 0)) if y is None else y
        (left, right), (x, y) = self.oriented(left, right), self.oriented(x, y)
        e_x, et_y, squares = self.reduce(Block.sweep, (left, y), (weights, right, x, data_weight))
        return Sweep(squares, *self.oriented(e_x, et_y))

    def squared_error(self, left: Array, right: Array, *, data_weight: float = 1.0) -> float:
        """The sum of squares of `left @ right.T − data_weight·data`."""
        return self.sweep(left, np.ones(left.shape[1]), right, data_weight=data_weight).squares

    def count_within(self, left: Array, right: Array, tolerance: float) -> int:
        """How many entries `left @ right.T` matches to within `tolerance`."""
        left, right = self.oriented(left, right)
        return self.reduce(Block.count_within, (left,), (right, tolerance))[0]

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The number of entries in each row, and in each column."""
        return self.oriented(*self.reduce(Block.counts))

    @cached_property
    def count(self) -> int:
        return int(self.counts[0].sum())

    @cached_property
    def norm(self) -> float:
        """The root of the sum of the squared values."""
        return self.squared_error(*(np.empty((size, 0)) for size in self.shape)) ** 0.5

    def largest(self) -> float:
        """The largest absolute value."""
        return float(self.reduce(Block.largest)[0].max())

    def power_sums(self, power: int, row_centres: Any, column_centres: Any) -> tuple[Array, Array]:
        """Each row's and each column's sum of (value − its two centres) ** power."""
        long, short = self._per_line(row_centres, column_centres)
        return self.oriented(*self.reduce(Block.power_sums, (long,), (short, power)))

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

    def divided(self, row_divisors: Any, column_divisors: Any) -> "Entries":
        """These entries, each divided by a number for its row and one for its column."""
        long, short = self._per_line(row_divisors, column_divisors)
        return self._derive(Block.divided, long, short)

    def split(self, share: float, rng: np.random.Generator) -> tuple["Entries", "Entries"]:
        """The entries to train on, and a random `share` to hold out."""
        odd_keys = [rng.integers(2**64, size=n, dtype=np.uint64) | np.uint64(1) for n in self.shape]
        long, short = self.oriented(*odd_keys)
        rest, held = (
            self._derive(Block.sample, long, short, share, side) for side in (False, True)
        )
        return rest, held

    def _per_line(self, by_row: Any, by_column: Any) -> tuple[Array, Array]:
        return self.oriented(np.full(self.shape[0], by_row), np.full(self.shape[1], by_column))

    def _derive(self, function: Callable[..., Block], by_row: Array, *shared: Any) -> "Entries":
        return Entries(self.blocks.derive(function, (by_row,), shared), self.shape, self.transposed)
