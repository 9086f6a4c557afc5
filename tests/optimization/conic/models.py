"""CVXPY models whose solutions have a low rank. Each takes a random generator and a size."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..semidefinite.programs import graph, noise


def low_rank(rng, size, rank=3):
    return rng.normal(size=(size, rank)) @ rng.normal(size=(rank, size))


def max_cut(rng, size):
    links, x = sp.csr_array(graph(rng, size, 6)), cp.Variable((size, size), PSD=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(links, x))), [cp.diag(x) == 1])


def bisection(rng, size):
    links, x = sp.csr_array(graph(rng, size, 8)), cp.Variable((size, size), symmetric=True)
    constraints = [x >> 0, cp.diag(x) == 1, x @ np.ones(size) == 0]
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(links, x))), constraints)


def exact_completion(rng, size):
    truth, x = low_rank(rng, size), cp.Variable((size, size))
    seen = np.nonzero(rng.random(truth.shape) < min(40 / size, 0.7))
    return cp.Problem(cp.Minimize(cp.normNuc(x)), [x[seen] == truth[seen]])


def noisy_entries(rng, size):
    seen = np.nonzero(rng.random((size, size)) < 0.3)
    return seen, low_rank(rng, size)[seen] + 0.2 * rng.normal(size=len(seen[0]))


def penalised_completion(rng, size):
    (seen, values), x = noisy_entries(rng, size), cp.Variable((size, size))
    return cp.Problem(cp.Minimize(cp.sum_squares(x[seen] - values) + size**0.5 * cp.normNuc(x)))


def completion_in_a_ball(rng, size):
    (seen, values), x = noisy_entries(rng, size), cp.Variable((size, size))
    radius = 0.3 * len(values) ** 0.5
    return cp.Problem(cp.Minimize(cp.normNuc(x)), [cp.norm(x[seen] - values) <= radius])


def nearest_correlation(rng, size):
    given = 1.2 * np.corrcoef(rng.normal(size=(size, 5))).round(1)
    x = cp.Variable((size, size), PSD=True)
    return cp.Problem(cp.Minimize(cp.norm(given - x, "fro")), [cp.diag(x) == 1])


def k_means(rng, size):
    points = rng.normal(size=(size, 6)) + 6 * np.eye(3, 6)[rng.integers(3, size=size)]
    x = cp.Variable((size, size), PSD=True)
    constraints = [x >= 0, x @ np.ones(size) == 1, cp.trace(x) == 3]
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(points @ points.T, x))), constraints)


def sparse_component(rng, size):
    samples = rng.normal(size=(120, size))
    samples[:, :6] += rng.normal(size=(120, 1))
    x = cp.Variable((size, size), PSD=True)
    variance = cp.sum(cp.multiply(np.cov(samples.T), x))
    return cp.Problem(cp.Maximize(variance - 0.3 * cp.sum(cp.abs(x))), [cp.trace(x) == 1])


def outliers(rng, size):
    given = low_rank(rng, size, 2) + 20 * (rng.random((size, size)) < 0.04)
    x = cp.Variable((size, size))
    return cp.Problem(cp.Minimize(size**0.5 * cp.normNuc(x) + cp.sum(cp.abs(given - x))))


def phases(rng, size):
    truth, errors = np.exp(2j * np.pi * rng.random(size)), noise(rng, (size, size), True)
    given = np.outer(truth, truth.conj()) + size**0.5 / 8 * (errors + errors.conj().T)
    x = cp.Variable((size, size), hermitian=True)
    agreement = cp.real(cp.sum(cp.multiply(given.T, x)))
    return cp.Problem(cp.Maximize(agreement), [x >> 0, cp.diag(x) == 1])


MODELS = {
    each.__name__: each
    for each in (
        *(max_cut, bisection, exact_completion, penalised_completion, completion_in_a_ball),
        *(nearest_correlation, k_means, sparse_component, outliers, phases),
    )
}


def make(name, size, seed=0):
    return MODELS[name](np.random.default_rng(seed), size)
