"""The constraints that a manifold can keep, so that they need no penalty.

An equality with positive diagonal entries alone keeps some rows of Y on a sphere. A fixed diagonal
has one row on each sphere, and a fixed trace all rows on one. Rows of fixed length that must all be
orthogonal to each other, as for diagonal blocks of identities, lie on a Stiefel manifold.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import Entries, starts_of


class FixedProducts(NamedTuple):
    """Constraints on inner products of rows, each after those that it depends on.

    Attributes:
        constraints: Their indices among all.
        starts: Where the entries of each begin.
        rows: Of those entries.
        columns: Likewise.
        units: For each row of X, the unit that gives the rows of a sphere a mean length of 1. It is
            0 for a row that is on no sphere.
        groups: For each row of X, a label that it shares with the rows that it is tied to.
    """

    constraints: Array
    starts: Array
    rows: Array
    columns: Array
    units: Array
    groups: Array

    @property
    def least_ranks(self) -> Array:
        """For each row of X, the least rank that its block can have on its account."""
        is_alone = np.repeat(counts := np.diff(self.starts).astype(int), counts) == 1
        return np.bincount(self.columns[is_alone], minlength=len(self.units))


def fixed_products(entries: Entries, lower: Array, upper: Array, is_own: Array) -> FixedProducts:
    """`is_own` tells the rows of X from those that only hold a matrix of low rank."""
    own, size = entries.take(entries.matrix > 0), len(is_own)
    own = own._replace(matrix=own.matrix - 1)
    counts = np.bincount(own.matrix, minlength=len(lower))
    spheres = _disjoint(own.take(_is_sphere(own, lower, upper, is_own)[own.matrix]), counts, size)

    units, groups = np.zeros(size), np.arange(size)
    units[spheres.row] = np.sqrt(lower[spheres.matrix] / spheres.value / counts[spheres.matrix])
    is_alone = np.zeros(size, bool)
    is_alone[spheres.row] = counts[spheres.matrix] == 1
    is_zero = (counts == 1) & (lower == 0) & (upper == 0)
    is_pair = is_zero[own.matrix] & (own.row != own.column)
    pairs = own.take(is_pair & is_alone[own.row] & is_alone[own.column])
    if len(pairs.row):
        pairs, groups = _cliques(pairs, groups)
    groups[spheres.row] = np.where(
        is_alone[spheres.row], groups[spheres.row], size + spheres.matrix
    )

    # A row is made orthogonal to those before it, and then gets its length.
    matrix, row, column = (
        np.concatenate(each) for each in zip(spheres[:3], pairs[:3], strict=True)
    )
    order = np.lexsort((row, np.where(is_alone[row], column, size + matrix)))
    constraints = matrix[order][np.diff(matrix[order], prepend=-1) != 0]
    return FixedProducts(
        constraints,
        starts_of(counts[constraints]).astype(np.uint64),
        row[order].astype(np.uint32),
        column[order].astype(np.uint32),
        units,
        np.unique(groups, return_inverse=True)[1],
    )


def has_positive_diagonal_only(own: Entries, bound: Array, is_own: Array) -> Array:
    """For each constraint, whether its matrix is such, with the sign of its `bound`."""
    fits = (own.row == own.column) & is_own[own.row]
    fits &= np.sign(own.value) == np.sign(bound[own.matrix])
    return np.bincount(own.matrix[~fits], minlength=len(bound)) == 0


def _is_sphere(own: Entries, lower: Array, upper: Array, is_own: Array) -> Array:
    return (lower == upper) & has_positive_diagonal_only(own, lower, is_own)


def _disjoint(spheres: Entries, counts: Array, size: int) -> Entries:
    """Where spheres share a row, only the first of the smallest stays."""
    priority = counts[spheres.matrix] * len(counts) + spheres.matrix
    first = np.full(size, np.iinfo(np.int64).max)
    np.minimum.at(first, spheres.row, priority)
    is_beaten = np.zeros(len(counts), bool)
    is_beaten[spheres.matrix[priority > first[spheres.row]]] = True
    return spheres.take(~is_beaten[spheres.matrix])


def _cliques(pairs: Entries, groups: Array) -> tuple[Entries, Array]:
    """The pairs of rows whose connected component has all its pairs, and the rows' new groups."""
    size = len(groups)
    pairs = pairs.take(np.unique(pairs.row * size + pairs.column, return_index=True)[1])
    graph = scipy.sparse.coo_array((pairs.value, (pairs.row, pairs.column)), (size, size))
    count, component = connected_components(graph, directed=False)
    members = np.bincount(component)
    is_clique = 2 * np.bincount(component[pairs.row], minlength=count) == members * (members - 1)
    first_row = np.unique(component, return_index=True)[1]
    groups = np.where(is_clique[component], first_row[component], groups)
    return pairs.take(is_clique[component[pairs.row]]), groups
