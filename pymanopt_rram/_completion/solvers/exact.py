"""What an exact fit has determined, and the prior's estimate of the rest.

A line's entries fix its factors only within the span of the crossing lines' factors. That goes by
rank, not by count: two copies of a column fix no more than one.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import factored_svd

from ..entries.entries import Entries
from ..entries.least_squares import line_systems
from ..entries.systems import Prior, Systems, pack, unpack
from .model import LEAST_NOISE, Model, Side

# A direction is free if its share of a line's system is below this. Rounding leaves about 1e-16.
_FREE = 1e-12
_MAX_ROUNDS, _DOUBT_ROUNDS = 50, 5


@dataclass(frozen=True)
class _Freedom:
    """The lines that their entries do not fix, each with a basis whose `is_free` part may move."""

    lines: Array
    bases: Array
    is_free: Array

    def ranks(self, counts: Array) -> Array:
        """How many numbers the entries of each line fix."""
        ranks = np.where(counts > 0, self.is_free.shape[1], 0)
        ranks[self.lines] -= self.is_free.sum(axis=1)
        return ranks

    def condition(self, vectors: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """The Gaussian prior's mean and covariance for each line, given its fixed part."""
        identity = np.eye(len(mean))
        # A prior can be flat in some direction, as when all rows have the same sum.
        size = covariance.trace() + mean @ mean or 1.0
        precision = np.linalg.inv(covariance + 1e-10 * size * identity)
        both_free = self.is_free[:, :, None] & self.is_free[:, None, :]
        turned = self.bases.swapaxes(1, 2) @ precision @ self.bases
        inverse = np.linalg.inv(np.where(both_free, turned, identity)) * both_free
        covariances = self.bases @ inverse @ self.bases.swapaxes(1, 2)
        pulls = np.einsum("pq,iq->ip", precision, vectors - mean)
        return vectors - np.einsum("ipq,iq->ip", covariances, pulls), covariances


def exact_model(left: Array, right: Array, entries: Entries) -> Model:
    """The model of `left @ right.T`, which matches the entries."""
    model = Model.from_factors(left, right, entries, LEAST_NOISE)
    counts, rank = entries.counts, left.shape[1]
    if rank == 0 or all(map(_is_amply_sampled, (right, left), counts[::-1], counts)):
        return model

    # Both factors get orthogonal columns of like size, so that one threshold serves all systems.
    entries, used = entries.unweighted(), [each > 0 for each in counts]
    u, s, vt = factored_svd(left * used[0][:, None], right * used[1][:, None])
    factors, core = [u, vt.T], np.diag(s)
    has_spare = []
    for axis in 0, 1:
        freedom = _solve(entries, axis, factors[1 - axis], used[1 - axis])[1]
        moved = _settle(factors[axis] @ core, freedom, used[axis])
        factors[axis], triangle = np.linalg.qr(moved)
        core = triangle.T
        has_spare.append(counts[axis] > freedom.ranks(counts[axis]))

    # A line that needs all its entries for itself tells the crossing lines nothing.
    sides = []
    for axis, own in enumerate((factors[0] @ core, factors[1])):
        freedom = _solve(entries, axis, factors[1 - axis], has_spare[1 - axis])[1]
        to_system = np.eye(rank) if axis == 0 else core
        to_own, vectors = np.linalg.pinv(to_system, rcond=1e-15), own @ to_system.T
        mean, spread = _moments(vectors[used[axis]])
        doubt = np.zeros_like(spread)
        for _ in range(_DOUBT_ROUNDS):
            covariances = freedom.condition(vectors[freedom.lines], mean, spread + doubt)[1]
            doubt = covariances.sum(axis=0) / used[axis].sum()
        side = Side.from_factors(own, counts[axis], LEAST_NOISE**2 if axis == 0 else 1.0)
        side.covariances[1] += _packed(to_own @ doubt @ to_own.T)
        sides.append(_with_doubt(side, freedom.lines, to_own @ covariances @ to_own.T))
    rows, columns = sides
    is_used = np.append(columns.covariance_of[:-1] == 0, True)  # By new rows.
    return Model(rows, replace(columns, weights=columns.weights * is_used))


def exact_rows(model: Model, entries: Entries) -> Side:
    """New rows of an exact model, with no line for the unseen."""
    typical, columns = model.rows, model.columns
    basis, triangle = np.linalg.qr(columns.means[:-1, :-1])
    to_own = np.linalg.pinv(triangle, rcond=1e-15)
    vectors, freedom = _solve(entries.unweighted(), 0, basis, columns.weights[:-1] > 0)
    prior_covariance = unpack(typical.covariances[typical.covariance_of[-1]])[:-1, :-1]
    prior = triangle @ typical.means[-1, :-1], triangle @ prior_covariance @ triangle.T
    vectors[freedom.lines], covariances = freedom.condition(vectors[freedom.lines], *prior)

    counts = entries.counts[0]
    means = np.pad(np.einsum("pq,iq->ip", to_own, vectors), ((0, 0), (0, 1)))
    means[counts == 0] = typical.means[-1]
    # A new row need not obey the model. If its spare entries show that, its bars say so.
    cells = entries.cells()
    errors = np.einsum("ip,ip->i", vectors[cells.rows], basis[cells.columns]) - cells.values
    spare = np.maximum(counts - freedom.ranks(counts), 1)
    noise = np.maximum(np.bincount(cells.rows, errors**2, len(counts)) / spare, typical.noise[-1])
    shared = np.array([0 * typical.covariances[0], typical.covariances[typical.covariance_of[-1]]])
    weights = np.full(len(counts), typical.weights[-1])
    side = Side(means, shared, (counts == 0).astype(np.int64), noise, weights)
    return _with_doubt(side, freedom.lines, to_own @ covariances @ to_own.T)


