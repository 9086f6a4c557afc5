"""Gao and Absil's §4.1 to §4.5, and the rules of their Table 1."""

import math
import time

import numpy as np
from pymanopt.optimizers import SteepestDescent, TrustRegions

from pymanopt_rram import (
    CompletionProblem,
    ExactLineSearcher,
    NormalCorrection,
    RankAdaptiveWrapper,
    TangentConeIncrease,
    ThresholdReduction,
)
from pymanopt_rram._completion.entries.block import sample_product
from pymanopt_rram._support.runtime.threads import serial_blas
from pymanopt_rram.datasets import make_low_rank
from pymanopt_rram.plots import plot_convergence

from ..helpers import gaussian_start
from .baselines import BASELINES, as_callback, conjugate_gradient, fixed_rank
from .harness import panels, verdict
from .real_data import load_split, split_entries

CLAIMS = ["The paper's claim", "What we measure", "Holds"]


def run(page, options):
    page.title("The paper's experiments")
    page.text(
        "Runs end at a relative residual of 1e-12, or after 1,000 iterations. Times leave out "
        "the start, which rivals share. LRGeomCG and RCG are Pymanopt's `ConjugateGradient` "
        "(Polak-Ribière) with `ExactLineSearcher`, on our manifold and kernels. The error is "
        "relative, over all cells."
    )
    solve(fixed_rank(conjugate_gradient()), make_low_rank((100, 100), 3), 3)  # Loads the kernels.
    size = (lambda n: max(n // 50, 150)) if options.quick else (lambda n: n)
    for section in (fixed_rank_speed, rank_reduction, rank_increase, inner_optimizers, rank_rules):
        section(page, size, options.quick)
    movielens(page, options)


def rram(optimizer=None, **settings):
    return RankAdaptiveWrapper(optimizer, verbosity=0, **settings)


def solve(optimizer, sample, bound, start=None):
    problem = CompletionProblem(sample.observed, bound)
    start = problem.initial_point() if start is None else start
    for rank in range(bound, 0, -8):  # Compiling is no part of any method.
        sibling = problem.with_rank(rank)
        sibling.cost(sibling.manifold.random_point(0))
    result = optimizer.run(problem, initial_point=start)
    result.error = sample.error(result.point)
    return result


def brief(result):
    return f"{result.time:.2f} s, {result.iterations} iterations, error {result.error:.0e}"


def draw(ax, title, **results):
    for name, result in results.items():
        plot_convergence(result, ax, x="time", label=name.replace("_", "-"))
    ax.set_title(title)


def fixed_rank_speed(page, size, quick):
    def race(n, rank, oversampling):
        rank = max(rank // 10, 2) if quick else rank
        sample = make_low_rank((size(n), size(n)), rank, oversampling)
        return [solve(fixed_rank(inner), sample, rank) for inner in (None, conjugate_gradient())]

    page.text("## §4.1: RBB against LRGeomCG, with the rank given")
    figure, axes = panels(2, 2)
    rbb, cg = race(10_000, 40, 3)
    draw(axes[0, 0], "m = 10,000, k = 40", RBB=rbb, LRGeomCG=cg)
    rises = int(np.sum(np.diff([record.cost for record in rbb.history]) > 0))
    claims = [
        [
            "RBB is faster at m = 10,000, k = 40",
            f"RBB {brief(rbb)}; LRGeomCG {brief(cg)}",
            verdict(rbb.time < cg.time),
        ],
        ["RBB is not monotone", f"the cost rises in {rises} iterations", verdict(rises)],
    ]
    sweeps = {
        "m": ([2000, 6000, 12_000, 20_000], lambda m: race(m, 20, 3)),
        "k": ([10, 20, 40, 80], lambda k: race(10_000, k, 3)),
        "oversampling": ([1, 2, 3, 5, 10], lambda factor: race(10_000, 20, factor)),
    }
    for ax, (name, (values, run_both)) in zip(axes.flat[1:], sweeps.items(), strict=True):
        values = values[-2:] if quick else values
        pairs = [run_both(value) for value in values]
        solved = [[r.time if r.error < 1e-8 else math.nan for r in pair] for pair in pairs]
        ax.plot(values, solved, "o-", label=["RBB", "LRGeomCG"])
        ax.set(xlabel=name, ylabel="seconds", ylim=(0, None))
        ax.legend()
        notes = [
            f"{value}: neither recovers"
            if np.isnan(times).all()
            else f"{value}: {times[1] / times[0]:.1f}×"
            for value, times in zip(values, solved, strict=True)
        ]
        wins = all(ours < theirs for ours, theirs in solved if not math.isnan(theirs))
        claims.append(
            [
                f"RBB is faster over {name}",
                "LRGeomCG's time over RBB's at " + "; ".join(notes),
                verdict(wins),
            ]
        )
    page.figure(figure, "paper-4-1", "Cost over time, and time over size, rank and oversampling")
    page.table(CLAIMS, claims)


def rank_reduction(page, size, quick):
    page.text("## §4.2: rank reduction\n\n1000 × 1000, rank 10, oversampling 3, bounds 10 to 20.")
    shape, bounds = (size(1000),) * 2, (10, 14) if quick else range(10, 21)
    sample, claims = make_low_rank(shape, 10), []
    figure, axes = panels(2, 2)
    for (left, right), name in zip(axes, ("spectral", "random"), strict=True):
        starts = [None if name == "spectral" else gaussian_start(shape, k) for k in bounds]
        ours, theirs = (
            [solve(make(), sample, k, start) for k, start in zip(bounds, starts, strict=True)]
            for make in (
                rram,
                lambda: fixed_rank(conjugate_gradient(), max_iterations=100 if quick else 1000),
            )
        )
        for results, color, label in ((theirs, "C1", "LRGeomCG"), (ours, "C0", "RRAM-RBB")):
            for i, result in enumerate(results):
                left.semilogy(
                    [r.cost for r in result.history],
                    color=color,
                    lw=0.8,
                    label=None if i else label,
                )
        for result in ours:
            right.plot([record.rank for record in result.history], color="C0", lw=0.8)
        left.set(title=f"{name} start", xlabel="iteration", ylabel="cost")
        right.set(xlabel="iteration", ylabel="rank of RRAM-RBB")
        right.locator_params(axis="y", integer=True)
        left.legend()
        found, counts = (
            sum(r.rank == 10 and r.error < 1e-8 for r in ours),
            [r.iterations for r in ours],
        )
        claims += [
            [
                f"From the {name} start, RRAM finds rank 10 under every bound",
                f"{found} of {len(ours)}, in {min(counts)} to {max(counts)} iterations; worst "
                f"error {max(r.error for r in ours):.0e}",
                verdict(found == len(ours)),
            ],
            [
                "LRGeomCG does best by far at k = 10",
                f"error {theirs[0].error:.0e} at k = 10; at least "
                f"{min(r.error for r in theirs[1:]):.0e} above it",
                verdict(100 * theirs[0].error < min(r.error for r in theirs[1:])),
            ],
        ]
    page.figure(figure, "paper-4-2", "Cost and rank over iterations, for each bound")
    page.table(CLAIMS, claims)


def ill_conditioned(n):
    return make_low_rank((n, n), 20, condition=1e19)


def rank_increase(page, size, quick):
    page.text(
        "## §4.3: rank increase\n\n1000 × 1000, singular values 1, 0.1, …, 1e-19, bound 20, ε = 2."
    )
    sample = ill_conditioned(size(1000))
    cg = solve(fixed_rank(conjugate_gradient(), max_iterations=100 if quick else 1000), sample, 20)
    figure, axes = panels(1, 3, sharey=True)
    claims, results = [], []
    for ax, (name, inner, count) in zip(
        axes, (("I", 5, 1), ("II", 100, 1), ("III", 20, 2)), strict=True
    ):
        result = solve(
            rram(inner_iterations=inner, rank_increase=NormalCorrection(2, count)), sample, 20
        )
        draw(ax, f"({name}) j_max = {inner}, l = {count}", RRAM_RBB=result, LRGeomCG=cg)
        ax.set_xlim(-0.05 * result.time, 2 * result.time)
        measured = f"rank {result.rank}, {brief(result)}; LRGeomCG {brief(cg)}"
        claims.append([f"({name}) beats LRGeomCG", measured, verdict(result.error < cg.error)])
        results.append(result)
    ratio = results[0].time / results[1].time
    claims.append(
        [
            "Five inner iterations do about as well as 100",
            f"{ratio:.1f}× the time",
            verdict(ratio < 1.5),
        ]
    )
    steps = np.diff(results[2].rank_path[1:])
    claims.append(
        [
            "In (III) the rank rises by 2 each time",
            f"{np.sum(steps == 2)} of {np.sum(steps > 0)} increases; we leave out a second "
            "direction that is sampling noise",
            verdict(np.all(steps[steps > 0] == 2)),
        ]
    )
    page.figure(figure, "paper-4-3", "Cost over time in the three settings")
    page.table(CLAIMS, claims)


def inner_optimizers(page, size, quick):
    page.text("## §4.4: RBB against RCG inside RRAM")
    shape, (figure, axes) = (size(10_000),) * 2, panels(1, 2)
    cases = {
        "10,000², rank 10, bound 15, random start": (
            make_low_rank(shape, 10),
            15,
            gaussian_start(shape, 15),
            {},
        ),
        "50,000², the spectrum of §4.3": (
            ill_conditioned(size(50_000)),
            20,
            None,
            {"rank_increase": NormalCorrection(2)},
        ),
    }
    claims = []
    for ax, (name, (sample, bound, start, settings)) in zip(axes, cases.items(), strict=True):
        rbb, rcg = (
            solve(rram(inner, **settings), sample, bound, start)
            for inner in (None, conjugate_gradient())
        )
        draw(ax, name.split(", bound")[0], RRAM_RBB=rbb, RRAM_RCG=rcg)
        claims += [
            [
                f"{name}: RCG gains from the rank rules",
                f"rank {rcg.rank}, {brief(rcg)}",
                verdict(rcg.error < 1e-8),
            ],
            [
                "RBB is faster there",
                f"rank {rbb.rank}, {brief(rbb)}",
                verdict(rbb.time < rcg.time and rbb.error < 1e-8),
            ],
        ]
    page.figure(figure, "paper-4-4", "Cost over time with each inner optimizer")
    page.table(CLAIMS, claims)


def rank_rules(page, size, quick):
    page.text(
        "## Table 1: the other rank rules\n\nEach row is that method's inner optimizer and rules "
        "in our wrapper, not its authors' code. Methods that cannot lower the rank start from "
        "rank 1, except the projected line search, which works at the bound. The bound is 20, "
        "and the problems are those of §4.2 and §4.3."
    )
    descent = SteepestDescent(ExactLineSearcher())
    climbing = {"rank_reduction": None}
    rules = {
        "Trust regions, rank-one update (Mishra et al.)": (
            1,
            TrustRegions(),
            climbing | {"rank_increase": NormalCorrection()},
        ),
        "RCG, projected cone step (Tan et al.)": (
            1,
            conjugate_gradient(),
            climbing | {"rank_increase": TangentConeIncrease()},
        ),
        "RCG, cone step (Uschmajew and Vandereycken)": (
            1,
            conjugate_gradient(),
            climbing | {"rank_increase": TangentConeIncrease(project=False)},
        ),
        "Projected line search (Schneider and Uschmajew)": (
            20,
            descent,
            climbing | {"rank_increase": TangentConeIncrease(0, 20)},
        ),
        "Descent, projected cone step, σᵢ/σ₁ < Δ (Zhou et al.)": (
            20,
            descent,
            {"rank_increase": TangentConeIncrease(), "rank_reduction": ThresholdReduction()},
        ),
        "RBB, normal correction, gap (Gao and Absil)": (20, None, {}),
    }
    samples, rows = (make_low_rank((size(1000),) * 2, 10), ill_conditioned(size(1000))), []
    for name, (rank, inner, settings) in rules.items():
        optimizer = rram(inner, max_time=0.2 if quick else 20, **settings)
        results = [
            solve(optimizer, s, 20, CompletionProblem(s.observed, rank).initial_point())
            for s in samples
        ]
        rows.append([name, *(f"rank {result.rank}, {brief(result)}" for result in results)])
    page.table(["Method", "Rank 10", "Singular values 1, 0.1, …"], rows)


def trace(method, split, budget):
    """The seconds, test RMSE and rank of each iterate. Scoring is off the clock."""
    problem, points = CompletionProblem(split.train, 10, shape=split.shape), []
    origin = time.perf_counter()

    def watch(left, right):
        nonlocal origin
        now = time.perf_counter()
        points.append(
            (now - origin, split.rmse(sample_product(left, right, *split.test[:2])), left.shape[1])
        )
        origin += time.perf_counter() - now
        return points[-1][0] > budget

    with serial_blas:
        method(problem, watch)
    return np.array(points).T


def movielens(page, options):
    page.text(
        "## §4.5: MovieLens\n\nBound 10, raw ratings, spectral start included. Each method runs "
        "until its own tests stop it, or to a budget of 2 s (100K) or 10 s (1M). These "
        "unregularised fits all overfit: see [accuracy](accuracy.md) for what `complete` does "
        "instead."
    )
    if options.quick:
        observed = make_low_rank((150, 100), 3, 8, noise=0.3).observed
        sets = {"stand-in": (split_entries(*observed.coords, observed.data), 0.03)}
    else:
        sets = {
            name: (load_split(name, options.movielens), budget)
            for name, budget in (("ml-100k", 2), ("ml-1m", 10))
        }
    methods = {
        "RRAM-RBB": lambda problem, watch: rram(callback=as_callback(watch)).run(problem),
        **BASELINES,
    }
    (figure, axes), rows, claims = panels(len(sets), 2, squeeze=False), [], []
    for (left, right), (name, (split, budget)) in zip(axes, sets.items(), strict=True):
        traces = {label: trace(method, split, budget) for label, method in methods.items()}
        for label, (seconds, errors, ranks) in traces.items():
            left.plot(seconds, errors, label=label, lw=1)
            rows.append(
                [
                    name,
                    label,
                    f"{errors[-1]:.3f}",
                    f"{errors.min():.3f}",
                    int(ranks[-1]),
                    f"{seconds[-1]:.2f}",
                ]
            )
        seconds, errors, ranks = traces.pop("RRAM-RBB")
        left.set(
            title=name,
            xlabel="seconds",
            ylabel="test RMSE",
            ylim=(0.97 * errors.min(), 1.35 * errors.min()),
        )
        left.legend(fontsize=8, ncols=2)
        right.step(seconds, ranks, where="post")
        right.set(xlabel="seconds", ylabel="rank of RRAM-RBB")
        rival = min(each[1][-1] for each in traces.values())
        claim, slack = (
            ("is comparable (within 2%)", 1.02) if name == "ml-1m" else ("is the best", 1)
        )
        claims += [
            [
                f"{name}: the first reduction goes to rank 1",
                f"rank {ranks[1]:.0f}",
                verdict(ranks[1] == 1),
            ],
            [
                f"RRAM's final RMSE {claim}",
                f"{errors[-1]:.3f}, against {rival:.3f}",
                verdict(errors[-1] <= slack * rival),
            ],
            ["RRAM ends below the bound", f"rank {ranks[-1]:.0f}", verdict(ranks[-1] < 10)],
        ]
    page.figure(figure, "paper-4-5", "Test RMSE and rank over time")
    page.table(["Data", "Method", "Final RMSE", "Lowest RMSE", "Final rank", "Seconds"], rows)
    page.table(CLAIMS, claims)
