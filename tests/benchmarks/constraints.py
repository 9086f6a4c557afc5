"""The wrapper with constraints, beside three solvers of semidefinite programs."""

import warnings

import numpy as np

from pymanopt_rram import RankAdaptiveWrapper
from pymanopt_rram._support.runtime.threads import serial_blas

from ..optimization.manifold_problems import random_graph
from ..optimization.sdp_problems import bisection, theta
from .harness import isolated, timed
from .sdp_peers import by_peer
from .semidefinite import read_sdpa

PEER_SECONDS, SCS_TOLERANCE = 60, 1e-6
# SDPLIB's table, to the digits that it has.
THETA = {
    **{"theta1": 23.0, "theta2": 32.87917, "theta3": 42.16698, "theta4": 50.32122},
    **{"theta5": 57.23231, "theta6": 63.47709},
}
BISECTION = {
    **{"gpp100": -44.9435, "gpp124-1": -7.3431, "gpp124-2": -46.8623, "gpp124-3": -153.014},
    **{"gpp124-4": -418.99, "gpp250-1": -15.445, "gpp250-2": -81.869, "gpp250-3": -303.5},
    **{"gpp250-4": -747.3, "gpp500-1": -25.3, "gpp500-2": -156.06, "gpp500-3": -513.02},
    **{"gpp500-4": -1567.02},
}
SCS_RUNS_ON = *THETA, "gpp100", "gpp124-4", "gpp250-1", "gpp500-4"
# The line of each program's output that has its last value, and the sign of that value.
COLUMNS = "Value", "Listed", "Rank", "Converged", "Wrapper", "CSDP", "SDPLR", "SCS"


@serial_blas
def run(page, options):
    page.title("Constraints")
    if options.sdplib:
        page.text(
            "The problems are SDPLIB's. The last four columns are seconds until each method stops "
            f"by itself, on one thread and with at most {PEER_SECONDS} s. In brackets is how far "
            "its value lies from the wrapper's, as a share. The wrapper has its defaults and "
            "gradients by hand. CSDP, an interior-point method, and SDPLR, a low-rank method, have "
            f"their defaults too. SCS is called through CVXPY with eps = {SCS_TOLERANCE:g}."
        )
        lovasz_numbers(page, options)
        bisections(page, options)
    at_size(page, 500 if options.quick else 10_000)


def solve(problem, constraints):
    return timed(RankAdaptiveWrapper(verbosity=0).run, problem, constraints=constraints)


def lovasz_numbers(page, options):
    page.text(
        "## Lovász's theta\n\nThe sum of X is maximised, with a trace of 1 and a zero at each edge "
        "of a graph. The wrapper runs on `PSDFixedRank`."
    )
    rows = []
    for name, listed in THETA.items():
        path = options.sdplib / f"{name}.dat-s"
        which, _, first, second, _ = np.loadtxt(path, skiprows=4).T.astype(int)
        n, edges = first.max(), (first[which > 1] - 1, second[which > 1] - 1)

        def model(cvxpy, x, edges=edges):
            return cvxpy.sum(x), [cvxpy.trace(x) == 1, x[edges] == 0]

        cells = compared(solve(*theta(n, *edges)), listed, path, n, model, options)
        rows.append([name, n, len(edges[0]) + 1, *cells])
    page.table(["Problem", "Rows", "Constraints", *COLUMNS], rows)


def bisections(page, options):
    page.text(
        "## Graph bisection\n\nX has a unit diagonal and sums to 0. The wrapper runs on "
        "`Elliptope`, and is told that each row sums to 0. That is the same for a semidefinite "
        "matrix, but has finite multipliers. The last column is the wrapper on the single sum, "
        "which the other methods get. SCS runs on four of the graphs."
    )
    rows = []
    for name, listed in BISECTION.items():
        path = options.sdplib / f"{name}.dat-s"
        matrix = read_sdpa(path)

        def model(cvxpy, x, matrix=matrix):
            return cvxpy.sum(cvxpy.multiply(matrix, x)), [cvxpy.diag(x) == 1, cvxpy.sum(x) == 0]

        ours = solve(*bisection(-matrix))
        seconds, by_sum = solve(*bisection(-matrix, by_rows=False))
        last = cell(seconds, by_sum.cost, ours[1].cost) + ("" if by_sum.converged else ", limit")
        rows.append([name, *compared(ours, listed, path, matrix.shape[0], model, options), last])
    page.table(["Problem", *COLUMNS, "Wrapper, one sum"], rows)


def compared(ours, listed, path, n, model, options):
    seconds, result = ours
    value, converged = -result.cost, "yes" if result.converged else "no"
    cells = [f"{value:.7g}", listed, result.rank, converged, f"{seconds:.2f}"]
    for name in "csdp", "sdplr":
        program = getattr(options, name)
        cells.append(by_program(name, program, path, value) if program else "")
    return [*cells, cell(*by_scs(n, model), value) if path.stem in SCS_RUNS_ON else ""]


def cell(seconds, value, ours):
    return f"{seconds:.2f} ({abs(value / ours - 1):.0e})"


def by_program(name, program, path, ours):
    seconds, value = by_peer(name, program, path, PEER_SECONDS)
    return f"over {PEER_SECONDS}" if seconds >= PEER_SECONDS else cell(seconds, value, ours)


def by_scs(n, model):
    import cvxpy

    objective, constraints = model(cvxpy, cvxpy.Variable((n, n), PSD=True))
    problem = cvxpy.Problem(cvxpy.Maximize(objective), constraints)
    with warnings.catch_warnings(action="ignore"):
        return timed(problem.solve, cvxpy.SCS, eps=SCS_TOLERANCE, time_limit_secs=PEER_SECONDS)


def solve_large(nodes):
    with serial_blas:
        seconds, result = solve(*bisection(random_graph(nodes, 3 * nodes)))
    return result.converged, result.rank, result.violation, seconds


def at_size(page, nodes):
    (converged, rank, violation, seconds), peak = isolated(solve_large, nodes)
    page.text(
        f"## At size\n\nThe bisection of a random graph with {nodes:,} nodes and {3 * nodes:,} "
        f"edges has {nodes:,} constraints on the row sums, beside the diagonal that the manifold "
        "keeps. The memory is the peak of a fresh process, with all its imports."
    )
    figures = {
        "Converged": "yes" if converged else "no",
        "Rank": rank,
        "Violation": f"{violation:.0e}",
        "Seconds": f"{seconds:.0f}",
        "Peak memory": f"{peak / 1e6:.0f} MB",
        "One dense matrix": f"{8 * nodes**2 / 1e6:,.0f} MB",
    }
    page.table(figures, [figures.values()])
