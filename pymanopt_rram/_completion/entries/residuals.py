"""Each entry's own error: how large it typically is, and which entries to distrust.

Errors are those of `left @ right.T`, times the root of the entry's weight. An entry's scale is a
number for its row times one for its column.
"""

from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from .block import Block, Parts
from .entries import Entries

Factors = tuple[Array, Array]
Scales = tuple[Array, Array]

_STUDENT_DEGREES = 4
# Student's scale, in median errors. The fit of Gaussian noise then loses about 5%.
MEDIANS = 1.6
# An entry is an outlier beyond so many scales: one in 6,000, for Gaussian noise.
OUTLIER_SCALES = 3.5
# A scale falls no faster than this, or the fit would come to distrust what it has yet to learn.
ANNEALING = 0.8


def log_error_sums(entries: Entries, factors: Factors, floor: float) -> Array:
    """Each column's sum of log(floor + |error|), which a few bad entries hardly move."""
    left, right = entries.oriented(*factors)
    return entries.oriented(*entries.reduce(_log_errors, (left,), (right, floor)))[1]


def scale_steps(entries: Entries, factors: Factors, scales: Scales) -> Scales:
    """What to multiply each line's scale by, to move it towards `MEDIANS` of its own errors."""
    above = entries.oriented(*entries.reduce(_above_median, *_arguments(entries, factors, scales)))
    rows, columns = (
        np.maximum(np.exp(2 * sums / np.maximum(counts, 1) - 1), ANNEALING)
        for sums, counts in zip(above, entries.counts, strict=True)
    )
    return rows, columns


def reweighted(entries: Entries, factors: Factors, scales: Scales) -> Entries:
    """The entries with the weights of Student's t, which are low where the error is large."""
    return entries.derive(_reweighted, *_arguments(entries, factors, scales), is_weighted=True)


def split_outliers(entries: Entries, factors: Factors, scales: Scales) -> tuple[Entries, Entries]:
    """The entries to trust, and the outliers."""
    return entries.divided(_outlying, *_arguments(entries, factors, scales))


def _arguments(entries: Entries, factors: Factors, scales: Scales) -> tuple[Factors, Factors]:
    """The long side's factors and scales, then the short side's."""
    return entries.oriented((factors[0], scales[0]), (factors[1], scales[1]))


def _errors(block: Block, left: Array, right: Array) -> Array:
    errors = block.estimates(left, right)
    errors -= block.values
    return errors if block.weights is None else errors * np.sqrt(block.weights)


def _squares(block: Block, left: Array, by_row: Array, right: Array, by_column: Array) -> Array:
    """The squared errors, in units of their scales."""
    return (_errors(block, left, right) / block.per_entry(by_row) / by_column[block.columns]) ** 2


def _log_errors(block: Block, left: Array, right: Array, floor: float) -> Parts:
    return block.line_sums(np.log(floor + np.abs(_errors(block, left, right))))


def _above_median(block: Block, *arguments: Array) -> Parts:
    """A smooth count of the errors above the median that their scale stands for."""
    squares = _squares(block, *arguments)
    return block.line_sums(squares / (squares + MEDIANS**-2))


def _reweighted(block: Block, *arguments: Array) -> Block:
    weights = (_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES + _squares(block, *arguments))
    return replace(block, weights=weights if block.weights is None else weights * block.weights)


def _outlying(
    block: Block, left: Array, by_row: Array, right: Array, by_column: Array, wanted: bool
) -> Block:
    is_outlier = _squares(block, left, by_row, right, by_column) > OUTLIER_SCALES**2
    return block.only(is_outlier == wanted)
