"""Time to a true error of 1e-9, beside stock Pymanopt and cmfrec."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np
import scipy.sparse

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    RankAdaptiveWrapper,
    complete,
    use_threads,
)
from pymanopt_rram.datasets import make_low_rank

from .. import helpers
from .harness import interleaved, isolated, timed
from .scale import skewed_entries
from .stock import solve_with_stock_pymanopt

# The residual at which the true error is just under 1e-9. The table shows the errors reached.
TOLERANCE = 3e-10


def ours(observed, rank):
    problem = CompletionProblem(observed, rank, residual_tolerance=TOLERANCE)
    return BarzilaiBorweinNonmonotone(verbosity=0).run(problem).point


def ours_without_rank(observed, rank):
    problem = CompletionProblem(observed, 2 * rank, residual_tolerance=TOLERANCE)
    return RankAdaptiveWrapper(verbosity=0).run(problem).point


def told_nothing(observed, rank):
    left, right = complete(observed).factors()
    return left, np.ones(left.shape[1]), right.T


def stock(observed, rank):
    return solve_with_stock_pymanopt(observed, rank, TOLERANCE)


def cmfrec_als(observed, rank, sweeps):
    from cmfrec import CMF

    plain = {
        "user_bias": False,
        "item_bias": False,
        "center": False,
        "precompute_for_predictions": False,
    }
    model = CMF(k=rank, lambda_=1e-10, niter=sweeps, use_float=False, use_cg=False, **plain)
    model.fit(scipy.sparse.coo_matrix(observed))
    return model.A_, np.ones(rank), model.B_.T


def measure(solver, n, rank, repeats):
    sample = make_low_rank((n, n), rank)
    if solver is not stock:
        solver(make_low_rank((4 * rank, 4 * rank), rank, 9).observed, rank)  # Loads the kernels.
    runs = [timed(solver, sample.observed, rank) for _ in range(repeats)]
    return float(np.median([seconds for seconds, _ in runs])), sample.error(runs[0][1])


def measure_cmfrec(n, rank):
    """It has no stopping test, so it gets the first number of sweeps that is enough."""
    for sweeps in (35, 55, 90):
        (seconds, error), peak = isolated(measure, partial(cmfrec_als, sweeps=sweeps), n, rank, 1)
        if error < 1e-9:
            break
    return (seconds, error), peak


def seconds_an_iteration(problem, start):
    optimizer = BarzilaiBorweinNonmonotone(verbosity=0, max_iterations=12, log_verbosity=1)
    return np.median(np.diff(optimizer.run(problem, initial_point=start).log["iterations"]["time"]))


def iteration_times(cases, repeats):
    """For each (data, rank, threads), taking turns."""
    problems = [CompletionProblem(data, rank) for data, rank, _ in cases]
    starts, times = [problem.initial_point() for problem in problems], []
    for _ in range(repeats):
        for problem, start, (*_, threads) in zip(problems, starts, cases, strict=True):
            with use_threads(threads):
                times.append(seconds_an_iteration(problem, start))
    return np.median(np.reshape(times, (repeats, -1)), axis=0)


def allocated(observed, rank):
    tracemalloc.start()
    BarzilaiBorweinNonmonotone(verbosity=0, max_iterations=3).run(CompletionProblem(observed, rank))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run(page, options):
    page.title("Speed")
    page.text(
        "Square matrices at oversampling 3, solved to a true error of 1e-9. Each solver runs in "
        "a fresh process, and its time includes sorting the entries and the start. Memory is "
        "that process's peak, data included. Stock is Pymanopt's `ConjugateGradient` on its own "
        "manifold, with a sparse NumPy cost that shares one residual with its gradient. It "
        "and cmfrec are told the rank. `complete` is not, and goes on to its own, smaller error."
    )
    cases = [(200, 4)] if options.quick else [(1000, 10), (4000, 20), (10_000, 40)]
    repeats, solves = 1 if options.quick else 3, []
    for n, rank in cases:
        found = {
            "ours, rank given": isolated(measure, ours, n, rank, repeats),
            "ours, bound twice the rank": isolated(measure, ours_without_rank, n, rank, repeats),
            "`complete`, told nothing": isolated(measure, told_nothing, n, rank, repeats),
            "stock Pymanopt CG": isolated(measure, stock, n, rank, repeats if n <= 1000 else 1),
        }
        if importlib.util.find_spec("cmfrec"):
            found["cmfrec ALS, rank given"] = measure_cmfrec(n, rank)
        given, name = found["ours, rank given"][0][0], f"{n:,}², rank {rank}"
        for solver, ((seconds, error), peak) in found.items():
            solves.append(
                [
                    name,
                    solver,
                    f"{seconds:.3g}",
                    f"{seconds / given:.3g}×",
                    f"{error:.0e}",
                    f"{peak / 1e6:,.0f}",
                ]
            )
    page.text(
        "cmfrec solves its rows by Cholesky here, since its default inner solver stalls far above "
        "1e-9. It gets the first of 35, 55 and 90 sweeps that is enough."
    )
    page.table(["Problem", "Solver", "Seconds", "Against ours", "Error", "Peak MB"], solves)
    n, rank = cases[-1]
    page.text("## Ratios\n\nThe two sides of a ratio take turns, and each is a median.")
    ratios = [
        *iteration_ratios(n, rank, repeats),
        *thread_ratios(n, rank, repeats),
        *growth_ratios(n, repeats),
        *start_up_ratios(repeats),
    ]
    page.table(["Work", "Ratio", "Seconds"], ratios)


def ratio(work, first, second):
    return [work, f"{first / second:.3g}×", f"{first:.3g} over {second:.3g}"]


def iteration_ratios(n, rank, repeats):
    for size, k, oversampling in (n, rank, 3), (10 * n, 10, 4):
        observed = make_low_rank((size, size), k, oversampling).observed
        matrix, block = observed.tocsr(), np.random.default_rng(0).random((size, k))
        problem = CompletionProblem(observed, k)
        start = problem.initial_point()
        times = [
            (seconds_an_iteration(problem, start), timed(two_products, matrix, block)[0])
            for _ in range(2 * repeats)
        ]
        work = f"{size:,}², rank {k}, {observed.nnz:,} entries: a BB iteration over SciPy's"
        yield ratio(f"{work} `A @ V` plus `A.T @ U`", *np.median(times, axis=0))


def two_products(matrix, block):
    return matrix @ block, matrix.T @ block


def thread_ratios(n, rank, repeats):
    cases = {
        f"{n:,}²": (make_low_rank((n, n), rank).observed, rank),
        "Skewed": (skewed_entries((5 * n, n // 2), n * n // 20)[0], 10),
        "Tall": (make_low_rank((10 * n, n // 5), 10).observed, 10),
    }
    for name, (data, k) in cases.items():
        times = iteration_times([(data, k, 1), (data, k, 2)], repeats)
        yield ratio(f"{name}, rank {k}: an iteration on one thread over two", *times)


def growth_ratios(n, repeats):
    many, few = (make_low_rank((size, size), 10, 4).observed for size in (10 * n, n))
    growth = f"{10 * n:,}² over {n:,}² at rank 10, ten times the entries"
    yield ratio(f"{growth}: an iteration", *iteration_times([(many, 10, 2), (few, 10, 2)], repeats))
    seeds = range(10 if repeats > 1 else 1)
    times = np.array([[seconds_to_complete(size, seed) for size in (10 * n, n)] for seed in seeds])
    yield ratio(f"{growth}: `complete`, the median seed", *np.median(times, axis=0))
    worst = times[:, 0].max(), np.median(times[:, 1])
    yield ratio(f"{growth}: `complete`, the worst of {len(seeds)} seeds over the median", *worst)
    yield [f"{growth}: memory allocated", f"{allocated(many, 10) / allocated(few, 10):.3g}×", ""]
    methods = [partial(complete, few, method=name) for name in ("auto", "rram")]
    yield ratio(f'{n:,}², exact: `method="auto"` over `"rram"`', *interleaved(methods, repeats))


def seconds_to_complete(size, seed):
    sample = make_low_rank((size, size), 10, 4, random_state=seed)
    seconds, fit = timed(complete, sample.observed, 20)
    assert fit.rank == 10
    return seconds


def first_use():
    """The seconds of a first and a second fit of a small table, with no kernel compiled."""
    code = (
        f"import time, pymanopt_rram as p, {helpers.__name__} as s; complete = p.complete\n"
        "table = s.table_with_gaps((200, 12), missing=0.15, noise=0.3)[1]\n"
        "for _ in 1, 2: start = time.time(); complete(table); print(time.time() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        printed = subprocess.check_output(
            [sys.executable, "-c", code], env=environment, cwd=helpers.ROOT
        )
    return map(float, printed.split())


def start_up_ratios(repeats):
    def python(*arguments):
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    demo = python("-m", "pymanopt_rram", "demo")
    demo()
    imports = [python("-c", f"from {name} import *") for name in ("pymanopt", "pymanopt_rram")]
    theirs, mine, whole = interleaved([*imports, demo], 2 * repeats)
    yield ratio("Importing all our names over Pymanopt's", mine, theirs)
    yield ratio("The demo, once compiled, over that import", whole, mine)
    yield ratio(
        "The first `complete` of a 200 × 12 table, which compiles, over the second", *first_use()
    )
