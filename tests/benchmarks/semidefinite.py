"""The wrapper on the other manifolds, beside stock Pymanopt and a conic solver."""

import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace

import numpy as np
import scipy.sparse
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import RankAdaptiveWrapper
from pymanopt_rram._support.runtime.threads import serial_blas

from ..optimization.manifold_problems import (
    MAKERS,
    lowest_dual_value,
    make_case,
    max_cut,
    random_graph,
)
from .general import INNER
from .harness import isolated, timed
from .sdp_peers import by_peer

NEAR, GAP = 1e-6, 1e-5
STOCK_SECONDS, SCS_SECONDS, MIXING_SECONDS = 10, 30, 30
ROUNDS = 3
# SDPLIB's table, to its seven digits. It is off for maxG51 and maxG55, which are left blank.
LISTED = {
    **{"mcp100": 226.1574, "mcp124-1": 141.9905, "mcp124-2": 269.8802, "mcp124-3": 467.7501},
    **{"mcp124-4": 864.4119, "mcp250-1": 317.2643, "mcp250-2": 531.9301, "mcp250-3": 981.1726},
    **{"mcp250-4": 1681.960, "mcp500-1": 598.1485, "mcp500-2": 1070.057, "mcp500-3": 1847.970},
    **{"mcp500-4": 3566.738, "maxG11": 629.1648, "maxG32": 1567.640, "maxG51": None},
    **{"maxG55": None, "maxG60": 15222.27},
}
COMPARED = "mcp250-1", "mcp500-4", "maxG11", "maxG51", "maxG55"


@serial_blas
def run(page, options):
    page.title("Semidefinite problems and products")
    reliability(page, range(1 if options.quick else 10))
    graphs = {"random, 100 nodes": random_graph(100, 300)}
    if not options.quick:
        graphs = {"random, 1,000 nodes": random_graph(1000, 5000)}
    if options.sdplib:
        library = {name: read_sdpa(options.sdplib / f"{name}.dat-s") for name in LISTED}
        best_known_values(page, library)
        to_a_gap(page, options, library)
        graphs |= {name: library[name] for name in COMPARED}
    peers(page, graphs)
    at_size(page, 500 if options.quick else 20_000)


def read_sdpa(path):
    """The matrix of the objective, which is number 0 in the file."""
    which, _, rows, columns, values = np.loadtxt(path, skiprows=4).T
    is_objective = which == 0
    cells = rows[is_objective].astype(int) - 1, columns[is_objective].astype(int) - 1
    upper = scipy.sparse.csr_array((values[is_objective], cells), (int(rows.max()),) * 2)
    return scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, 1).T)


def reliability(page, seeds):
    page.text(
        f"## Finding the rank\n\nThe {len(MAKERS)} problems of "
        "`tests/optimization/manifold_problems.py`, on "
        f"{len(seeds)} seeds, with the cost times 1, 1e-9 and 1e7 in turn. A run is solved if it "
        "converges at the true rank, within a relative error of 1e-5, with a normal slope of 0. It "
        "is wrong if it converges otherwise. A gradient by autograd counts as one call of the cost."
    )
    rows = []
    for label, inner in INNER.items():
        tally, calls = Counter(), Counter()
        for key in ((name, seed) for name in MAKERS for seed in seeds):
            case, weight = make_case(*key), [1, 1e-9, 1e7][key[1] % 3]
            problem = case.pose(weight, on_call=lambda key=key, calls=calls: calls.update([key]))
            result = RankAdaptiveWrapper(inner, verbosity=0).run(problem)
            tally["solved" if case.is_solved_by(result) else result.converged] += 1
        median = np.median(list(calls.values()))
        rows.append([label, tally["solved"], tally[False], tally[True], f"{median:.0f}"])
    page.table(["Inside", "Solved", "Unconverged", "Wrong", "Median calls"], rows)


def best_known_values(page, library):
    page.text(
        "## SDPLIB's max-cut problems\n\nThe wrapper has its defaults and a bound of √(2n). The "
        "gap is the duality gap, as a share of the value: n times the lowest eigenvalue of the "
        "dual matrix, which we form densely for this check. No solution can be better by more. "
        "SDPLIB's table has seven digits, and its values for maxG51 and maxG55 are too low."
    )
    rows = []
    for name, matrix in library.items():
        result = RankAdaptiveWrapper(verbosity=0).run(max_cut(matrix))
        gap = matrix.shape[0] * lowest_dual_value(matrix, result.point) / result.cost
        values = f"{-result.cost:.5f}", LISTED[name] or "", f"{max(gap, 0):.0e}"
        converged = "yes" if result.converged else "no"
        rows.append([name, matrix.shape[0], *values, result.rank, converged, f"{result.time:.2f}"])
    page.table(["Problem", "Nodes", "Value", "Listed", "Gap", "Rank", "Converged", "Seconds"], rows)


