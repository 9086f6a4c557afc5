"""Least squares for every row or every column, given the factors of the crossing lines."""

from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.tall import by_shares

from .block import Block, Parts, part_of
from .entries import Entries
from .padding import padded
from .systems import SLAB_NUMBERS, Prior, Systems

# The numbers in the columns' systems that are held at once. Each slice takes a pass over the rows.
_COLUMN_NUMBERS = 2_000_000


class Lines(NamedTuple):
    """Each line's solution, and the packed inverse of its system. Those may have width 0."""

    means: Array
    inverses: Array


def solve_lines(
    entries: Entries, axis: int, crossing: Array, ridge: Array, inverts: bool = False
) -> Lines:
    """Solve each line of `axis`, with `ridge` added to its system."""
    systems, crossing = Systems(len(ridge), bayesian=False, inverts=inverts), padded(crossing)
    if axis == entries.transposed:
        return Lines(*entries.reduce(_solve_rows, (), (systems, crossing, ridge)))
    found = _Solutions(entries.shape[axis], systems, ridge)
    for columns in systems.slices(entries.shape[axis], _COLUMN_NUMBERS):
        (sums,) = entries.reduce(_column_systems, (crossing,), (systems, columns))
        found.solve(columns, sums, in_threads=True)
    return Lines(found.means, found.inverses)


def line_systems(entries: Entries, axis: int, crossing: Array, systems: Systems) -> Array:
    """The systems of all lines of `axis` at once."""
    if axis == entries.transposed:
        return entries.reduce(_row_systems, (), (systems, crossing))[0]
    return entries.reduce(_column_systems, (crossing,), (systems, slice(0, entries.shape[axis])))[0]


class _Solutions:
    """Those of `count` lines, which are solved a slice at a time."""

    def __init__(self, count: int, systems: Systems, ridge: Array) -> None:
        self._systems, self._ridge, size = systems, ridge, systems.size
        self.means = np.empty((count, size))
        self.inverses = np.empty((count, systems.inverts * size * (size + 1) // 2))

    def solve(self, lines: slice, sums: Array, in_threads: bool = False) -> None:
        def solve_share(share: slice) -> None:
            ones = np.ones(len(sums[share]))
            prior = Prior(np.zeros(self._systems.size), self._ridge, ones)
            solved = self._systems.solve(sums[share], prior, ones)
            self.means[lines][share], self.inverses[lines][share] = solved[:2]

        if in_threads:
            by_shares(solve_share, sums)
        else:
            solve_share(slice(None))


def _solve_rows(block: Block, systems: Systems, crossing: Array, ridge: Array) -> Parts:
    found, crossing = _Solutions(block.height, systems, ridge), padded(crossing)
    for rows in systems.slices(block.height, SLAB_NUMBERS):
        (sums,), _ = _row_systems(block.slab(rows), systems, crossing)
        found.solve(rows, sums)
    return (found.means, found.inverses), ()


def _row_systems(block: Block, systems: Systems, crossing: Array) -> Parts:
    lines = block.indptr, block.columns, block.values
    return (_systems_of(lines, block.weights, padded(crossing), systems),), ()


def _column_systems(block: Block, crossing: Array, systems: Systems, columns: slice) -> Parts:
    from .gram_kernels import by_column

    indptr, rows, places = by_column(block.indptr, block.columns, columns.start, columns.stop)
    lines, weights = (indptr, rows, block.values[places]), part_of(block.weights, places)
    return (), (_systems_of(lines, weights, padded(crossing), systems),)


def _systems_of(
    lines: tuple[Array, Array, Array], weights: Array | None, crossing: Array, systems: Systems
) -> Array:
    from .gram_kernels import write_systems

    sums = np.zeros((len(lines[0]) - 1, systems.width))
    write_systems(lines, weights, crossing, systems.size, systems.slots[0], sums)
    return sums
