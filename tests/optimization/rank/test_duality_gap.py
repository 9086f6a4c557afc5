"""The duality gap bounds the distance from the minimum, wherever a run ends."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Elliptope, Euclidean, Product, PSDFixedRank

from pymanopt_rram import RankAdaptiveWrapper
from tests.helpers import autograd_problem

from ..manifold_problems import lowest_dual_value, max_cut, random_graph
from .test_fixed_diagonal import KINDS, N, nearest, planted

LIMITS = [
    {},
    {"max_iterations": 0},
    {"max_iterations": 12},
    {"max_iterations": 40},
    {"max_rank": 3},
]


def solve(problem, **settings):
    return RankAdaptiveWrapper(verbosity=0, **settings).run(problem)


@pytest.mark.parametrize("limit", LIMITS, ids=str)
@pytest.mark.parametrize(("nodes", "seed"), [(150, 0), (150, 1), (150, 2), (250, 0), (250, 1)])
def test_against_a_dense_eigendecomposition(nodes, seed, limit):
    graph = random_graph(nodes, 400, seed)
    result = solve(max_cut(graph), **limit)
    exact = -nodes * lowest_dual_value(graph, result.point)
    assert exact <= result.duality_gap <= 10 * exact + 1e-6 * abs(result.cost)


@pytest.mark.parametrize("limit", LIMITS, ids=str)
@pytest.mark.parametrize("make", [nearest, planted])
@pytest.mark.parametrize("kind", ["oblique", "blocks of 3"])
def test_never_below_the_distance_from_the_minimum(kind, make, limit):
    result = solve(autograd_problem(KINDS[kind](9), make(kind, 5)[0]), **limit)
    minimum = 0 if make is nearest else np.arange(N).sum()
    assert result.cost - minimum <= result.duality_gap
    assert limit or result.duality_gap < 1e-5


def test_only_where_every_trace_is_fixed():
    def cost(*factors):
        return sum(anp.sum((y @ y.T - 0.5) ** 2) for y in factors)

    def gap(*factors):
        return solve(autograd_problem(Product(factors), cost), max_iterations=5).duality_gap

    assert gap(Elliptope(5, 3), Elliptope(4, 3)) > 0
    assert gap(Elliptope(5, 3), PSDFixedRank(4, 3)) is None
    assert gap(Elliptope(5, 3), Euclidean(3, 1)) is None


@pytest.mark.parametrize("share", [1e-2, 1e-5])
@pytest.mark.parametrize(("nodes", "seed"), [(200, 0), (200, 1), (200, 2), (300, 0), (300, 1)])
@pytest.mark.slow
def test_a_run_stops_sooner_at_a_gap_that_a_dense_eigendecomposition_confirms(nodes, seed, share):
    graph = random_graph(nodes, 500, seed)
    early, full = solve(max_cut(graph), max_duality_gap=share), solve(max_cut(graph))
    exact = -nodes * lowest_dual_value(graph, early.point)
    assert exact <= early.duality_gap <= share * abs(early.cost)
    assert early.converged
    assert early.stopping_criterion.startswith("Terminated - max_duality_gap reached")
    assert early.iterations < full.iterations


def test_a_rank_bound_that_leaves_a_gap_does_not_reach_it():
    result = solve(max_cut(random_graph(200, 500, 0), 2), max_duality_gap=1e-5)
    assert "The rank bound stopped the growth" in result.stopping_criterion


def test_a_gap_cannot_be_asked_for_where_there_is_none():
    problem = autograd_problem(PSDFixedRank(4, 3), lambda y: anp.sum((y @ y.T - 0.5) ** 2))
    with pytest.raises(ValueError, match="fixes the trace"):
        solve(problem, max_duality_gap=1e-5)
    with pytest.raises(ValueError, match="cannot be combined"):
        solve(max_cut(random_graph(20, 50, 0)), max_duality_gap=1e-5, target_cost=-1)