def to_a_gap(page, options, library):
    page.text(
        f"## Stopping at a gap\n\nSeconds with `max_duality_gap={GAP:g}`, the certificate "
        f"included, as the median of {ROUNDS} runs that take turns. The peers give no certificate. "
        "SDPLR has its defaults. The mixing method is stopped at an error that a user could not "
        f"know: once at the {GAP:g} that the wrapper proves, and once at the error that the "
        f"wrapper has in fact. It gets at most {MIXING_SECONDS} s."
    )
    rows, times = [], []
    for name in "maxG11", "maxG32", "maxG51", "maxG55":
        matrix, runs = library[name], []
        best = -RankAdaptiveWrapper(verbosity=0).run(max_cut(matrix)).cost
        for _ in range(ROUNDS):
            result = RankAdaptiveWrapper(max_duality_gap=GAP, verbosity=0).run(max_cut(matrix))
            path = options.sdplib / f"{name}.dat-s"
            sdplr = by_peer("sdplr", options.sdplr, path, 60).seconds if options.sdplr else np.nan
            goals = best * (1 - GAP), -result.cost
            mixing = by_mixing(options.mixing, matrix, goals) if options.mixing else [np.nan] * 2
            runs.append([result.time, sdplr, *mixing])
        times.append(np.median(runs, axis=0))
        errors = f"{result.duality_gap / best:.0e}", f"{1 + result.cost / best:.0e}"
        rows.append([name, *errors, *map(_figure, times[-1])])
    means = np.exp(np.log(times).mean(axis=0))
    rows.append(["The wrapper's time over this, as a geometric mean", "", ""])
    rows[-1] += map(_figure, means[0] / means)
    peers = "SDPLR", f"Mixing, to {GAP:g}", "Mixing, to the wrapper's error"
    page.table(["Problem", "Gap", "Error", "Wrapper", *peers], rows)


def _figure(value):
    return "" if np.isnan(value) else f"{value:.2f}"


def by_mixing(program, matrix, goals):
    """The seconds, on its own clock, until it reaches each value. It prints every iteration."""
    edges, times = scipy.sparse.triu(matrix, 1).tocoo(), {}
    with tempfile.TemporaryDirectory() as folder:
        path, header = Path(folder, "graph"), f"{matrix.shape[0]} {edges.nnz}"
        lines = np.column_stack([edges.row + 1, edges.col + 1, -4 * edges.data])
        np.savetxt(path, lines, "%d %d %.17g", header=header, comments="")
        command = [program, "-s", "maxcut", "-e", "0", "-t", "max", path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            for words in (line.split() for line in process.stdout if line.startswith("iter")):
                seconds, value = float(words[3]), matrix.sum() - float(words[5])
                times = {goal: seconds for goal in goals if value >= goal} | times
                if set(times) == set(goals) or seconds > MIXING_SECONDS:
                    break
            process.kill()
    return [times.get(goal, MIXING_SECONDS) for goal in goals]


def peers(page, graphs):
    page.text(
        "## Max-cut beside other methods\n\nEach cell has two times in seconds: until the value is "
        f"within {NEAR:g} of the optimum, which a user could not know, and until the method stops "
        "by itself. Stock Pymanopt starts at random, with its default tolerances and at most "
        f"{STOCK_SECONDS} s. SCS is called through CVXPY with its defaults and at most "
        f"{SCS_SECONDS} s, on up to 1,000 nodes; its relative error is in brackets."
    )
    rows = []
    for name, matrix in graphs.items():
        result = RankAdaptiveWrapper(verbosity=0).run(max_cut(matrix))
        goal = result.cost * (1 - NEAR)
        near = next(record.time for record in result.history if record.cost <= goal)
        row = [name, f"{near:.2f}, {result.time:.2f}"]
        for rank in result.rank, None:
            problem = max_cut(matrix, rank)
            row += [stock(kind, problem, goal) for kind in (ConjugateGradient, TrustRegions)]
        rows.append([*row, scs(matrix, -result.cost) if matrix.shape[0] <= 1000 else ""])
    told = "CG, told the rank", "Trust regions, told the rank"
    page.table(["Graph", "Wrapper", *told, "CG at √(2n)", "Trust regions at √(2n)", "SCS"], rows)


def stock(kind, problem, goal):
    start = np.random.default_rng(0).normal(size=problem.manifold.zero_vector(None).shape)
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    times = []

    def cost(point):
        value = problem.cost(point)
        if value <= goal:
            times.append(perf_counter() - began)
        return value

    watched = SimpleNamespace(
        manifold=problem.manifold,
        preconditioner=problem.preconditioner,
        cost=cost,
        riemannian_gradient=problem.riemannian_gradient,
        riemannian_hessian=problem.riemannian_hessian,
    )
    optimizer = kind(
        max_time=STOCK_SECONDS, max_iterations=10_000, max_cost_evaluations=50_000, verbosity=0
    )
    began = perf_counter()
    with warnings.catch_warnings(action="ignore"):
        result = optimizer.run(watched, initial_point=start)
    return f"{f'{times[0]:.2f}' if times else 'never'}, {result.time:.2f}"


def scs(matrix, best):
    import cvxpy

    x = cvxpy.Variable(matrix.shape, PSD=True)
    problem = cvxpy.Problem(
        cvxpy.Maximize(cvxpy.sum(cvxpy.multiply(matrix, x))), [cvxpy.diag(x) == 1]
    )
    with warnings.catch_warnings(action="ignore"):
        seconds, value = timed(problem.solve, cvxpy.SCS, time_limit_secs=SCS_SECONDS)
    return f"{seconds:.1f} ({abs(value / best - 1):.0e})"


def solve_large(nodes):
    with serial_blas:
        result = RankAdaptiveWrapper(verbosity=0).run(max_cut(random_graph(nodes, 3 * nodes)))
    return result.converged, result.rank, result.normal_slope, result.time


def at_size(page, nodes):
    (converged, rank, slope, seconds), peak = isolated(solve_large, nodes)
    page.text(
        f"## At size\n\nMax-cut on a random graph with {nodes:,} nodes and {3 * nodes:,} edges. "
        "The memory is the peak of a fresh process, with all its imports."
    )
    figures = {
        "Converged": "yes" if converged else "no",
        "Rank": rank,
        "Normal slope": f"{slope:g}",
        "Seconds": f"{seconds:.0f}",
        "Peak memory": f"{peak / 1e6:.0f} MB",
        "One dense matrix": f"{8 * nodes**2 / 1e6:,.0f} MB",
    }
    page.table(figures, [figures.values()])
