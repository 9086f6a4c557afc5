"""Problems on the semidefinite manifolds and on products, with known minimisers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.manifolds import (
    Elliptope,
    Euclidean,
    FixedRankEmbedded,
    Product,
    PSDFixedRank,
    PSDFixedRankComplex,
    Sphere,
)

from ..helpers import dense, relative_error


@dataclass(frozen=True)
class Case:
    """Minimise `loss`, which takes the matrix or vector that each factor stands for."""

    factors: list
    loss: Callable
    answers: list
    rank: int | tuple

    @property
    def manifold(self):
        return Product(self.factors) if len(self.factors) > 1 else self.factors[0]

    def arrays(self, values, sizes=None):
        """From the flat arguments of a cost. Each array is divided by its size."""
        values, arrays = list(values), []
        for factor, size in zip(self.factors, sizes or [1] * len(self.factors), strict=True):
            parts = [values.pop(0) for _ in range(factor.num_values)]
            if isinstance(factor, FixedRankEmbedded):
                arrays.append(dense(parts) / size)
            elif isinstance(factor, PSDFixedRank | PSDFixedRankComplex):
                arrays.append(gram(parts[0]) / size)
            elif isinstance(factor, Elliptope):
                arrays.append(gram(parts[0]))
            else:
                arrays.append(parts[0] / size if isinstance(factor, Euclidean) else parts[0])
        return arrays

    def pose(self, weight=1.0, sizes=None, on_call=lambda: None):
        manifold = self.manifold

        @pymanopt.function.autograd(manifold)
        def cost(*values):
            on_call()
            return weight * self.loss(*self.arrays(values, sizes))

        return pymanopt.Problem(manifold, cost)

    def error(self, point, sizes=None):
        parts = point if len(self.factors) > 1 else [point]
        values = [x for part in parts for x in (part if isinstance(part, tuple) else [part])]
        return max(map(relative_error, self.arrays(values, sizes), self.answers))

    def is_solved_by(self, result, sizes=None):
        is_right = result.rank == self.rank and self.error(result.point, sizes) < 1e-5
        return is_right and result.converged and result.normal_slope == 0


def gram(y):
    return y @ anp.conj(y).T


def _mask(rng, n, share):
    half = np.triu(rng.random((n, n)) < share)
    return half | half.T


def _rank(matrix):
    return int(np.linalg.matrix_rank(matrix, rtol=1e-7))


def _nearest_semidefinite(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return gram(vectors * np.sqrt(values.clip(0)))


def _nearest_correlation(matrix):
    """By gradient ascent on the multipliers of the diagonal."""
    shift = np.zeros(len(matrix))
    while True:
        x = _nearest_semidefinite(matrix + np.diag(shift))
        if np.abs(x.diagonal() - 1).max() < 1e-11:
            return x
        shift += 1 - x.diagonal()


def kernel(rng):
    answer, seen = gram(rng.normal(size=(50, 3)) * [4, 1, 0.3]), _mask(rng, 50, 0.5)
    return Case([PSDFixedRank(50, 9)], lambda x: anp.sum(seen * (x - answer) ** 2), [answer], 3)


def covariance(rng):
    sample = np.cov(rng.normal(size=(30, 5)) @ rng.normal(size=(5, 90)) + rng.normal(size=(30, 90)))
    answer = _nearest_semidefinite(sample - 2 * np.eye(30))

    def loss(x):
        return anp.sum((x - sample) ** 2) + 4 * anp.trace(x)

    return Case([PSDFixedRank(30, 15)], loss, [answer], _rank(answer))


def tomography(rng):
    state, probes = (rng.normal(size=(size, 12, 2)) @ [1, 1j] for size in (2, 200))
    answer = gram(state.T)

    def loss(x):
        return anp.sum(anp.real(anp.sum((probes.conj() @ (x - answer)) * probes, axis=1)) ** 2)

    return Case([PSDFixedRankComplex(12, 6)], loss, [answer], 2)


def correlation(rng):
    noise = rng.uniform(-0.2, 0.2, (25, 25))
    given = np.corrcoef(rng.normal(size=(25, 4))) + noise + noise.T
    answer = _nearest_correlation(given)
    return Case([Elliptope(25, 25)], lambda x: anp.sum((x - given) ** 2), [answer], _rank(answer))


def two_communities(rng):
    answer, noise = gram(rng.choice([-1.0, 1.0], (40, 1))), 0.7 * rng.normal(size=(40, 40))
    return Case([Elliptope(40, 9)], lambda x: -anp.sum((answer + noise + noise.T) * x), [answer], 1)


def planted_linear(rng):
    """A linear cost whose dual matrix vanishes on three directions, and only there."""
    y = rng.normal(size=(30, 3))
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    others = np.linalg.qr(y, mode="complete")[0][:, 3:]
    weights = gram(others * rng.uniform(0.3, 1, 27)) + np.diag(rng.normal(size=30))
    return Case([Elliptope(30, 8)], lambda x: anp.sum(weights * x), [gram(y)], 3)


def covariates(rng):
    effects, slopes = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 30)), rng.normal(size=3)
    features, seen = rng.normal(size=(40, 30, 3)), rng.random((40, 30)) < 0.6

    def loss(x, b):
        return anp.sum(seen * (x - effects + anp.dot(features, b - slopes)) ** 2)

    return Case([FixedRankEmbedded(40, 30, 7), Euclidean(3)], loss, [effects, slopes], 2)


def factor_model(rng):
    common, own = gram(rng.normal(size=(25, 2))), rng.uniform(1, 2, 25)

    def loss(d, x):
        return anp.sum((x - common + anp.diag(d - own)) ** 2)

    return Case([Euclidean(25), PSDFixedRank(25, 6)], loss, [own, common], 2)


def three_kinds(rng):
    first, second = (
        rng.normal(size=(20, 3)) @ rng.normal(size=(3, 20)),
        gram(rng.normal(size=(20, 2))),
    )
    pole = np.linalg.qr(rng.normal(size=(20, 1)))[0][:, 0]

    def loss(x, p, z):
        coupled = anp.sum((x - first + z - second) ** 2) + anp.sum((z - second) ** 2)
        return coupled + anp.sum((p - pole) ** 2)

    factors = [FixedRankEmbedded(20, 20, 7), Sphere(20), PSDFixedRank(20, 5)]
    return Case(factors, loss, [first, pole, second], (3, 2))


MAKERS = {
    maker.__name__: maker
    for maker in (
        kernel,
        covariance,
        tomography,
        correlation,
        two_communities,
        planted_linear,
        covariates,
        factor_model,
        three_kinds,
    )
}


@cache
def make_case(name, seed=0):
    return MAKERS[name](np.random.default_rng(seed))


def random_graph(nodes, edges, seed=0):
    """A quarter of the Laplacian, so that ⟨C, X⟩ is the weight of a cut."""
    ends = np.random.default_rng(seed).integers(nodes, size=(2, edges))
    half = scipy.sparse.csr_array((np.ones(edges), tuple(ends)), (nodes, nodes))
    links = half + half.T
    return scipy.sparse.csr_array((scipy.sparse.diags_array(links.sum(axis=1)) - links) / 4)


def max_cut(matrix, rank=None):
    """The relaxation of max-cut, with derivatives by hand. The default rank is √(2n)."""
    n = matrix.shape[0]
    manifold = Elliptope(n, rank or int(np.ceil(np.sqrt(2 * n))))
    wrap = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(
        manifold,
        wrap(lambda y: -np.vdot(y, matrix @ y)),
        euclidean_gradient=wrap(lambda y: -2 * (matrix @ y)),
        euclidean_hessian=wrap(lambda y, direction: -2 * (matrix @ direction)),
    )


def lowest_dual_value(matrix, y):
    """The lowest eigenvalue of max-cut's dual matrix, formed densely. It is 0 at the optimum."""
    multipliers = np.einsum("ij,ij->i", y, matrix @ y)
    return np.linalg.eigvalsh(np.diag(multipliers) - matrix.toarray())[0]
