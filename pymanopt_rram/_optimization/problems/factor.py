"""A problem as a function of one of its low-rank factors, with the others held."""

from collections.abc import Callable

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ..manifolds.geometries.gram import GramGeometry
from ..manifolds.geometries.normal_part import ROUGH, NormalPart
from ..manifolds.geometries.scales import Scales
from ..manifolds.points import AnyPoint, Point, TangentVector, rank_zero
from .derivatives import UserFunctions
from .rank_problem import Factor, MatrixProblem


class FactorView(MatrixProblem):
    """The factor at `index` of `point`, seen as `(u, s, vt)` whatever its manifold.

    Attributes:
        geometry: The factor's.
        svd: Its present `(u, s, vt)`. For the zero matrix, that has no directions.
    """

    def __init__(
        self, user: UserFunctions, point: AnyPoint, index: int, scales: Scales | None = None
    ) -> None:
        self._user, self._point, self._index, self._scales = user, point, index, scales or Scales()
        self._gradient_at = user.gradient_by_factor(point, index)
        self.geometry = geometry = user.layout.low_rank[index]
        self.is_semidefinite = geometry.is_semidefinite
        self.preconditioner = lambda point, vector: vector
        part = user.layout.split(point)[index]
        self.svd = rank_zero(geometry.shape) if geometry.is_zero(part) else geometry.to_svd(part)
        if self.is_semidefinite:
            self.manifold = AdaptiveFixedRankEmbedded(*geometry.shape, geometry.rank_of(part))
        else:
            self.manifold = geometry.manifold_of(part)

    def as_factor(self, weight: float) -> Factor:
        """`weight` is the factor's, as in `Scales.weights`."""
        unit = self.geometry.gradient_unit(self.svd) / weight**0.5
        return Factor(self, self.svd, self.whole, unit, self.geometry.least_rank)

    def whole(self, svd: Point) -> AnyPoint:
        """The whole point, with `svd` in this factor's place."""
        if svd is self.svd:
            return self._point
        return self._user.layout.with_part(self._point, self._index, self.geometry.from_svd(svd))

    @property
    def scales(self) -> Scales:
        return self._scales

    @property
    def cost(self) -> Callable[[Point], float]:
        return lambda point: self._user.cost(self.whole(point))

    def riemannian_gradient(self, point: Point) -> TangentVector:
        layout = self._user.layout
        # Not `whole`: the present Y may be a rotation of the one that `point` gives.
        whole = layout.with_part(self._point, self._index, self.geometry.from_svd(point))
        ascent = layout.split(self._user.riemannian_gradient(whole))[self._index]
        return self.geometry.matrix_gradient(point, ascent)

    def normal_part(
        self, point: Point, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        return self.geometry.normal_part(self._gradient_at, point, count, needed, accuracy)

    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        return float(self.geometry.slopes(self._gradient_at, point, w, yt) @ d)

    def steepest_slope(self, outside: float | None) -> float:
        """A bound on how fast the cost falls along any semidefinite matrix of trace 1.

        `outside` is the `ceiling` of the normal part. Without it, this is only a guess.
        """
        geometry, point = self.geometry, self.svd
        assert isinstance(geometry, GramGeometry)
        slope = geometry.steepest_slope(self._gradient_at, point, outside)
        rounding = geometry.gradient_unit(point) * self.scales.gradient_noise
        rounding += self.scales.precision**0.5 * slope  # The probes move the point a little.
        return slope + rounding

    def has_slope_at_zero(self) -> bool:
        return self.geometry.has_slope_at_zero(self._gradient_at)
