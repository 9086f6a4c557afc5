"""Where each method recovers exact data, and how `complete` does on synthetic noise."""

import warnings
from itertools import product

import numpy as np
import scipy.io

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    ConvergenceWarning,
    ReweightedShrinkage,
    VariableProjection,
    complete,
)
from pymanopt_rram.datasets import make_low_rank

from ..helpers import banded, relative_error
from .harness import panels, timed

HARD = [(10, 1, 2, 10), (10, 1, 1.5, 10), (5, 10, 1.5, 10), (5, 1e5, 1.5, 10), (30, 1e10, 1.5, 3)]
WINDOWS = [((600, 100), 4, 12), ((2000, 200), 4, 16), ((1000, 300), 6, 30)]
SUMMARY = "Successes", "Worst error", "Median seconds"


def attempt(n, rank, condition, oversampling, seed, **settings):
    sample = make_low_rank(
        (n, n), rank, oversampling, condition=condition, min_per_line=rank + 1, random_state=seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # It counts as a failure.
        seconds, fit = timed(complete, sample.observed, **settings)
    error = sample.error(fit)
    return fit.rank == rank and error < 1e-8, error, seconds


def run(page, options):
    n = 120 if options.quick else 1000
    page.title("Recovery of generated matrices")
    page.text(
        f"`complete` with default arguments, on {n} × {n} matrices with log-spaced singular "
        "values and more entries than the rank in every row and column. Success is the true rank "
        "and a true error under 1e-8."
    )
    rows = []
    for rank, condition, oversampling, seeds in [(3, 10, 3, 1)] if options.quick else HARD:
        found = [attempt(n, rank, condition, oversampling, seed) for seed in range(seeds)]
        rows.append([rank, f"{condition:g}", oversampling, *summary(found)])
    page.table(["Rank", "Condition", "Oversampling", *SUMMARY], rows)
    down_to_failure(page, n, options.quick)
    phase_diagram(page, n, options.quick)
    windows(page, options.quick)
    if options.dinosaur:
        dinosaur(page, options.dinosaur)
    noise(page, n, 1 if options.quick else 5)


def down_to_failure(page, n, quick):
    factors, seeds = ([3], 1) if quick else ([1.05, 1.1, 1.15, 1.2, 1.3], 3)
    page.text(
        f"## Down to failure\n\nSuccesses in {seeds} seeds by oversampling, the number of entries "
        "for each unknown, with `max_time=20`."
    )
    rows = []
    for rank, condition in [(3, 1)] if quick else product((5, 10, 30), (1, 1e5)):
        counts = [successes(seeds, n, rank, condition, f, max_time=20) for f in factors]
        rows.append([rank, f"{condition:g}", *counts])
    page.table(["Rank", "Condition", *factors], rows)


def successes(seeds, *matrix, **settings):
    return sum(attempt(*matrix, seed, **settings)[0] for seed in range(seeds))


def windows(page, quick):
    seeds = 1 if quick else 10
    page.text(
        "## Structured gaps\n\nEach row is seen in one window of columns. Rows and columns are "
        f"then shuffled. `complete` has default arguments, on {seeds} seeds."
    )
    rows = []
    for shape, rank, window in WINDOWS[:1] if quick else WINDOWS:
        found = []
        for seed in range(seeds):
            truth, table = banded(shape, rank, window, seed=seed, shuffled=True)
            seconds, fit = timed(complete, table)
            error = relative_error(fit.to_dense(), truth)
            found.append((fit.rank == rank and error < 1e-8, error, seconds))
        rows.append(["{:,} × {:,}".format(*shape), rank, window, *summary(found)])
    page.table(["Shape", "Rank", "Window", *SUMMARY], rows)


def summary(attempts):
    are_right, errors, times = np.transpose(attempts)
    count = f"{are_right.sum():.0f} of {len(attempts)}"
    return count, f"{errors.max():.0e}", f"{np.median(times):.1f}"


def dinosaur(page, path):
    tracks = scipy.io.loadmat(path)
    problem = CompletionProblem(np.where(tracks["W"] > 0, tracks["M"], np.nan), 4)
    page.text(
        "The trimmed Dinosaur at rank 4, from each optimizer's own start. The best known RMS on "
        "its entries is 1.084673 (Hong and Fitzgibbon, ICCV 2015)."
    )
    rows = []
    for kind in VariableProjection, ReweightedShrinkage, BarzilaiBorweinNonmonotone:
        seconds, result = timed(kind(verbosity=0).run, problem)
        rms = (2 * result.cost / problem.entries.count) ** 0.5
        rows.append([f"`{kind.__name__}`", f"{rms:.6f}", f"{seconds:.2f}"])
    page.table(["Optimizer", "RMS", "Seconds"], rows)


def phase_diagram(page, n, quick):
    factors, conditions = ([3], [1]) if quick else ([1.25, 1.5, 2, 3], [1, 10, 1e3, 1e5])
    seeds = 1 if quick else 3
    page.text(
        f"## By method\n\nSuccesses in {seeds} seeds at rank 5, with `max_time=3`. "
        '`"bayes"` reaches 1e-8 only from a start that is already exact.'
    )
    figure, axes = panels(2, 2)
    for ax, method in zip(axes.flat, ("auto", "rram", "reweighted", "bayes"), strict=True):
        counts = [
            [successes(seeds, n, 5, c, f, method=method, max_time=3) for f in factors]
            for c in conditions
        ]
        ax.imshow(counts, origin="lower", vmin=0, vmax=1.5 * seeds, cmap="Blues", aspect="auto")
        for (i, j), count in np.ndenumerate(counts):
            ax.text(j, i, count, ha="center", va="center")
        ax.set_xticks(range(len(factors)), factors)
        ax.set_yticks(range(len(conditions)), [f"{c:g}" for c in conditions])
        ax.set(title=method, xlabel="oversampling", ylabel="condition")
    page.figure(figure, "recovery", "Successes by oversampling and condition, for each method")


def noise(page, n, seeds):
    page.text(
        f"## With noise\n\nRank 10, oversampling 5, {seeds} seeds. The reference is least squares "
        "that is told the rank."
    )
    rows = []
    for share in (0.01, 0.1, 0.3):
        found = []
        for seed in range(seeds):
            sample = make_low_rank((n, n), 10, 5, noise=share, random_state=seed)
            observed, fit = sample.observed, complete(sample.observed)
            told = BarzilaiBorweinNonmonotone(verbosity=0).run(CompletionProblem(observed, 10))
            level = np.std(observed.data - sample.values(*observed.coords))
            found.append(
                (fit.rank, fit.noise_level / level, sample.error(fit) / sample.error(told.point))
            )
        ranks, levels, errors = np.transpose(found)
        spans = [f"{each.min():.3f} to {each.max():.3f}" for each in (levels, errors)]
        rows.append([f"{share:.0%}", ", ".join(f"{rank:.0f}" for rank in set(ranks)), *spans])
    page.table(
        ["Noise", "Ranks found", "Noise level over the true one", "Error over the reference's"],
        rows,
    )
