"""`SemidefiniteProblem` on SDPLIB and on very large graphs, beside the programs that read SDPA."""

import math
from collections import Counter

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pymanopt_rram import RankAdaptiveWrapper, SemidefiniteProblem
from pymanopt_rram._optimization.semidefinite.problem import data_of

from ..optimization.semidefinite.programs import make
from .harness import isolated, panels, timed
from .sdp_peers import by_peer, recorded_answer
from .semidefinite import by_mixing, read_sdpa

SECONDS, TOLERANCE, NEAR, ROUNDS = 60, 1e-5, 1e-4, 3
PEERS = {"csdp": "CSDP", "sdplr": "SDPLR", "lorads": "LoRADS"}
LARGE = "maxG", "mcp500", "gpp500", "qpG11", "theta4", "theta5", "theta6"
# SDPLIB's names speak of the dual of our form.
WITHOUT_MINIMUM = {"infd": "infeasible", "infp": "unbounded"}


def run(page, options):
    page.title("Semidefinite programs from their data")
    compile_kernels()
    if options.sdplib:
        paths = sorted(options.sdplib.glob("*.dat-s"))
        paths = [path for path in paths if path.stat().st_size < 4e6]
        programs = {name: program for name in PEERS if (program := getattr(options, name))}
        with_minimum = [path for path in paths if path.name[:4] not in WITHOUT_MINIMUM]
        ours = {path: by_wrapper(path) for path in with_minimum}
        theirs = {
            path: {
                name: recorded_answer(name, program, path, SECONDS, options.records)
                for name, program in programs.items()
            }
            for path in with_minimum
        }
        if programs:
            beside_the_fastest(page, programs, ours, theirs)
        if options.mixing:
            beside_mixing(page, options)
    at_size(page, [300] if options.quick else [100_000, 1_000_000])
    if options.sdplib:
        every_problem(page, programs, ours, theirs)
        without_minimum(page, [path for path in paths if path not in ours])


def compile_kernels():
    for arguments in ("max_cut", 0, 250), ("sensors",):
        make(*arguments).solve()


def solve(path, **settings):
    wrapper = RankAdaptiveWrapper(max_time=SECONDS, verbosity=0, **settings)
    return wrapper.run(SemidefiniteProblem.read(path))


def by_wrapper(path):
    """The seconds, the result and its status, which is "false" if the check refutes it."""
    seconds, result = timed(solve, path)
    status = "false" if result.converged and not holds(path, result) else result.status
    print(path.stem, status, f"{seconds:.2f}", flush=True)
    return seconds, result, status


def holds(path, result):
    """Whether the DIMACS errors pass, by the factors, the multipliers and dense matrices."""
    data, (y,) = data_of(SemidefiniteProblem.read(path)), result.multipliers
    allowed = TOLERANCE * (1 + np.abs(data.entries.value[data.entries.matrix == 0]).max())
    values, first, is_dual_feasible = np.zeros(len(y) + 1), 0, True
    for part in result.point if len(data.blocks) > 1 else [result.point]:
        rows = data.entries.row - first
        k, i, j, value = own = data.entries.take((rows >= 0) & (rows < len(part)))
        i, j, first = i - first, j - first, first + len(part)
        x = part[i] if part.ndim == 1 else np.sum(part[i] * part[j], axis=1)
        values += np.bincount(k, own.multiplicity * value * x, len(values))
        upper = sp.coo_array((np.r_[1, y][k] * value, (i, j)), (len(part),) * 2)
        shifted = (upper + allowed * sp.eye_array(len(part))).toarray()
        is_dual_feasible &= scipy.linalg.lapack.dpotrf(shifted)[1] == 0
    primal, dual = values[0], -data.lower @ y
    infeasibility = np.linalg.norm(values[1:] - data.lower) / (1 + np.abs(data.lower).max())
    gap = abs(primal - dual) / (1 + abs(primal) + abs(dual))
    return is_dual_feasible and max(infeasibility, gap) <= 1.001 * TOLERANCE


def is_near(value, reference, share):
    return abs(value - reference) <= share * (1 + abs(reference))


def geometric_mean(ratios):
    return f"{np.exp(np.mean(np.log(ratios))):.2f}"


def beside_the_fastest(page, programs, ours, theirs):
    page.text(
        "## Large programs of low rank\n\nAll methods have their defaults and one thread, and "
        "their seconds include reading the file. Ours include the certificate, but neither "
        "Python's start nor the compiler. The peer is the fastest of those whose value is within "
        f"{10 * NEAR:g} of ours. The two take turns, {ROUNDS} times unless the peer needs over "
        "10 s, and the table has the medians."
    )
    rows, ratios = [], []
    for path, (_, result, _) in ours.items():
        near = {k: v for k, v in theirs[path].items() if is_near(v.value, -result.cost, 10 * NEAR)}
        if not (path.name.startswith(LARGE) and near):
            continue
        name = min(near, key=near.get)
        runs = [
            [timed(solve, path)[0], by_peer(name, programs[name], path, 2 * SECONDS).seconds]
            for _ in range(ROUNDS if near[name].seconds < 10 else 1)
        ]
        own, peer = np.median(runs, axis=0)
        ratios.append(own / peer)
        rows.append([path.stem, f"{own:.2f}", PEERS[name], f"{peer:.2f}", f"{ratios[-1]:.2f}"])
    rows.append(["Geometric mean", "", "", "", geometric_mean(ratios)])
    page.table(["Problem", "Ours", "Fastest peer", "Its seconds", "Ours over that"], rows)


