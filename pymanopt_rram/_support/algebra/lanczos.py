"""The lowest eigenvalue of a Hermitian operator, with a bound that no eigenvalue lies below.

A small residual shows only that some eigenvalue is near. The bound here is that of van Dorsselaer,
Hochstenbach and van der Vorst (2000). The Lanczos polynomials grow fast below the lowest value
found, so an eigenvector far down could only have been missed by a start nearly orthogonal to it.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .arrays import Array
from .factorisations import EPSILON

# The chance that a random start is so nearly orthogonal that the bound fails.
RISK = 1e-3
# With fewer steps than the least, the bound would be too far off to be of use.
_LEAST_STEPS, _MOST_STEPS = 30, 10_000
# The bound is close enough once it is within this share of the value.
_CLOSE = 1 / 4

Operator = Callable[[Array], Array]


class LowestEigenvalue(NamedTuple):
    """It lies between `bound` and `value`. `vector` is 0 unless `value` is clearly negative."""

    bound: float
    value: float
    vector: Array


def lowest_eigenvalue(
    apply: Operator, basis: Array, start: Array, tolerance: float, deadline: float = math.inf
) -> LowestEigenvalue:
    """Search the complement of `basis` from the random column `start`.

    The Lanczos vectors would outgrow the memory, so a second run adds them up to the eigenvector.
    After `deadline`, a `time.time()`, the bound holds but is wider, and there is no eigenvector.
    """
    coefficients, next_check = [], 1.0
    for count, (_, *pair) in enumerate(_lanczos(apply, basis, start), 1):
        coefficients.append(pair)
        must_end = count >= _MOST_STEPS or (count >= _LEAST_STEPS and time.time() > deadline)
        if count >= next_check or must_end or not pair[1]:
            matrix, next_check = Tridiagonal(np.array(coefficients), len(start)), 1.05 * count
            distance = _CLOSE * abs(matrix.lowest) + tolerance
            if matrix.excludes(distance) or must_end:
                break
    vector = np.zeros_like(start)
    if matrix.lowest < -tolerance:
        steps = islice(_lanczos(apply, basis, start), count)
        for weight, (column, _, _) in zip(matrix.eigenvector, steps, strict=False):
            if time.time() > deadline:
                return LowestEigenvalue(matrix.bound(), matrix.lowest, 0 * vector)
            vector += weight * column
        vector /= np.linalg.norm(vector)
    return LowestEigenvalue(matrix.bound(), matrix.lowest, vector)


def _lanczos(apply: Operator, basis: Array, start: Array) -> Iterator[tuple[Array, float, float]]:
    """Each Lanczos vector, with its diagonal and off-diagonal entry of the tridiagonal matrix."""
    adjoint = basis.conj().T
    column = start - basis @ (adjoint @ start)
    column, before, beta = column / np.linalg.norm(column), 0 * column, 0.0
    while True:
        image = apply(column) - beta * before
        alpha = float(np.vdot(column, image).real)
        image -= alpha * column
        image -= basis @ (adjoint @ image)
        beta = float(scipy.linalg.norm(image.ravel(), check_finite=False))  # It cannot overflow.
        yield column, alpha, beta
        if not beta:
            return
        column, before = image / beta, column


class Tridiagonal:
    """What the steps so far tell of an operator on vectors of length `size`."""

    def __init__(self, coefficients: Array, size: int) -> None:
        self._unit, self._size = float(np.abs(coefficients).max()) or 1.0, size
        self._alphas, self._betas = coefficients.T / self._unit
        values, vectors = scipy.linalg.eigh_tridiagonal(
            self._alphas, self._betas[:-1], select="i", select_range=(0, 0)
        )
        self.lowest, self.eigenvector = self._unit * float(values[0]), vectors[:, 0]

    def highest(self) -> float:
        """The highest value found in the first steps, within which it converges."""
        steps = min(len(self._alphas), 2 * _LEAST_STEPS)
        values = scipy.linalg.eigvalsh_tridiagonal(self._alphas[:steps], self._betas[: steps - 1])
        return self._unit * float(values[-1])

    def excludes(self, distance: float) -> bool:
        """Whether no eigenvalue lies this far below the lowest value found, or further."""
        # The solution holds the Lanczos polynomials at that place, each over the next one.
        place = (self.lowest - distance) / self._unit - 100 * EPSILON
        bands = np.array([np.roll(self._betas, 1), self._alphas - place, self._betas])
        last = np.zeros(len(self._alphas))
        last[-1] = self._betas[-1]
        polynomials = scipy.linalg.solve_banded((1, 1), bands, last)
        # No eigenvector there can have more than this share of the start's square.
        most_weight = polynomials[0] ** 2 / (1 + polynomials @ polynomials)
        return bool(most_weight <= RISK**2 / self._size)

    def bound(self) -> float:
        """The highest that `excludes` supports, to within a tenth of its distance."""
        near, far = EPSILON * self._unit, self._unit * self._size**0.5 / RISK
        while far > 1.1 * near:
            middle = near * (far / near) ** 0.5
            near, far = (near, middle) if self.excludes(middle) else (middle, far)
        return self.lowest - far
