import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Grassmann, Product, Sphere, Stiefel
from pymanopt.optimizers import ConjugateGradient

from pymanopt_rram import (
    AdaptiveFixedRankEmbedded,
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    ExactLineSearcher,
    RankAdaptiveWrapper,
    ReweightedShrinkage,
)
from tests.helpers import autograd_problem, table_with_gaps, with_spectrum

BASIS, EIGENVALUES, _ = with_spectrum((20, 20), np.arange(20, 0, -1))
MATRIX = (BASIS * EIGENVALUES) @ BASIS.T


def solve(problem, start, **settings):
    return BarzilaiBorweinNonmonotone(**{"verbosity": 0} | settings).run(
        problem, initial_point=start
    )


def bowl(scales, **extras):
    return autograd_problem(Euclidean(len(scales)), lambda x: anp.sum(scales * x**2) / 2, **extras)


def test_dominant_eigenvector():
    result = solve(autograd_problem(Sphere(20), lambda x: -x @ MATRIX @ x), np.eye(20)[0])
    assert result.converged
    assert abs(result.point @ BASIS[:, 0]) == pytest.approx(1)


@pytest.mark.parametrize("manifold", [Grassmann(20, 3), Stiefel(20, 3)])
def test_dominant_subspace(manifold):
    result = solve(
        autograd_problem(manifold, lambda x: -anp.trace(x.T @ MATRIX @ x)), np.eye(20, 3)
    )
    assert np.linalg.norm(BASIS[:, 3:].T @ result.point) < 1e-5


def test_product_manifold():
    problem = autograd_problem(Product([Sphere(20), Sphere(20)]), lambda x, y: -x @ MATRIX @ y)
    assert solve(problem, list(np.eye(20)[:2])).cost == pytest.approx(-20)


def test_steps_are_those_of_algorithm_1():
    scales = np.array([1.0, 2, 5])
    log = solve(bowl(scales), np.full(3, 3.0), max_iterations=3, log_verbosity=1).log
    points = [np.full(3, 3.0), *log["iterations"]["point"]]
    for j in (1, 2):
        s = points[j] - points[j - 1]
        k = scales * s
        step = s @ s / (s @ k) if j % 2 else s @ k / (k @ k)
        np.testing.assert_allclose(points[j + 1], points[j] - step * scales * points[j])


def test_preconditioner_is_honoured():
    scales = np.geomspace(1, 1e6, 30)
    result = solve(bowl(scales, preconditioner=lambda x, v: v / scales), np.ones(30))
    assert result.converged
    assert result.iterations <= 3


def test_zero_gradient_stops_at_once():
    result = solve(bowl(np.ones(3)), np.zeros(3), min_gradient_norm=0)
    assert (result.iterations, result.converged) == (0, True)


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_nan_cost_is_named(start):
    problem = autograd_problem(Euclidean(1), lambda x: x[0] + anp.where(x[0] == 0, 0, np.nan))
    result = solve(problem, np.array([start]))
    assert "NaN" in result.stopping_criterion
    assert not result.converged


def test_backtracking_is_bounded_under_a_wrong_gradient():
    manifold = Euclidean(2)
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold, wrap(lambda x: x @ x), euclidean_gradient=wrap(lambda x: -x)
    )
    result = solve(problem, np.ones(2), max_backtracks=5)
    assert (result.cost_evaluations, result.converged) == (7, False)


def test_a_limit_returns_the_best_point_seen():
    problem, rises = bowl(np.geomspace(1, 1e4, 30)), 0
    for limit in range(10, 60):
        result = solve(problem, np.ones(30), max_iterations=limit, log_verbosity=1)
        costs = result.log["iterations"]["cost"]
        assert result.cost == min(costs) == problem.cost(result.point)
        gradient = problem.riemannian_gradient(result.point)
        assert result.gradient_norm == pytest.approx(np.linalg.norm(gradient))
        rises += costs[-1] > result.cost
    assert rises


@pytest.mark.parametrize(("verbosity", "lines"), [(0, 0), (1, 3), (2, 8)])
def test_verbosity(verbosity, lines, capsys):
    solve(bowl(np.arange(1.0, 9)), np.ones(8), max_iterations=2, verbosity=verbosity)
    assert capsys.readouterr().out.count("\n") == lines


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_exact_line_searcher_makes_cg_finite_on_any_quadratic(size):
    optimizer = ConjugateGradient(
        line_searcher=ExactLineSearcher(),
        max_iterations=12,
        min_gradient_norm=size * 1e-6,
        min_step_size=0,
        verbosity=0,
    )
    result = optimizer.run(bowl(np.array([1.0, 10, 100])), initial_point=np.full(3, size))
    assert np.abs(result.point).max() < 1e-5 * size


def test_fixed_rank_shortcut_takes_the_same_steps_as_transport():
    class Plain(AdaptiveFixedRankEmbedded):
        def transport(self, *arguments):
            carried.append(1)
            return super().transport(*arguments)

    carried, costs = [], []
    for kind in (AdaptiveFixedRankEmbedded, Plain):
        problem = autograd_problem(
            kind(20, 20, 3), lambda u, s, vt: anp.sum(((u * s) @ vt - MATRIX) ** 4)
        )
        result = solve(
            problem, with_spectrum((20, 20), [9, 8, 7], seed=1), max_iterations=12, log_verbosity=1
        )
        costs.append(result.log["iterations"]["cost"])
    assert len(carried) == 11
    np.testing.assert_allclose(*costs, rtol=1e-9)


def test_goes_on_where_rounding_hides_the_decrease():
    scales = np.geomspace(1, 100, 30)
    problem = autograd_problem(Euclidean(30), lambda x: anp.sum(scales * x**2 / 2 + 1e6))
    assert solve(problem, np.ones(30), min_gradient_norm=1e-8, min_step_size=0).converged


def test_vectors_may_be_plain_tuples():
    manifold, a = Product([Sphere(3), Sphere(3)]), np.arange(1.0, 4)
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda x, y: a @ x**2 + a @ y**2),
        riemannian_gradient=wrap(lambda *point: tuple(2 * (a - a @ x**2) * x for x in point)),
        preconditioner=lambda point, vector: tuple(vector),
    )
    assert solve(problem, [np.full(3, 3**-0.5)] * 2).cost == pytest.approx(2)


@pytest.mark.parametrize(
    "kind", [BarzilaiBorweinNonmonotone, RankAdaptiveWrapper, ReweightedShrinkage]
)
def test_the_log_has_one_entry_for_each_iteration(kind):
    problem = CompletionProblem(table_with_gaps()[1], 5)
    assert kind(max_iterations=50, verbosity=0).run(problem).log["iterations"] is None
    result = kind(max_iterations=50, verbosity=0, log_verbosity=1).run(problem)
    assert result.log["stopping_criteria"]["max_iterations"] == 50
    assert result.log["iterations"]["iteration"] == list(range(1, result.iterations + 1))


def test_step_bounds_may_be_an_array():
    problem = CompletionProblem(table_with_gaps(rank=2)[1], 2)
    inner = BarzilaiBorweinNonmonotone(step_bounds=np.array([1e-9, 1e9]))
    assert RankAdaptiveWrapper(inner, verbosity=0).run(problem).converged
    for wrong in 1.0, (1, 2, 3), ("short", "long"):
        with pytest.raises(TypeError, match="step_bounds must be two numbers"):
            BarzilaiBorweinNonmonotone(step_bounds=wrong)
