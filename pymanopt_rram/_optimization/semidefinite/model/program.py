"""A program in balanced units, with the constraints sorted into the fixed and the penalised."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.linalg
import scipy.sparse

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import Data, Entries, starts_of
from .balancing import balanced_units, normalised
from .batches import Batch, arranged
from .fixed_products import fixed_products, has_positive_diagonal_only
from .pattern import Pattern

if TYPE_CHECKING:
    from .manifold import Factors


class Penalised:
    """The constraints that the manifold does not keep, on the entries that they read.

    It is the function of a `PenaltyTerm`.
    """

    def __init__(self, program: "Program", constraints: Array) -> None:
        self.constraints, self.size = constraints, len(constraints)
        self.lower, self.upper = program.lower[constraints], program.upper[constraints]
        self.is_equality = bool(np.all(self.lower == self.upper))
        rows, whole = program.constraints[constraints], program.pattern
        self.entries = np.flatnonzero(np.bincount(rows.indices))
        self.pattern = Pattern(whole.rows[self.entries], whole.columns[self.entries], whole.size)
        self.matrix = rows[:, self.entries]
        self.transpose = self.matrix.T.tocsr()
        self.squares = self.transpose.power(2)

    def values(self, point: "Factors") -> Array:
        return point.penalised_values

    def project(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper)


class Program:
    """The user's X is the working one times `units` on both sides, in the order of `batches`.

    Each matrix has a Frobenius norm of 1 here. The user's is that times its entry of `norms`, of
    which the first is C's.

    Attributes:
        is_own: For each extended row, whether it is a row of X.
        pattern: The entries that any matrix has, and the whole diagonal.
        diagonal: Where the diagonal of X lies in it.
        cost: C, as coefficients of those entries.
        constraints: All of A, with a row of coefficients for each matrix.
        fixed: The constraints that the manifold keeps.
        penalised: The others.
        size: About the least norm that a feasible X can have.
        largest_trace: No feasible X has more. It may be infinite.
    """

    def __init__(self, data: Data) -> None:
        self.data = data
        batches, entries = arranged(data)
        self.is_own = is_own = np.concatenate(
            [np.tile(np.arange(b.extended_size) < b.size, b.count) for b in batches]
        )
        self.fixed = fixed_products(entries, data.lower, data.upper, is_own)
        units = balanced_units(entries, data, self.fixed.units, is_own)
        self.batches, units = _in_units(batches, units)
        self.units = units[is_own]
        self.units_by_batch = self.by_batch(self.units)
        entries, self.norms = normalised(entries, units, len(data.lower) + 1)
        self.lower, self.upper = data.lower / self.norms[1:], data.upper / self.norms[1:]
        self.size = _least_size(self.lower, self.upper)
        self.largest_trace = _largest_trace(entries, self.lower, self.upper, is_own)

        self.pattern, places = _pattern_of(entries, len(is_own))
        self.diagonal = np.flatnonzero(self.pattern.is_diagonal)[is_own]
        coefficients = entries.multiplicity * entries.value
        shape = len(self.norms), len(self.pattern)
        matrices = scipy.sparse.csr_array((coefficients, (entries.matrix, places)), shape)
        self.cost, self.constraints = matrices[:1].toarray()[0], matrices[1:]

        is_penalised = np.isfinite(data.lower) | np.isfinite(data.upper)
        is_penalised[self.fixed.constraints] = False
        self.penalised = Penalised(self, np.flatnonzero(is_penalised))

    def without_cost(self) -> Self:
        """The search for a feasible point."""
        other = copy.copy(self)
        other.cost = np.zeros_like(self.cost)
        return other

    def by_batch(self, of_rows: Array) -> list[Array]:
        """Numbers for the rows of X, as an array (blocks, rows, 1) for each batch."""
        ends = np.cumsum([each.count * each.size for each in self.batches])
        parts = zip(self.batches, np.split(of_rows, ends[:-1]), strict=True)
        return [part.reshape(batch.count, batch.size, 1) for batch, part in parts]

    @cached_property
    def least_ranks(self) -> list[Array]:
        """Of each block, by batch. Rows that a sphere holds may be zero in all but one block."""
        of_rows = self.fixed.least_ranks[self.is_own]
        return [each.max(axis=(1, 2)) for each in self.by_batch(of_rows)]

    @cached_property
    def fixed_rows(self) -> scipy.sparse.csr_array:
        """The rows of `constraints` that are fixed. The coefficients of one row are equal."""
        return self.constraints[self.fixed.constraints]


def _pattern_of(entries: Entries, size: int) -> tuple[Pattern, Array]:
    """With the place of each entry in it."""
    keys = np.concatenate([entries.row * size + entries.column, np.arange(size) * (size + 1)])
    keys, places = np.unique(keys, return_inverse=True)
    return Pattern(*np.divmod(keys, size), size), places[:-size]


def _least_size(lower: Array, upper: Array) -> float:
    """How far the bounds are from zero or, if zero is feasible, their norm if all were typical."""
    if distance := scipy.linalg.norm(np.clip(0, lower, upper)):
        return float(distance)
    bounds = np.abs(np.concatenate([lower, upper]))
    bounds = bounds[(bounds > 0) & (bounds < np.inf)]
    return float(np.median(bounds)) * bounds.size**0.5 if bounds.size else 1.0


def _in_units(batches: list[Batch], units: Array) -> tuple[list[Batch], Array]:
    """The batches with their vectors in these units, and the units with those vectors' lengths."""
    scaled, units = [], units.copy()
    ends = starts_of(np.array([each.count * each.extended_size for each in batches]))
    for batch, part in zip(batches, np.split(units, ends[1:-1]), strict=True):
        by_block = part.reshape(batch.count, -1)
        vectors = batch.vectors * by_block[:, None, : batch.size]
        by_block[:, batch.size :] = lengths = np.linalg.norm(vectors, axis=2)
        scaled.append(replace(batch, vectors=vectors / lengths[..., None]))
    return scaled, units


def _largest_trace(entries: Entries, lower: Array, upper: Array, is_own: Array) -> float:
    """A trace that no feasible X exceeds, from a sum of the constraints that bound its diagonal."""
    own = entries.take(entries.matrix > 0)
    own = own._replace(matrix=own.matrix - 1)
    bound = np.where(np.bincount(own.matrix, own.value, len(lower)) > 0, upper, lower)
    is_bound = has_positive_diagonal_only(own, bound, is_own) & np.isfinite(bound)
    own = own.take(is_bound[own.matrix])
    counts = np.bincount(own.matrix, minlength=len(lower))
    weights = own.value * counts[own.matrix] / bound[own.matrix]
    least = np.bincount(own.row, weights, len(is_own))[is_own].min()
    return len(own.row) / least if least else np.inf
