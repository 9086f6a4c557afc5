"""`pymanopt-rram demo`."""

import time
from argparse import Namespace
from itertools import groupby

import numpy as np

from pymanopt_rram._completion.datasets.synthetic import make_low_rank
from pymanopt_rram._completion.entries.ingest import to_triplets
from pymanopt_rram._completion.selection.complete import complete

from .paths import check_paths
from .picture import check_picture, write_picture
from .report import DONE, NOT_CONVERGED, Report

_SIZE = 1000


def run(arguments: Namespace, report: Report) -> int:
    check_paths([], [arguments.plot])
    check_picture(arguments.plot)
    rng = np.random.default_rng(arguments.seed)
    rank = int(rng.integers(6, 11))
    sample = make_low_rank((_SIZE, _SIZE), rank, 4, condition=100, random_state=rng)
    report.note("Filling a matrix without being told its rank. The first run also compiles.")
    start = time.perf_counter()
    fit = complete(sample.observed, random_state=arguments.seed, progress=report.shows_progress)
    seconds, error = time.perf_counter() - start, sample.error(fit)
    path = [rank for rank, _ in groupby(record.rank for record in fit.history)]
    facts = {
        "true_rank": rank,
        "rank": fit.rank,
        "rank_path": path,
        "true_error": error,
        "seconds": seconds,
    }
    missing = 1 - sample.observed.nnz / _SIZE**2
    lines = {
        "matrix": f"{_SIZE} x {_SIZE} of rank {rank}, with {missing:.0%} of its cells missing",
        "rank found": str(fit.rank),
        "error": f"{error:.1e} (relative, over all cells)",
        "time": f"{seconds:.2f} s",
    }
    report.summary(facts | {"converged": fit.converged}, lines)
    if arguments.plot:
        write_picture(fit, to_triplets(sample.observed, None), arguments.plot)
    return DONE if fit.converged else NOT_CONVERGED
