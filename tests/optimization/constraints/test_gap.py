"""Under constraints too, the duality gap is never below the distance from the minimum."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Elliptope, Product, PSDFixedRank, PSDFixedRankComplex

from ..research_programs import Program, complex_normal, outer

N = 7
WAYS = "trace", "bounded trace", "negated", "diagonal", "one by one", "elliptope", "complex", "two"


def with_bounded_trace(way, seed=0):
    """A linear or quadratic cost, two random inequalities, and the trace bounded in some way."""
    rng = np.random.default_rng(seed)
    c = complex_normal(rng, N, N) if way == "complex" else rng.normal(size=(N, N))
    c, a, weight = c + c.conj().T, rng.normal(size=(2, N)), seed % 2
    limits, most = rng.uniform(0.5, 2, N), 0.3 * np.sum(a**2, axis=1) / N

    def diagonal(*ys):
        return sum(anp.sum(anp.real(y * anp.conj(y)), axis=1) for y in ys)

    def cost(*ys):
        x = outer(ys[0])
        return anp.real(anp.sum(c.conj() * x) + weight * anp.sum(x * anp.conj(x))) - anp.sum(
            diagonal(*ys)
        )

    def model(cp):
        x = (
            cp.Variable((N, N), hermitian=True)
            if way == "complex"
            else cp.Variable((N, N), symmetric=True)
        )
        real = cp.real if way == "complex" else lambda each: each
        own = real(cp.diag(x))
        total = own + cp.Variable(N, nonneg=True) if way == "two" else own
        bounds = {
            "trace": cp.sum(total) == 3,
            "diagonal": total <= limits,
            "one by one": total <= limits,
            "elliptope": total == 1,
        }
        objective = real(cp.trace(c @ x)) + weight * cp.sum_squares(x) - cp.sum(total)
        forms = real(cp.diag(a @ x @ a.T)) <= most
        return objective, [x >> 0, forms, bounds.get(way, cp.sum(total) <= 3)]

    bounds = {
        "trace": [(lambda *y: anp.sum(diagonal(*y)), 3, 3)],
        "negated": [(lambda *y: 6 - 2 * anp.sum(diagonal(*y)), 0, np.inf)],
        "diagonal": [(diagonal, -np.inf, limits)],
        "one by one": [(lambda y, i=i: diagonal(y)[i], 0, limits[i]) for i in range(N)],
        "elliptope": [],
    }.get(way, [(lambda *y: anp.sum(diagonal(*y)), -np.inf, 3)])
    forms = lambda *y: diagonal(anp.dot(a, y[0])), -np.inf, most
    manifold = {
        "elliptope": Elliptope(N, N),
        "complex": PSDFixedRankComplex(N, N),
        "two": Product([PSDFixedRank(N, N)] * 2),
    }.get(way, PSDFixedRank(N, N))
    return Program(manifold, cost, [forms, *bounds], model)


def check_gaps(program, limits):
    pytest.importorskip("cvxpy")
    minimum = program.minimum()
    for limit in limits:
        result = program.solve(**limit)
        assert result.cost - result.duality_gap <= minimum + 1e-7 * abs(minimum), limit
        assert limit or result.duality_gap < 1e-4 * abs(minimum)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_early_in_a_run(way):
    check_gaps(with_bounded_trace(way), [{"max_iterations": 0}, {"max_iterations": 25}])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("way", WAYS)
def test_wherever_a_run_ends(way, seed):
    limits = [{}, {"max_iterations": 60}, {"max_rank": 1, "max_iterations": 150}]
    check_gaps(with_bounded_trace(way, seed), limits)


@pytest.mark.slow
def test_a_run_stops_sooner_at_a_gap():
    program = with_bounded_trace("trace")
    early, full = program.solve(max_duality_gap=1e-3), program.solve()
    assert early.stopping_criterion.startswith("Terminated - max_duality_gap reached")
    assert early.converged
    assert early.violation < 1e-5
    assert early.cost - full.cost <= early.duality_gap <= 1e-3 * abs(early.cost)
    assert early.iterations < full.iterations


@pytest.mark.parametrize(
    "constraint",
    [
        (lambda y: anp.sum(y * y), 1, np.inf),
        (lambda y: anp.sum(y[1:] ** 2), 1, 1),
        (lambda y: anp.sum(y[1:] ** 2) - anp.sum(y[0] ** 2), 1, 1),
        (lambda y: anp.sum(outer(y)), 1, 1),
        (lambda y: anp.tanh(anp.sum(y * y) / 1e3), -1, 2),
    ],
    ids=["from below", "one row is free", "one weight is negative", "not diagonal", "not linear"],
)
def test_no_gap_where_the_trace_has_no_bound(constraint):
    program = Program(
        PSDFixedRank(4, 4), lambda y: anp.sum((outer(y) - 1) ** 2), [constraint], None
    )
    assert program.solve(max_iterations=3).duality_gap is None
    with pytest.raises(ValueError, match="whose trace is bounded"):
        program.solve(max_duality_gap=1e-3)
