"""The geometry of X = YYᴴ, whatever else a manifold asks of Y.

The gradient at Y is 2·S·Y, where S is the gradient in X. If the manifold fixes a part of X, S also
holds the multipliers of that constraint. A new direction descends if S has a negative eigenvalue.
We get S's products from the gradient at Y with more columns, which are too small to move X.
"""

import math

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON, svd
from pymanopt_rram._support.algebra.krylov import complete_basis

from ..points import Point, TangentVector, check_shapes, on_manifold, truncate
from .eigen_search import EigenSearch
from .geometry import Cost, Gradient, GradientForm, LowRankGeometry
from .normal_part import NoNormalGradientError, NormalPart
from .scales import Line, Scales
from .zero import NEGLIGIBLE_SIZES

# A row that is this many times as long as the median one probably has other units.
_LONG_ROW = 3
# A difference above this share is not rounding, even in single precision.
_BEYOND_ROUNDING = 1e-4


class GramGeometry(LowRankGeometry[Array, Array]):
    """A positive semidefinite n × n matrix. Its `(u, s, vt)` are its eigenvectors and eigenvalues.

    A subclass says how a point holds the n × rank factor Y, if the point is not Y itself.
    """

    is_semidefinite = True
    formula = "Y @ Y.conj().T"
    dtype: type = float

    def __init__(self, manifold: Manifold, form: GradientForm) -> None:
        super().__init__(manifold, form)
        n, rank = self._size_and_rank()
        self.shape, self.users_rank = (int(n), int(n)), int(min(rank, n))
        self._rng = np.random.default_rng(0)
        self._search = EigenSearch(self._random_columns, False, form.deadline)
        self._zero_size = NEGLIGIBLE_SIZES[0]
        self._mean_value = 0.0  # An estimate of S's mean eigenvalue.

    def _size_and_rank(self) -> tuple[int, int]:
        return self.users_manifold._n, self.users_manifold._k

    def bound_searches(self) -> None:
        """Let the thorough searches give the bound that a duality gap needs."""
        self._search = EigenSearch(self._random_columns, True, self.form.deadline)

    def to_factor(self, point: Array) -> Array:
        """Y, or a move of Y if `point` is a tangent vector."""
        return point

    def from_factor(self, factor: Array) -> Array:
        return factor

    def tangent_parts(self, y: Array, moves: Array) -> Array:
        """A stack of moves of Y, less what the manifold forbids."""
        return moves

    def rank_of(self, point: Array) -> int:
        return point.shape[1]

    def is_zero(self, point: Array) -> bool:
        # The first entry nearly always decides, which saves a pass over the rest.
        largest = math.sqrt(2 * NEGLIGIBLE_SIZES[0])
        return bool(abs(point.flat[0]) <= largest and np.abs(point).max() <= largest)

    def to_svd(self, point: Array) -> Point:
        u, roots, _ = svd(self.to_factor(point))
        return on_manifold(u, roots**2, u.conj().T)

    def from_svd(self, svd: Point) -> Array:
        return self.from_factor(np.asarray(svd[0] * np.sqrt(svd[1]), self.dtype))

    def sees_only_the_matrix(
        self, point: Array, ascent: Array, cost: Cost, at_other_ranks: bool
    ) -> bool:
        y, gradient = self.to_factor(point), self.to_factor(ascent)
        if not gradient.any():  # Nothing to compare with, as on the elliptope of one row.
            return True
        # The gradient shows a slope along rotations even if a large constant hides it in the cost.
        overlap = y.conj().T @ gradient
        steepest = np.linalg.norm(y) * np.linalg.norm(gradient)
        before = cost(point)
        # The gradient of a function that is constant on the manifold is all rounding.
        rounding = _BEYOND_ROUNDING * steepest + 10 * EPSILON * abs(before)
        if np.linalg.norm(overlap - overlap.conj().T) > rounding:
            return False

        wider = np.hstack([y, EPSILON * y[::-1, :1]]) if at_other_ranks else y
        real, imaginary = np.random.default_rng(0).standard_normal((2, *2 * wider.shape[1:]))
        rotation = np.linalg.qr(real + 1j * imaginary if self.dtype is complex else real)[0]
        after = cost(self.from_factor(-wider @ rotation))
        return not np.inf > abs(after - before) > _BEYOND_ROUNDING * (abs(before) + steepest)

    def checked_start(self, point: Array, bound: int) -> Array:
        if not self._is_point(point):
            found = f"{point.dtype} {point.shape}" if isinstance(point, np.ndarray) else type(point)
            if isinstance(point, np.ndarray) and point.dtype.kind == "c" and self.dtype is float:
                found = f"{found}. This manifold is real; for a complex Y, use PSDFixedRankComplex"
            example = self.from_factor(np.empty((self.shape[0], self.users_rank))).shape
            raise ValueError(
                f"initial_point must be an array of {self.dtype.__name__} numbers, shaped as "
                f"{example} is at rank {self.users_rank}; got {found}"
            )
        if not np.isfinite(point).all():
            raise ValueError("initial_point has NaN or infinite values")
        return self.from_svd(truncate(self.to_svd(point.astype(self.dtype)), bound))

    def _is_point(self, point: object) -> bool:
        if not (
            isinstance(point, np.ndarray) and np.can_cast(point.dtype, self.dtype, "same_kind")
        ):
            return False
        rank = max(point.size // self.shape[0], self.least_rank)
        return point.shape == self.from_factor(np.empty((self.shape[0], rank))).shape

    def checked_gradient(self, point: Array, gradient: Array) -> Array:
        check_shapes([np.shape(gradient)], [point.shape])
        return np.asarray(gradient, self.dtype)

    def by_variable(self, point: Array, vector: Array) -> Array:
        return np.linalg.norm(self.to_factor(vector), axis=1)

    def random_move(self, point: Array) -> Array:
        """Each row moves in proportion to itself, since it may have units of its own."""
        move = super().random_move(point)
        if self.has_fixed_trace or not move.any():
            return move
        lengths = np.linalg.norm(point, axis=1, keepdims=True)
        move = move * (lengths + EPSILON**0.5 * lengths.max())
        return move / np.linalg.norm(move)

    def precondition(self, point: Array, vector: Array, scales: Scales) -> Array:
        """Lengthen the moves of the small columns, along which the cost is flatter.

        The curvature along a column is S's own, and a part that grows with its eigenvalue.
        """
        if scales.is_nearly_linear or not scales.step:
            return vector
        floor, y = max(scales.turning_curvature * scales.step, EPSILON), self.to_factor(point)
        if not self.has_fixed_trace:
            y = _without_long_rows(y)
        gram = y.conj().T @ y
        gram /= gram.trace()
        curvatures = (1 - floor) / np.vdot(gram, gram).real * gram + floor * np.eye(len(gram))
        move = self.from_factor(self.to_factor(vector) @ np.linalg.inv(curvatures))
        return self.manifold_of(point).transport(point, point, move)

    def line(self, point: Array, ascent: Array, cost: Cost, gradient_at: Gradient) -> Line:
        manifold, size = self.manifold_of(point), float(np.linalg.norm(point))
        column = self._random_columns(1)
        column /= np.linalg.norm(column)
        y = self.to_factor(point)
        image = self._times_s(gradient_at, y, column) if self.can_probe() else 0 * column
        image = np.nan_to_num(image, posinf=0, neginf=0)
        self._mean_value = max(float(np.vdot(column, image).real), 0.0)
        direction = self._direction_to_measure(point)

        def at(share: float) -> Array:
            return manifold.retraction(point, share * direction)

        turning = 2 * float(np.linalg.norm(image))
        return Line(direction, at, size, turning, least_steepness=turning * size)

    def _direction_to_measure(self, point: Array) -> Array:
        if self.has_zero:
            return point
        # The size is fixed, or the cost ignores it. So we move each row of Y towards another.
        others = self.from_factor(self._rng.permutation(self.to_factor(point)))
        direction = self.manifold_of(point).transport(point, point, others)
        return direction * (np.linalg.norm(point) / (np.linalg.norm(direction) or 1.0))

    def normal_part(
        self, gradient_at: Gradient, svd: Point, count: int, needed: float, accuracy: float
    ) -> NormalPart:
        y = self.to_factor(self.from_svd(svd))
        size = self._probe_size(y)

        def times_s(block: Array) -> Array:
            product = self._times_s(gradient_at, y, block, size)
            if not np.isfinite(product).all():
                raise NoNormalGradientError
            return product

        values, vectors, bound = self._search(times_s, svd.u, count, needed, accuracy)
        w, d = vectors[:, :count], np.maximum(-values[:count], 0)
        return NormalPart(w, d, w.conj().T, trace_slope=self._mean_value, ceiling=-bound)

    def steepest_slope(self, gradient_at: Gradient, svd: Point, outside: float | None) -> float:
        """A bound on the most negative eigenvalue of S, given that of its part outside the point.

        S has a block within the point's directions, one outside, and one between. Its eigenvalues
        are no lower than they would be if all of the outer block were as steep as `outside`.
        Without that, it is a guess that trusts the last search for half of its value.
        """
        if outside is None:
            outside = -max(self._search.lowest_value, 0.0) / 2
        if not svd.s.size:
            return max(outside, 0.0)
        image = self._times_s(gradient_at, self.to_factor(self.from_svd(svd)), svd.u)
        if not (np.isfinite(image).all() and outside < math.inf):
            return math.inf
        within = svd.u.conj().T @ image
        between = np.linalg.qr(image - svd.u @ within)[1]
        worst = np.block([[within, between.conj().T], [between, -outside * np.eye(len(between))]])
        return max(-float(np.linalg.eigvalsh(worst)[0]), 0.0)

    def slopes(self, gradient_at: Gradient, svd: Point, w: Array, yt: Array) -> Array:
        images = self._times_s(gradient_at, self.to_factor(self.from_svd(svd)), w)
        return np.einsum("ij,ij->j", w.conj(), images).real

    def has_slope_at_zero(self, gradient_at: Gradient) -> bool:
        zero: Array = np.empty((self.shape[0], 0), self.dtype)
        column = complete_basis(zero, self._random_columns(1))
        for size in NEGLIGIBLE_SIZES:
            self._zero_size = 2 * size
            far = self._times_s(gradient_at, zero, column)
            self._zero_size = size
            near = self._times_s(gradient_at, zero, column)
            # A gradient that vanishes or blows up at zero changes with the probe's size.
            if np.abs(near - far).max() < 0.1 * np.abs(near).max():
                return True
        return False

    def matrix_gradient(self, svd: Point, ascent: Array) -> TangentVector:
        times_u = self.to_factor(ascent) / (2 * np.sqrt(svd[1]))
        middle = svd[0].conj().T @ times_u
        outside = times_u - svd[0] @ middle
        return TangentVector(outside, middle, outside.conj())

    def gradient_unit(self, svd: Point) -> float:
        return 1 / (2 * math.sqrt(svd.s.sum())) if svd.s.size else 0.0

    def _probe_size(self, y: Array) -> float:
        """A length that is negligible in the smallest row too, unless that is nearly 0 itself."""
        whole = np.linalg.norm(y)
        least = whole if self.has_fixed_trace else len(y) ** 0.5 * np.linalg.norm(y, axis=1).min()
        return max(EPSILON**0.5 * least, EPSILON**0.8 * whole) or math.sqrt(self._zero_size)

    def _times_s(self, gradient_at: Gradient, y: Array, block: Array, size: float = 0.0) -> Array:
        """S times columns of length 1."""
        size = size or self._probe_size(y)
        wider = self.from_factor(np.hstack([y, size * block]))
        gradient = self.to_factor(self.to_riemannian(wider, gradient_at(wider)))
        return gradient[:, y.shape[1] :] / (2 * size)

    def _random_columns(self, count: int) -> Array:
        real, imaginary = self._rng.standard_normal((2, self.shape[0], count))
        return real + 1j * imaginary if self.dtype is complex else real


def _without_long_rows(y: Array) -> Array:
    """Such rows would dominate YᴴY, although a cost that allows for their units is no steeper."""
    lengths = np.linalg.norm(y, axis=1)
    longest = _LONG_ROW * np.partition(lengths, len(y) // 2)[len(y) // 2]
    if not 0 < longest < lengths.max():
        return y
    return y * (longest / np.maximum(lengths, longest))[:, None]
