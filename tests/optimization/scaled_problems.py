"""Convex problems with one known minimum, whose weights and units span orders of magnitude."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymanopt
from pymanopt import manifolds
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import BarzilaiBorweinNonmonotone, RankAdaptiveWrapper

from ..helpers import dense
from .embedded_problems import by_factor

N = 8
KINDS = "embedded", "product", "real", "complex", "elliptope", "oblique", "stiefel"
INNER = None, BarzilaiBorweinNonmonotone(), ConjugateGradient(), TrustRegions(), SteepestDescent()


@dataclass(frozen=True)
class Scaled:
    """`error` is relative, in the units in which the variables are alike."""

    problem: pymanopt.Problem
    error: Callable
    minimum: float
    rounding: float
    orders: int
    label: str

    def is_solved_by(self, result):
        """Where rounding hides a variable from the cost, no method could tell."""
        return self.error(result.point) < 1e-3 or result.cost - self.minimum <= self.rounding


def _spread(rng, shape, orders):
    """Factors over so many orders of magnitude: all different, or a few high, or a few low."""
    style = rng.integers(3)
    powers = rng.random(shape) if style == 0 else rng.random(shape) < (0.2 if style == 1 else 0.8)
    return 10.0 ** (orders * (powers - rng.integers(2)))


def _weights_and_units(rng, orders, has_units, is_symmetric):
    ones, what = np.ones((N, N)), rng.choice(["entries", "rows", "block", "units"][: 3 + has_units])
    left, right = _spread(rng, N, orders), _spread(rng, N, orders * rng.integers(2))
    by_line = np.outer(left, left if is_symmetric else right)
    if what == "units":
        return ones, by_line, what
    weights = {"entries": _spread(rng, (N, N), orders), "rows": by_line**0.5, "block": ones.copy()}
    weights["block"][:3, :3] = 10.0 ** (orders * rng.integers(1, 3))
    upper = np.triu(weights[what])
    return upper + np.triu(upper, 1).T if is_symmetric else weights[what], ones, what


def make_scaled(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    orders, rank = rng.integers(9), int(rng.integers(2, 5))
    is_gram = kind not in ("embedded", "product")
    weights, units, what = _weights_and_units(rng, orders, kind in KINDS[:4], is_gram)
    # A linear term that leaves the minimum where it is, and makes the gradient there large.
    pull, constant = rng.choice([0, 0, 1]), rng.choice([0, 0, 100])
    make = _gram_problem if is_gram else _embedded_problem
    problem, error = make(rng, kind, rank, weights, units, pull, constant, orders)
    label = f"{kind}, {what} over {orders} orders, rank {rank}, pull {pull}, constant {constant}"
    return Scaled(problem, error, constant, 1e-12 * (constant + 100 * pull), orders, label)


def _embedded_problem(rng, kind, rank, weights, units, pull, constant, orders):
    truth = rng.normal(size=(N, rank)) @ rng.normal(size=(rank, N))
    u, s, vt = np.linalg.svd(truth * units)
    penalty = pull / s[0]
    linear = penalty * dense((u, np.where(np.arange(N) < rank, 1, rng.uniform(0, 0.8, N)), vt))
    matrix = manifolds.FixedRankEmbedded(N, N, 6)
    manifold = manifolds.Product([matrix, manifolds.Euclidean(3)]) if kind == "product" else matrix
    covariates, effects, scales = (
        rng.normal(size=(N, N, 3)),
        rng.normal(size=3),
        _spread(rng, 3, orders),
    )

    def residuals(u, s, vt, b=None):
        shift = np.zeros(3) if b is None else b / scales - effects
        return dense((u, s, vt)) / units - truth + covariates @ shift, shift

    def cost(*point):
        errors, shift = residuals(*point)
        penalised = penalty * point[1].sum() - np.vdot(linear, dense(point[:3]))
        return np.sum(weights * errors**2) + shift @ shift + penalised + constant

    def gradient(*point):
        errors, shift = residuals(*point)
        parts = by_factor(2 * weights * errors / units - linear, point[:3], penalty)
        by_effect = 2 * (np.tensordot(weights * errors, covariates) + shift) / scales
        return (*parts, by_effect)[: len(point)]

    def error(point):
        errors, shift = residuals(*([*point[0], point[1]] if kind == "product" else point))
        return max(np.linalg.norm(errors) / np.linalg.norm(truth), np.linalg.norm(shift))

    return _posed(manifold, cost, gradient), error


def _gram_problem(rng, kind, rank, weights, units, pull, constant, orders):
    y = rng.normal(size=(N, rank, 2)) @ [1, 1j] if kind == "complex" else rng.normal(size=(N, rank))
    if kind in ("elliptope", "oblique"):
        y /= np.linalg.norm(y, axis=1, keepdims=True)
    if kind == "stiefel":
        y = np.linalg.qr(y.reshape(-1, 2, rank).swapaxes(1, 2)).Q.swapaxes(1, 2).reshape(N, rank)
    truth = y @ y.conj().T
    others = np.linalg.qr(y, mode="complete").Q[:, rank:] * rng.uniform(0.5, 1, N - rank)
    linear = pull * others @ others.conj().T
    manifold = {
        "real": manifolds.PSDFixedRank(N, 6),
        "complex": manifolds.PSDFixedRankComplex(N, 6),
        "elliptope": manifolds.Elliptope(N, 6),
        "oblique": manifolds.Oblique(6, N),
        "stiefel": manifolds.Stiefel(6, 2, k=N // 2),
    }[kind]

    def factor(point):
        if kind == "stiefel":
            return point.swapaxes(1, 2).reshape(N, -1)
        return point.T if kind == "oblique" else point

    def matrix(point):
        return factor(point) @ factor(point).conj().T / units

    def cost(point):
        x = matrix(point)
        return np.sum(weights * np.abs(x - truth) ** 2) + np.vdot(linear, x).real + constant

    def gradient(point):
        by_row = 2 * ((2 * weights * (matrix(point) - truth) + linear) / units) @ factor(point)
        return by_row.reshape(N // 2, 2, -1).swapaxes(1, 2) if kind == "stiefel" else factor(by_row)

    def error(point):
        return np.linalg.norm(matrix(point) - truth) / np.linalg.norm(truth)

    return _posed(manifold, cost, gradient), error


def _posed(manifold, cost, gradient):
    wrap = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient))


def solve_scaled(seed, **settings):
    """The seeds take the manifolds and the inner optimizers in turns."""
    case, inner = make_scaled(seed), INNER[seed % len(INNER)]
    return case, RankAdaptiveWrapper(inner, verbosity=0, **settings).run(case.problem)
