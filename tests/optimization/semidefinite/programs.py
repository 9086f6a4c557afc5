"""Semidefinite programs of many kinds, and a check of a result that uses none of our code."""

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pymanopt_rram import RankAdaptiveWrapper, SemidefiniteProblem


@dataclass(frozen=True)
class Case:
    """`a` has a row for each flattened matrix. `minimum` and `rank` are given if they are known."""

    c: np.ndarray
    a: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    blocks: tuple | None = None
    minimum: float | None = None
    rank: int | tuple | None = None

    def problem(self):
        return SemidefiniteProblem(self.c, self.a, self.lower, self.upper, blocks=self.blocks)

    def solve(self, *, run=None, **settings):
        return RankAdaptiveWrapper(verbosity=0, **settings).run(self.problem(), **(run or {}))

    def matrix(self, point):
        parts = point if isinstance(point, list) else [point]
        return scipy.linalg.block_diag(
            *(np.diag(y) if y.ndim == 1 else y @ y.conj().T for y in parts)
        )

    def errors(self, result):
        """Those of the DIMACS challenge, from dense matrices."""
        x, (y,) = self.matrix(result.point), result.multipliers
        lower, upper = np.broadcast_arrays(self.lower, self.upper, y)[:2]
        values, bounds = (self.a @ x.conj().ravel()).real, np.abs(np.r_[lower, upper])
        largest = bounds[np.isfinite(bounds)].max(initial=0)
        lowest = np.linalg.eigvalsh(self.c + (self.a.T @ y).reshape(x.shape))[0]
        primal = np.vdot(x, self.c).real
        dual = -y @ np.where(y > 0, upper, np.where(y < 0, lower, 0))
        return {
            "primal": np.linalg.norm(values - values.clip(lower, upper)) / (1 + largest),
            "dual": max(-lowest, 0) / (1 + np.abs(self.c).max()),
            "gap": abs(primal - dual) / (1 + abs(primal) + abs(dual)),
        }

    def check(self, result, tolerance=1e-5):
        assert result.status == "converged", result.stopping_criterion
        errors = self.errors(result)
        assert max(errors.values()) <= 1.001 * tolerance, errors
        if self.minimum is not None:
            assert abs(result.cost - self.minimum) <= 100 * tolerance * abs(self.minimum)

    def in_units(self, cost=1.0, constraints=1.0, rows=1.0):
        """The same program for C times `cost`, A times `constraints`, and Y over `rows`."""
        constraints = constraints * np.ones(self.a.shape[0])
        entries = np.outer(*[np.broadcast_to(rows, len(self.c))] * 2)
        a = sp.diags_array(constraints) @ self.a @ sp.diags_array(entries.ravel())
        bounds = self.lower * constraints, self.upper * constraints
        return replace(
            self,
            c=cost * entries * self.c,
            a=sp.csr_array(a),
            lower=np.minimum(*bounds),
            upper=np.maximum(*bounds),
            minimum=self.minimum and cost * self.minimum,
        )


def functions(size, terms):
    """A row for each list of (i, j, weight): the real part of the sum of weight · X[i, j]."""
    k, i, j, weight = zip(*((k, *term) for k, row in enumerate(terms) for term in row), strict=True)
    k, i, j, half = np.array(k), np.array(i), np.array(j), np.array(weight) / 2
    cells = np.r_[k, k], np.r_[i * size + j, j * size + i]
    return sp.csr_array((np.r_[half.conj(), half], cells), (len(terms), size**2))


def flattened(matrices):
    return sp.csr_array(np.array([each.ravel() for each in matrices]))


def diagonal(size, rows=None):
    return functions(size, [[(i, i, 1)] for i in rows or range(size)])


def graph(rng, size, degree=5):
    links = np.triu(rng.random((size, size)) < degree / size, 1)
    return (links + links.T).astype(float)


