"""The working order of the rows, in which blocks of one shape lie side by side.

So NumPy can treat a whole batch of blocks in one call. Here, all blocks are real and dense: each
entry of a diagonal block is a block of its own, and a complex row is two real ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import Data, Entries, joined, starts_of
from .low_rank import LowRank, split_off_low_rank

# A larger block is a batch by itself, and S is not dense there unless the rank is high.
SMALL_BLOCK = 200


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks of `size` rows.

    Attributes:
        owners: For each block, which of the user's it is or is a part of.
        is_complex: Whether rows 2i and 2i + 1 are the two parts of a complex one.
        vectors: For each block, the eigenvectors of its matrices of low rank, as rows. The products
            of these with Y follow the block's own rows, so that such a matrix is one more entry.
    """

    size: int
    owners: Array
    is_complex: bool
    vectors: Array

    @property
    def count(self) -> int:
        return len(self.owners)

    @property
    def full_rank(self) -> int:
        return self.size // 2 if self.is_complex else self.size

    @property
    def extended_size(self) -> int:
        return self.size + self.vectors.shape[1]

    def extended(self, stack: Array) -> Array:
        return np.concatenate([stack, self.vectors @ stack], axis=1)


class Arrangement(NamedTuple):
    """The entries in the extended rows of the batches."""

    batches: list[Batch]
    entries: Entries


def arranged(data: Data) -> Arrangement:
    given = np.array(data.blocks)
    owners = np.repeat(np.arange(len(given)), np.where(given < 0, -given, 1))
    sizes, entries = np.maximum(given[owners], 1), data.entries
    if data.is_complex:
        entries, sizes = _as_real(entries, sizes)
    entries, low_rank = split_off_low_rank(entries, sizes)
    extra = np.zeros(len(sizes), int)
    for block, parts in low_rank.items():
        extra[block] = sum(len(each.values) for each in parts)

    apart = np.where(sizes > SMALL_BLOCK, np.arange(len(sizes)), -1)
    order = np.lexsort((apart, extra, sizes))
    changes = np.any(np.diff([apart[order], extra[order], sizes[order]]), axis=0)
    batches = [
        _batch(blocks, int(sizes[blocks[0]]), owners, data.is_complex, low_rank)
        for blocks in np.split(order, 1 + np.flatnonzero(changes))
    ]

    new_starts = np.empty(len(sizes), np.int64)
    new_starts[order] = starts_of((sizes + extra)[order])[:-1]
    shift = np.repeat(new_starts - starts_of(sizes)[:-1], sizes)[entries.row]
    moved = entries._replace(row=entries.row + shift, column=entries.column + shift)
    added = [_in_extra_rows(parts, new_starts[b] + sizes[b]) for b, parts in low_rank.items()]
    return Arrangement(batches, joined(moved, *added))


def _batch(
    blocks: Array, size: int, owners: Array, is_complex: bool, low_rank: dict[int, list[LowRank]]
) -> Batch:
    vectors = np.empty((len(blocks), 0, size))
    if blocks[0] in low_rank:
        vectors = np.array([np.vstack([each.vectors for each in low_rank[b]]) for b in blocks])
    return Batch(size, owners[blocks], is_complex and size > 1, vectors)


def _in_extra_rows(parts: list[LowRank], first: int) -> Entries:
    matrices = np.concatenate([np.full(len(each.values), each.matrix) for each in parts])
    rows = first + np.arange(len(matrices))
    return Entries(matrices, rows, rows, np.concatenate([each.values for each in parts]))


def _as_real(entries: Entries, sizes: Array) -> tuple[Entries, Array]:
    """Each entry a + ib becomes [[a, −b], [b, a]], but a block of one row stays as it is.

    Any real factor then stands for a complex one with the same values, so X needs no constraint.
    """
    is_split = np.repeat(sizes > 1, sizes)
    places = starts_of(1 + is_split)
    matrix, row, column, value = entries
    i, j, splits = places[row], places[column], is_split[row]
    real = joined(
        Entries(matrix, i, j, value.real),
        Entries(matrix, i + 1, j + 1, value.real).take(splits),
        Entries(matrix, i, j + 1, -value.imag).take(row < column),
        Entries(matrix, i + 1, j, value.imag).take(row < column),
    )
    real = real.take(real.value != 0)
    return real.take(np.lexsort((real.row, real.matrix))), np.where(sizes > 1, 2 * sizes, 1)
