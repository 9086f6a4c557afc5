"""The command as a process: signals and limits."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and ulimit")


def command(preparation, *arguments, folder):
    code = f"import os, sys\n{preparation}\nfrom pymanopt_rram.__main__ import run\nsys.exit(run())"
    return subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def test_ctrl_c_while_numpy_is_imported(tmp_path):
    hook = (
        "lambda event, given: event == 'import' and given[0] == 'numpy' and os.kill(os.getpid(), 2)"
    )
    done = command(f"sys.addaudithook({hook})", "demo", folder=tmp_path)
    assert (done.returncode, done.stderr.strip()) == (130, "pymanopt-rram: interrupted")


@pytest.mark.slow
def test_sigterm_removes_the_partial_output(tmp_path):
    (tmp_path / "in.csv").write_text("a,b\n1,2\n2,\n3,6\n")
    preparation = "os.fsync = lambda _: os.kill(os.getpid(), 15)"
    done = command(preparation, "complete", "in.csv", "-o", "out.csv", folder=tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (143, ["in.csv"])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_ulimit_is_honoured(tmp_path):
    header = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "in.mtx").write_text(f"{header}3000000 3000000 1\n1 1 1\n")
    preparation = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)"
    done = command(preparation, "complete", "in.mtx", folder=tmp_path)
    assert done.returncode == 2
    assert "3,000,000 × 3,000,000 needs" in done.stderr
