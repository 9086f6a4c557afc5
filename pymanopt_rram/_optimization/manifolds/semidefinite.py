"""Pymanopt's manifolds of X = YYᴴ, made safe where Y is about to lose rank.

The stock projections solve a Lyapunov equation that is singular there. A transport needs none:
the part that it would remove only rotates Y, which the cost does not see.
"""

import numpy as np
from pymanopt.manifolds import Elliptope, PSDFixedRank, PSDFixedRankComplex

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON


class _Quotient:
    """What the three manifolds share."""

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> np.float64:
        return np.float64(np.vdot(tangent_vector_a, tangent_vector_b).real)

    def projection(self, point: Array, vector: Array) -> Array:
        return _without_rotation(point, self.transport(point, point, vector))

    def to_tangent_space(self, point: Array, vector: Array) -> Array:
        return self.projection(point, vector)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return tangent_vector_a


class StablePSD(_Quotient, PSDFixedRank):
    """Real positive semidefinite matrices."""


class StablePSDComplex(_Quotient, PSDFixedRankComplex):
    """Hermitian positive semidefinite matrices."""


class StableElliptope(_Quotient, Elliptope):
    """Correlation matrices. The rows of Y have length 1."""

    def euclidean_to_riemannian_gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        return _across_rows(point, euclidean_gradient)

    def euclidean_to_riemannian_hessian(
        self,
        point: Array,
        euclidean_gradient: Array,
        euclidean_hessian: Array,
        tangent_vector: Array,
    ) -> Array:
        multipliers = np.einsum("ij,ij->i", point, euclidean_gradient)[:, None]
        return _across_rows(point, euclidean_hessian - multipliers * tangent_vector)

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        return with_unit_rows(point + tangent_vector)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return _across_rows(point_b, tangent_vector_a)


def with_unit_rows(factor: Array) -> Array:
    """`factor` with rows of length 1. A row of zeros becomes the first unit vector."""
    lengths = np.sqrt(np.einsum("ij,ij->i", factor, factor))
    is_zero = lengths == 0
    lengths[is_zero] = 1
    result = factor / lengths[:, None]
    result[is_zero, 0] = 1
    return result


def with_orthonormal_blocks(factor: Array, height: int) -> Array:
    """The nearest matrix in which each block of so many rows has orthonormal rows."""
    if height == 1:
        return with_unit_rows(factor)
    u, _, vt = np.linalg.svd(factor.reshape(-1, height, factor.shape[1]), full_matrices=False)
    return (u @ vt).reshape(factor.shape)


def _across_rows(point: Array, vector: Array) -> Array:
    """The part of each row of `vector` that is orthogonal to that row of `point`."""
    along = point * np.einsum("ij,ij->i", point, vector)[:, None]
    return np.subtract(vector, along, out=along)


def _without_rotation(point: Array, vector: Array) -> Array:
    """`vector` less the nearest Y·Ω with skew Ω. In the eigenbasis of YᴴY that is a division."""
    values, basis = np.linalg.eigh(point.conj().T @ point)
    overlap = basis.conj().T @ (point.conj().T @ vector) @ basis
    sums = np.maximum(values + values[:, None], EPSILON * values[-1])
    rotation = (overlap - overlap.conj().T) / sums
    return vector - point @ (basis @ rotation @ basis.conj().T)
