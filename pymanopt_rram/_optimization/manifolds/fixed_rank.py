"""The manifold of m × n matrices of rank k, with every operation in factored form."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import qr, reject
from pymanopt_rram._support.algebra.tall import both_sides, combine, cross, crosses
from pymanopt_rram._support.runtime.checks import positive_integer
from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.threads import serial_blas

from .points import Point, TangentVector, Triple, on_manifold
from .retraction import Products, retract
from .subclasses import copy_as

# An array, a sparse array, a `LinearOperator` or a triple. They share no base class.
Ambient: TypeAlias = Any


@public
class AdaptiveFixedRankEmbedded(FixedRankEmbedded):
    """Pymanopt's `FixedRankEmbedded`, fast, stable and able to change rank.

    A point is `(u, s, vt)` and a tangent vector `(Up, M, Vp)`, as in Pymanopt. An ambient vector
    is a dense array, a SciPy sparse array or `LinearOperator`, or a triple `(U, S, V)` that
    stands for `U @ S @ V.T`. No operation forms an m × n or m × m array.

    Args:
        m: The number of rows.
        n: The number of columns.
        k: The rank. A rank above `min(m, n)` is lowered to that.

    Examples:
        >>> manifold = AdaptiveFixedRankEmbedded(100, 80, 5)
        >>> manifold.with_rank(6).dim
        1044
    """

    def __init__(self, m: int, n: int, k: int) -> None:
        m, n = positive_integer("m", m), positive_integer("n", n)
        super().__init__(m, n, min(positive_integer("rank", k), m, n))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape `(m, n)` of the matrices."""
        return dimensions(self)[:2]

    @property
    def rank(self) -> int:
        """The rank `k` of the matrices."""
        return dimensions(self)[2]

    def with_rank(self, k: int) -> "AdaptiveFixedRankEmbedded":
        """The manifold of the same shape at rank `k`."""
        return type(self)(*self.shape, k)

    @serial_blas
    def inner_product(
        self, point: Triple, tangent_vector_a: Triple, tangent_vector_b: Triple
    ) -> np.float64:
        # A NumPy scalar, as Pymanopt's optimizers divide by it without a check for zero.
        return np.float64(sum(map(np.vdot, tangent_vector_a, tangent_vector_b)).real)

    @serial_blas
    def projection(self, point: Triple, vector: Ambient) -> TangentVector:
        """Project an ambient vector onto the tangent space."""
        u, _, vt = point
        return tangent_from_products(point, _times(vector, vt.T), _times(_transpose(vector), u))

    def normal_projection(self, point: Triple, vector: Ambient) -> Ambient:
        """Project an ambient vector onto the normal space.

        Returns:
            A triple for a triple. Otherwise a SciPy `LinearOperator`, since the matrix is dense.
        """
        from scipy.sparse.linalg import LinearOperator

        u, _, vt = point
        if isinstance(vector, tuple | list):
            return reject(u, vector[0]), vector[1], reject(vt.T, vector[2])

        def sandwich(left: Array, matrix: Ambient, right: Array) -> Callable[[Array], Array]:
            return lambda x: reject(left, _times(matrix, reject(right, x.reshape(len(right), -1))))

        forward, backward = sandwich(u, vector, vt.T), sandwich(vt.T, vector.T, u)
        return LinearOperator(
            self.shape, forward, backward, matmat=forward, rmatmat=backward, dtype=float
        )

    @serial_blas
    def weingarten(
        self, point: Triple, tangent_vector: Triple, normal_vector: Ambient
    ) -> TangentVector:
        """The Weingarten map. Any tangent part of the ambient `normal_vector` is ignored."""
        up, _, vp = tangent_vector
        products = _times(normal_vector, vp), _times(_transpose(normal_vector), up)
        return weingarten_from_products(point, *products)

    @serial_blas
    def euclidean_to_riemannian_gradient(
        self, point: Triple, euclidean_gradient: Ambient
    ) -> TangentVector:
        """Convert the gradient with respect to `(u, s, vt)`, or an ambient one."""
        if not is_by_factor(euclidean_gradient):
            return self.projection(point, euclidean_gradient)
        (u, s, vt), (du, ds, dvt) = point, euclidean_gradient
        s = on_manifold(u, s, vt).s
        along_u, along_v = cross(u, du), cross(vt.T, dvt.T)
        turn_u, turn_v = along_u - along_u.T, along_v - along_v.T
        sums, differences = s + s[:, None], s - s[:, None]
        # Turning u and v together leaves a tied pair unchanged, so it says nothing of the
        # symmetric part there. For a cost of the product, uᵀ·du = M·diag(s) does.
        tied = np.abs(differences) < 1e-6 * sums
        symmetric = np.where(
            tied,
            (along_u + along_u.T + along_v + along_v.T) / (2 * sums),
            (turn_u + turn_v) / (2 * np.where(tied, 1, differences)),
        )
        middle = symmetric + (turn_u - turn_v) / (2 * sums)
        np.fill_diagonal(middle, ds)
        up, vp = combine((u, -along_u), plus=du), combine((vt.T, -along_v), plus=dvt.T)
        return TangentVector(up / s, middle, vp / s)

    def euclidean_to_riemannian_hessian(
        self,
        point: Triple,
        euclidean_gradient: Ambient,
        euclidean_hessian: Ambient,
        tangent_vector: Triple,
    ) -> TangentVector:
        """Convert a Hessian-vector product. It and the gradient are ambient vectors."""
        curvature = self.weingarten(point, tangent_vector, euclidean_gradient)
        return self.projection(point, euclidean_hessian) + curvature

    @serial_blas
    def retraction(self, point: Triple, tangent_vector: Triple) -> Point:
        """The best rank-k approximation of the sum."""
        return retract(point, tangent_vector, 1.0)[0]

    @serial_blas
    def _step(
        self, point: Triple, direction: TangentVector, step: float
    ) -> tuple[Point, Products | None]:
        """The retraction of `step * direction`, with the shortcut to BB's inner products."""
        kind, ours = type(self), AdaptiveFixedRankEmbedded
        skipped = "retraction", "transport", "inner_product"
        if any(getattr(kind, name) is not getattr(ours, name) for name in skipped):
            return self.retraction(point, step * direction), None
        return retract(point, direction, step)

    @serial_blas
    def transport(
        self, point_a: Triple, point_b: Triple, tangent_vector_a: Triple
    ) -> TangentVector:
        """Project a tangent vector at `point_a` onto the tangent space at `point_b`."""
        u, _, vt = point_a
        new_u, _, new_vt = point_b
        up, middle, vp = tangent_vector_a
        (u_u, up_u), (v_v, vp_v) = both_sides(crosses, (new_u, u, up), (new_vt.T, vt.T, vp))
        on_u, on_v = middle @ v_v + vp_v, middle.T @ u_u + up_u
        new_middle = u_u.T @ on_u + up_u.T @ v_v
        return TangentVector(
            combine((u, on_u), (up, v_v), (new_u, -new_middle)),
            new_middle,
            combine((vt.T, on_v), (vp, u_u), (new_vt.T, -new_middle.T)),
        )

    @serial_blas
    def to_tangent_space(self, point: Triple, vector: Sequence[Array]) -> TangentVector:
        (u, _, vt), (up, middle, vp) = point, vector
        return TangentVector(reject(u, up), middle, reject(vt.T, vp))

    @serial_blas
    def embedding(self, point: Triple, tangent_vector: Triple) -> Triple:
        (u, s, vt), (up, middle, vp) = point, tangent_vector
        left = np.hstack([combine((u, middle), plus=up), u])
        return left, np.eye(2 * len(s)), np.hstack([vt.T, vp])

    def zero_vector(self, point: Triple) -> TangentVector:
        m, n, k = dimensions(self)
        return TangentVector(np.zeros((m, k)), np.zeros((k, k)), np.zeros((n, k)))

    @serial_blas
    def random_point(self, random_state: Any = None) -> Point:
        """A random point, from a seed or `Generator` or, as in Pymanopt, NumPy's global state."""
        (m, n, k), rng = dimensions(self), _generator(random_state)
        u, v = qr(rng.standard_normal((m, k)))[0], qr(rng.standard_normal((n, k)))[0]
        return on_manifold(u, -np.sort(-rng.uniform(size=k)), v.T)

    def random_tangent_vector(self, point: Triple, random_state: Any = None) -> TangentVector:
        """A random tangent vector of norm 1. `random_state` is as for `random_point`."""
        (m, n, k), rng = dimensions(self), _generator(random_state)
        vector = self.to_tangent_space(point, [rng.standard_normal((h, k)) for h in (m, k, n)])
        return vector / self.norm(point, vector)


