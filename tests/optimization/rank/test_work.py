"""How many gradients a run needs. The limits are well above today's counts."""

import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.manifolds import Elliptope

from pymanopt_rram import RankAdaptiveWrapper

from ..embedded_problems import FULL, make_case
from ..manifold_problems import max_cut, random_graph


def test_a_small_penalised_problem_takes_under_a_hundred_gradients():
    case, calls = make_case("soft-impute", 0, FULL), []
    result = RankAdaptiveWrapper(verbosity=0).run(case.pose(on_gradient=lambda: calls.append(1)))
    assert case.is_solved_by(result)
    assert len(calls) < 100
    assert result.rank_path[1] > 2


def test_nodes_of_very_different_weights_do_not_slow_max_cut():
    weights = scipy.sparse.diags_array(np.geomspace(1, 30, 300))
    graph = scipy.sparse.csr_array(weights @ random_graph(300, 1500) @ weights)
    result = RankAdaptiveWrapper(max_duality_gap=1e-4, verbosity=0).run(max_cut(graph))
    assert result.converged
    assert result.iterations < 95


def test_searches_that_find_nothing_grow_rare():
    graph, manifold, widths = random_graph(150, 300), Elliptope(150, 18), []
    wrap = pymanopt.function.numpy(manifold)

    def gradient(y):
        widths.append(y.shape[1])
        return -2 * (graph @ y)

    problem = pymanopt.Problem(
        manifold, wrap(lambda y: -np.vdot(y, graph @ y)), euclidean_gradient=wrap(gradient)
    )
    result = RankAdaptiveWrapper(inner_iterations=5, verbosity=0).run(problem)
    searches = np.sum(np.array(widths) > 60) / 2
    assert result.converged
    assert searches < result.iterations / 10
