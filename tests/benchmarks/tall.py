"""The time of `fill` on tall tables, beside that of an earlier release."""

import json
import os
import subprocess
import sys
import time
import warnings

import numpy as np

import pymanopt_rram

KINDS = {
    "plain": lambda values: 10 + values,
    "skewed": lambda values: np.exp(values / 1.5) * np.geomspace(1, 1000, values.shape[1]),
    "mostly zeros": lambda values: np.maximum(np.exp(values) - 1.5, 0).round(2),
}


def measure(kind, shape):
    """The seconds, and the RMSE in each column's standard deviations."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(shape[0], 5)) @ rng.normal(size=(5, shape[1])) / 5**0.5
    truth = KINDS[kind](signal + rng.normal(0, 0.5, shape))
    is_gap = rng.random(shape) < 0.15
    times = []
    for _ in range(3):  # The first may compile.
        start = time.perf_counter()
        filled = pymanopt_rram.fill(np.where(is_gap, np.nan, truth))
        times.append(time.perf_counter() - start)
    return min(times), np.sqrt(np.mean(((filled - truth) / truth.std(axis=0))[is_gap] ** 2))


def measure_in(folder, kind, shape):
    """With the package of that folder. Gives its version too."""
    command = [sys.executable, "-P", __file__, json.dumps([kind, shape])]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(folder)})
    return json.loads(printed)


def run(page, options):
    from ..helpers import ROOT

    page.title("Tall tables")
    page.text(
        "Each table has rank 5 plus noise, is put through a curve, and has 15% of its cells "
        "hidden. A time is the least of three calls of `fill` in a fresh process. The error is "
        "the RMSE in each column's standard deviations."
    )
    rows = []
    for shape in [(200, 8)] if options.quick else [(2700, 80), (4600, 57)]:
        for kind in list(KINDS)[: 1 if options.quick else None]:
            folders = filter(None, [ROOT, options.release])
            found = [measure_in(folder, kind, shape) for folder in folders]
            cells = [f"{seconds:.2f} s, error {error:.3f}" for _, seconds, error in found]
            ratios = [f"{found[0][1] / other[1]:.2f}" for other in found[1:]]
            rows.append(["{:,} × {}, {}".format(*shape, kind), *cells, *ratios])
    page.table(["Table", *(each[0] for each in found), *["Ratio of times"] * len(ratios)], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps([pymanopt_rram.__version__, *measure(*json.loads(sys.argv[1]))]))
