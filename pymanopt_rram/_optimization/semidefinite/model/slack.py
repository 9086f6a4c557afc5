"""The dual slack S = C + Σ y[k]·A[k], and its lowest eigenvalues.

If S is semidefinite, y is dual feasible. Otherwise its eigenvectors are the new directions of the
paper's rank increase.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.krylov import complete_basis

from .batches import SMALL_BLOCK
from .manifold import Factors, Packing, padded_width
from .spectrum import SparsePlusLowRank, Spectrum

# A block is decomposed as a dense matrix if that takes at most so many times its factor's memory.
_DENSE_OVER_FACTOR = 6


class _KnownSpectrum:
    """As `Spectrum`, from all eigenvalues."""

    def __init__(self, values: Array) -> None:
        self._lowest = float(values.min())

    def is_above(self, floor: float) -> bool:
        return self._lowest > floor

    def bound(self, floor: float) -> float:
        return self._lowest


class Slack:
    """S, by its `coefficients` on the pattern. It belongs to `point`.

    With `in_users_units`, an eigenvalue is that of the user's S over the norm of the balanced C.
    """

    def __init__(self, point: Factors, coefficients: Array) -> None:
        self._point, self._program, self.coefficients = point, point.program, coefficients
        self._spectra: dict[tuple[int, bool], Spectrum | _KnownSpectrum] = {}
        self._eigenpairs: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def twice(self) -> Array:
        """2S, as `Packing.times` takes it."""
        return self._program.pattern.derivative(self.coefficients)

    def twice_shifted(self, shift: float) -> Array:
        """2S + shift·I."""
        coefficients = self.coefficients.copy()
        coefficients[self._program.diagonal] += shift / 2
        return self._program.pattern.derivative(coefficients)

    def times(self, batch: int, stack: Array) -> Array:
        """The product of a batch's blocks with an array (blocks, rows, columns)."""
        return self._operator(batch, stack.shape[2], self.twice)(stack) / 2

    def eigenpairs(self, batch: int) -> tuple[Array, Array]:
        if batch not in self._eigenpairs:
            self._eigenpairs[batch] = np.linalg.eigh(self._dense(batch))
        return self._eigenpairs[batch]

    def is_above(self, floor: float, deadline: float, in_users_units: bool = False) -> bool:
        """Whether all eigenvalues are."""
        spectra = self._all_spectra(deadline, in_users_units)
        return all(each.is_above(floor * unit) for each, unit in spectra)

    def bound(self, floor: float, deadline: float, in_users_units: bool = False) -> float:
        """No eigenvalue is lower. For a large block, it is tight only if it is below `floor`."""
        spectra = self._all_spectra(deadline, in_users_units)
        return min(each.bound(floor * unit) / unit for each, unit in spectra)

    def descending(
        self, batch: int, count: int, floor: float, deadline: float
    ) -> tuple[Array, Array]:
        """The lowest `count` eigenpairs of each block, or fewer if none is below `floor`."""
        spectrum = self._spectrum(batch, deadline, False)
        if isinstance(spectrum, _KnownSpectrum):
            values, vectors = self.eigenpairs(batch)
            return values[:, :count], vectors[..., :count]
        y = self._point.stacks[batch][0]
        if spectrum.is_above(floor) or (ends := spectrum.roughly()).lowest > floor:
            return np.empty((1, 0)), np.empty((1, len(y), 0))
        random = np.random.default_rng(y.shape[1]).standard_normal((len(y), padded_width(count)))
        filtered = self._filtered(batch, random, ends.lowest, ends.highest(), deadline)
        span = complete_basis(complete_basis(y[:, :0], y) if y.size else y, filtered)
        values, turn = np.linalg.eigh(span.T @ self.times(batch, span[None])[0])
        return values[None, :count], (span @ turn[:, :count])[None]

    def _operator(self, batch: int, width: int, matrix: Array) -> Callable[[Array], Array]:
        widths = [width * (i == batch) for i in range(len(self._program.batches))]
        packing = Packing(self._program, widths)
        return lambda stack: packing.times(matrix, stack.ravel()).reshape(stack.shape)

    def _dense(self, batch: int) -> Array:
        count, size = self._program.batches[batch].count, self._program.batches[batch].size
        identities = np.tile(np.eye(size, padded_width(size)), (count, 1, 1))
        return self.times(batch, identities)[..., :size]

    def _all_spectra(
        self, deadline: float, in_users_units: bool
    ) -> Iterator[tuple[Spectrum | _KnownSpectrum, float]]:
        """Each batch's, with its unit. Where the rows share theirs, the balanced one serves."""
        for batch, units in enumerate(self._program.units_by_batch):
            if in_users_units and units.min() < units.max():
                yield self._spectrum(batch, deadline, True), 1.0
            else:
                unit = float(units.min()) ** 2 if in_users_units else 1.0
                yield self._spectrum(batch, deadline, False), unit

    def _spectrum(
        self, batch: int, deadline: float, in_users_units: bool
    ) -> Spectrum | _KnownSpectrum:
        if known := self._spectra.get((batch, in_users_units)):
            return known
        units = self._program.units_by_batch[batch]
        width = self._point.manifold.packing.widths[batch]
        is_large = units.shape[1] > max(SMALL_BLOCK, _DENSE_OVER_FACTOR * width)
        if is_large and batch not in self._eigenpairs:
            known = Spectrum(
                self._sparse(batch, units.ravel() if in_users_units else None), deadline
            )
        elif in_users_units:
            known = _KnownSpectrum(np.linalg.eigvalsh(self._dense(batch) / units / units.mT))
        else:
            known = _KnownSpectrum(self.eigenpairs(batch)[0])
        self._spectra[batch, in_users_units] = known
        return known

    def _sparse(self, batch: int, units: Array | None) -> SparsePlusLowRank:
        """The one block of a batch, divided by `units` on both sides."""
        batches, pattern = self._program.batches, self._program.pattern
        first, size = sum(b.count * b.extended_size for b in batches[:batch]), batches[batch].size
        starts, vectors = pattern.starts[first : first + size + 1], batches[batch].vectors[0]
        begin, end = int(starts[0]), int(starts[-1])
        columns, values = pattern.neighbours[begin:end] - first, self.twice[begin:end] / 2
        if units is not None:
            values /= units[columns] * np.repeat(units, np.diff(starts).astype(int))
            vectors = vectors / units
        weights = self.twice[end : end + len(vectors)] / 2  # An added row has only its diagonal.
        return SparsePlusLowRank(starts - starts[0], columns, values, weights, vectors)

    def _filtered(
        self, batch: int, columns: Array, lowest: float, highest: float, deadline: float
    ) -> Array:
        """Damp the eigenvectors of positive values by a Chebyshev polynomial.

        Unlike LOBPCG, that takes nothing but products.
        """
        half = max(1.05 * highest, -lowest) / 2
        twice_mapped = self._operator(batch, columns.shape[1], self.twice_shifted(-2 * half) / half)
        # The lowest must grow until it outweighs all others in the Rayleigh quotient.
        depth = max(-lowest / half, 1e-12)
        degree = math.acosh(math.sqrt(len(columns) / depth)) / math.acosh(1 + depth)
        before, now = columns, twice_mapped(columns) / 2
        for _ in range(math.ceil(degree)):
            if time.time() > deadline:
                break
            after = twice_mapped(now)
            after -= before
            before, now = now, after
        return now