def beside_mixing(page, options):
    page.text(
        "## Max-cut beside the mixing method\n\nThe mixing method gives no certificate. It is "
        f"stopped, on its own clock, once its value is within {TOLERANCE:g} of the optimum, which "
        "a user could not know. Our seconds include reading the file and the certificate. They are "
        f"medians of {ROUNDS} runs that take turns."
    )
    rows, ratios = [], []
    for name in "maxG11", "maxG32", "maxG51", "maxG55":
        path = options.sdplib / f"{name}.dat-s"
        best, matrix, runs = -solve(path, tolerance=1e-7).cost, read_sdpa(path), []
        for _ in range(ROUNDS):
            seconds, result = timed(solve, path)
            runs.append([seconds, *by_mixing(options.mixing, matrix, [best * (1 - TOLERANCE)])])
        own, peer = np.median(runs, axis=0)
        ratios.append(own / peer)
        errors = f"{abs(1 + result.cost / best):.0e}", f"{result.duality_gap / best:.0e}"
        rows.append([name, *errors, f"{own:.2f}", f"{peer:.2f}", f"{ratios[-1]:.2f}"])
    rows.append(["Geometric mean", "", "", "", "", geometric_mean(ratios)])
    page.table(["Problem", "Our error", "Proven gap", "Ours", "Mixing", "Ours over that"], rows)


def solve_large(nodes):
    compile_kernels()
    rng, every = np.random.default_rng(0), np.arange(nodes)
    first = rng.integers(nodes, size=3 * nodes)
    second = (first + rng.integers(1, nodes, size=3 * nodes)) % nodes
    links = sp.csr_array((np.ones(3 * nodes), (first, second)), (nodes, nodes))
    links += links.T
    cost = (links - sp.diags_array(links.sum(axis=1))) / 4
    diagonal = sp.csr_array((np.ones(nodes), (every, every * (nodes + 1))), (nodes, nodes**2))
    wrapper = RankAdaptiveWrapper(max_duality_gap=1e-2, verbosity=0)
    seconds, result = timed(lambda: wrapper.run(SemidefiniteProblem(cost, diagonal, 1, 1)))
    return result.status, result.rank, f"{result.duality_gap / -result.cost:.4f}", f"{seconds:.1f}"


def at_size(page, sizes):
    page.text(
        "## At size\n\nMax-cut on a random graph with three times as many edges as nodes, with "
        "`max_duality_gap=0.01`. The seconds include the checks of the matrices. The memory is the "
        "peak of a fresh process, with the graph and all imports."
    )
    rows = []
    for nodes in sizes:
        figures, peak = isolated(solve_large, nodes)
        rows.append([f"{nodes:,}", *figures, f"{peak / 1e9:.2f} GB"])
    page.table(["Nodes", "Status", "Rank", "Proven gap", "Seconds", "Peak memory"], rows)


def every_problem(page, programs, ours, theirs):
    page.text(
        f"## Every problem\n\nThese are the {len(ours)} problems of SDPLIB that have a minimum and "
        f"a file under 4 MB, with {SECONDS} s for each. We count as solved if we converge, and a "
        f"dense check of our factors and multipliers finds all DIMACS errors within {TOLERANCE:g}. "
        f"A peer needs less: it must end in time with a value within {NEAR:g} of ours or of "
        "CSDP's. So CSDP counts whenever it ends, although it does not reach that accuracy on all "
        "the hinf problems. The methods ran one after the other, so these seconds are noisier "
        "than those above."
    )
    rows, times = [], []
    for path, (seconds, result, status) in ours.items():
        is_solved, answers = status == "converged", theirs[path]
        references = [-result.cost] * is_solved + [
            v.value for k, v in answers.items() if k == "csdp"
        ]
        times.append([seconds if is_solved else math.inf])
        cells = [f"{seconds:.2f}" if is_solved else status]
        for answer in answers.values():
            is_right = any(is_near(answer.value, each, NEAR) for each in references)
            times[-1].append(answer.seconds if is_right else math.inf)
            fault = "limit" if answer.seconds >= SECONDS else "off"
            cells.append(f"{answer.seconds:.2f}" if is_right else fault)
        rows.append([path.stem, f"{-result.cost:.7g}", np.max(result.rank), *cells])
    names, times = ["Ours", *(PEERS[each] for each in programs)], np.array(times)
    wins = Counter(times[np.isfinite(times).any(axis=1)].argmin(axis=1))
    summary = [["Solved", *np.isfinite(times).sum(axis=0)]]
    summary.append(["The fastest on", *(wins[index] for index in range(len(names)))])
    page.table(["", *names], summary)
    page.figure(profile(names, times), "sdplib", "The performance profile")
    if "csdp" in programs:
        won = ", ".join(row[0] for row, each in zip(rows, times, strict=True) if each[1] < each[0])
        page.text(f"CSDP is faster than we are on {won}.")
    page.text('The rank is the highest of any block, and "off" is a value that is not near.')
    page.table(["Problem", "Our objective", "Rank", *names], rows)


def profile(names, times):
    figure, axes = panels(1, 1)
    figure.set_size_inches(6, 3.6)
    with np.errstate(invalid="ignore"):
        ratios = times / times.min(axis=1, keepdims=True)
    factors = np.geomspace(1, 1e3, 200)
    for name, own in zip(names, ratios.T, strict=True):
        axes.step(factors, [np.sum(own <= each) for each in factors], label=name, where="post")
    axes.set(xscale="log", xlabel="Times as long as the fastest, at most", ylabel="Problems solved")
    axes.legend()
    return figure


def without_minimum(page, paths):
    page.text("## Without a minimum\n\nSDPLIB's names speak of the dual of our form.")
    rows = []
    for path in paths:
        seconds, result = timed(solve, path)
        rows.append([path.stem, WITHOUT_MINIMUM[path.name[:4]], result.status, f"{seconds:.2f}"])
    page.table(["Problem", "It is", "Our status", "Seconds"], rows)
