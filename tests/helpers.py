"""Helpers that the tests and benchmarks share."""

from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import FixedRankEmbedded

ROOT = Path(__file__).parent.parent
SHARED_DATA = ROOT.parent / "shared" / "data"


def dense(point):
    u, s, vt = point
    return (u * s) @ vt


def dense_tangent(point, vector):
    (u, _, vt), (up, middle, vp) = point, vector
    return u @ middle @ vt + up @ vt + u @ vp.T


def drift(point):
    """How far the factors are from orthonormal."""
    u, s, vt = point
    return max(np.abs(gram - np.eye(len(s))).max() for gram in (u.T @ u, vt @ vt.T))


def with_spectrum(shape, values, seed=0):
    rng = np.random.default_rng(seed)
    u, v = (np.linalg.qr(rng.standard_normal((size, len(values))))[0] for size in shape)
    return u, np.array(values, dtype=float), v.T


def gaussian_start(shape, rank, seed=0):
    """The paper's random start, L·Rᵀ."""
    rng = np.random.default_rng([seed, 1])
    left, right = (np.linalg.qr(rng.standard_normal((size, rank))) for size in shape)
    u, s, vt = np.linalg.svd(left.R @ right.R.T)
    return left.Q @ u, s, vt @ right.Q.T


def autograd_problem(manifold, cost, **extras):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost), **extras)


def stock_problem(shape, rank, cost):
    """An autograd problem on Pymanopt's own manifold, from a cost of the matrix and `s`."""
    manifold = FixedRankEmbedded(*shape, rank)

    @pymanopt.function.autograd(manifold)
    def factored(u, s, vt):
        return cost(u @ anp.diag(s) @ vt, s)

    return pymanopt.Problem(manifold, factored)


def table_with_gaps(shape=(60, 40), rank=3, missing=0.4, noise=0.0, seed=0):
    """A low-rank matrix, and a copy with noise and NaN."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    noisy = truth + noise * rng.standard_normal(shape)
    return truth, np.where(rng.random(shape) < missing, np.nan, noisy)


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def banded(shape, rank, window, noise=0.0, seed=0, shuffled=False):
    """A low-rank matrix, and a copy in which each row is seen in one window of columns."""
    (m, n), rng = shape, np.random.default_rng(seed)
    truth = rng.standard_normal((m, rank)) @ rng.standard_normal((n, rank)).T
    firsts = np.clip(rng.integers(-window // 2, n - window // 2, m), 0, n - window)
    places = np.arange(n) - firsts[:, None]
    is_seen = (places >= 0) & (places < window)
    table = np.where(is_seen, truth + noise * rng.standard_normal(shape), np.nan)
    if shuffled:
        cells = np.ix_(rng.permutation(m), rng.permutation(n))
        return truth[cells], table[cells]
    return truth, table
