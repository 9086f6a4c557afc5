"""One block as a hook sees it: as `(u, s, vt)` in balanced units, with the other blocks held."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...manifolds.fixed_rank import AdaptiveFixedRankEmbedded
from ...manifolds.geometries.eigen_search import EigenSearch
from ...manifolds.geometries.normal_part import ROUGH, NormalPart
from ...manifolds.geometries.scales import Scales
from ...manifolds.points import Part, Point, TangentVector, on_manifold, rank_zero
from ...problems.rank_problem import Factor, MatrixProblem
from .manifold import Factors
from .stacks import as_complex, as_real, point_of

if TYPE_CHECKING:
    from .lagrangian import Lagrangian


def block_factors(lagrangian: "Lagrangian", point: Factors) -> list[Factor]:
    """One for each of the user's blocks. Hooks skip those without directions, as diagonals are."""
    program, factors = lagrangian.program, {}
    unit = 1 / (2 * point.size)
    for index, (batch, least) in enumerate(zip(program.batches, program.least_ranks, strict=True)):
        for owner, block in zip(*np.unique(batch.owners, return_index=True), strict=True):
            view = _BlockView(lagrangian, point, index, block)
            factors[owner] = Factor(view, view.svd, view.whole, unit, max(int(least[block]), 1))
    return [factors[owner] for owner in range(len(factors))]


class _BlockView(MatrixProblem):
    is_semidefinite = True

    def __init__(self, lagrangian: "Lagrangian", point: Factors, batch: int, block: int) -> None:
        self._lagrangian, self._point, self._index, self._block = lagrangian, point, batch, block
        self._batch = lagrangian.program.batches[batch]
        size, rank = self._batch.full_rank, int(point.manifold.ranks[batch][block])
        self.svd = rank_zero((size, size))
        if rank and size > 1:
            y = as_complex(self._batch, point.stacks[batch][block, :, :rank])
            u, roots, _ = np.linalg.svd(y, full_matrices=False)
            self.svd = on_manifold(u, roots**2, u.conj().T)
        self.manifold = AdaptiveFixedRankEmbedded(size, size, max(len(self.svd.s), 1))
        self.preconditioner = lambda point, vector: vector

    def whole(self, svd: Point) -> Part:
        if svd is self.svd:
            return self._point
        y, stacks = as_real(self._batch, svd.u * np.sqrt(svd.s)), self._point.stacks
        own = np.pad(stacks[self._index], [(0, 0), (0, 0), (0, y.shape[1])])
        own[self._block] = 0
        own[self._block, :, : y.shape[1]] = y
        stacks[self._index] = own
        return point_of(self._lagrangian.program, stacks)

    @property
    def scales(self) -> Scales:
        return self._lagrangian.scales

    @property
    def cost(self) -> Callable[[Point], float]:
        return lambda svd: self._lagrangian.cost(self.whole(svd))

    def riemannian_gradient(self, point: Point) -> TangentVector:
        image = self._slack_at(point)(point.u)
        middle = point.vt @ image
        outside = image - point.u @ middle
        return TangentVector(outside, middle, outside.conj())

    def normal_part(
        self, point: Point, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        random, size = np.random.default_rng(0), len(point.u)

        def random_columns(width: int) -> Array:
            return as_complex(self._batch, random.standard_normal((self._batch.size, width)))

        search, count = (
            EigenSearch(random_columns, False, math.inf),
            min(count, size - len(point.s)),
        )
        values, vectors, _ = search(self._slack_at(point), point.u, count, needed, accuracy)
        w = vectors[:, :count]
        return NormalPart(w, np.maximum(-values[:count], 0), w.conj().T)

    def normal_slope(self, point: Point, w: Array, d: Array, yt: Array) -> float:
        return float(np.vdot(w * d, self._slack_at(point)(w)).real)

    def _slack_at(self, svd: Point) -> Callable[[Array], Array]:
        slack = self._lagrangian.derivatives(self.whole(svd)).slack

        def times(columns: Array) -> Array:
            stack = np.zeros((self._batch.count, self._batch.size, columns.shape[1]))
            stack[self._block] = as_real(self._batch, columns)
            return as_complex(self._batch, slack.times(self._index, stack)[self._block])

        return times
