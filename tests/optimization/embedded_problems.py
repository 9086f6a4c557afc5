"""Research problems with known minimisers, on which every inner optimizer is tested and timed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pymanopt
import scipy.fft
import scipy.linalg
import scipy.sparse.linalg
import scipy.special
from pymanopt.manifolds import FixedRankEmbedded

from ..helpers import dense, relative_error, with_spectrum

# The same problem in other units: the factors on the matrix and on the cost.
UNITS = (1, 1), (1e-3, 1e-6), (1e5, 1e3)


@dataclass(frozen=True)
class Case:
    """Minimise loss(X) + penalty·‖X‖_*. Both functions take a dense matrix."""

    shape: tuple
    loss: Callable
    gradient: Callable
    answer: np.ndarray | None = None
    penalty: float = 0.0
    inverse_hessian: Callable | None = None

    @property
    def rank(self):
        return int(np.linalg.matrix_rank(self.answer, rtol=1e-10))

    @property
    def bound(self):
        return min(2 * self.rank + 5, *self.shape)

    def is_solved_by(self, result, units=(1, 1)):
        error = relative_error(dense(result.point) / units[0], self.answer)
        return result.converged and result.rank == self.rank and error < 1e-5

    def pose(self, units=(1, 1), rank=None, on_gradient=lambda: None):
        """The problem as a user of stock Pymanopt would write it."""
        size, weight = units
        manifold = FixedRankEmbedded(*self.shape, rank or self.bound)

        @pymanopt.function.numpy(manifold)
        def cost(u, s, vt):
            return weight * (self.loss(dense((u, s / size, vt))) + self.penalty * s.sum() / size)

        @pymanopt.function.numpy(manifold)
        def gradient(u, s, vt):
            on_gradient()
            ambient = self.gradient(dense((u, s / size, vt)))
            du, ds, dvt = by_factor(ambient, (u, s, vt), self.penalty)
            return weight / size * du, weight / size * ds, weight / size * dvt

        def preconditioner(point, vector):
            left, middle, right = manifold.embedding(point, vector)
            solved = self.inverse_hessian(left @ middle @ right.T)
            return manifold.projection(point, size**2 / weight * solved)

        extra = {"preconditioner": preconditioner} if self.inverse_hessian else {}
        return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient, **extra)


def by_factor(ambient, point, penalty=0.0):
    """The gradient with respect to `(u, s, vt)`."""
    u, s, vt = point
    times_v = ambient @ vt.T
    return times_v * s, np.einsum("ij,ij->j", u, times_v) + penalty, ((ambient.T @ u) * s).T


def proximal_gradient(case):
    """Yield dense accelerated proximal steps, with backtracking and restarts: one a gradient.

    Without a penalty, each step is cut to the rank of the answer.
    """
    rank = None if case.penalty else case.rank
    x = ahead = np.zeros(case.shape)
    step, momentum = 8.0, 1.0
    while True:
        loss, gradient = case.loss(ahead), case.gradient(ahead)
        while True:
            u, s, vt = np.linalg.svd(ahead - step * gradient, full_matrices=False)
            new = dense((u[:, :rank], np.maximum(s[:rank] - step * case.penalty, 0), vt[:rank]))
            move = new - ahead
            bound = loss + np.vdot(gradient, move) + np.vdot(move, move) / (2 * step)
            with np.errstate(over="ignore"):
                if case.loss(new) <= bound + 1e-13 * abs(loss):
                    break
            step /= 2
        if np.vdot(move, new - x) < 0:
            momentum = 1.0
        following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        x, ahead = new, new + (momentum - 1) / following * (new - x)
        momentum = following
        yield x


def _penalised(shape, loss, gradient, penalty):
    case, before = Case(shape, loss, gradient, penalty=penalty), np.zeros(shape)
    for x in proximal_gradient(case):
        if np.linalg.norm(x - before) <= 1e-10 * np.linalg.norm(x):
            return replace(case, answer=x)
        before = x
    raise AssertionError


def _squares(answer, forward, backward):
    def loss(x):
        return np.sum(forward(x - answer) ** 2) / 2

    return Case(answer.shape, loss, lambda x: backward(forward(x - answer)), answer)


def _product(rng, shape, rank):
    return rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))


def _seen(rng, shape, share):
    """`share` of the cells of the full-sized problem, and more of a smaller one."""
    return rng.random(shape) < share * np.sqrt(120 / shape[1])


def completion(rng, shape):
    seen = _seen(rng, shape, 0.3)
    return _squares(_product(rng, shape, 3), lambda x: seen * x, lambda x: x)


def sensing(rng, shape):
    """A wide spectrum, from samples of a cosine transform."""
    signs, seen = rng.choice([-1, 1], shape), _seen(rng, shape, 0.3)
    return _squares(
        dense(with_spectrum(shape, [100, 3, 0.1], rng)),
        lambda x: seen * scipy.fft.dctn(signs * x, norm="ortho"),
        lambda x: signs * scipy.fft.idctn(x, norm="ortho"),
    )


def regression(rng, shape):
    """Reduced-rank regression on strongly correlated features."""
    mixing = scipy.linalg.cholesky(scipy.linalg.toeplitz(0.9 ** np.arange(shape[0])))
    features = rng.standard_normal((4 * shape[0], shape[0])) @ mixing
    return _squares(_product(rng, shape, 4), lambda x: features @ x, lambda x: features.T @ x)


def lyapunov(rng, shape):
    """A discrete Poisson equation, with the operator's inverse as the preconditioner."""
    n = shape[1]
    laplacian = (n + 1) ** 2 * scipy.linalg.toeplitz([2, -1] + [0] * (n - 2))
    values, modes = np.linalg.eigh(laplacian)
    left, right = (modes[:, :8] @ rng.standard_normal((8, 4)) for _ in range(2))
    answer = (left * 3.0 ** -np.arange(4)) @ right.T

    def operator(x):
        return laplacian @ x + x @ laplacian

    def inverse(x):
        return modes @ (modes.T @ x @ modes / np.add.outer(values, values)) @ modes.T

    load = operator(answer)
    return Case(
        (n, n),
        lambda x: np.vdot(x, operator(x) / 2 - load),
        lambda x: operator(x) - load,
        answer,
        inverse_hessian=inverse,
    )


