"""The geometry of X = YYᴴ: `PSDFixedRank`, `PSDFixedRankComplex` and `Elliptope`.

The gradient at Y is 2·S·Y, where S is the gradient in X. On the elliptope, S also holds the
multipliers of the unit diagonal. If S has no negative eigenvalue, no new direction descends. We
get S's products from the gradient at Y with more columns, which are too small to move X.
"""

import math
from functools import cache
from itertools import islice

import numpy as np
from pymanopt.manifolds import Elliptope, PSDFixedRank, PSDFixedRankComplex
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON, block_width, svd
from pymanopt_rram._support.algebra.krylov import complete_basis, lowest_eigenpairs

from ...problems.rank_problem import ROUGH, NormalPart
from ..points import Point, TangentVector, on_manifold, truncate
from ..semidefinite import StableElliptope, StablePSD, StablePSDComplex, with_unit_rows
from ..subclasses import copy_as
from .geometry import NEGLIGIBLE_SIZES, LowRankGeometry, NoNormalGradientError, Restriction
from .scales import Line, Scales
from .shapes import check_shapes

STABLE: dict[type[Manifold], type[Manifold]] = {
    PSDFixedRank: StablePSD,
    PSDFixedRankComplex: StablePSDComplex,
    Elliptope: StableElliptope,
}
# A pass costs the square of its width. So a look asks for few directions, and only then for many.
_FEW, _MANY = 4, 20
# A quick search goes on at the next look, from where it has stopped.
_QUICK_PASSES, _THOROUGH_PASSES = 30, 500


