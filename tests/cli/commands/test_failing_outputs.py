"""A full disk, a closed stream, a signal or a lost cluster: no traceback, and no half file."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pymanopt_rram._cli.commands import complete
from pymanopt_rram._cli.commands.main import main

resource = pytest.importorskip("resource")


@pytest.fixture(autouse=True)
def _tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.outer(rng.random(300), rng.random(5))).add_prefix("x")
    table = table.mask(rng.random(table.shape) < 0.05)
    table.to_csv("in.csv", index=False)
    table.to_excel("in.xlsx", index=False)
    table.to_parquet("in.parquet")


# The limit holds for the whole process, so it is set in another, and only while that runs `main`.
WITH_LIMITS = """
import os, resource, sys
from pathlib import Path
from pymanopt_rram._cli.commands.main import main

words, output = ["complete", "-q", *sys.argv[1:]], Path(sys.argv[-1])
assert main(words) == 0
size, names = output.stat().st_size, set(os.listdir())
output.write_bytes(b"old")
for limit in 0, 1, 100, size // 2, size - 4097, size - 600, size - 100, size - 20:
    resource.setrlimit(resource.RLIMIT_FSIZE, (max(limit, 0), resource.RLIM_INFINITY))
    assert main(words) == 2, limit
    assert (output.read_bytes(), set(os.listdir())) == (b"old", names), limit
"""
OUTPUTS = [
    *(f"in.csv -o out.{end}" for end in ["csv", "csv.gz", "xlsx", "parquet", "npy", "mtx"]),
    *(f"in.{start} -o out.{end}" for start in ["xlsx", "parquet"] for end in [start, "csv"]),
    "in.csv --save-model fit.npz",
    "in.csv --plot plot.svg",
]


def python(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *words], text=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("words", OUTPUTS)
def test_a_full_disk_leaves_the_old_file(words):
    done = python("-c", WITH_LIMITS, *words.split())
    assert done.returncode == 0, done.stderr
    assert [line.split(": ")[2] for line in done.stderr.splitlines()] == ["cannot write it"] * 8


def test_a_new_workbook_does_not_pass_through_the_temporary_folder(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "no such folder")
    assert main(["complete", "in.csv", "-o", "out.xlsx"]) == 0
    assert pd.read_excel("out.xlsx").shape == (300, 5)


@pytest.mark.parametrize("name", ["x" * 300 + ".csv", "in.csv/out.csv", "/proc/out.csv"])
def test_an_output_that_cannot_be_written_is_refused_before_the_fit(name, monkeypatch):
    monkeypatch.setattr(complete, "_fit", lambda *_: pytest.fail("it has begun to fit"))
    assert main(["complete", "in.csv", "-o", name]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("closed", "code"), [(1, 141), (2, 0)])
def test_a_closed_stream(closed, code):
    words = "-m", "pymanopt_rram", "complete", "in.csv", "-o", "out.csv"
    done = python(*words, preexec_fn=lambda: os.close(closed))
    assert (done.returncode, "Traceback" in done.stderr, "wrote" in done.stdout) == (
        code,
        False,
        False,
    )
    assert pd.read_csv("out.csv").notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device")
def test_results_on_a_full_disk():
    with open("/dev/full", "w") as full:
        done = python("-m", "pymanopt_rram", "complete", "in.csv", stdout=full)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP", "SIGTERM"])
def test_a_signal_while_writing_leaves_nothing(name):
    before = set(os.listdir())
    program = (
        "import os, signal, pymanopt_rram.__main__ as command\n"
        f"signal.signal(signal.{name}, signal.SIG_DFL)\n"
        f"os.fsync = lambda _: os.kill(os.getpid(), signal.{name})\n"
        "command.run()"
    )
    done = python("-c", program, "complete", "in.csv", "-o", "out.xlsx")
    assert (done.returncode, set(os.listdir())) == (128 + getattr(signal, name), before)


@pytest.mark.slow
def test_a_lost_cluster():
    from distributed import LocalCluster

    pd.read_csv("in.csv").stack().dropna().rename_axis(["user", "item"]).rename("rating").to_csv(
        "r.csv"
    )
    program = (
        "import sys, pymanopt_rram._completion.selection.task as task\n"
        "from pymanopt_rram._cli.commands.main import main\n"
        "note = task.Clock.note\n"
        "def pausing(*arguments):\n"
        "    task.Clock.note = note\n"
        "    print('fitting', flush=True)\n"
        "    input()\n"
        "task.Clock.note = pausing\n"
        "sys.exit(main())"
    )
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        words = "complete", "r.csv", "--scheduler", cluster.scheduler_address
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        process = subprocess.Popen([sys.executable, "-c", program, *words], text=True, **pipes)
        assert process.stdout.readline() == "fitting\n"
    said = process.communicate("\n", timeout=90)[1]
    assert (process.returncode, "was lost" in said, "Traceback" in said) == (2, True, False), said
