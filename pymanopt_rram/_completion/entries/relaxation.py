"""Passes of alternating least squares that reuse the inverses of the k × k systems."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.tall import aligned_empty, by_shares, for_kernel

from .block import Block, Parts
from .entries import Entries
from .least_squares import Lines
from .padding import aligned_zeros, whole_vectors, without_repeats


def relaxed_pass(
    entries: Entries, long: Lines, short: Lines, relaxation: float
) -> tuple[Lines, Lines, float]:
    """Move all long lines, then all short ones. Also gives the squared residual between the two."""
    from .relaxation_kernels import relax_columns

    rank, right = short.means.shape[1], _copy_for_kernel(short.means)
    by_row = long.means, long.inverses
    left, gradients, squares = entries.reduce(_relax_rows, by_row, (right, relaxation))

    def relax(lines: slice) -> None:
        relax_columns(right[lines], short.inverses[lines], gradients[lines], relaxation)

    by_shares(relax, short.inverses)
    return long._replace(means=left), short._replace(means=right[:, :rank]), squares


def _relax_rows(
    block: Block, left: Array, inverses: Array, right: Array, relaxation: float
) -> Parts:
    from .relaxation_kernels import relax_rows

    moved, et_u = _copy_for_kernel(left), aligned_zeros(*right.shape)
    size = right.shape[1]
    squares = relax_rows(
        (block.indptr, block.columns, block.values),
        block.weights,
        *for_kernel(inverses),
        relaxation,
        moved,
        *for_kernel(right),
        et_u,
        without_repeats(np.ones(size)),
        np.empty((1, size)),
        (0,) * (whole_vectors(size) // LANES),
    )
    return (moved[:, : left.shape[1]],), (et_u, squares)


def _copy_for_kernel(factor: Array) -> Array:
    """A copy whose rows fill at least one vector."""
    rank = factor.shape[1]
    copy = aligned_empty(len(factor), max(rank, LANES))
    copy[:, :rank], copy[:, rank:] = factor, 0
    return copy
