"""Taking the user's units out of the rows of X, and out of the matrices."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import lsqr

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import Data, Entries, largest_by

_RUIZ_ROUNDS = 6
# An entry below this share of its matrix's largest may be a rounded 0, and says nothing of units.
_NEGLIGIBLE = 1e-5
# Units that differ by less than these factors only follow chance, and the user's are better.
_TYPICAL_NOISE, _MOST_NOISE = 2.0, 30.0


def balanced_units(entries: Entries, data: Data, given: Array, is_own: Array) -> Array:
    """Rows that have `given` units keep them, as do those that are not X's own."""
    is_free, units = is_own & (given == 0), np.where(given > 0, given, 1.0)
    if not is_free.any():
        return units
    constraints, count = entries.take(entries.matrix > 0), len(data.lower) + 1
    shares = _shares_of_largest(entries, count, _after_ruiz(constraints, count, units, is_free))
    logs = _least_squares_logs(entries.take(shares > _NEGLIGIBLE), data, units, is_free, is_own)
    deviations = np.abs(logs - logs.mean())
    typical, most = np.exp([deviations.mean(), deviations.max()])
    are_alike = typical < _TYPICAL_NOISE and most < _MOST_NOISE
    units[is_free] = np.exp(logs.mean() if are_alike else logs)
    return _after_ruiz(constraints, count, units, is_free)


def _least_squares_logs(
    entries: Entries, data: Data, units: Array, is_free: Array, is_own: Array
) -> Array:
    """Of the units that bring all entries and bounds nearest to 1 (Curtis and Reid).

    Unlike Ruiz's, they do not depend on the units that they start from. A bound that zero meets is
    left out, since it may stand for infinity.
    """
    matrix, row, column, value = entries.take(is_own[entries.row])
    needed = np.abs(np.clip(0, data.lower, data.upper))
    bounded = 1 + np.flatnonzero(needed)
    logs = np.log(np.concatenate([np.abs(value) * units[row] * units[column], needed[bounded - 1]]))
    # The unknowns are the logarithms of each row's unit, and then of each matrix's factor.
    lines, size = np.arange(len(logs)), len(units)
    cells = (
        np.concatenate([lines[: len(row)], lines[: len(row)], lines]),
        np.concatenate([row, column, size + matrix, size + bounded]),
    )
    ones = np.concatenate([is_free[row], is_free[column], np.ones(len(logs))])
    lengths = np.sqrt(np.bincount(cells[1], ones, size + len(needed) + 1).clip(min=1))
    system = scipy.sparse.csr_array((ones / lengths[cells[1]], cells), (len(logs), len(lengths)))
    solution = lsqr(system, -logs, atol=1e-3, btol=1e-3, iter_lim=50)[0] / lengths
    return solution[:size][is_free]


def _after_ruiz(entries: Entries, count: int, units: Array, is_free: Array) -> Array:
    """Ruiz's method evens out the largest entries of the constraints and of the rows of X."""
    for _ in range(_RUIZ_ROUNDS):
        shares, ends = _shares_of_largest(entries, count, units), (entries.row, entries.column)
        largest = np.maximum(*(largest_by(each, shares, len(units)) for each in ends))
        units = units / np.sqrt(np.where(is_free & (largest > 0), largest, 1))
    return units


def _shares_of_largest(entries: Entries, count: int, units: Array) -> Array:
    """Each entry's size in these units, over that of its matrix's largest."""
    sizes = np.abs(entries.value) * units[entries.row] * units[entries.column]
    return sizes / largest_by(entries.matrix, sizes, count)[entries.matrix]


def normalised(entries: Entries, units: Array, count: int) -> tuple[Entries, Array]:
    """The entries in these units and over their matrix's Frobenius norm, and the `count` norms."""
    value = entries.value * units[entries.row] * units[entries.column]
    norms = largest_by(entries.matrix, np.abs(value), count)  # This spares the squares an overflow.
    squares = entries.multiplicity * (value / norms[entries.matrix]) ** 2
    norms *= np.sqrt(np.bincount(entries.matrix, squares, count))
    norms[norms == 0] = 1
    return entries._replace(value=value / norms[entries.matrix]), norms
