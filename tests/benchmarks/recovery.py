"""Where each method recovers exact data, and how `complete` does on synthetic noise."""

import warnings

import numpy as np

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    ConvergenceWarning,
    complete,
)
from pymanopt_rram.datasets import make_low_rank

from .harness import panels, timed

HARD = [(10, 1, 2, 10), (10, 1, 1.5, 10), (5, 10, 1.5, 10), (5, 1e5, 1.5, 10), (30, 1e10, 1.5, 3)]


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
        successes, errors, times = np.transpose(
            [attempt(n, rank, condition, oversampling, seed) for seed in range(seeds)]
        )
        rows.append(
            [
                rank,
                f"{condition:g}",
                oversampling,
                f"{successes.sum():.0f} of {seeds}",
                f"{errors.max():.0e}",
                f"{np.median(times):.1f}",
            ]
        )
    page.table(
        ["Rank", "Condition", "Oversampling", "Successes", "Worst error", "Median seconds"], rows
    )
    phase_diagram(page, n, options.quick)
    noise(page, n, 1 if options.quick else 5)


def phase_diagram(page, n, quick):
    factors, conditions = ([3], [1]) if quick else ([1.25, 1.35, 1.5, 2, 2.5, 3], [1, 10, 1e3, 1e5])
    seeds = 1 if quick else 3
    page.text(
        f"## Down to failure\n\nSuccesses in {seeds} seeds at rank 5, with `max_time=3`. "
        '`"bayes"` reaches 1e-8 only from a start that is already exact.'
    )
    figure, axes = panels(2, 2)
    for ax, method in zip(axes.flat, ("auto", "rram", "reweighted", "bayes"), strict=True):
        counts = [
            [
                sum(
                    attempt(n, 5, c, f, seed, method=method, max_time=3)[0] for seed in range(seeds)
                )
                for f in factors
            ]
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
