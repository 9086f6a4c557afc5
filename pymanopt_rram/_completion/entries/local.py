"""Blocks of entries in this process, worked on by its threads."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.threads import parallel_map, thread_count

from .block import Block, Parts, balanced_cuts, part_of
from .entries import Blocks, Item

# Small enough to bound temporary arrays and the wait after Ctrl-C.
BLOCK_ENTRIES = 3_000_000
# Below this, a thread's share is done before another thread has woken.
_ENTRIES_PER_THREAD = 35_000
_ENTRIES_PER_COLUMN = 50
# From here on, memory matters more than the time to make a block anew.
_MANY_BLOCKS = 10


class LocalBlocks:
    """The `Blocks` of one machine."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self._shares: dict[int, list[Block]] = {}

    @classmethod
    def from_triplets(
        cls,
        shape: tuple[int, int],
        rows: Array,
        columns: Array,
        values: Array,
        duplicates: str,
        weights: Array | None,
    ) -> "LocalBlocks":
        """Sort entries that come in any order, a block's worth at a time."""
        if len(rows) <= BLOCK_ENTRIES:
            block = Block.from_triplets(
                range(shape[0]), shape[1], rows, columns, values, duplicates, weights
            )
            return cls([block])
        chunks = [slice(i, i + BLOCK_ENTRIES) for i in range(0, len(rows), BLOCK_ENTRIES)]
        counts = sum(np.bincount(rows[chunk].astype(int), minlength=shape[0]) for chunk in chunks)
        cuts = balanced_cuts(np.asarray(counts), _block_count(len(rows), shape[1]))
        block_of_row = np.repeat(np.arange(len(cuts) - 1, dtype=np.uint16), np.diff(cuts))

        def deal(chunk: slice) -> list[Array]:
            """The chunk's entries for each block, as positions within the chunk."""
            targets = block_of_row[rows[chunk]]
            order = np.argsort(targets, kind="stable").astype(np.int32)
            return np.split(order, np.searchsorted(targets[order], np.arange(1, len(cuts) - 1)))

        hands = list(parallel_map(deal, chunks))
        spans = [range(*ends) for ends in pairwise(cuts)]

        def build(index: int) -> Block:
            held = np.concatenate(
                [np.int64(c.start) + hand[index] for c, hand in zip(chunks, hands, strict=True)]
            )
            triplets = rows[held], columns[held], values[held]
            return Block.from_triplets(
                spans[index], shape[1], *triplets, duplicates, part_of(weights, held)
            )

        return cls(list(parallel_map(build, range(len(spans)))))

    def map(
        self, function: Callable[..., Parts], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> Iterator[Parts]:
        return _on_each(self._shared_out(thread_count()), function, by_row, shared)

    def derive(
        self, function: Callable[..., Block], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> "LocalBlocks":
        return LocalBlocks(list(_on_each(self._blocks, function, by_row, shared)))

    def view(self, function: Callable[..., Block], shared: Sequence[Any]) -> Blocks:
        if len(self._blocks) < _MANY_BLOCKS:
            return self.derive(function, (), shared)
        return BlocksOnDemand([partial(function, block, *shared) for block in self._blocks])

    def as_union(self, most: Blocks, rest: Blocks) -> Blocks:
        if len(self._blocks) < _MANY_BLOCKS:
            return self
        pairs = list(zip(most.in_memory(), rest.in_memory(), strict=True))
        return BlocksOnDemand(list(parallel_map(lambda pair: _union(*pair), pairs)))

    def in_memory(self) -> Sequence[Block]:
        return self._blocks

    def _shared_out(self, threads: int) -> list[Block]:
        """The blocks, divided if they are too few to keep all threads busy to the end."""
        if threads not in self._shares:
            even = len(self._blocks) % threads == 0 or len(self._blocks) >= 8 * threads
            most = 1 if even else threads
            pieces = []
            for block in self._blocks:
                worthwhile = max(len(block.values) // _ENTRIES_PER_THREAD, 1)
                pieces += block.divide(min(most, worthwhile))
            self._shares[threads] = pieces
        return self._shares[threads]


class BlocksOnDemand:
    """`Blocks` that are not stored. Each is made when an operation needs it."""

    def __init__(self, makers: Sequence[Callable[[], Block]]) -> None:
        self._makers = makers

    def map(
        self, function: Callable[..., Any], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> Iterator[Any]:
        return parallel_map(lambda make: _call(function, make(), by_row, shared), self._makers)

    def derive(
        self, function: Callable[..., Block], by_row: Sequence[Array], shared: Sequence[Any]
    ) -> LocalBlocks:
        return LocalBlocks(list(self.map(function, by_row, shared)))

    def view(self, function: Callable[..., Block], shared: Sequence[Any]) -> "BlocksOnDemand":
        def make_view(make: Callable[[], Block]) -> Block:
            return function(make(), *shared)

        return BlocksOnDemand([partial(make_view, make) for make in self._makers])

    def as_union(self, most: Blocks, rest: Blocks) -> "BlocksOnDemand":
        return self

    def in_memory(self) -> Iterator[Block]:
        return (make() for make in self._makers)


def _union(most: Block, rest: Block) -> Callable[[], Block]:
    """What makes the block that has the entries of both."""
    cells = [
        each.per_entry(np.arange(each.height) * each.width) + each.columns for each in (most, rest)
    ]
    places = np.searchsorted(cells[0], cells[1])

    def make() -> Block:
        columns = np.insert(most.columns, places, rest.columns)
        values = np.insert(most.values, places, rest.values)
        weights = most.weights
        if weights is not None and rest.weights is not None:
            weights = np.insert(weights, places, rest.weights)
        return Block(
            most.first_row, most.width, most.indptr + rest.indptr, columns, values, weights
        )

    return make


def _block_count(entries: int, width: int) -> int:
    """Each block has its own sums for all columns, so it should hold many entries for each."""
    count = math.ceil(entries / max(BLOCK_ENTRIES, _ENTRIES_PER_COLUMN * width))
    return thread_count() * math.ceil(count / thread_count())


def _on_each(
    blocks: Sequence[Block],
    function: Callable[..., Any],
    by_row: Sequence[Array],
    shared: Sequence[Any],
) -> Iterator[Any]:
    return parallel_map(lambda block: _call(function, block, by_row, shared), blocks)


def _call(
    function: Callable[..., Item], block: Block, by_row: Sequence[Array], shared: Sequence[Any]
) -> Item:
    return function(block, *(array[block.rows] for array in by_row), *shared)
