"""Programs that first-order steps alone do not solve, beside CVXPY's answers."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Product, PSDFixedRank

from ..research_programs import MAKERS, Program, outer

pytest.importorskip("cvxpy")


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_the_minimum(name):
    program = MAKERS[name](np.random.default_rng(0))
    result = program.solve()
    assert result.converged, result
    assert result.cost == pytest.approx(program.minimum(), rel=1e-5)


def quadratic_forms(units, n=6, count=12):
    """The least weighted trace with which some quadratic forms are at least 1."""
    vectors = np.random.default_rng(0).normal(size=(count, n))

    def model(cp):
        x = cp.Variable((n, n), PSD=True)
        return cp.trace(x), [cp.diag(vectors @ x @ vectors.T) >= 1]

    forms = (lambda y: anp.sum(anp.dot(vectors * units, y) ** 2, axis=1)), 1, np.inf
    return Program(PSDFixedRank(n, n), lambda y: anp.sum((y.T * units) ** 2), [forms], model)


@pytest.mark.slow
def test_the_units_of_the_variables_do_not_matter():
    units, seen = np.geomspace(1e-4, 1e4, 6), []
    plain = quadratic_forms(np.ones(6)).solve()
    program = quadratic_forms(units)
    raw = program.solve(callback=lambda state: seen.append((state.cost, program.cost(state.point))))
    assert (raw.status, raw.rank) == ("converged", plain.rank)
    assert raw.cost == pytest.approx(program.minimum(), rel=1e-5)
    assert outer(units[:, None] * raw.point) == pytest.approx(outer(plain.point), abs=1e-4)
    assert raw.multipliers[0] == pytest.approx(plain.multipliers[0], abs=1e-4)
    assert all(shown == cost for shown, cost in seen)


def test_the_figures_of_a_balanced_run_are_in_the_users_variables():
    units = np.geomspace(1e-2, 1e2, 6)
    result = quadratic_forms(units).solve(max_iterations=6, max_rank=1)
    vectors = np.random.default_rng(0).normal(size=(12, 6)) * units
    s = np.diag(units**2) + vectors.T * result.multipliers[0] @ vectors
    outside = np.linalg.svd(result.point).U[:, 1:]
    assert result.gradient_norm == pytest.approx(np.linalg.norm(2 * s @ result.point))
    assert result.normal_slope == pytest.approx(-np.linalg.eigvalsh(outside.T @ s @ outside)[0])


@pytest.mark.slow
def test_a_matrix_inequality_with_slow_and_fast_modes():
    """The least P with AᵀP + PA ⪯ −I solves Lyapunov's equation."""
    from scipy.linalg import solve_continuous_lyapunov

    n = 6
    a = np.triu(np.random.default_rng(0).normal(size=(n, n)), 1) - np.diag(np.geomspace(0.1, 50, n))
    inequality = lambda y, z: a.T @ outer(y) + outer(y) @ a + outer(z), -np.eye(n), -np.eye(n)
    manifold = Product([PSDFixedRank(n, n)] * 2)
    result = Program(manifold, lambda y, z: anp.sum(y * y), [inequality], None).solve()
    assert result.converged, result
    assert result.cost == pytest.approx(
        np.trace(solve_continuous_lyapunov(a.T, -np.eye(n))), rel=1e-5
    )
