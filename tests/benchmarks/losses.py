"""Soft-impute and other losses on MovieLens 100K, beside R's softImpute."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import autograd.numpy as anp
import numpy as np

from pymanopt_rram import CompletionProblem, RankAdaptiveWrapper
from pymanopt_rram.datasets import make_low_rank

from .harness import timed
from .real_data import load_split

BOUND, PENALTY = 100, 15
PATH = np.geomspace(60, PENALTY, 10)
# Prints the seconds, the cost and the rank after each penalty, with warm starts.
R_SCRIPT = """
suppressMessages(library(softImpute))
arguments <- commandArgs(TRUE)
cells <- read.table(arguments[1])
x <- Incomplete(cells$V1, cells$V2, cells$V3)
set.seed(0)
fit <- NULL
for (lambda in as.numeric(arguments[-(1:3)])) {
  seconds <- system.time(fit <- softImpute(
    x, rank.max = as.integer(arguments[2]), lambda = lambda, type = "als",
    thresh = as.numeric(arguments[3]), maxit = 10000, warm.start = fit))[["elapsed"]]
  errors <- impute(fit, cells$V1, cells$V2) - cells$V3
  cat(seconds, sum(errors^2) / 2 + lambda * sum(fit$d), sum(fit$d > 0), "\\n")
}
"""
LOSSES = {
    "One bit: is the rating above the mean?": (lambda x, y: anp.logaddexp(0, -anp.sign(y) * x), 8),
    "A smooth absolute error": (lambda x, y: anp.sqrt(1 + (x - y) ** 2), 12),
}


def run(page, options):
    if options.quick:
        observed = 3 * make_low_rank((200, 150), 3, 10, noise=0.3).observed
        rows, columns, values = observed.row, observed.col, observed.data
    else:
        rows, columns, values = load_split("ml-100k", options.movielens).train
    data = rows, columns, values - values.mean()
    page.title("Losses and penalties")
    page.text(
        f"The {len(values):,} training entries of MovieLens 100K, less their mean, with a rank "
        f"bound of {BOUND}. The wrapper has its defaults. softImpute runs its ALS on one thread, "
        "with its default threshold of 1e-5 and with a tighter one."
    )
    ours(data, [PENALTY])  # Loads the kernels.
    for title, penalties in (
        (f"## Soft-impute with a penalty of {PENALTY}", [PENALTY]),
        (f"## A path of ten penalties from {PATH[0]:g} down to {PENALTY}, with warm starts", PATH),
    ):
        table = [["`RankAdaptiveWrapper`", *ours(data, penalties)]]
        for threshold in (1e-5, 1e-9) if has_soft_impute() else ():
            table.append([f"softImpute, {threshold:g}", *soft_impute(data, penalties, threshold)])
        page.text(title)
        page.table(["Solver", "Seconds", "Last cost", "Last rank"], table)
    page.text("## Other losses")
    table = [[name, each, *ours(data, [each], loss)] for name, (loss, each) in LOSSES.items()]
    page.table(["Loss", "Penalty", "Seconds", "Cost", "Rank"], table)


def ours(data, penalties, loss=None):
    def solve():
        point = None
        for penalty in penalties:
            problem = CompletionProblem(data, BOUND, loss=loss, penalty=penalty)
            result = RankAdaptiveWrapper(verbosity=0).run(
                problem, initial_point=point, warm_start=True
            )
            assert result.converged
            point = result.point
        return result

    seconds, result = timed(solve)
    return f"{seconds:.1f}", f"{result.cost:.2f}", result.rank


def has_soft_impute():
    command = ["Rscript", "-e", "library(softImpute)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def soft_impute(data, penalties, threshold):
    with tempfile.TemporaryDirectory() as folder:
        cells, script = Path(folder) / "cells.txt", Path(folder) / "run.R"
        np.savetxt(cells, np.column_stack([data[0] + 1, data[1] + 1, data[2]]), "%d %d %.17g")
        script.write_text(R_SCRIPT)
        arguments = map(str, (script, cells, BOUND, threshold, *penalties))
        printed = subprocess.check_output(["Rscript", *arguments], text=True)
    seconds, costs, ranks = np.loadtxt(printed.splitlines(), ndmin=2).T
    return f"{seconds.sum():.1f}", f"{costs[-1]:.2f}", int(ranks[-1])
