"""One sweep on two one-thread workers, beside two local threads."""

import tempfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

from pymanopt_rram import CompletionProblem, use_threads

from .harness import interleaved, timed
from .scale import RANK, netflix_shape, skewed_entries


def loopback_bytes():
    counters = psutil.net_io_counters(pernic=True)
    return sum(each.bytes_sent for name, each in counters.items() if name in ("lo", "lo0"))


def run(page, options):
    page.title("Cluster")
    page.text(
        "A sweep is one cost and gradient at rank 10. Two one-thread workers, the scheduler and "
        "the driver share the same cores, on loopback. The traffic is all that crosses that "
        "interface."
    )
    count = 200_000 if options.quick else 20_000_000
    shapes = [netflix_shape(count)] + ([] if options.quick else [(20_000, 5000)])
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    rows = []
    with LocalCluster(**settings) as cluster, Client(cluster), use_threads(2):
        for shape in shapes:
            rows.append(measure(shape, count))
    page.table(
        [
            "Entries",
            "Shape",
            "Partitioning",
            "Local sweep",
            "Cluster sweep",
            "Ratio",
            "Factors",
            "Traffic a sweep",
        ],
        rows,
    )


def measure(shape, count):
    triplets = skewed_entries(shape, count)[0]
    with tempfile.TemporaryDirectory() as folder:
        frame = pd.DataFrame(dict(zip(("row", "column", "value"), triplets, strict=True)))
        for i, start in enumerate(range(0, count, count // 8)):
            frame[start : start + count // 8].to_parquet(Path(folder) / f"{i}.parquet", index=False)
        seconds, remote = timed(CompletionProblem, dd.read_parquet(folder), RANK, shape=shape)
    local = CompletionProblem(triplets, RANK, shape=shape)
    u, s, vt = local.manifold.random_point(0)

    def sweeps(problem):
        return lambda: problem.riemannian_gradient((u.copy(), s, vt))

    np.testing.assert_allclose(sweeps(remote)().M, sweeps(local)().M, rtol=1e-9, atol=1e-9)
    before = loopback_bytes()
    here, there = interleaved([sweeps(local), sweeps(remote)], 21)
    traffic = (loopback_bytes() - before) / 21
    return [
        f"{count:,}",
        "{:,} × {:,}".format(*shape),
        f"{seconds:.1f} s",
        f"{1000 * here:.0f} ms",
        f"{1000 * there:.0f} ms",
        f"{there / here:.2f}×",
        f"{8 * RANK * sum(shape) / 1e6:.1f} MB",
        f"{traffic / 1e6:.1f} MB",
    ]
