"""Every inner optimizer, on the shared set of research problems."""

import tracemalloc

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_rram import ExactLineSearcher, RankAdaptiveWrapper

from ..embedded_problems import MAKERS, UNITS, SparseSoftImpute, make_case

INNER = {
    "BB": None,
    "CG": ConjugateGradient(),
    "exact CG": ConjugateGradient(line_searcher=ExactLineSearcher()),
    "trust regions": TrustRegions(),
    "steepest descent": SteepestDescent(),
}


@pytest.mark.slow
@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("name", MAKERS)
def test_solved(name, inner):
    # The optimizers take the seeds and the units in turns.
    turn = list(MAKERS).index(name) + list(INNER).index(inner)
    case, units = make_case(name, seed=turn % 2), UNITS[turn % 3]
    limit = 20_000 if inner == "steepest descent" else 1000
    wrapper = RankAdaptiveWrapper(
        INNER[inner], max_iterations=limit, max_cost_evaluations=5 * limit, verbosity=0
    )
    result = wrapper.run(case.pose(units))
    assert case.is_solved_by(result, units), result


@pytest.mark.slow
@pytest.mark.parametrize("inner", ["BB", "CG", "trust regions"])
@pytest.mark.parametrize("name", ["sensing", "Lyapunov, preconditioned", "robust PCA"])
def test_the_run_is_the_same_in_any_units(name, inner):
    case, runs = make_case(name), []
    for units in (1, 1), (3e-20, 7e20), (1e25, 1e-11):
        result = RankAdaptiveWrapper(INNER[inner], verbosity=0).run(case.pose(units))
        assert case.is_solved_by(result, units)
        runs.append([(record.rank, record.cost / units[1]) for record in result.history[:15]])
    np.testing.assert_allclose(runs[1:], [runs[0]] * 2, rtol=1e-3)


@pytest.mark.slow
def test_the_median_run_takes_few_gradients():
    counts = []
    for name in MAKERS:
        calls = []
        problem = make_case(name).pose(on_gradient=lambda calls=calls: calls.append(1))
        RankAdaptiveWrapper(verbosity=0).run(problem)
        counts.append(len(calls))
    assert np.median(counts) <= 200


@pytest.mark.slow
def test_sparse_soft_impute_needs_no_dense_array():
    task = SparseSoftImpute(2000, 80_000, rank=2)
    RankAdaptiveWrapper(verbosity=0, max_iterations=1).run(task.pose(10))  # Loads the kernels.
    tracemalloc.start()
    result = RankAdaptiveWrapper(verbosity=0).run(task.pose(bound=10))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert max(task.certificate(result.point)) < 1e-6
    assert peak < 8 * 2000**2 / 2
