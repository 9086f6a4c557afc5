"""Two rough inverses of the damped Hessian: a cheap one, and one that is exact in the penalties."""

import numpy as np
from scipy.linalg import blas, lapack

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from .derivatives import Derivatives
from .schur import SchurComplement


class Jacobi:
    """It divides each row by its curvature."""

    def __init__(self, at: Derivatives, shift: float) -> None:
        widths = np.diff(at.point.manifold.packing.offsets)
        self._factors = np.repeat(1 / (at.row_curvatures + shift), widths)

    def __call__(self, vector: Array) -> Array:
        return self._factors * vector


class Woodbury:
    """(B + JᵀρJ)⁻¹, where B takes V to (2|S| + shift)·V. A fixed constraint has an infinite ρ."""

    def __init__(self, at: Derivatives, shift: float, schur: SchurComplement) -> None:
        self._point = point = at.point
        self._program = program = point.program
        self._inverses, of_b, of_x = [], [], []
        for index, (batch, y) in enumerate(zip(program.batches, point.stacks, strict=True)):
            values, vectors = at.slack.eigenpairs(index)
            root = batch.extended(vectors / np.sqrt(2 * np.abs(values) + shift)[:, None])
            of_b.append(root @ root.mT)
            of_x.append((extended := batch.extended(y)) @ extended.mT)
            self._inverses.append(of_b[-1][:, : batch.size, : batch.size])

        softness = np.full(len(program.lower), np.inf)
        softness[program.fixed.constraints] = 0
        is_active = at.penalties > 0
        softness[program.penalised.constraints[is_active]] = 1 / at.penalties[is_active]
        self._active = np.flatnonzero(softness < np.inf)
        self._factor = _cholesky(schur(self._active, of_b, of_x), softness[self._active])
        self._transpose = schur.transpose

    def __call__(self, vector: Array) -> Array:
        point, packing = self._point, self._point.manifold.packing
        move = self._over_b(vector)
        change = self._program.pattern.cross(
            packing.extended_offsets, point.extended, packing.extended(move)
        )
        move -= self._move_for(change)
        point.manifold.project(point, move)
        return move

    def correction(self, move: Array) -> Array:
        """The second-order move that undoes what a straight one does to the constraints."""
        packing = self._point.manifold.packing
        change = self._program.pattern.square(packing.extended_offsets, packing.extended(move))
        return -self._move_for(change)

    def _move_for(self, change: Array) -> Array:
        """The least move that changes the constraints about as this change of X does."""
        program, weights = self._program, np.zeros(len(self._program.lower))
        if self._active.size:
            half = blas.dtrsv(self._factor, (program.constraints @ change)[self._active], lower=1)
            weights[self._active] = blas.dtrsv(self._factor, half, lower=1, trans=1)
        matrix = program.pattern.derivative(self._transpose @ weights)
        return self._over_b(self._point.manifold.packing.times(matrix, self._point.flat))

    def _over_b(self, vector: Array) -> Array:
        packing = self._point.manifold.packing
        result = packing.empty()
        parts = self._inverses, packing.stacks(vector), packing.stacks(result)
        for inverse, stack, out in zip(*parts, strict=True):
            np.matmul(inverse, stack, out=out)
        return result


def _cholesky(upper: Array, added: Array) -> Array:
    """The lower factor. Where constraints repeat each other, rounding needs a larger diagonal."""
    diagonal = upper.diagonal() + added
    for share in 50 * EPSILON * 30.0 ** np.arange(12):
        np.fill_diagonal(upper, (1 + share) * diagonal)
        factor, failure = lapack.dpotrf(upper.T, lower=1, clean=0) if upper.size else (upper, 0)
        if not failure:
            break
    return factor
