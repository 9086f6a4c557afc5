"""Which columns a row is likely to have next, going by which cells are observed.

People mostly rate what they chose to see. The pattern of zeros and ones is divided by powers of its
counts, so that neither busy rows nor popular columns dominate it. Each row is then projected on the
leading singular vectors of that matrix, of which the weaker ones are shrunk.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROW_POWER, _COLUMN_POWER = 1 / 2, 1 / 4
_MOST_VECTORS, _PASSES = 128, 3
# Each shrinkage halves the directions whose value is this multiple of the last one's.
_SHRINKAGES = 0.0, 1.0, 3.0
_HELD_OUT, _TOP = 0.1, 10
_MOST_TEST_COLUMNS, _TEST_CELLS = 1500, 2**20
# Below this share of the best gain so far, a lower rank has done harm.
_HARM = 0.97
_CELLS_PER_BATCH = 2**19


@dataclass(frozen=True)
class Interest:
    """A row's scores are its pattern times `inward`, times the transpose of `outward`.

    Attributes:
        popularity: Each column's share of the entries, which ranks them where nothing else does.
    """

    inward: Array
    outward: Array
    popularity: Array

    @classmethod
    def of(cls, observed: "csr_array") -> "Interest":
        """The number of singular vectors and their shrinkage are chosen on held-out entries."""
        rng = np.random.default_rng(0)
        train, held = _split(observed, rng)
        start = rng.standard_normal((observed.shape[1], min(_MOST_VECTORS, *observed.shape)))
        spectrum = _Spectrum.of(train, start.astype(np.float32), _PASSES)
        rank, shrinkage = _best_choice(spectrum, train, held, rng)
        return _Spectrum.of(observed, spectrum.vectors[:, : 2 * rank], 2).interest(rank, shrinkage)

    def scores(self, patterns: "csr_array") -> Array:
        """For some rows. All are positive, but for those of columns without data."""
        projections = (patterns @ self.inward) @ self.outward.T
        return np.maximum(projections, 0) + 1e-6 * self.popularity


@dataclass(frozen=True)
class _Spectrum:
    """The leading right singular vectors of a normalised pattern, and the squares of the values."""

    vectors: Array
    squares: Array
    counts: Array

    @classmethod
    def of(cls, observed: "csr_array", start: Array, passes: int) -> "_Spectrum":
        """By subspace iteration, in single precision: a ranking needs few digits."""
        counts = np.bincount(observed.indices, minlength=observed.shape[1])
        lengths, normalised = np.diff(observed.indptr), observed.astype(np.float32)
        normalised.data /= lengths.repeat(lengths) ** _ROW_POWER
        normalised.data /= counts[observed.indices] ** _COLUMN_POWER
        vectors, squares = start, np.ones(start.shape[1])
        for _ in range(passes):
            image = (normalised.T @ (normalised @ vectors)).astype(float)
            powers, turn = np.linalg.eigh(image.T @ image)
            kept = np.flatnonzero(powers > 1e-10 * powers[-1])[::-1]
            squares = np.sqrt(powers[kept])
            vectors = (image @ (turn[:, kept] / squares)).astype(np.float32)
        return cls(vectors, squares, counts)

    def interest(self, rank: int, shrinkage: float) -> Interest:
        vectors, squares = self.vectors[:, :rank], self.squares[:rank]
        gains = squares / (squares + shrinkage**2 * squares[-1])
        weights = np.maximum(self.counts, 1)[:, None] ** _COLUMN_POWER
        inward, outward = (
            each.astype(np.float32) for each in (vectors / weights, vectors * weights * gains)
        )
        return Interest(inward, outward, (self.counts / self.counts.sum()).astype(np.float32))


def batches(rows: Array, width: int) -> Iterator[Array]:
    """So few rows at a time that their scores take little memory."""
    step = _CELLS_PER_BATCH // width + 1
    return (rows[start : start + step] for start in range(0, len(rows), step))


def highest(scores: Array, count: int) -> Array:
    """The columns of each row's highest scores, best first."""
    count = min(count, scores.shape[1])
    columns = np.sort(np.argpartition(-scores, count - 1, axis=1)[:, :count], axis=1)
    order = np.argsort(-np.take_along_axis(scores, columns, 1), axis=1, kind="stable")
    return np.take_along_axis(columns, order, 1)


def _split(observed: "csr_array", rng: np.random.Generator) -> tuple["csr_array", "csr_array"]:
    is_held = rng.random(observed.nnz) < _HELD_OUT
    is_held[0] = False
    train, held = observed.copy(), observed.copy()
    train.data, held.data = ~is_held, is_held
    train.eliminate_zeros()
    held.eliminate_zeros()
    return train, held


def _best_choice(
    spectrum: _Spectrum, train: "csr_array", held: "csr_array", rng: np.random.Generator
) -> tuple[int, float]:
    """The rank is halved until that does harm. The popular columns stand for all."""
    columns = np.argsort(-spectrum.counts, kind="stable")[:_MOST_TEST_COLUMNS]
    held = held[:, columns]
    rows = rng.permutation(np.flatnonzero(np.diff(held.indptr)))[: _TEST_CELLS // len(columns)]
    known, wanted = train[rows], held[rows].toarray()
    seen = known[:, columns].nonzero()

    def gain(rank: int, shrinkage: float) -> float:
        model = spectrum.interest(rank, shrinkage)
        scores = (known @ model.inward) @ model.outward[columns].T
        scores[seen] = -np.inf
        return _discounted_gain(highest(scores, _TOP), wanted)

    rank, best = len(spectrum.squares), (-1.0, 1, 0.0)
    while rank:
        found = max((gain(rank, each), rank, each) for each in _SHRINKAGES)
        if found[0] < _HARM * best[0]:
            break
        best, rank = max(best, found, key=lambda choice: choice[0]), rank // 2
    return best[1:]


def _discounted_gain(lists: Array, wanted: Array) -> float:
    """The NDCG, summed over the rows."""
    discounts = 1 / np.log2(2 + np.arange(lists.shape[1]))
    ideals = np.cumsum(discounts)[np.minimum(wanted.sum(axis=1), len(discounts)) - 1]
    return float(np.sum(np.take_along_axis(wanted, lists, 1) @ discounts / ideals))
