"""Threads, forks, global state and the import."""

import multiprocessing
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import CompletionProblem, RankAdaptiveWrapper, complete, use_threads
from pymanopt_rram._completion.entries import block
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._support.runtime import resources
from pymanopt_rram._support.runtime.threads import thread_count
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import stock_problem

SAMPLE = make_low_rank((3000, 300), 6, 6, noise=0.1)  # Large enough for several threads.


def fit_factors(threads=2):
    with use_threads(threads):
        return np.vstack(complete(SAMPLE.observed).factors())


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


@pytest.mark.slow
def test_concurrent_fits_give_the_same_bits_and_leave_global_state_alone():
    def global_state():
        return np.random.get_state()[1].tolist(), list(warnings.filters)  # noqa: NPY002

    expected, before = fit_factors(), global_state()
    with ThreadPoolExecutor(3) as pool:
        for factors in pool.map(fit_factors, [2] * 3):
            assert_array_equal(factors, expected)
    RankAdaptiveWrapper(verbosity=0).run(
        stock_problem((5, 4), 2, lambda x, s: ((x - 1) ** 2).sum())
    )
    assert global_state() == before


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS takes no more threads than there are CPUs")
def test_blas_is_held_during_a_fit_and_restored():
    # In a new process: here, an earlier fit that had left BLAS at one thread would hide the fault.
    code = (
        "import threadpoolctl, pymanopt_rram as rram\n"
        "def show(*_): print({each['num_threads'] for each in threadpoolctl.threadpool_info()})\n"
        "problem = rram.CompletionProblem([[1, 2], [2, 4]], 1)\n"
        "rram.RankAdaptiveWrapper(verbosity=0, callback=show).run(problem)\n"
        "show()"
    )
    assert python(code, OPENBLAS_NUM_THREADS="2").split() == ["{1}", "{2}"]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_child():
    expected = fit_factors()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(fit_factors).get(60), expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_sweep_is_the_same_in_any_number_of_pieces_and_tiles(threads, monkeypatch):
    monkeypatch.setattr(block, "CACHE_BYTES", 1000)
    observed = make_low_rank((400, 500), 20, 8).observed
    problem = CompletionProblem(observed, 11)
    u, s, vt = point = problem.manifold.random_point(0)
    residual = ((u * s) @ vt - observed.toarray()) * (observed.toarray() != 0)
    with use_threads(threads):
        assert_allclose(problem.riemannian_gradient(point).M, u.T @ residual @ vt.T, atol=1e-10)


def test_skewed_rows_are_shared_out_by_their_entries():
    data = np.full((2000, 1000), np.nan)
    data[:200] = data[:, 0] = 1
    halves = ingest(data)[0].blocks.in_memory()[0].divide(2)
    assert len(halves[0].values) == pytest.approx(len(halves[1].values), rel=0.2)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_thread_count(monkeypatch):
    monkeypatch.delenv("PYMANOPT_RRAM_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(resources, "_cpu_quotas", list)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5})
    assert thread_count() == 3
    monkeypatch.setenv("PYMANOPT_RRAM_NUM_THREADS", "5")
    with use_threads(7):
        assert thread_count() == 7
    assert thread_count() == 5


@pytest.mark.slow
def test_import_leaves_the_heavy_libraries_for_later():
    heavy = "{'numba', 'pandas', 'sklearn', 'matplotlib', 'dask', 'tqdm'}"
    assert (
        python(f"import sys; from pymanopt_rram import *; print({heavy} & set(sys.modules))")
        == "set()"
    )


@pytest.mark.slow
def test_kernels_compile_where_no_cache_can_be_written():
    code = (
        "from numba.core.caching import _CacheLocator\n"
        "def refuse(self): raise PermissionError\n"
        "_CacheLocator.ensure_cache_path = refuse\n"
        "import pymanopt_rram\n"
        "from pymanopt_rram._completion.entries.sweep_kernel import sweep\n"
        "print(pymanopt_rram.complete([[1, 2], [2, 4]]).rank, sweep.stats.cache_path)"
    )
    assert python(code) == "1 None"
