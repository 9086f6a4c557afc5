"""Up to the size of the Netflix Prize, on one machine."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pymanopt_rram import complete
from pymanopt_rram._cli.files.options import Options
from pymanopt_rram._cli.files.read import read_matrix
from pymanopt_rram._completion.entries.block import sample_product

from .harness import interleaved, isolated, panels, timed

NETFLIX = 480_000, 17_770
RANK = 10


def netflix_shape(count):
    """208 entries a row at every size."""
    return round(NETFLIX[0] * count / 1e8), round(NETFLIX[1] * (count / 1e8) ** 0.5)


def skewed_entries(shape, count, seed=0):
    """Triplets in random order, with log-normal counts, and the factors of their rank-10 matrix."""
    (m, n), rng = shape, np.random.default_rng(seed)
    left, right = rng.standard_normal((m, RANK)), rng.standard_normal((n, RANK))
    activity, popularity = 0.45 + rng.lognormal(0, 1.2, m), 0.15 + rng.lognormal(0, 1.8, n)
    activity = np.minimum(activity, activity.sum() * n / count / 2)
    ends = np.round(count * np.cumsum(activity) / activity.sum()).astype(int)
    rows, columns = np.empty(count, np.int32), np.empty(count, np.int32)
    shares = np.cumsum(popularity) / popularity.sum()
    for first in range(0, m, 2000):
        weights, start = activity[first : first + 2000], ends[first - 1] if first else 0
        wanted, cells = ends[first + len(weights) - 1] - start, np.empty(0, int)
        while missing := wanted - len(cells):
            drawn = np.repeat(
                np.arange(len(weights)), rng.multinomial(missing, weights / weights.sum())
            )
            drawn = drawn * n + np.minimum(np.searchsorted(shares, rng.random(missing)), n - 1)
            cells = np.sort(np.concatenate([cells, np.sort(drawn)]), kind="stable")
            cells = cells[np.append(True, cells[1:] != cells[:-1])]
        rows[start : start + wanted], columns[start : start + wanted] = (
            first + cells // n,
            cells % n,
        )
    order = rng.permutation(count)
    rows, columns = rows[order], columns[order]
    return (rows, columns, sample_product(left, right, rows, columns)), left, right


def generate(path, count):
    (rows, columns, values), left, right = skewed_entries(netflix_shape(count), count)
    np.savez(path, rows=rows, columns=columns, values=values, left=left, right=right)
    return [f"{each.min():,} to {each.max():,}" for each in map(np.bincount, (rows, columns))]


def fit_file(path, noise):
    saved, rng = dict(np.load(path)), np.random.default_rng(1)
    values, left, right = saved["values"], saved["left"], saved["right"]
    for start in range(0, len(values) if noise else 0, 10**6):
        part = values[start : start + 10**6]
        part += noise * RANK**0.5 * rng.standard_normal(len(part))
    seconds, fit = timed(complete, (saved["rows"], saved["columns"], values), 20)
    cells = rng.integers(len(left), size=10**6), rng.integers(len(right), size=10**6)
    truth = sample_product(left, right, *cells)
    error = np.linalg.norm(fit.predict(*cells) - truth) / np.linalg.norm(truth)
    return seconds, fit.method, fit.rank, fit.converged, error


def seconds_to_interrupt(path, after):
    code = "import signal, sys, numpy, pymanopt_rram as p; d = numpy.load(sys.argv[1]); "
    # The child of a background job would inherit an ignored SIGINT.
    code += "signal.signal(signal.SIGINT, signal.default_int_handler); "
    code += (
        "d = d['rows'], d['columns'], d['values']; print(flush=True); p.complete(d, 20, 'bayes')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, path], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        child.stdout.readline()
        time.sleep(after)
        child.send_signal(signal.SIGINT)
        return timed(child.wait)[0]


def run(page, options):
    page.title("Scale")
    page.text(
        "`complete(triplets, max_rank=20)` on generated rank-10 matrices with skewed counts, in "
        "random order, with 32-bit indices. The largest has the Netflix Prize's shape. The peak "
        "is the whole process's, input included. The error is relative, on a million random "
        "cells, of which about 99% are unseen at the largest size."
    )
    counts = [200_000] if options.quick else [10**6, 10**7, 10**8]
    rows, curves = [], {0: [], 0.1: []}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "entries.npz"
        for count in counts:
            spans = isolated(generate, path, count)[0]
            for noise, curve in curves.items():
                (seconds, method, rank, converged, error), peak = isolated(fit_file, path, noise)
                curve.append((seconds, peak / 1e9))
                shape = "{:,} × {:,}".format(*netflix_shape(count))
                fit = f"{method}, rank {rank}" + ("" if converged else ", not converged")
                rows.append(
                    [
                        f"{count:,}",
                        shape,
                        f"{noise:.0%}",
                        fit,
                        f"{error:.1e}",
                        f"{seconds:.3g}",
                        f"{peak / 1e9:.2f}",
                    ]
                )
        page.table(["Entries", "Shape", "Noise", "Fit", "Error", "Seconds", "Peak GB"], rows)
        page.text(f"At the largest size a row has {spans[0]} entries, and a column {spans[1]}.")
        if not options.quick:
            moments = [2, 8, 20, 40]
            waits = ", ".join(f"{seconds_to_interrupt(path, after):.1f} s" for after in moments)
            page.text(
                f"There, Ctrl-C after {', '.join(f'{t:.0f}' for t in moments)} seconds ends the "
                f"process within {waits}."
            )
        reading(page, Path(folder) / "ratings.csv", counts[-1] // 10)

    figure, axes = panels(1, 2)
    for i, (ax, label) in enumerate(zip(axes, ("seconds", "peak GB"), strict=True)):
        for noise, curve in curves.items():
            ax.loglog(counts, np.array(curve)[:, i], "o-", label=f"{noise:.0%} noise")
        ax.loglog(
            counts,
            np.array(counts) * curves[0][-1][i] / counts[-1],
            ":",
            color="0.5",
            label="in step",
        )
        ax.set(xlabel="entries", ylabel=label)
        ax.legend()
    page.figure(figure, "scale", "Time and memory against the number of entries")


def reading(page, path, count):
    rng = np.random.default_rng(0)
    ranges = {
        "userId": (1, 70_000),
        "movieId": (1, 20_000),
        "rating": (1, 11),
        "timestamp": (9 * 10**8, 16 * 10**8),
    }
    frame = pd.DataFrame({name: rng.integers(*bounds, count) for name, bounds in ranges.items()})
    frame.assign(userId=np.sort(frame["userId"]), rating=frame["rating"] / 2).to_csv(
        path, index=False
    )
    plain, ours = interleaved([lambda: pd.read_csv(path), lambda: read_matrix(path, Options())], 7)
    page.text(
        f"Reading a ratings CSV of {count:,} lines, checks and ids included, takes {ours:.2f} s: "
        f"{ours / plain:.2f} times a plain `read_csv` of pandas {pd.__version__}."
    )
