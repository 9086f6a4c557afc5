"""A program as one list of the entries of all its matrices."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

# The kernels count rows in 32 bits.
MOST_ROWS = 10**8


class Entries(NamedTuple):
    """Nonzero entries of the upper triangles, each once. Matrix 0 is C, and k + 1 is A[k]."""

    matrix: Array
    row: Array
    column: Array
    value: Array

    def take(self, which: Array) -> "Entries":
        return Entries(*(each[which] for each in self))

    @property
    def multiplicity(self) -> Array:
        """How often each entry occurs in its whole matrix."""
        return 2 - (self.row == self.column)


def joined(*parts: Entries) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Data:
    """The arguments of `SemidefiniteProblem`, once they have been checked.

    A warm start takes `multipliers`, if those of a like program are known.
    """

    entries: Entries
    lower: Array
    upper: Array
    blocks: tuple[int, ...]
    multipliers: Array | None = None

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.entries.value)


def starts_of(sizes: Array) -> Array:
    """Where each of some consecutive pieces starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def largest_by(labels: Array, values: Array, count: int) -> Array:
    """The largest of the values with each label, or 0 if there is none."""
    largest = np.zeros(count)
    np.maximum.at(largest, labels, values)
    return largest
