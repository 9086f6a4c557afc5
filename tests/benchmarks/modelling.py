"""CVXPY models, solved by `RRAM`, by SCS and by Clarabel."""

import warnings
from importlib.metadata import version

from pymanopt_rram._support.runtime.threads import serial_blas
from pymanopt_rram.cvxpy import RRAM

from ..optimization.conic.models import MODELS, make
from .harness import isolated, timed
from .sdplib import compile_kernels, geometric_mean

SECONDS = 60
LIMITS = {"SCS": {"time_limit_secs": SECONDS}, "Clarabel": {"time_limit": SECONDS}}


@serial_blas
def run(page, options):
    page.title("CVXPY models")
    page.text(
        "The models are those of `tests/optimization/conic/models.py`, and their size is the "
        "number of rows of the matrix variable. All solvers have their defaults, and at most "
        f"{SECONDS} s. The seconds include CVXPY's own work, but not our compiler's. In brackets "
        "is how far a peer's value lies from ours, as a share, and its status unless it is optimal."
    )
    compile_kernels()
    if not options.quick:
        compare(page, 200, ["SCS"], "Clarabel is left out, since its memory grows with n⁴.")
    compare(page, 8 if options.quick else 30, list(LIMITS), "Small models belong with the peers.")
    sizes = (60, 30) if options.quick else (2000, 1000)
    at_size(page, dict(zip(["max_cut", "exact_completion"], sizes, strict=True)))


def solved(name, size, solver, **options):
    problem = make(name, size)
    with warnings.catch_warnings(action="ignore"):
        return timed(problem.solve, solver=solver, **options)[0], problem


def compare(page, size, peers, remark):
    page.text(f"## At size {size}\n\n{remark}")
    rows, ratios = [], []
    for name in MODELS:
        seconds, ours = solved(name, size, RRAM(), max_time=SECONDS)
        cells, times = [], []
        for peer in peers:
            theirs, other = solved(name, size, peer.upper(), **LIMITS[peer])
            status = "" if other.status == "optimal" else f", {other.status}"
            cells.append(f"{theirs:.2f} ({abs(other.value / ours.value - 1):.0e}{status})")
            times.append(theirs)
        ratios.append([seconds / each for each in times])
        rows.append([name, ours.status, f"{seconds:.2f}", *cells])
    means = map(geometric_mean, zip(*ratios, strict=True))
    rows.append(["Ours over this, as a geometric mean", "", "", *means])
    page.table(["Model", "Our status", "Ours", *peers], rows)


def solve_large(name, size):
    compile_kernels()
    seconds, problem = solved(name, size, RRAM())
    return (
        problem.status,
        f"{seconds:.1f}",
        f"{problem.solver_stats.extra_stats['result'].time:.1f}",
    )


def at_size(page, sizes):
    page.text(
        "## Large models\n\nThe wrapper's seconds are a part of the whole. The rest goes to CVXPY "
        "and to the translation, which handle every entry of the matrix. The memory is the peak of "
        f"a fresh process. It depends much on the version of CVXPY, which is {version('cvxpy')}."
    )
    rows = []
    for name, size in sizes.items():
        figures, peak = isolated(solve_large, name, size)
        rows.append([name, f"{size:,}", *figures, f"{peak / 1e9:.2f} GB"])
    page.table(["Model", "Size", "Status", "Seconds", "In the wrapper", "Peak memory"], rows)
