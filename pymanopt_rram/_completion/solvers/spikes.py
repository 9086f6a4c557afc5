"""Rows and columns whose estimates are far too large, which trap a descent.

A row and a column that share a large entry can grow together. Once a line is large, the lines that
cross it can fit its entries by bending very little, so no small step makes it shrink again.
"""

from functools import cached_property

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.tall import cross

from ..entries.entries import Entries
from ..entries.residuals import Factors

# A spike has this many times the mean square that it should have.
_SPIKE = 5.0


def without_spikes(basis: Array) -> Array:
    """For a spectral start, in which a few large entries can own a direction."""
    squares = np.einsum("ij,ij->i", basis, basis)
    most = _SPIKE * squares[squares > 0].mean()
    return basis * np.sqrt(most / np.maximum(squares, most))[:, None]


class SpikeFinder:
    """Finds the spikes on the shorter side. Those of the longer side cannot last without them."""

    def __init__(self, entries: Entries) -> None:
        self._entries = entries

    def __call__(self, factors: Factors) -> Array:
        """Which lines have estimates far above both a typical line's and their own entries."""
        long, short = self._entries.oriented(*factors)
        estimates = np.einsum("ij,ij->i", short @ cross(long, long), short) / len(long)
        is_large = estimates > _SPIKE * estimates.mean()
        return is_large & (estimates > _SPIKE * self._mean_squares) if is_large.any() else is_large

    @cached_property
    def _mean_squares(self) -> Array:
        tall = self._entries.T if self._entries.transposed else self._entries
        return tall.column_sums(2) / np.maximum(tall.column_weights, 1e-300)