def _is_amply_sampled(crossing: Array, crossing_counts: Array, counts: Array) -> bool:
    """Whether all lines have entries to spare, and any k crossing lines seem independent."""
    rank = crossing.shape[1]
    if counts[counts > 0].min() < 2 * rank:
        return False
    lines, rng = np.flatnonzero(crossing_counts), np.random.default_rng(0)
    samples = crossing[[rng.choice(lines, rank, replace=False) for _ in range(16)]]
    values = np.linalg.svd(samples / np.linalg.norm(crossing, axis=0), compute_uv=False)
    return bool(np.all(values[:, -1] > _FREE**0.5 * len(lines) ** -0.5))


def _solve(entries: Entries, axis: int, basis: Array, is_used: Array) -> tuple[Array, _Freedom]:
    """Each line's shortest solution against the orthonormal `basis`, and what it leaves free."""
    counts, rank = entries.counts[axis], basis.shape[1]
    systems = Systems(rank, bayesian=False)
    sums = line_systems(entries, axis, basis * is_used[:, None], systems)
    weights = np.count_nonzero(basis.any(axis=1)) / np.maximum(counts, 1)

    def solve(prior_mean: Array, ridge: float) -> Array:
        return systems.solve(sums, Prior(prior_mean, ridge * np.eye(rank), weights), counts).means

    # So weak a prior moves only the free directions. Just those lines get an eigendecomposition.
    pull = np.random.default_rng(0).standard_normal((rank,))
    moved = solve(pull, _FREE) - solve(np.zeros(rank), _FREE)
    suspects = np.flatnonzero((np.linalg.norm(moved, axis=1) > _FREE**0.5) & (counts > 0))
    vectors = np.where(counts[:, None] > 0, solve(np.zeros(rank), 0.0), 0.0)

    values, bases = np.linalg.eigh(unpack(sums[suspects, : rank * (rank + 1) // 2]))
    is_free = values * weights[suspects, None] < _FREE
    linear = sums[suspects, systems.slots[0] : systems.slots[0] + rank]
    along = np.einsum("ipq,ip->iq", bases, linear) / np.where(is_free, np.inf, values)
    vectors[suspects] = np.einsum("ipq,iq->ip", bases, along)
    has_freedom = is_free.any(axis=1)
    return vectors, _Freedom(suspects[has_freedom], bases[has_freedom], is_free[has_freedom])


def _settle(vectors: Array, freedom: _Freedom, is_used: Array) -> Array:
    """Move the free parts to the mean of a prior that is learnt from all lines, in turns."""
    lines, vectors = freedom.lines, vectors.copy()
    if not lines.size:
        return vectors
    # The solver may have left anything there, so start from nothing.
    along = np.einsum("ipq,ip->iq", freedom.bases, vectors[lines]) * freedom.is_free
    vectors[lines] -= np.einsum("ipq,iq->ip", freedom.bases, along)
    doubt = 0.0
    for _ in range(_MAX_ROUNDS):
        mean, covariance = _moments(vectors[is_used])
        before = vectors[lines]
        vectors[lines], covariances = freedom.condition(before, mean, covariance + doubt)
        doubt = covariances.sum(axis=0) / is_used.sum()
        if np.mean((vectors[lines] - before) ** 2) < 1e-6 * covariance.trace() / len(mean):
            break
    return vectors


def _moments(vectors: Array) -> tuple[Array, Array]:
    deviations = vectors - vectors.mean(axis=0)
    return vectors.mean(axis=0), deviations.T @ deviations / len(vectors)


def _with_doubt(side: Side, lines: Array, covariances: Array) -> Side:
    """`side`, with covariances of their own for the factors of `lines`."""
    covariance_of = side.covariance_of.copy()
    covariance_of[lines] = len(side.covariances) + np.arange(len(lines))
    all_covariances = np.vstack([side.covariances, _packed(covariances)])
    return replace(side, covariances=all_covariances, covariance_of=covariance_of)


def _packed(covariances: Array) -> Array:
    """Covariances of factors, as those of the factors and an offset that is certain."""
    return pack(np.pad(covariances, [(0, 0)] * (covariances.ndim - 2) + [(0, 1), (0, 1)]))