class SemidefiniteGeometry(LowRankGeometry):
    """A positive semidefinite matrix. Its `(u, s, vt)` are its eigenvectors and eigenvalues."""

    is_semidefinite = True

    def __init__(self, manifold: Manifold) -> None:
        super().__init__(manifold)
        self.shape, self.users_rank = (manifold._n, manifold._n), min(manifold._k, manifold._n)
        self.has_zero = not isinstance(manifold, Elliptope)
        self.dtype = complex if isinstance(manifold, PSDFixedRankComplex) else float
        self._at_rank = cache(self._manifold_at)
        self._rng = np.random.default_rng(0)
        self._last_directions = np.empty((manifold._n, 0))
        self._zero_size = NEGLIGIBLE_SIZES[0]
        self._mean_value = 0.0  # An estimate of S's mean eigenvalue.

    def _manifold_at(self, rank: int) -> Manifold:
        ours = next(STABLE[stock] for stock in STABLE if isinstance(self.users_manifold, stock))
        twin = copy_as(self.users_manifold, ours)
        ours.__init__(twin, self.shape[0], rank)
        return twin

    def manifold_of(self, point: Array) -> Manifold:
        return self._at_rank(point.shape[1])

    def rank_of(self, point: Array) -> int:
        return point.shape[1]

    def is_zero(self, point: Array) -> bool:
        # The first entry nearly always settles it.
        largest = math.sqrt(2 * NEGLIGIBLE_SIZES[0])
        return bool(abs(point[0, 0]) <= largest and np.abs(point).max() <= largest)

    def to_svd(self, point: Array) -> Point:
        u, roots, _ = svd(point)
        return on_manifold(u, roots**2, u.conj().T)

    def from_svd(self, svd: Point) -> Array:
        factor = np.asarray(svd[0] * np.sqrt(svd[1]), self.dtype)
        return factor if self.has_zero else with_unit_rows(factor)

    def checked_start(self, point: Array, bound: int) -> Array:
        n = self.shape[0]
        is_matrix = isinstance(point, np.ndarray) and point.ndim == 2 and point.size
        if not (
            is_matrix and len(point) == n and np.can_cast(point.dtype, self.dtype, "same_kind")
        ):
            found = f"{point.dtype} {point.shape}" if isinstance(point, np.ndarray) else type(point)
            raise ValueError(
                f"initial_point must be an array Y of {self.dtype.__name__} numbers with {n} rows "
                f"and a column for each rank, got {found}"
            )
        if not np.isfinite(point).all():
            raise ValueError("initial_point has NaN or infinite values")
        return self.from_svd(truncate(self.to_svd(point.astype(self.dtype)), bound))

    def checked_gradient(self, point: Array, gradient: Array, is_riemannian: bool) -> Array:
        check_shapes([np.shape(gradient)], [point.shape])
        return np.asarray(gradient, self.dtype)

    def precondition(self, point: Array, vector: Array, scales: Scales) -> Array:
        """Lengthen the moves of the small columns, along which the cost is flatter.

        The curvature along a column is S's own, and a part that grows with its eigenvalue.
        """
        if scales.is_nearly_linear or not scales.step:
            return vector
        floor = max(scales.turning_curvature * scales.step, EPSILON)
        gram = point.conj().T @ point
        gram /= gram.trace()
        curvatures = (1 - floor) / np.vdot(gram, gram).real * gram + floor * np.eye(len(gram))
        return self.manifold_of(point).transport(point, point, vector @ np.linalg.inv(curvatures))

    def line(self, problem: Restriction, point: Array) -> Line:
        manifold, size = self.manifold_of(point), float(np.linalg.norm(point))
        column = self._random_columns(1)
        column /= np.linalg.norm(column)
        image = np.nan_to_num(self._times_s(problem, point, column), posinf=0, neginf=0)
        self._mean_value = max(float(np.vdot(column, image).real), 0.0)
        # Scaling would leave the elliptope, so there each row moves towards another.
        direction = point
        if not self.has_zero:
            direction = manifold.transport(point, point, self._rng.permutation(point))
            direction *= size / (np.linalg.norm(direction) or 1.0)

        def at(share: float) -> Array:
            return manifold.retraction(point, share * direction)

        turning = 2 * float(np.linalg.norm(image))
        return Line(direction, at, size, turning, least_steepness=turning * size)

    def normal_part(
        self, problem: Restriction, svd: Point, count: int, needed: float, accuracy: float
    ) -> NormalPart:
        few = min(count, _FEW) if needed else count
        values, vectors = self._lowest(problem, svd, few, needed, accuracy)
        if few < count and values[:few].max() < 0:
            values, vectors = self._lowest(problem, svd, min(count, _MANY), needed, accuracy)
        w, d = vectors[:, :count], np.maximum(-values[:count], 0)
        return NormalPart(w, d, w.conj().T, trace_slope=self._mean_value)

    def _lowest(
        self, problem: Restriction, svd: Point, count: int, needed: float, accuracy: float
    ) -> tuple[Array, Array]:
        """At least `count` eigenpairs of S outside the point's own directions, if there is room."""
        point, basis = self.from_svd(svd), svd.u
        width = min(block_width(count), len(basis) - basis.shape[1])

        def apply(block: Array) -> Array:
            product = self._times_s(problem, point, block)
            if not np.isfinite(product).all():
                raise NoNormalGradientError
            return product

        # Known eigenvectors would pass the tests below before a new, lower one had shown.
        is_quick = accuracy >= ROUGH and needed > 0
        known = self._last_directions[:, : width // 2 if is_quick else 0]
        start = np.hstack([known, self._random_columns(width - known.shape[1])])
        most = _QUICK_PASSES if is_quick else _THOROUGH_PASSES
        for passes, estimate in enumerate(islice(lowest_eigenpairs(apply, basis, start), most), 1):
            values, vectors, residual = estimate
            # A small negative value can hide among small positive ones until these are resolved.
            # The error of an eigenvalue goes with the square of the residual.
            if passes > 1 and residual <= 5 * accuracy * (abs(values[0]) + needed):
                break
        self._last_directions = vectors.copy()  # A view would keep the whole search space.
        return values, self._last_directions

    def slopes(self, problem: Restriction, svd: Point, w: Array, yt: Array) -> Array:
        return np.einsum("ij,ij->j", w.conj(), self._times_s(problem, self.from_svd(svd), w)).real

    def has_slope_at_zero(self, problem: Restriction) -> bool:
        zero = np.empty((self.shape[0], 0), self.dtype)
        column = complete_basis(zero, self._random_columns(1))
        for size in NEGLIGIBLE_SIZES:
            self._zero_size = 2 * size
            far = self._times_s(problem, zero, column)
            self._zero_size = size
            near = self._times_s(problem, zero, column)
            # A gradient that vanishes or blows up at zero changes with the probe's size.
            if np.abs(near - far).max() < 0.1 * np.abs(near).max():
                return True
        return False

    def matrix_gradient(self, problem: Restriction, svd: Point) -> TangentVector:
        times_u = problem.riemannian_gradient(self.from_svd(svd)) / (2 * np.sqrt(svd[1]))
        middle = svd[0].conj().T @ times_u
        outside = times_u - svd[0] @ middle
        return TangentVector(outside, middle, outside.conj())

    def gradient_unit(self, svd: Point) -> float:
        return 1 / (2 * math.sqrt(svd.s.sum())) if svd.s.size else 0.0

    def _times_s(self, problem: Restriction, point: Array, block: Array) -> Array:
        """S times columns of length 1."""
        size = EPSILON**0.5 * np.linalg.norm(point) or math.sqrt(self._zero_size)
        wider = np.hstack([point, size * block])
        gradient = problem.given_gradient(wider)
        gradient = self.to_riemannian(wider, gradient, problem.is_riemannian)
        return gradient[:, point.shape[1] :] / (2 * size)

    def _random_columns(self, count: int) -> Array:
        real, imaginary = self._rng.standard_normal((2, self.shape[0], count))
        return real + 1j * imaginary if self.dtype is complex else real
