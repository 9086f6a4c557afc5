"""The normal part of a gradient, found by asking for the gradient at a wider point.

The gradient of a cost of `(u, s, vt)` has no normal part. So we append directions (w, y) that
are too small to move the matrix. The gradient with respect to them is then ∇f·y and ∇fᵀ·w.
"""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import (
    EPSILON,
    block_width,
    orthonormal_complement,
)
from pymanopt_rram._support.algebra.krylov import SMALL_MATRIX, krylov_svds, whole_svd

from ..fixed_rank import AdaptiveFixedRankEmbedded, is_by_factor
from ..points import Point, append, rank_zero
from .geometry import Gradient, GradientForm
from .normal_part import ROUGH, NoNormalGradientError, NormalPart
from .zero import NEGLIGIBLE_SIZES

_LEAST_COUNT = 12
_MAX_PASSES = 60


class _Probe(NamedTuple):
    """∇f·y and ∇fᵀ·w, outside the point's own directions, and the slope along each w·yᵀ."""

    times_y: Array
    times_w: Array
    slopes: Array
    penalty_slope: float | None  # None if the user's gradient mixes it into the products.


class NormalSpace:
    """Probes one problem's normal spaces, each search starting from the last one's result.

    Attributes:
        held_back: The largest normal value of the last search, or the penalty's slope if less.
    """

    def __init__(self, shape: tuple[int, int], form: GradientForm) -> None:
        self._shape, self._form = shape, form
        self._last_directions = np.empty((shape[1], 0))
        self._zero_size = NEGLIGIBLE_SIZES[0]
        self.held_back = 0.0

    def leading(
        self, gradient_at: Gradient, point: Point, count: int, needed: float, accuracy: float
    ) -> NormalPart:
        """As `MatrixProblem.normal_part`."""
        (u, s, vt), (m, n) = point, self._shape
        width = min(block_width(max(count, _LEAST_COUNT)), min(m, n) - len(s))
        own = self._form.products
        products = own(point) if own else _Products(self, gradient_at, point)
        fresh = np.random.default_rng(len(s)).standard_normal((n, width))
        # A thorough search starts afresh. From the last directions, it could end before a new and
        # stronger one has shown.
        start = np.hstack([self._last_directions, fresh])[:, :width] if accuracy >= ROUGH else fresh
        operator = products.apply, products.apply_transpose, u, vt.T
        is_small = m * n <= SMALL_MATRIX
        svds = [whole_svd(*operator, width)] if is_small else krylov_svds(*operator, start)
        for passes, estimate in enumerate(islice(svds, _MAX_PASSES), 1):
            w, d, yt, doubt = estimate
            excess = d[0] - products.penalty_slope
            is_resolved = doubt <= accuracy * excess
            is_hopeless = excess + 2 * doubt <= needed / math.sqrt(count)
            # The first pass may have missed a direction that is new since the last search.
            if passes > 1 and (is_resolved or is_hopeless):
                break
        self._last_directions = yt.T
        self.held_back = max(min(products.penalty_slope, d[0]), 0.0)
        return NormalPart(-w[:, :count], d[:count], yt[:count], products.penalty_slope)

    def products(
        self, gradient_at: Gradient, point: Point, vp: Array, up: Array
    ) -> tuple[Array, Array]:
        """∇f·vp and ∇fᵀ·up, for the parts of a tangent vector."""
        (u, s, vt), (m, n) = point, self._shape
        if (room := min(m, n) - len(s)) == 0:
            return 0 * up, 0 * vp
        products, times_vp, times_up = _Products(self, gradient_at, point), 0 * up, 0 * vp
        for first in range(0, len(s), room):
            part = slice(first, first + room)
            y = orthonormal_complement(vt.T, vp[:, part])
            w = orthonormal_complement(u, up[:, part])
            times_vp[:, part] = products.apply(y) @ (y.T @ vp[:, part])
            times_up[:, part] = products.apply_transpose(w) @ (w.T @ up[:, part])
        return times_vp, times_up

    def find_slope_at_zero(self, gradient_at: Gradient) -> bool:
        """Whether the gradient at zero is finite and not zero. If so, zero can be probed."""
        zero = rank_zero(self._shape)
        w, y = _partner(zero.u, 1), _partner(zero.vt.T, 1)
        for size in NEGLIGIBLE_SIZES:
            self._zero_size = 2 * size
            far = self.probe(gradient_at, zero, w, y)
            self._zero_size = size
            near = self.probe(gradient_at, zero, w, y)
            # A gradient that vanishes or blows up at zero changes with the probe's size.
            margin = 0.1 * np.abs(near.times_y).max()
            is_steady = np.abs(near.times_y - far.times_y).max() < margin
            if is_steady and near.slopes[0] > far.slopes[0] - margin:
                return True
        return False

    def probe(self, gradient_at: Gradient, point: Point, w: Array, y: Array) -> _Probe:
        """Ask for the gradient with the orthonormal, normal directions `w` and `y` appended."""
        size = EPSILON * point.s.max() if point.s.size else self._zero_size
        new = slice(len(point.s), None)
        wider = append(point, w, np.full(w.shape[1], size), y.T)
        with np.errstate(all="ignore"):
            gradient = gradient_at(wider)
            if is_by_factor(gradient):
                du, ds, dvt = gradient
                times_y, times_w = du[:, new] / size, dvt[new].T / size
                of_penalty = ds[new] - np.einsum("ij,ij->j", w, times_y)
                return _Probe(times_y, times_w, ds[new], float(of_penalty.mean()))
            if not self._form.is_riemannian:
                manifold = AdaptiveFixedRankEmbedded(*self._shape, len(wider.s))
                gradient = manifold.projection(wider, gradient)
            up, middle, vp = gradient
            corner = middle[new, new]
            return _Probe(
                up[:, new] + w @ corner, vp[:, new] + y @ corner.T, corner.diagonal(), None
            )


class _Products:
    """The products of ∇f at one point, less the penalty's slope, which the first one finds."""

    def __init__(self, space: NormalSpace, gradient_at: Gradient, point: Point) -> None:
        self._space, self._gradient_at, self._point = space, gradient_at, point
        self.penalty_slope = math.nan

    def apply(self, y: Array) -> Array:
        w = _partner(self._point.u, y.shape[1])
        probe = self._probe(w, y)
        return (
            probe.times_y - self.penalty_slope * w if probe.penalty_slope is None else probe.times_y
        )

    def apply_transpose(self, w: Array) -> Array:
        y = _partner(self._point.vt.T, w.shape[1])
        probe = self._probe(w, y)
        return (
            probe.times_w - self.penalty_slope * y if probe.penalty_slope is None else probe.times_w
        )

    def _probe(self, w: Array, y: Array) -> _Probe:
        probe = self._space.probe(self._gradient_at, self._point, w, y)
        if not (np.isfinite(probe.times_y).all() and np.isfinite(probe.times_w).all()):
            raise NoNormalGradientError
        if math.isnan(self.penalty_slope) and probe.penalty_slope is not None:
            self.penalty_slope = probe.penalty_slope
        elif math.isnan(self.penalty_slope):
            # Turning a direction around reverses every part of its slope but the penalty's.
            turned = self._space.probe(self._gradient_at, self._point, -w, y)
            self.penalty_slope = float(np.mean(probe.slopes + turned.slopes)) / 2
        return probe


def _partner(basis: Array, count: int) -> Array:
    """Arbitrary orthonormal columns outside `basis`."""
    guess = np.random.default_rng(0).standard_normal((len(basis), count))
    return orthonormal_complement(basis, guess)
