"""Dense matrices of low rank, such as the matrix of ones, which are kept as their eigenvectors."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import Entries, joined, starts_of

# In a smaller block, the entries cost less than a further product would.
_LEAST_SIZE = 32
# A matrix is dense with this share of its block's entries, and has a low rank up to this share.
_DENSE, _LOW = 1 / 8, 1 / 16
# What is left of such a matrix must be rounding, as a share of its largest entry.
_ROUNDING = 1e-13


class LowRank(NamedTuple):
    """`vectors.T @ diag(values) @ vectors` is part of this matrix, within one block."""

    matrix: int
    values: Array
    vectors: Array


def split_off_low_rank(entries: Entries, sizes: Array) -> tuple[Entries, dict[int, list[LowRank]]]:
    """The entries that are left, and for each block what has been taken out of them."""
    starts, found = starts_of(sizes), defaultdict(list)
    blocks = np.repeat(np.arange(len(sizes)), sizes)[entries.row]
    pieces = entries.matrix * len(sizes) + blocks  # These are in order, as the entries are.
    ends = np.append(np.flatnonzero(np.diff(pieces, prepend=-1)), len(pieces))
    piece_sizes = sizes[blocks[ends[:-1]]]
    is_dense = (piece_sizes >= _LEAST_SIZE) & (2 * np.diff(ends) >= _DENSE * piece_sizes**2)
    is_kept, rests = np.ones(len(pieces), bool), []
    for begin, end in zip(ends[:-1][is_dense], ends[1:][is_dense], strict=True):
        block, matrix = int(blocks[begin]), int(entries.matrix[begin])
        rows, columns = (each[begin:end] - starts[block] for each in (entries.row, entries.column))
        dense = np.zeros((sizes[block], sizes[block]))
        dense[rows, columns] = dense[columns, rows] = entries.value[begin:end]
        if split := _constant_plus_sparse(dense) or _low_rank(dense):
            values, vectors, rest = split
            found[block].append(LowRank(matrix, values, vectors))
            is_kept[begin:end] = False
            i, j = np.nonzero(np.triu(rest))
            first = starts[block]
            rests.append(Entries(np.full(len(i), matrix), first + i, first + j, rest[i, j]))
    return (joined(entries.take(is_kept), *rests) if found else entries), dict(found)


def _constant_plus_sparse(dense: Array) -> tuple[Array, Array, Array] | None:
    """A graph's matrix plus a multiple of the matrix of ones is common, and has a high rank."""
    size = len(dense)
    constant = np.median(dense[size // 2 :, : size // 2])
    rest = dense - constant
    if not constant or np.count_nonzero(rest) > dense.size / 4:
        return None
    return np.array([constant * size]), np.full((1, size), size**-0.5), rest


def _low_rank(dense: Array) -> tuple[Array, Array, Array] | None:
    """From the range of a few random columns. Their number is capped, so a failure is cheap."""
    size, largest = len(dense), np.abs(dense).max()
    random = np.random.default_rng(0).standard_normal((size, 2 + min(int(_LOW * size), 32)))
    basis = np.linalg.qr(dense / largest @ random)[0]
    values, turn = np.linalg.eigh(basis.T @ dense @ basis)
    counts = np.abs(values) > _ROUNDING * np.abs(values).max()
    values, vectors = values[counts], (basis @ turn[:, counts]).T
    if counts.all() or np.abs(dense - vectors.T * values @ vectors).max() > _ROUNDING * largest:
        return None
    return values, vectors, np.zeros((0, 0))
