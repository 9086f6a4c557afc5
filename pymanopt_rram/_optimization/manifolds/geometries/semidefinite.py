"""The manifolds of X = YYᴴ, one small class for each."""

import numpy as np
from pymanopt.manifolds import Oblique, Stiefel
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array

from ..points import Point
from ..semidefinite import StableElliptope, StablePSD, StablePSDComplex, with_orthonormal_blocks
from .geometry import Cost, Gradient, GradientForm
from .gram import GramGeometry
from .scales import Line, Scales

# The random columns that estimate the lengths of S's rows, and the least share of the mean length
# that a row counts with.
_ROW_SAMPLES, _SHORTEST_ROW = 16, 0.1


class PSDGeometry(GramGeometry):
    """Any real positive semidefinite matrix."""

    def standard_manifold(self, rank: int) -> Manifold:
        return StablePSD(self.shape[0], rank)


class ComplexPSDGeometry(GramGeometry):
    """Any Hermitian positive semidefinite matrix."""

    dtype = complex

    def standard_manifold(self, rank: int) -> Manifold:
        return StablePSDComplex(self.shape[0], rank)


class ElliptopeGeometry(GramGeometry):
    """X has identity blocks on its diagonal. Here they are ones."""

    has_zero, has_fixed_trace = False, True
    _block = 1
    _row_squares: Array | None = None  # Estimates of the squared lengths of S's rows.
    _row_steps: Array

    def standard_manifold(self, rank: int) -> Manifold:
        return StableElliptope(self.shape[0], rank)

    def from_svd(self, svd: Point) -> Array:
        factor = np.asarray(svd[0] * np.sqrt(svd[1]), float)
        return self.from_factor(with_orthonormal_blocks(factor, self._block))

    def tangent_parts(self, y: Array, moves: Array) -> Array:
        blocks = y.reshape(-1, self._block, y.shape[1])
        by_block = moves.reshape(len(moves), *blocks.shape)
        overlap = np.einsum("kbir,bjr->kbij", by_block, blocks)
        along = np.einsum("kbij,bjr->kbir", (overlap + overlap.swapaxes(2, 3)) / 2, blocks)
        return moves - along.reshape(moves.shape)

    def line(self, point: Array, ascent: Array, cost: Cost, gradient_at: Gradient) -> Line:
        if self.can_probe():
            self._measure_rows(point, gradient_at)
        return super().line(point, ascent, cost, gradient_at)

    def _measure_rows(self, point: Array, gradient_at: Gradient) -> None:
        n = self.shape[0]
        count = np.clip((n - self.rank_of(point)) // 2, 1, _ROW_SAMPLES)
        signs = self._rng.choice([-(n**-0.5), n**-0.5], (n, count))
        image = self._times_s(gradient_at, self.to_factor(point), signs)
        squares = np.repeat(np.mean(image.reshape(n // self._block, -1) ** 2, axis=1), self._block)
        if 0 < squares.sum() < np.inf:
            earlier = squares if self._row_squares is None else self._row_squares
            self._row_squares = (earlier + squares) / 2
            lengths = np.sqrt(self._row_squares)
            self._row_steps = 1 / np.maximum(lengths / lengths.mean(), _SHORTEST_ROW)[:, None]

    def precondition(self, point: Array, vector: Array, scales: Scales) -> Array:
        """If the cost is nearly linear, the curvature in a row goes with the length of S's row.

        In max-cut that is a node's degree.
        """
        if scales.is_nearly_linear and self._row_squares is not None:
            return self.from_factor(self.to_factor(vector) * self._row_steps)
        return super().precondition(point, vector, scales)


class ObliqueGeometry(ElliptopeGeometry):
    """The elliptope, with Yᵀ for a point."""

    formula = "Y.T @ Y"

    def _size_and_rank(self) -> tuple[int, int]:
        return self.users_manifold._n, self.users_manifold._m

    def standard_manifold(self, rank: int) -> Manifold:
        return Oblique(rank, self.shape[0])

    def to_factor(self, point: Array) -> Array:
        return point.T

    def from_factor(self, factor: Array) -> Array:
        return factor.T

    def rank_of(self, point: Array) -> int:
        return len(point)


class StiefelGeometry(ElliptopeGeometry):
    """Blocks of p × p. A point has the shape (count, rank, p), and holds Yᵀ block by block."""

    formula = "the products Y[i].T @ Y[j]"

    def __init__(self, manifold: Stiefel, form: GradientForm) -> None:
        super().__init__(manifold, form)
        self.least_rank = self._block = int(manifold._p)
        self._count = int(manifold._k)

    def _size_and_rank(self) -> tuple[int, int]:
        return self.users_manifold._k * self.users_manifold._p, self.users_manifold._n

    def standard_manifold(self, rank: int) -> Manifold:
        return Stiefel(rank, self._block, k=self._count, retraction="polar")

    def to_factor(self, point: Array) -> Array:
        return point.swapaxes(1, 2).reshape(self.shape[0], -1)

    def from_factor(self, factor: Array) -> Array:
        return factor.reshape(self._count, self._block, -1).swapaxes(1, 2)