def _poisson_terms(seen, counts):
    return lambda x: np.sum(seen * (np.exp(x) - counts * x)), lambda x: seen * (np.exp(x) - counts)


def poisson_with_mean(rng, shape):
    answer = 2 + 0.4 * _product(rng, shape, 3)
    return Case(shape, *_poisson_terms(_seen(rng, shape, 0.5), np.exp(answer)), answer)


def _noise_edge(seen):
    """About the top singular value of unit noise on the seen cells."""
    return np.sqrt(seen.mean()) * np.sqrt(seen.shape).sum()


def poisson(rng, shape):
    seen, counts = _seen(rng, shape, 0.5), rng.poisson(np.exp(0.4 * _product(rng, shape, 3)))
    return _penalised(shape, *_poisson_terms(seen, counts), 1.3 * _noise_edge(seen))


def logistic(rng, shape, strength=0.43):
    chances, seen = scipy.special.expit(_product(rng, shape, 3)), _seen(rng, shape, 0.5)
    outcomes = rng.random(shape) < chances
    return _penalised(
        shape,
        lambda x: np.sum(seen * (np.logaddexp(0, x) - outcomes * x)),
        lambda x: seen * (scipy.special.expit(x) - outcomes),
        strength * _noise_edge(seen),
    )


def soft_impute(rng, shape, strength=0.63):
    data = _product(rng, shape, 5) + 0.5 * rng.standard_normal(shape)
    seen = _seen(rng, shape, 0.3)
    return _penalised(
        shape,
        lambda x: np.sum(seen * (x - data) ** 2) / 2,
        lambda x: seen * (x - data),
        strength * _noise_edge(seen),
    )


def robust_pca(rng, shape):
    """A smoothed absolute error, on data with gross errors."""
    data = _product(rng, shape, 4) + 20 * rng.standard_normal(shape) * (rng.random(shape) < 0.05)
    return _penalised(
        shape,
        lambda x: np.sum(np.hypot(0.1, x - data)),
        lambda x: (x - data) / np.hypot(0.1, x - data),
        np.sqrt(shape[0]),
    )


def shrunk_svd(rng, shape):
    """Pure noise, with the penalty inside its dense spectrum."""
    data = rng.standard_normal(shape)
    penalty = 0.85 * np.sqrt(shape).sum()
    return _penalised(shape, lambda x: np.sum((x - data) ** 2) / 2, lambda x: x - data, penalty)


MAKERS = {
    "completion": completion,
    "sensing": sensing,
    "regression": regression,
    "Lyapunov, preconditioned": lyapunov,
    "Poisson with a mean": poisson_with_mean,
    "Poisson, nuclear norm": poisson,
    "logistic, nuclear norm": logistic,
    "logistic, high rank": lambda rng, shape: logistic(rng, shape, 0.34),
    "soft-impute": soft_impute,
    "soft-impute, high rank": lambda rng, shape: soft_impute(rng, shape, 0.36),
    "robust PCA": robust_pca,
    "shrunk SVD": shrunk_svd,
}
SMALL, FULL = (40, 30), (150, 120)


@cache
def make_case(name, seed=0, shape=SMALL):
    return MAKERS[name](np.random.default_rng(seed), shape)


class SparseSoftImpute:
    """Soft-impute on a large matrix, written with SciPy's sparse arrays."""

    def __init__(self, size, count, rank=5, seed=0):
        rng = np.random.default_rng(seed)
        cells = np.sort(rng.choice(size**2, count, replace=False))
        self.shape, (self._rows, self._columns) = (size, size), np.divmod(cells, size)
        left, right = rng.standard_normal((2, size, rank))
        self._values = self._sample(left, right) + 0.5 * rng.standard_normal(count)
        self.penalty = 1.3 * np.sqrt(count / size)

    def _sample(self, left, right):
        pairs = zip(left.T.copy(), right.T.copy(), strict=True)
        return sum(a[self._rows] * b[self._columns] for a, b in pairs)

    def residual(self, point):
        u, s, vt = point
        errors = self._sample(u * s, vt.T) - self._values
        return scipy.sparse.csr_array((errors, (self._rows, self._columns)), self.shape)

    def pose(self, bound):
        manifold = FixedRankEmbedded(*self.shape, bound)

        @pymanopt.function.numpy(manifold)
        def cost(u, s, vt):
            return np.sum(self.residual((u, s, vt)).data ** 2) / 2 + self.penalty * s.sum()

        @pymanopt.function.numpy(manifold)
        def gradient(u, s, vt):
            return by_factor(self.residual((u, s, vt)), (u, s, vt), self.penalty)

        return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)

    def certificate(self, point):
        """At the optimum, G = −residual / penalty has norm 1, and maps v to u and u to v.

        Returns how far the norm is above 1, and the larger error of the two maps.
        """
        (u, _, vt), dual = point, -self.residual(point) / self.penalty
        start = np.ones(self.shape[0])
        norm = scipy.sparse.linalg.svds(dual, len(vt) + 1, v0=start)[1].max()
        return norm - 1, max(np.linalg.norm(dual @ vt.T - u), np.linalg.norm(dual.T @ u - vt.T))
