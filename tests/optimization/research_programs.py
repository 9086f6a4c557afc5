"""Small convex programs from several fields, each stated for the wrapper and for CVXPY."""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank, PSDFixedRankComplex

from pymanopt_rram import Constraint, RankAdaptiveWrapper

from ..helpers import autograd_problem


class Program(NamedTuple):
    """`constraints` are `(function, lower, upper)`. `model` gives the same for CVXPY."""

    manifold: object
    cost: Callable
    constraints: list
    model: Callable

    def solve(self, **settings):
        wrap = pymanopt.function.autograd(self.manifold)
        constraints = [Constraint(wrap(g), low, high) for g, low, high in self.constraints]
        problem = autograd_problem(self.manifold, self.cost)
        return RankAdaptiveWrapper(verbosity=0, **settings).run(problem, constraints=constraints)

    def minimum(self):
        import cvxpy

        cost, constraints = self.model(cvxpy)
        problem = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
        problem.solve(solver="SCS", eps=1e-8)  # Clarabel stops short on the power flow.
        assert problem.status == "optimal"
        return problem.value


def outer(y):
    return anp.dot(y, anp.conj(y).T)


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def sensor_localisation(rng, sensors=14):
    """Biswas and Ye's relaxation, with the least sum of absolute errors in the squared ranges."""
    places, anchors = rng.random((sensors, 2)), np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]])
    truth = np.vstack([np.eye(2), places])
    ends = np.vstack([np.eye(sensors + 2)[2:], np.pad(anchors, ((0, 0), (0, sensors)))])
    first, second = np.triu_indices(sensors, 1, sensors + 4)
    steps = ends[first] - ends[second]
    steps = steps[np.linalg.norm(steps @ truth, axis=1) < 0.55]
    measured = np.sum((steps @ truth) ** 2, axis=1) * rng.normal(1, 0.05, len(steps))

    def errors(y):
        return anp.sum(anp.dot(steps, y) ** 2, axis=1) - measured

    def model(cp):
        x = cp.Variable((sensors + 2, sensors + 2), PSD=True)
        squares = cp.sum(cp.multiply(steps @ x, steps), axis=1)
        return cp.norm1(squares - measured), [x[:2, :2] == np.eye(2)]

    constraints = [
        (lambda y, t: outer(y[:2]), np.eye(2), np.eye(2)),
        (lambda y, t: t - errors(y), 0, np.inf),
        (lambda y, t: t + errors(y), 0, np.inf),
    ]
    manifold = Product([PSDFixedRank(sensors + 2, sensors + 2), Euclidean(len(steps))])
    return Program(manifold, lambda y, t: anp.sum(t), constraints, model)


def power_flow(rng, buses=9):
    """The cheapest generation on a ring with chords. X is the outer product of the voltages."""
    lines = [(bus, (bus + 1) % buses) for bus in range(buses)] + [(0, 4), (2, 7)]
    incidence = np.array([np.eye(buses)[a] - np.eye(buses)[b] for a, b in lines])
    impedances = rng.uniform(0.01, 0.04, len(lines)) + 1j * rng.uniform(0.05, 0.2, len(lines))
    admittance = incidence.T / impedances @ incidence
    generates = np.arange(buses) % 3 == 0
    load, prices = ~generates * rng.uniform(0.2, 0.6, buses), generates * rng.uniform(10, 30, buses)
    active, reactive = (-load, 2 * generates - load), (-load / 3 - generates, generates - load / 3)

    def power(y):
        return anp.sum(y * anp.conj(anp.dot(admittance, y)), axis=1)

    def model(cp):
        x = cp.Variable((buses, buses), hermitian=True)
        flow, squares = cp.diag(x @ admittance.conj().T), cp.real(cp.diag(x))
        limits = [(cp.real(flow), *active), (cp.imag(flow), *reactive), (squares, 0.9, 1.1)]
        bounds = [each for g, low, high in limits for each in (g >= low, g <= high)]
        return prices @ cp.real(flow), [x >> 0, *bounds]

    constraints = [
        (lambda y: anp.real(power(y)), *active),
        (lambda y: anp.imag(power(y)), *reactive),
        (lambda y: anp.sum(anp.real(y * anp.conj(y)), axis=1), 0.9, 1.1),
    ]
    manifold = PSDFixedRankComplex(buses, buses)
    return Program(manifold, lambda y: anp.dot(prices, anp.real(power(y))), constraints, model)


def fidelity(rng, n=5):
    """The fidelity of two states is the largest trace of a block that joins them."""
    first, second = (each / np.trace(each) for each in map(outer, complex_normal(rng, 2, n, n + 1)))

    def model(cp):
        x = cp.Variable((2 * n, 2 * n), hermitian=True)
        return -cp.real(cp.trace(x[:n, n:])), [x >> 0, x[:n, :n] == first, x[n:, n:] == second]

    constraints = [(lambda y: outer(y[:n]), first, first), (lambda y: outer(y[n:]), second, second)]
    manifold = PSDFixedRankComplex(2 * n, 2 * n)
    return Program(
        manifold, lambda y: -anp.real(anp.sum(y[:n] * anp.conj(y[n:]))), constraints, model
    )


def sum_of_squares(rng, degree=10):
    """The least constant term with which a polynomial is a sum of squares."""
    n, coefficients = degree // 2 + 1, np.append(rng.normal(size=degree - 1), 1)
    powers = np.add.outer(np.arange(n), np.arange(n)).ravel()
    collect = 1.0 * (powers == np.arange(1, degree + 1)[:, None])

    def model(cp):
        x = cp.Variable((n, n), PSD=True)
        return x[0, 0], [collect @ cp.vec(x, order="C") == coefficients]

    constraints = [(lambda y: anp.dot(collect, anp.ravel(outer(y))), coefficients, coefficients)]
    return Program(PSDFixedRank(n, n), lambda y: anp.sum(y[0] ** 2), constraints, model)


def fastest_mixing(rng, n=10):
    """The chain on a graph whose second largest eigenvalue modulus is least: two inequalities."""
    pairs = [(a, b) for a in range(n) for b in range(a) if a == b + 1 or rng.random() < 0.15]
    incidence = np.array([np.eye(n)[a] - np.eye(n)[b] for a, b in pairs])
    identity, degrees = np.eye(n), np.abs(incidence.T)

    def deviation(weights):
        return identity - 1 / n - anp.dot(incidence.T * weights, incidence)

    def model(cp):
        weights = cp.Variable(len(pairs), nonneg=True)
        matrix = identity - 1 / n - incidence.T @ cp.diag(weights) @ incidence
        return cp.sigma_max(matrix), [degrees @ weights <= 1]

    constraints = [
        (lambda y, z, w, s: s[0] * identity - deviation(w) - outer(y), 0, 0),
        (lambda y, z, w, s: s[0] * identity + deviation(w) - outer(z), 0, 0),
        (lambda y, z, w, s: w, 0, np.inf),
        (lambda y, z, w, s: anp.dot(degrees, w), -np.inf, 1),
    ]
    manifold = Product(
        [PSDFixedRank(n, n), PSDFixedRank(n, n), Euclidean(len(pairs)), Euclidean(1)]
    )
    return Program(manifold, lambda y, z, w, s: s[0], constraints, model)


MAKERS = {
    each.__name__: each
    for each in (sensor_localisation, power_flow, fidelity, sum_of_squares, fastest_mixing)
}
