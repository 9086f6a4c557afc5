"""The loop that forms the matrix of the numbers 4·tr(A[k]·W·A[l]·X)."""

from numba import uint64

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.compilation import kernel, kernel_part


@kernel_part
def _add_pivot(
    w_row: Array, x_row: Array, sums: Array, rows: Array, columns: Array, first: int, out: Array
) -> None:
    """Add the part of the entries that have one pivot, and clear their sums."""
    for at in range(len(out)):
        i, j = uint64(rows[at] - first), uint64(columns[at] - first)
        of_w = w_row[i] * sums[1, j] + w_row[j] * sums[1, i]
        out[at] += of_w + x_row[i] * sums[0, j] + x_row[j] * sums[0, i]
    for row in range(sums.shape[1]):
        sums[0, row] = sums[1, row] = 0.0


@kernel
def add_block_terms(
    pieces: tuple[Array, Array, Array],
    entries: tuple[Array, Array, Array, Array],
    pattern: tuple[Array, Array, Array],
    places: Array,
    first_row: int,
    w: Array,
    x: Array,
    sums: Array,
    sampled: Array,
    out: Array,
) -> None:
    """Add what a batch of blocks contributes to the upper triangle of `out`.

    Args:
        pieces: A piece is one constraint's part of one block. These are where each block's pieces
            start, the constraint of each piece, and where its entries start.
        entries: The pivot row of each, its other row, its place in the pattern and its coefficient.
            Those of a piece are in the order of their pivots.
        pattern: Where each block's entries start in it, and its rows and columns.
        places: The row of each constraint in `out`, or -1 to leave it out.
        first_row: That of the batch.
        w: A dense matrix for each block.
        x: Likewise.
        sums: Two rows of zeros, as long as those of the matrices.
        sampled: Room for W·A[k]·X on the pattern.
        out: The matrix.
    """
    piece_starts, constraints, entry_starts = pieces
    pivots, others, positions, coefficients = entries
    pattern_starts, rows, columns = pattern
    size = w.shape[1]
    for block in range(len(w)):
        first = first_row + block * size
        begin, end = pattern_starts[block], pattern_starts[block + 1]
        for piece in range(piece_starts[block], piece_starts[block + 1]):
            k = places[constraints[piece]]
            if k < 0:
                continue
            for at in range(begin, end):
                sampled[at] = 0.0
            last = entry_starts[piece + 1] - 1
            for entry in range(entry_starts[piece], last + 1):
                pivot, other = pivots[entry] - first, uint64(others[entry] - first)
                coefficient = coefficients[entry]
                for i in range(size):
                    sums[0, i] += coefficient * w[block, other, i]
                    sums[1, i] += coefficient * x[block, other, i]
                if entry == last or pivots[entry + 1] != pivots[entry]:
                    own = rows[begin:end], columns[begin:end]
                    _add_pivot(
                        w[block, pivot],
                        x[block, pivot],
                        sums,
                        own[0],
                        own[1],
                        first,
                        sampled[begin:end],
                    )
            for later in range(piece, piece_starts[block + 1]):
                column = places[constraints[later]]
                if column >= 0:
                    product = 0.0
                    for each in range(uint64(entry_starts[later]), uint64(entry_starts[later + 1])):
                        product += coefficients[each] * sampled[positions[each]]
                    out[k, column] += product
