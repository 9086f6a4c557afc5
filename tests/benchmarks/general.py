"""The wrapper on researchers' own costs, beside methods that are told more or hold more."""

import tracemalloc
import warnings
from collections import Counter
from contextlib import suppress
from itertools import islice
from types import SimpleNamespace

import numpy as np
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import AdaptiveFixedRankEmbedded, RankAdaptiveWrapper
from pymanopt_rram._support.runtime.threads import serial_blas

from ..helpers import dense, relative_error
from ..optimization.embedded_problems import (
    FULL,
    MAKERS,
    SMALL,
    UNITS,
    SparseSoftImpute,
    make_case,
    proximal_gradient,
)
from .harness import timed

SOLVED = 1e-5
MOST_GRADIENTS = 1000
INNER = {"The default": None, "CG": ConjugateGradient(), "Trust regions": TrustRegions()}


class Finished(Exception):
    """Ends a peer's run."""


@serial_blas
def run(page, options):
    seeds, shape = (range(1), SMALL) if options.quick else (range(5), FULL)
    names = list(MAKERS)[-2:] if options.quick else list(MAKERS)
    cases = {name: [make_case(name, seed, shape) for seed in seeds] for name in names}
    page.title("General costs")
    page.text(
        f"The problems of `tests/optimization/embedded_problems.py`, at {shape[0]} × {shape[1]}, "
        f"on {len(seeds)} seeds. "
        "The wrapper has its defaults, and a bound of twice the rank plus 5. A run is solved if it "
        "converges at the true rank, within a relative error of 1e-5. It is wrong if it converges "
        "elsewhere. Gradient calls include those that measure the problem and probe its normal "
        "space. BLAS has one thread, which is fastest at this size."
    )
    wrapper(cases[names[0]][0])  # Imports are no part of any method.
    reliability(page, cases)
    peers(page, cases)
    at_size(page, *((300, 20_000) if options.quick else (5000, 1_000_000)))


def wrapper(case, inner=None, units=(1, 1)):
    """The verdict, the gradient calls and the seconds."""
    calls = []
    problem = case.pose(units, on_gradient=lambda: calls.append(1))
    seconds, result = timed(RankAdaptiveWrapper(inner, verbosity=0).run, problem)
    failure = "wrong" if result.converged else "unconverged"
    return "solved" if case.is_solved_by(result, units) else failure, len(calls), seconds


def wrapper_until_solved(case):
    """The wrapper, stopped as the peers are."""

    def is_solved(state):
        errors.append(relative_error(dense(state.point), case.answer))
        return errors[-1] < SOLVED

    calls, errors = [], []
    problem = case.pose(on_gradient=lambda: calls.append(1))
    seconds = timed(RankAdaptiveWrapper(callback=is_solved, verbosity=0).run, problem)[0]
    return "solved" if min(errors) < SOLVED else "unconverged", len(calls), seconds


def stock_cg(case):
    calls, errors = [], [1.0]
    problem = case.pose(rank=case.rank, on_gradient=lambda: calls.append(1))
    gradient = problem.riemannian_gradient

    def watched_gradient(point):
        errors.append(relative_error(dense(point), case.answer))
        if errors[-1] < SOLVED:
            raise Finished
        return gradient(point)

    def solve():
        optimizer = ConjugateGradient(
            max_iterations=MOST_GRADIENTS, min_gradient_norm=0, verbosity=0
        )
        start = AdaptiveFixedRankEmbedded(*case.shape, case.rank).random_point(0)
        with suppress(Finished), warnings.catch_warnings(action="ignore"):
            optimizer.run(watched, initial_point=start)

    watched = SimpleNamespace(
        **vars(problem), cost=problem.cost, riemannian_gradient=watched_gradient
    )
    seconds = timed(solve)[0]
    return "solved" if errors[-1] < SOLVED else "unconverged", len(calls), seconds


def proximal(case):
    def solve():
        for calls, x in enumerate(islice(proximal_gradient(case), MOST_GRADIENTS), 1):
            if relative_error(x, case.answer) < SOLVED:
                return "solved", calls
        return "unconverged", MOST_GRADIENTS

    seconds, outcome = timed(solve)
    return *outcome, seconds


def reliability(page, cases):
    page.text(
        "## In any units\n\nEach problem as it is, with the matrix times 1e-3 and the cost times "
        "1e-6, and with the matrix times 1e5 and the cost times 1e3."
    )
    rows = []
    for label, inner in INNER.items():
        runs = [
            wrapper(case, inner, units)
            for each in cases.values()
            for case in each
            for units in UNITS
        ]
        verdicts, calls, _ = zip(*runs, strict=True)
        tally = Counter(verdicts)
        counts = tally["solved"], tally["unconverged"], tally["wrong"]
        rows.append([label, *counts, f"{np.median(calls):.0f}"])
    page.table(["Inside", "Solved", "Unconverged", "Wrong", "Median gradient calls"], rows)


def peers(page, cases):
    page.text(
        "## Beside other methods\n\nMedian gradient calls and seconds of the solved runs. All "
        "three methods are stopped once their error is below 1e-5, which a user could not do. The "
        f"peers get at most {MOST_GRADIENTS:,} gradients. The last column lets the wrapper go on "
        "to its own, tighter tolerance, and confirm its stop. Stock "
        "CG is told the rank, and starts at random. Proximal gradient is accelerated, and takes a "
        "dense SVD at each step. Where there is no nuclear norm, it too is told the rank."
    )
    rows = []
    for name, each in cases.items():
        ranks = sorted(case.rank for case in each)
        span = ranks[0] if ranks[0] == ranks[-1] else f"{ranks[0]} to {ranks[-1]}"
        methods = wrapper_until_solved, stock_cg, proximal, wrapper
        runs = zip(*([method(case) for method in methods] for case in each), strict=True)
        rows.append([name, span, *map(summary, runs)])
    names = "Wrapper", "Stock CG", "Proximal gradient", "Wrapper, to its own stop"
    page.table(["Problem", "Rank", *names], rows)


def summary(runs):
    solved = [figures for verdict, *figures in runs if verdict == "solved"]
    if not solved:
        return "none solved"
    calls, seconds = np.median(solved, axis=0)
    share = "" if len(solved) == len(runs) else f" ({len(solved)} of {len(runs)} solved)"
    return f"{calls:.0f}, {seconds:.2f} s{share}"


def at_size(page, size, count):
    task = SparseSoftImpute(size, count)
    optimizer = RankAdaptiveWrapper(verbosity=0)
    seconds, result = timed(optimizer.run, task.pose(bound=30))
    tracemalloc.start()
    optimizer.run(task.pose(bound=30))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    excess, mismatch = task.certificate(result.point)
    page.text(
        f"## At size\n\nSoft-impute on {size:,} × {size:,} with {count:,} entries, written with "
        "SciPy's sparse arrays. At the optimum, G = −residual / penalty has the spectral norm 1, "
        "and maps V to U and U to V."
    )
    figures = {
        "Converged": "yes" if result.converged else "no",
        "Rank": result.rank,
        "Seconds": f"{seconds:.1f}",
        "Peak memory": f"{peak / 1e6:.0f} MB",
        "One dense matrix": f"{8 * size**2 / 1e6:.0f} MB",
        "‖G‖₂ − 1": f"{excess:.0e}",
        "‖GV − U‖, ‖GᵀU − V‖": f"at most {mismatch:.0e}",
    }
    page.table(figures, [figures.values()])
