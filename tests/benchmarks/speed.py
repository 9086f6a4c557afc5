"""Time to a true error of 1e-9, beside stock Pymanopt and cmfrec."""

import importlib.util
import subprocess
import sys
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

from .harness import interleaved, isolated, timed, verdict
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


def row(work, value, target, unit="×", detail=""):
    sign, bound = target
    met = value <= bound if sign == "≤" else value >= bound
    return [work, f"{value:.3g}{unit} {detail}".strip(), f"{sign} {bound}{unit}", verdict(met)]


def run(page, options):
    page.title("Speed")
    page.text(
        "Square matrices at oversampling 3, solved to a true error of 1e-9. Each solver runs in "
        "a fresh process, and its time includes sorting the entries and the start. Memory is "
        "that process's peak, data included. Stock is Pymanopt's `ConjugateGradient` on its own "
        "manifold, with a sparse NumPy cost that shares one residual with its gradient."
    )
    cases = [(200, 4, 1)] if options.quick else [(1000, 10, 25), (4000, 20, 90), (10_000, 40, 100)]
    repeats, solves, targets = 1 if options.quick else 3, [], []
    for n, rank, target in cases:
        found = {
            "ours, rank given": isolated(measure, ours, n, rank, repeats),
            "ours, bound twice the rank": isolated(measure, ours_without_rank, n, rank, repeats),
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
        observed = make_low_rank((n, n), rank).observed
        known, unknown = interleaved(
            [partial(solver, observed, rank) for solver in (ours, ours_without_rank)], repeats
        )
        targets += [
            row(
                f"{name}: stock's time over ours",
                found["stock Pymanopt CG"][0][0] / given,
                ("≥", target),
            ),
            row(f"{name}: rank unknown over rank given", unknown / known, ("≤", 1.5)),
        ]
    page.text(
        "cmfrec solves its rows by Cholesky here, since its default inner solver stalls far above "
        "1e-9. It gets the first of 35, 55 and 90 sweeps that is enough."
    )
    page.table(["Problem", "Solver", "Seconds", "Against ours", "Error", "Peak MB"], solves)
    targets += iteration_targets(*cases[-1][:2], repeats) + start_up_targets(repeats)
    page.text(
        "## Targets\n\nWhere a ratio has two sides of ours, they take turns, and each is a median."
    )
    page.table(["Work", "Measured", "Target", "Met"], targets)


def iteration_targets(n, rank, repeats):
    observed = make_low_rank((n, n), rank).observed
    matrix, block = observed.tocsr(), np.random.default_rng(0).random((n, rank))
    yardstick = interleaved([lambda: (matrix @ block, matrix.T @ block)], 3 * repeats)[0]
    one, two = iteration_times([(observed, rank, 1), (observed, rank, 2)], 2 * repeats)
    detail = f"({1000 * two:.1f} ms against {1000 * yardstick:.1f} ms)"
    rows = [
        row(
            f"{n:,}²: a BB iteration over SciPy's `A @ V` plus `A.T @ U`",
            two / yardstick,
            ("≤", 0.6),
            detail=detail,
        ),
        row(f"{n:,}²: two threads over one", one / two, ("≥", 1.6)),
    ]
    others = {
        "skewed": skewed_entries((5 * n, n // 2), n * n // 20)[0],
        "tall": make_low_rank((10 * n, n // 5), 10).observed,
        "wide": make_low_rank((n // 5, 10 * n), 10).observed,
    }
    for name, data in others.items():
        times = iteration_times([(data, 10, 1), (data, 10, 2)], repeats)
        rows.append(
            [f"{name}, rank 10: two threads over one", f"{times[0] / times[1]:.3g}×", "", ""]
        )
    few, many = (make_low_rank((size, size), 10).observed for size in (n, 10 * n))
    small, large = iteration_times([(few, 10, 2), (many, 10, 2)], repeats)
    growth = f"{n:,}² to {10 * n:,}² at rank 10, ten times the entries"
    easy = make_low_rank((max(n // 5, 200),) * 2, 10).observed
    auto, named = interleaved(
        [partial(complete, easy, method=name) for name in ("auto", "rram")], repeats
    )
    return [
        *rows,
        row(f"{growth}: time an iteration", large / small, ("≤", 15)),
        row(f"{growth}: memory allocated", allocated(many, 10) / allocated(few, 10), ("≤", 11)),
        row('Easy data: `method="auto"` over `"rram"`', auto / named, ("≤", 1.5)),
    ]


def start_up_targets(repeats):
    def python(*arguments):
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    demo = python("-m", "pymanopt_rram", "demo")
    demo()
    theirs, mine, whole = interleaved(
        [python("-c", "import pymanopt"), python("-c", "import pymanopt_rram"), demo], 2 * repeats
    )
    return [
        row("`import pymanopt_rram` over `import pymanopt`", mine / theirs, ("≤", 1.3)),
        row("The demo's second run, beyond the import", whole - mine, ("≤", 2), unit=" s"),
    ]