def dimensions(manifold: FixedRankEmbedded) -> tuple[int, int, int]:
    """The `(m, n, k)` that the manifold was made with."""
    return manifold._m, manifold._n, manifold._k


def at_rank(manifold: FixedRankEmbedded, rank: int) -> AdaptiveFixedRankEmbedded:
    """Our manifold in place of a user's, with the methods and attributes that a subclass adds."""
    kind, ours = type(manifold), AdaptiveFixedRankEmbedded
    if isinstance(manifold, ours) and kind.with_rank is not ours.with_rank:
        return manifold.with_rank(rank)
    twin = copy_as(manifold, ours)
    ours.__init__(twin, *dimensions(manifold)[:2], rank)
    return twin


def is_by_factor(gradient: Ambient) -> bool:
    """Whether a Euclidean gradient is `(du, ds, dvt)`, and not an ambient vector."""
    return isinstance(gradient, tuple | list) and np.ndim(gradient[1]) == 1


def tangent_from_products(point: Triple, z_v: Array, zt_u: Array) -> TangentVector:
    """The tangent part of an ambient Z, given `Z @ v` and `Z.T @ u`."""
    u, _, vt = point
    middle = cross(u, z_v)
    up, vp = both_sides(
        lambda product, basis, part: combine((basis, -part), plus=product),
        (z_v, u, middle),
        (zt_u, vt.T, middle.T),
    )
    return TangentVector(up, middle, vp)


def weingarten_from_products(point: Triple, z_vp: Array, zt_up: Array) -> TangentVector:
    """The Weingarten map of an ambient Z, given `Z @ Vp` and `Z.T @ Up`."""
    u, s, vt = point
    return TangentVector(reject(u, z_vp) / s, np.zeros((len(s), len(s))), reject(vt.T, zt_up) / s)


def _times(ambient: Ambient, block: Array) -> Array:
    if isinstance(ambient, tuple | list):
        left, middle, right = ambient
        return combine((left, middle @ cross(right, block)))
    return np.asarray(ambient @ block)


def _transpose(ambient: Ambient) -> Ambient:
    if isinstance(ambient, tuple | list):
        return ambient[2], ambient[1].T, ambient[0]
    return ambient.T


def _generator(random_state: Any) -> Any:
    return np.random if random_state is None else np.random.default_rng(random_state)
