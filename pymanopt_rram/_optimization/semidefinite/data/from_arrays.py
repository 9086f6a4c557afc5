"""Checking the matrices and bounds that a user gives."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TypeAlias, cast

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pymanopt_rram._support.algebra.arrays import Array

from .entries import MOST_ROWS, Data, Entries, joined, largest_by, starts_of

Matrix: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix
Matrices: TypeAlias = Iterable[Matrix] | scipy.sparse.sparray | scipy.sparse.spmatrix

# Two mirrored entries may differ by this share of their matrix's largest, which covers the rounding
# of single precision. Only their mean matters.
_ASYMMETRY = 1e-6


def checked_data(
    cost: Matrix,
    matrices: Matrices,
    lower: ArrayLike,
    upper: ArrayLike,
    blocks: Sequence[int] | None,
) -> Data:
    first = _as_matrix("C", cost)
    if first.ndim != 2 or first.shape[0] != first.shape[1] or not first.shape[0]:
        raise ValueError(f"C must be a square matrix, got shape {first.shape}")
    size = first.shape[0]
    if size > MOST_ROWS:
        raise ValueError(f"C has {size:,} rows, and the limit is {MOST_ROWS:,}")
    sizes = _checked_blocks(blocks, size)
    count, others = _entries_of_constraints(matrices, size)
    entries = joined(_entries_of(0, first), *others)
    if (bad := np.flatnonzero(~np.isfinite(entries.value))).size:
        raise _error_at(entries, bad[0], "is NaN or infinite")
    entries = _upper_triangles(entries, count + 1, size)
    _check_inside_blocks(entries, np.array(sizes))
    return Data(entries, *_checked_bounds(lower, upper, count), sizes)


def name_of(matrix: int) -> str:
    return f"A[{matrix - 1}]" if matrix else "C"


def _error_at(entries: Entries, index: int, fault: str) -> ValueError:
    matrix, row, column, _ = (each[index] for each in entries)
    return ValueError(f"{name_of(matrix)} {fault} at ({row}, {column})")


def _as_matrix(name: str, given: Matrix) -> Array | scipy.sparse.sparray:
    try:
        matrix = cast(Array, given) if scipy.sparse.issparse(given) else np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} must be a matrix: {error}") from None
    if matrix.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a dense or sparse matrix of numbers, got {matrix.dtype}")
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has masked entries")
    return matrix


def _entries_of(index: int, matrix: Array | scipy.sparse.sparray) -> Entries:
    """Both triangles, and perhaps with repeats."""
    if isinstance(matrix, np.ndarray):
        row, column = np.nonzero(matrix)
        value = matrix[row, column]
    else:
        listed = matrix.tocoo()
        row, column, value = listed.row, listed.col, listed.data
    return Entries(np.full(len(row), index), row.astype(np.int64), column.astype(np.int64), value)


def _entries_of_rows(first: int, stacked: scipy.sparse.sparray, size: int) -> Entries:
    """Those of the matrices from `first` on, each of which is a flattened row of `stacked`."""
    _, index, place, value = _entries_of(0, stacked)
    return Entries(first + index, place // size, place % size, value)


def _entries_of_constraints(matrices: Matrices, size: int) -> tuple[int, list[Entries]]:
    if scipy.sparse.issparse(matrices):
        stacked = _as_matrix("A", matrices)
        if stacked.ndim != 2 or stacked.shape[1] != size**2:
            raise ValueError(
                f"A, as one sparse array, must have a column for each of C's {size} × {size} "
                f"entries, got shape {stacked.shape}. Put a single matrix in a list"
            )
        return stacked.shape[0], [_entries_of_rows(1, stacked, size)]
    if not isinstance(matrices, Iterable):
        raise TypeError(f"A must be a list of matrices or one sparse array, got {matrices!r}")
    parts = []
    for index, given in enumerate(matrices, 1):
        if (each := _as_matrix(name_of(index), given)).shape != (size, size):
            raise ValueError(
                f"{name_of(index)} must have the shape of C, {(size, size)}, got {each.shape}"
            )
        parts.append(_entries_of(index, each))
    return len(parts), parts


def _upper_triangles(entries: Entries, count: int, size: int) -> Entries:
    matrix, row, column, value = entries
    value = value.astype(complex) if np.any(value.imag) else value.real.astype(float)
    # Each matrix is a row of these. Such arrays take no memory for their size² columns.
    shape = count, size**2
    given = scipy.sparse.csr_array((value, (matrix, row * size + column)), shape)
    mirrored = scipy.sparse.csr_array((value.conj(), (matrix, column * size + row)), shape)
    for each in given, mirrored:
        each.sum_duplicates()  # SciPy 1.13.0 leaves them unsorted, and would then take that memory.

    differences = _entries_of_rows(0, given - mirrored, size)
    largest = largest_by(matrix, np.abs(value), count)
    is_off = np.abs(differences.value) > _ASYMMETRY * largest[differences.matrix]
    if is_off.any():
        kind = "Hermitian" if np.iscomplexobj(value) else "symmetric"
        raise _error_at(differences, int(is_off.argmax()), f"is not {kind}")
    mean = _entries_of_rows(0, given / 2 + mirrored / 2, size)
    return mean.take(mean.row <= mean.column)


def _checked_blocks(blocks: Sequence[int] | None, size: int) -> tuple[int, ...]:
    if blocks is None:
        return (size,)
    if not isinstance(blocks, Iterable) or not all(isinstance(each, Integral) for each in blocks):
        raise TypeError(f"blocks must be a list of integers, got {blocks!r}")
    sizes = tuple(map(int, blocks))
    if 0 in sizes:
        raise ValueError(f"blocks[{sizes.index(0)}] is 0, and a block needs a row")
    if (total := sum(map(abs, sizes))) != size:
        raise ValueError(f"blocks add up to {total:,} rows, and C has {size:,}")
    return sizes


def _check_inside_blocks(entries: Entries, sizes: Array) -> None:
    starts = starts_of(np.abs(sizes))
    block = np.searchsorted(starts, entries.row, side="right") - 1
    last_column = np.where(sizes[block] < 0, entries.row, starts[block + 1] - 1)
    if (is_outside := entries.column > last_column).any():
        raise _error_at(entries, int(is_outside.argmax()), "has an entry outside the blocks")


def _checked_bounds(lower: ArrayLike, upper: ArrayLike, count: int) -> tuple[Array, Array]:
    low, high = _checked_bound("lower", lower, count), _checked_bound("upper", upper, count)
    if (is_empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        k = is_empty.argmax()
        raise ValueError(f"no value of A[{k}] lies between its bounds {low[k]:g} and {high[k]:g}")
    return low, high


def _checked_bound(name: str, given: ArrayLike, count: int) -> Array:
    bound = np.asarray(given)
    if bound.dtype.kind not in "biufc" or np.any(bound.imag):
        raise TypeError(f"{name} must be real numbers, got {bound.dtype}; for none, use infinity")
    if bound.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be a number, or one for each of the {count:,} matrices of A, got shape "
            f"{bound.shape}"
        )
    if np.isnan(bound).any():
        raise ValueError(f"{name} has NaN; for no bound, use an infinite one")
    return np.broadcast_to(bound.real, count).astype(float)
