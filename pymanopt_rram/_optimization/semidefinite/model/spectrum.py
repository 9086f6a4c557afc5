"""Whether a large block of S has an eigenvalue below some floor, by Lanczos's method."""

import math
import time
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.lanczos import RISK, Tridiagonal
from pymanopt_rram._support.runtime.compilation import kernel

_LEAST_STEPS, _MOST_STEPS = 30, 100_000
# The multiplications between two looks at the clock.
_WORK = 10**8


class SparsePlusLowRank(NamedTuple):
    """A CSR matrix plus `vectors.T @ diag(weights) @ vectors`."""

    starts: Array
    columns: Array
    values: Array
    weights: Array
    vectors: Array


class Spectrum:
    """One run of the method, which goes on when a question needs more steps."""

    def __init__(self, matrix: SparsePlusLowRank, deadline: float) -> None:
        self._matrix, self._deadline, self._size = matrix, deadline, len(matrix.starts) - 1
        self._vectors = np.zeros((2, self._size))
        start = np.random.default_rng(0).standard_normal(self._size)
        self._vectors[0] = start / np.linalg.norm(start)
        self._coefficients, self._proven = np.empty((0, 2)), -math.inf

    def is_above(self, floor: float) -> bool:
        """Whether all eigenvalues are, at the risk of `lowest_eigenvalue`. If time runs out, no."""
        while floor > self._proven:
            growth = _growth_at(floor, self._coefficients, self._size / RISK**2)
            if growth >= self._size / RISK**2:
                self._proven = floor
            elif growth < 0 or not self._advance(len(self._coefficients) // 8):
                return False
        return True

    def roughly(self) -> Tridiagonal:
        """For the ends of the spectrum. A value that has just shown needs more steps to settle."""
        self._advance(len(self._coefficients) // 3)
        return Tridiagonal(self._coefficients, self._size)

    def bound(self, floor: float) -> float:
        """No eigenvalue lies below it. It is at least `floor`, or else near the lowest value."""
        while not self.is_above(floor) and (lower := 1.25 * self.roughly().lowest) < floor:
            floor = lower
        return max(self._proven, Tridiagonal(self._coefficients, self._size).bound())

    def _advance(self, steps: int) -> bool:
        done = len(self._coefficients)
        if done and (
            done >= _MOST_STEPS or not self._coefficients[-1, 1] or time.time() > self._deadline
        ):
            return False
        work = len(self._matrix.values) + self._matrix.vectors.size + 1
        more = np.empty((max(min(steps, _WORK // work), 10 if done else _LEAST_STEPS), 2))
        beta = self._coefficients[-1, 1] if done else 0.0
        count = _steps(*self._matrix, self._vectors, done, beta, more)
        self._coefficients = np.concatenate([self._coefficients, more[:count]])
        return True


@kernel
def _growth_at(floor: float, coefficients: Array, enough: float) -> float:
    """The sum of the squares of the Lanczos polynomials, or -1 if one has a root below `floor`.

    No eigenvector down there has more than one over this sum of the start's square.
    """
    before, now, beta, total = 0.0, 1.0, 0.0, 1.0
    for step in range(len(coefficients)):
        after = (coefficients[step, 0] - floor) * now - beta * before
        if not after > 0:
            return -1.0
        beta = coefficients[step, 1]
        before, now = now, after / beta
        total += now * now
        if total > 1e100 * enough:  # This keeps the polynomials from overflowing.
            before, now, total = before / 1e50, now / 1e50, total / 1e100
    return total


@kernel
def _steps(
    starts: Array,
    columns: Array,
    values: Array,
    weights: Array,
    vectors: Array,
    pair: Array,
    done: int,
    beta: float,
    out: Array,
) -> int:
    """Write each step's coefficients to `out`. The last two vectors take turns in `pair`."""
    size = pair.shape[1]
    for step in range(len(out)):
        now, other = pair[(done + step) % 2], pair[(done + step + 1) % 2]
        alpha = 0.0
        for i in range(size):
            image = -beta * other[i]
            for slot in range(starts[i], starts[i + 1]):
                image += values[slot] * now[columns[slot]]
            other[i] = image
            alpha += image * now[i]
        for k in range(len(weights)):
            along = 0.0
            for i in range(size):
                along += vectors[k, i] * now[i]
            for i in range(size):
                other[i] += weights[k] * along * vectors[k, i]
            alpha += weights[k] * along**2
        square = 0.0
        for i in range(size):
            other[i] -= alpha * now[i]
            square += other[i] ** 2
        beta = math.sqrt(square)
        out[step, 0], out[step, 1] = alpha, beta
        if beta == 0:
            return step + 1
        for i in range(size):
            other[i] *= 1 / beta
    return len(out)
