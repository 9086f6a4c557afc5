"""The geometry of `FixedRankEmbedded`, whose points are `(u, s, vt)` already."""

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import orthonormal_complement

from ..fixed_rank import (
    AdaptiveFixedRankEmbedded,
    Ambient,
    at_rank,
    dimensions,
    is_by_factor,
    weingarten_from_products,
)
from ..points import Point, TangentVector, append, check_shapes, checked_svd, checked_triple, scaled
from .geometry import Cost, Gradient, GradientForm, LowRankGeometry
from .normal_part import NormalPart
from .normal_space import NormalSpace
from .scales import Line, Scales
from .zero import NEGLIGIBLE_SIZES


class EmbeddedGeometry(LowRankGeometry[Point, TangentVector]):
    """Any real m × n matrix of low rank."""

    formula = "(u * s) @ vt"

    def __init__(self, manifold: FixedRankEmbedded, form: GradientForm) -> None:
        super().__init__(manifold, form)
        m, n, self.users_rank = dimensions(manifold)
        self.shape = m, n
        self._normal_space = NormalSpace(self.shape, form)

    def standard_manifold(self, rank: int) -> AdaptiveFixedRankEmbedded:
        return AdaptiveFixedRankEmbedded(*self.shape, rank)

    def _users_manifold_at(self, rank: int) -> AdaptiveFixedRankEmbedded:
        return at_rank(self.users_manifold, rank)

    def rank_of(self, point: Point) -> int:
        return len(point[1])

    def is_zero(self, point: Point) -> bool:
        return bool(point[1].max() <= 2 * NEGLIGIBLE_SIZES[0])

    def size_of(self, point: Point) -> float:
        return float(np.linalg.norm(point[1]))

    def to_svd(self, point: Point) -> Point:
        return point

    def from_svd(self, svd: Point) -> Point:
        return svd

    def checked_start(self, point: Point, bound: int) -> Point:
        return checked_svd(point, self.shape, bound)

    def checked_gradient(self, point: Point, gradient: Ambient) -> Ambient:
        (m, n), k = self.shape, len(point[1])
        if self.form.is_riemannian:
            return checked_triple(gradient, [(m, k), (k, k), (n, k)])
        if not isinstance(gradient, tuple | list):
            check_shapes([np.shape(gradient)], [(m, n)])
            return gradient
        if len(gradient) != 3 or is_by_factor(gradient):
            return checked_triple(gradient, [(m, k), (k,), (k, n)])
        inner = np.shape(gradient[1])
        return checked_triple(gradient, [(m, *inner[:1]), inner, (n, *inner[1:])])

    def to_riemannian(self, point: Point, gradient: Ambient) -> TangentVector:
        manifold = self.manifold_of(point)
        if self.form.is_riemannian:
            return manifold.to_tangent_space(point, TangentVector(*gradient))
        return TangentVector(*manifold.euclidean_to_riemannian_gradient(point, gradient))

    def to_riemannian_hessian(
        self,
        gradient_at: Gradient,
        point: Point,
        vector: TangentVector,
        gradient: Ambient,
        product: Ambient,
    ) -> TangentVector | None:
        if is_by_factor(product):  # This form omits that u and vt must stay orthonormal.
            return None
        manifold = self.manifold_of(point)
        if not (self.form.is_riemannian or is_by_factor(gradient)):
            return manifold.euclidean_to_riemannian_hessian(point, gradient, product, vector)
        products = self._normal_space.products(gradient_at, point, vector.Vp, vector.Up)
        return manifold.projection(point, product) + weingarten_from_products(point, *products)

    def by_variable(self, point: Point, vector: TangentVector) -> Array:
        (u, _, vt), (up, middle, vp) = point, vector
        return np.linalg.norm(np.vstack([up + u @ middle, vp + vt.T @ middle.T]), axis=1)

    def precondition(self, point: Point, vector: TangentVector, scales: Scales) -> TangentVector:
        """Shorten the moves that turn the directions of small singular values.

        Where a penalty holds back a normal gradient ν, turning direction i adds ν/σᵢ to the
        curvature. That outweighs the cost's own for σᵢ below `stiff_below`.
        """
        held_back = self._normal_space.held_back
        if held_back <= scales.gradient_noise:
            return vector
        s, (up, middle, vp), stiff_below = point[1], vector, held_back * scales.step
        alone = s / (s + stiff_below)
        pairs = (s + s[:, None]) / 2
        skew = (middle - middle.T) / 2
        stiff_part = skew * (stiff_below / (pairs + stiff_below))
        return TangentVector(up * alone, middle - stiff_part, vp * alone)

    def line(self, point: Point, ascent: TangentVector, cost: Cost, gradient_at: Gradient) -> Line:
        u, s, vt = point
        size, turning = self.size_of(point), self._normal_space.held_back / float(s.min())
        if self.has_zero:
            direction = TangentVector(np.zeros_like(u), np.diag(s), np.zeros_like(vt.T))
            return Line(direction, lambda t: scaled(point, 1 + t), size, turning)
        # The cost does not vary with the size, so we move each row and column towards another.
        manifold = self.manifold_of(point)
        direction = manifold.projection(point, (u[::-1], np.diag(s), vt.T))
        direction += manifold.projection(point, (u, np.diag(s), vt.T[::-1]))
        direction *= size / (manifold.norm(point, direction) or 1.0)
        return Line(direction, lambda t: manifold.retraction(point, t * direction), size, turning)

    def normal_part(
        self, gradient_at: Gradient, svd: Point, count: int, needed: float, accuracy: float
    ) -> NormalPart:
        return self._normal_space.leading(gradient_at, svd, count, needed, accuracy)

    def slopes(self, gradient_at: Gradient, svd: Point, w: Array, yt: Array) -> Array:
        return self._normal_space.probe(gradient_at, svd, w, yt.T).slopes

    def has_slope_at_zero(self, gradient_at: Gradient) -> bool:
        return self._normal_space.find_slope_at_zero(gradient_at)

    def matrix_gradient(self, svd: Point, ascent: TangentVector) -> TangentVector:
        return ascent

    def without_crossings(
        self, point: Point, ascent: TangentVector, scales: Scales
    ) -> Point | None:
        u, s, vt = point
        # If two typical steps would take a value through zero, dropping it costs nothing.
        kept = s > 2 * scales.step * ascent.M.diagonal()
        kept[0] = True
        return None if kept.all() else Point(u[:, kept], s[kept], vt[kept])

    def padded(self, point: Point, rank: int, share: float) -> Point:
        """Nearly the same matrix at `rank`, with new values that are `share` of its smallest."""
        (u, s, vt), rng = point, np.random.default_rng(0)
        extra = rank - len(s)
        if extra <= 0:
            return point
        w = orthonormal_complement(u, rng.standard_normal((len(u), extra)))
        y = orthonormal_complement(vt.T, rng.standard_normal((len(vt.T), extra)))
        # Distinct sizes, as the stock manifold divides by their differences.
        sizes = share * s.min() * np.linspace(1, 0.5, extra)
        return append(point, w, sizes, y.T)
