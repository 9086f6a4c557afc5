"""The lowest eigenpairs of a gradient S in the complement of a point, from products with S."""

import math
import time
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import block_width
from pymanopt_rram._support.algebra.krylov import SMALL_MATRIX, complete_basis, lowest_eigenpairs
from pymanopt_rram._support.algebra.lanczos import Operator, lowest_eigenvalue

from .normal_part import ROUGH

# A pass costs the square of its width, so we ask for many directions only if the first few descend.
_FEW, _MANY = 4, 20
# A quick search may stop early, because the next one starts from its result.
_QUICK_PASSES, _THOROUGH_PASSES = 30, 500


class Eigenpairs(NamedTuple):
    """The lowest value comes first. None lies below `bound`."""

    values: Array
    vectors: Array
    bound: float = -math.inf


class EigenSearch:
    """The searches of one run.

    Args:
        random_columns: Gives so many.
        needs_bound: Whether a duality gap rests on the thorough searches.
        deadline: The `time.time()` at which a search ends with what it has.

    Attributes:
        lowest_value: That of the last search.
    """

    def __init__(
        self, random_columns: Callable[[int], Array], needs_bound: bool, deadline: float
    ) -> None:
        self._deadline = deadline
        self._random_columns, self._needs_bound = random_columns, needs_bound
        self._last_vectors, self.lowest_value = random_columns(0), 0.0

    def __call__(
        self, times_s: Operator, basis: Array, count: int, needed: float, accuracy: float
    ) -> Eigenpairs:
        """The last three arguments are those of `MatrixProblem.normal_part`."""
        if len(basis) ** 2 <= SMALL_MATRIX:
            found = self._whole_spectrum(times_s, basis)
        elif self._needs_bound and accuracy < ROUGH:
            found = self._with_bound(times_s, basis, accuracy * needed)
        else:
            few = min(count, _FEW) if needed else count
            found = self._by_blocks(times_s, basis, few, needed, accuracy)
            if few < count and found.values[:few].max() < 0:
                found = self._by_blocks(times_s, basis, min(count, _MANY), needed, accuracy)
        self.lowest_value = float(found.values[0])
        return found

    def _whole_spectrum(self, times_s: Operator, basis: Array) -> Eigenpairs:
        # With a random basis, tied values do not get coordinate vectors, which lead to saddles.
        outside = complete_basis(basis, self._random_columns(len(basis) - basis.shape[1]))
        # In two halves, so that the user's gradient gets no square Y, whose rows it could mistake.
        halves = np.array_split(outside, min(2, outside.shape[1]), axis=1)
        image = np.hstack([times_s(half) for half in halves])
        values, turn = np.linalg.eigh(outside.conj().T @ image)
        return Eigenpairs(values, outside @ turn, values[0])

    def _with_bound(self, times_s: Operator, basis: Array, tolerance: float) -> Eigenpairs:
        start = self._random_columns(1)
        bound, value, vector = lowest_eigenvalue(times_s, basis, start, tolerance, self._deadline)
        if vector.any():
            self._last_vectors = vector
        return Eigenpairs(np.array([value]), vector, bound)

    def _by_blocks(
        self, times_s: Operator, basis: Array, count: int, needed: float, accuracy: float
    ) -> Eigenpairs:
        width = min(block_width(count), len(basis) - basis.shape[1])
        # A thorough search starts afresh. From the last eigenvectors, it could end before a new
        # and lower one has shown.
        is_quick = accuracy >= ROUGH and needed > 0
        known = self._last_vectors[:, : width // 2 if is_quick else 0]
        start = np.hstack([known, self._random_columns(width - known.shape[1])])
        most = _QUICK_PASSES if is_quick else _THOROUGH_PASSES
        estimates = islice(lowest_eigenpairs(times_s, basis, start), most)
        for passes, estimate in enumerate(estimates, 1):
            values, self._last_vectors, residual = estimate
            # A small negative value can hide among small positive ones until these are resolved.
            # The error of an eigenvalue goes with the square of the residual.
            is_resolved = passes > 1 and residual <= 5 * accuracy * (abs(values[0]) + needed)
            if is_resolved or time.time() > self._deadline:
                break
        return Eigenpairs(values, self._last_vectors)
