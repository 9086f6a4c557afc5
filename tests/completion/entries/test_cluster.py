"""Fits on two worker processes, on loopback."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

from pymanopt_rram import (
    Completion,
    CompletionProblem,
    RankAdaptiveWrapper,
    VariableProjection,
    complete,
)
from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.files.text import long_triplets
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._completion.selection.windows import find_windows
from pymanopt_rram.datasets import make_low_rank
from tests.helpers import banded, dense

pytestmark = pytest.mark.slow

EXACT = make_low_rank((80, 120), 2, 10)
NOISY = make_low_rank((240, 160), 2, 8, noise=0.2)


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        yield client


def as_frame(sample):
    observed = sample.observed
    frame = pd.DataFrame({"row": observed.row, "column": observed.col, "value": observed.data})
    return frame.sample(frac=1, random_state=0, ignore_index=True)


def partitioned(*frames):
    return dd.from_map(frames.__getitem__, range(len(frames)), meta=frames[0][:0])


def test_windows_of_columns(client):
    _, table = banded((60, 24), 1, 6)
    rows, columns = np.nonzero(np.isfinite(table))
    frame = pd.DataFrame({"row": rows, "column": columns, "value": table[rows, columns]})
    entries = ingest(partitioned(frame[:100], frame[100:]))[0]
    assert find_windows(entries, entries.groups()).far_share > 0.2
    optimizer = VariableProjection(verbosity=0, max_iterations=1)
    start = CompletionProblem(table, 1).initial_point()
    there, here = (
        optimizer.run(CompletionProblem(x, 1), initial_point=start) for x in (entries, table)
    )
    np.testing.assert_allclose(dense(there.point), dense(here.point), atol=1e-8)


def test_exact_data_with_an_empty_partition(client):
    frame = as_frame(EXACT)
    fit, local = (
        complete(partitioned(frame[:900], frame[:0], frame[900:])),
        complete(EXACT.observed),
    )
    assert (fit.rank, fit.method, fit.entry_count) == (local.rank, "rram", len(frame))
    np.testing.assert_allclose(fit.to_dense(), local.to_dense(), atol=1e-6)


def test_noisy_data_through_the_command_line(client, tmp_path, capsys):
    frame = as_frame(NOISY).eval("row = row * 1000")
    dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path / "ratings")
    command = f"complete {tmp_path}/ratings --json --save-model {tmp_path}/fit --scheduler"
    assert main([*command.split(), client.scheduler.address]) == 0
    local, fit = complete(NOISY.observed), Completion.load(tmp_path / "fit")
    assert json.loads(capsys.readouterr().out)["held_out_rmse"] == pytest.approx(
        local.held_out_rmse, rel=0.005
    )
    assert (fit.rank, fit.row_labels[5]) == (local.rank, 5000)
    assert NOISY.error(fit) == pytest.approx(NOISY.error(local), rel=0.005)


def test_weights(client):
    frame = as_frame(NOISY)
    weights = pd.Series(np.random.default_rng(0).integers(4, size=len(frame)))
    lazy, lazy_weights = (dd.from_pandas(each, npartitions=3) for each in (frame, weights))
    remote = CompletionProblem(lazy, 2, lazy_weights)
    local = CompletionProblem(tuple(frame.to_numpy().T), 2, weights)
    assert remote.entries.count == local.entries.count
    point = local.initial_point()
    np.testing.assert_allclose(
        remote.riemannian_gradient(point).Up, local.riemannian_gradient(point).Up
    )
    with pytest.raises(ValueError, match="not negative"):
        complete(lazy, weights=-lazy_weights)
    with pytest.raises(ValueError, match="Dask Series"):
        complete(lazy, weights=weights)


def test_text_file_through_the_command_line(client, tmp_path, monkeypatch):
    monkeypatch.setattr(long_triplets, "_PIECE_LETTERS", 2**15)
    frame = as_frame(EXACT)
    text = frame.assign(row=frame["row"].map(" {:03} ".format), trust=2).to_csv(index=False)
    (tmp_path / "ratings.csv").write_text(f"{text}Total,all,27000,1\n")
    command = (
        f"complete {tmp_path}/ratings.csv --weights trust --save-model {tmp_path}/fit --scheduler"
    )
    assert main([*command.split(), client.scheduler.address]) == 0
    fit = Completion.load(tmp_path / "fit")
    assert (fit.shape, fit.entry_count) == ((80, 120), len(frame))
    assert fit.predict("007", "11") == pytest.approx(EXACT.values([7], [11])[0])


def test_a_frame_that_differs_each_time_is_evaluated_once(client):
    def some(part):
        return part.sample(frac=0.5, random_state=np.random.default_rng())

    ids = np.arange(400)
    frame = pd.DataFrame({"user": [f"u{i}" for i in ids], "item": ids % 3, "value": ids + 1.0})
    lazy = dd.from_pandas(frame, npartitions=2).map_partitions(some, meta=frame[:0])
    for weights in None, lazy["value"]:
        entries, axes = ingest(lazy, weights=weights)
        cells = entries.cells()
        assert list(axes.labels[0][cells.rows]) == [f"u{value - 1:.0f}" for value in cells.values]
    assert list(cells.weights) == list(cells.values)
    with pytest.raises(ValueError, match=r"shape is \(5, 3\), but the data has shape \(200, 3\)"):
        ingest(lazy, shape=(5, 3))


def test_a_cell_in_two_partitions(client):
    first = pd.DataFrame({"user": ["a", "b"], "item": [0, 0], "stars": [1.0, 0.0]})
    data = partitioned(first, first[:1].assign(stars=5.0))
    with pytest.raises(ValueError, match="row a, column 0 is given more than once"):
        CompletionProblem(data, 1)
    for duplicates, value in (("mean", 3), ("last", 5)):
        assert CompletionProblem(data, 1, duplicates=duplicates).entries.norm == value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": np.inf}, "infinite"),
        ({"value": np.nan}, "no observed"),
        ({"row": -1}, "out of range"),
        ({"x": 1}, "three columns"),
    ],
)
def test_bad_input(change, message, client):
    with pytest.raises(ValueError, match=message):
        complete(partitioned(as_frame(EXACT)[:1].assign(**change)))


def test_a_worker_killed_in_mid_run(client):
    frame, killed = as_frame(EXACT), []

    def kill(state):
        if state.iteration == 5 and not killed:
            holder = max(client.has_what().items(), key=lambda pair: len(pair[1]))[0]
            killed.append(client.run(lambda: psutil.Process().pid, workers=[holder])[holder])
            psutil.Process(killed[0]).kill()

    problem = CompletionProblem(partitioned(frame[:900], frame[900:]), 4)
    result = RankAdaptiveWrapper(callback=kill, verbosity=0).run(problem)
    assert (len(killed), result.rank) == (1, 2)
    assert EXACT.error(result.point) < 1e-9