def noise(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def planted(rng, blocks=(12, -5, 7, 1), count=40, inequalities=0.0, is_complex=False, density=0.3):
    """The data are made for a known X and known multipliers."""
    xs, slacks, masks, ranks = [], [], [], []
    for size in blocks:
        rank, n = (-size // 2, -size) if size < 0 else (min(2, size), size)
        basis = np.eye(n) if size < 0 else np.linalg.qr(noise(rng, (n, n), is_complex))[0]
        values = rng.uniform(1, 3, n)
        xs.append(basis * (values * (np.arange(n) < rank)) @ basis.conj().T)
        slacks.append(basis * (values * (np.arange(n) >= rank)) @ basis.conj().T)
        masks.append(np.eye(n) if size < 0 else np.ones((n, n)))
        ranks.append(rank)
    x, slack, mask = (scipy.linalg.block_diag(*each) for each in (xs, slacks, masks))
    halves = [noise(rng, x.shape, is_complex) * mask for _ in range(count)]
    halves = [each * (rng.random(x.shape) < density) for each in halves]
    a = flattened([each + each.conj().T for each in halves])
    values, y = (a @ x.conj().ravel()).real, rng.normal(size=count)
    is_loose = rng.random(count) < inequalities
    y[is_loose & (rng.random(count) < 0.3)] = 0
    room = np.where(rng.random(count) < 0.5, np.inf, 1.0)
    lower = np.where(is_loose & (y >= 0), values - room, values)
    upper = np.where(is_loose & (y <= 0), values + room[::-1], values)
    c = slack - (a.T @ y).reshape(x.shape)
    rank = tuple(ranks) if len(ranks) > 1 else ranks[0]
    return Case(c, a, lower, upper, blocks, np.vdot(x, c).real, rank)


def with_inequalities(rng):
    return planted(rng, count=60, inequalities=0.6)


def hermitian_blocks(rng):
    return planted(rng, (8, -4, 5, 1), 60, inequalities=0.3, is_complex=True)


def small_blocks(rng, count=40):
    return planted(rng, (3, 4) * (count // 2), 6 * count, density=3 / count)


def linear_program(rng):
    return planted(rng, (-40,), 30, inequalities=0.3, density=0.5)


def max_cut(rng, size=60):
    weights = graph(rng, size)
    return Case((weights - np.diag(weights.sum(axis=1))) / 4, diagonal(size), 1.0, 1.0)


def cut_with_triangles(rng, size=16):
    cut, signs = max_cut(rng, size), [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    triangles = [
        [(i, j, p), (i, k, q), (j, k, r)]
        for i, j, k in combinations(range(size), 3)
        for p, q, r in signs
        if rng.random() < 0.2
    ]
    lower = np.r_[np.ones(size), -np.ones(len(triangles))]
    upper = np.where(lower > 0, 1, np.inf)
    return Case(cut.c, sp.vstack([cut.a, functions(size, triangles)]).tocsr(), lower, upper)


def bisection(rng, size=60):
    a = sp.vstack([diagonal(size), np.ones((1, size**2))]).tocsr()
    bounds = np.r_[np.ones(size), 0]
    return Case(-max_cut(rng, size).c, a, bounds, bounds)


def communities(rng, size=80):
    side = np.arange(size) % 2
    links = np.triu(rng.random((size, size)) < np.where(side[:, None] == side, 0.35, 0.02), 1)
    return Case(0.2 - links - links.T, diagonal(size), 1.0, 1.0, rank=1)


def lovasz(rng, size=40):
    edges = [[(i, j, 1)] for i, j in np.argwhere(np.triu(graph(rng, size, 8)))]
    a = functions(size, [[(i, i, 1) for i in range(size)], *edges])
    bounds = np.eye(len(edges) + 1)[0]
    return Case(-np.ones((size, size)), a, bounds, bounds)


def box_quadratic(rng, size=50):
    return Case(
        -graph(rng, size) * np.sign(np.cov(rng.normal(size=(size, 9)))),
        diagonal(size),
        -np.inf,
        1.0,
    )


def rotations(rng, count=20):
    truth = np.vstack([np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(count)])
    errors = 0.2 * rng.normal(size=(3 * count,) * 2)
    c = -np.kron(graph(rng, count, 8), np.ones((3, 3))) * (truth @ truth.T + errors + errors.T)
    cells = [(3 * g + i, 3 * g + j) for g in range(count) for i in range(3) for j in range(i, 3)]
    bounds = np.array([float(i == j) for i, j in cells])
    return Case(c, functions(3 * count, [[(*cell, 1)] for cell in cells]), bounds, bounds, rank=3)


def phases(rng, size=40):
    truth, errors = np.exp(2j * np.pi * rng.random(size)), noise(rng, (size, size), True)
    c = -np.outer(truth, truth.conj()) - 0.4 * (errors + errors.conj().T)
    return Case(c, diagonal(size), 1.0, 1.0, rank=1)


def phase_retrieval(rng, size=20):
    signal, vectors = noise(rng, size, True), noise(rng, (6 * size, size), True)
    a, bounds = (
        flattened([np.outer(v, v.conj()) for v in vectors]),
        abs(vectors.conj() @ signal) ** 2,
    )
    return Case(np.eye(size), a, bounds, bounds, minimum=np.vdot(signal, signal).real, rank=1)


def least_nuclear_norm(rng, size=30):
    truth = rng.normal(size=(size, 2)) @ rng.normal(size=(2, size))
    cells = np.argwhere(rng.random(truth.shape) < min(20 / size, 0.6))
    a, bounds = functions(2 * size, [[(i, size + j, 1)] for i, j in cells]), truth[*cells.T]
    return Case(np.eye(2 * size) / 2, a, bounds, bounds)


def sensors(rng, count=25):
    """With three anchors. No feasible X is positive definite."""
    places, size = rng.random((count, 2)), count + 2
    anchors, unit = np.array([[0, 0], [1, 0], [0.5, 1]]), np.eye(size)
    vectors = [unit[0], unit[1], unit[0] + unit[1]]
    vectors += [np.r_[anchor, -unit[2 + i, 2:]] for anchor in anchors for i in range(0, count, 4)]
    for i, j in combinations(range(count), 2):
        if np.linalg.norm(places[i] - places[j]) < 2.2 / count**0.5:
            vectors.append(unit[2 + i] - unit[2 + j])
    bounds = np.sum((np.array(vectors) @ np.vstack([np.eye(2), places])) ** 2, axis=1)
    return Case(0 * unit, flattened([np.outer(v, v) for v in vectors]), bounds, bounds)


def clustering(rng, size=24):
    points = 3 * rng.normal(size=(3, 4))[np.arange(size) % 3] + rng.normal(size=(size, 4))
    sums = [
        [(i, i, 1) for i in range(size)],
        *([(i, j, 1) for j in range(size)] for i in range(size)),
    ]
    signs = [[(i, j, 1)] for i, j in combinations(range(size), 2)]
    lower = np.r_[3, np.ones(size), np.zeros(len(signs))]
    distances = np.sum((points[:, None] - points) ** 2, axis=2)
    return Case(distances, functions(size, sums + signs), lower, np.where(lower, lower, np.inf))


def sum_of_squares(rng, variables=4):
    """The least constant that makes a quartic a sum of squares."""
    monomials, products = list(combinations_with_replacement(range(variables + 1), 2)), {}
    for i, first in enumerate(monomials):
        for j, second in enumerate(monomials):
            products.setdefault(tuple(sorted(first + second)), []).append((i, j, 1))
    del products[0, 0, 0, 0]
    bounds = np.array([rng.normal() if 0 in key else float(len(set(key)) == 1) for key in products])
    size = len(monomials)
    return Case(np.diag(np.eye(size)[0]), functions(size, list(products.values())), bounds, bounds)


def free_variables(rng, size=10, count=6):
    """It minimises the largest eigenvalue. A free variable is a difference of positive ones."""
    halves = rng.normal(size=(count + 1, size, size))
    constant, *matrices = halves + halves.mT
    matrices = [np.eye(size), *(each - np.trace(each) / size * np.eye(size) for each in matrices)]
    terms, cells = [], list(combinations_with_replacement(range(size), 2))
    for i, j in cells:
        weights = np.array([each[i, j] for each in matrices])
        terms.append(
            [(i, j, 1), *((k, k, w) for k, w in enumerate(np.r_[-weights, weights], size))]
        )
    cost = np.eye(count + 1)[0]
    c, bounds = (
        np.diag(np.r_[np.zeros(size), cost, -cost]),
        np.array([constant[each] for each in cells]),
    )
    return Case(c, functions(len(c), terms), bounds, bounds, (size, -2 * count - 2))


def lowest_eigenvalue(rng, blocks=(20, 9, -4)):
    halves = [rng.normal(size=(n, n)) if n > 0 else np.diag(rng.normal(size=-n)) for n in blocks]
    c = scipy.linalg.block_diag(*(each + each.T for each in halves))
    return Case(c, flattened([np.eye(len(c))]), 2.0, 2.0, blocks, 2 * np.linalg.eigvalsh(c)[0])


KINDS = {
    each.__name__: each
    for each in (
        *(planted, with_inequalities, hermitian_blocks, small_blocks, linear_program, max_cut),
        *(cut_with_triangles, bisection, communities, lovasz, box_quadratic, rotations, phases),
        *(phase_retrieval, least_nuclear_norm, sensors, clustering, sum_of_squares),
        *(free_variables, lowest_eigenvalue),
    )
}


def make(kind, seed=0, *arguments):
    return KINDS[kind](np.random.default_rng(seed), *arguments)
