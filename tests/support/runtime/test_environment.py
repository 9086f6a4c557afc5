"""Limits of the process, partial files, and the cache of kernels."""

import errno
import functools
import importlib
import os
import sys

import pytest

from pymanopt_rram._support.runtime import compilation, resources
from pymanopt_rram._support.runtime.atomic import replacing

GROUPS = {
    "0::/jobs/ours\n": {
        "jobs/memory.max": "5000000",
        "jobs/ours/memory.max": "max",
        "jobs/ours/cpu.max": "250000 100000",
        "cpu.max": "max 100000",
    },
    "4:memory:/ours\n3:cpu,cpuacct:/\n": {
        "memory/memory.limit_in_bytes": "5000000",
        "cpu,cpuacct/cpu.cfs_quota_us": "300000",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("own", GROUPS, ids=["version 2", "version 1"])
def test_control_groups_and_openmp(own, tmp_path, monkeypatch):
    for name, text in {"own": own, **GROUPS[own]}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_cpu_quotas", resources._cpu_quotas.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.memory_limit() == 5_000_000
    for share, expected in ("", 3), ("2,1", 2), ("16", 3), ("many", 3):
        monkeypatch.setenv("OMP_NUM_THREADS", share)
        assert resources.cpu_limit() == expected


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
def test_a_partial_file_is_as_private_as_the_old_one(tmp_path):
    (target := tmp_path / "private").touch(0o600)
    with replacing(target) as partial:
        assert partial.stat().st_mode & 0o777 == 0o600


def test_a_failed_write_names_the_file(tmp_path):
    with pytest.raises(OSError, match=r"No space.*out\.csv"), replacing(tmp_path / "out.csv"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not os.listdir(tmp_path)


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Loads a small package as a new process would. Its kernel adds a number from another file."""
    (package := tmp_path / "kernels").mkdir()
    (package / "step.py").write_text("STEP = 1\n")
    (package / "add.py").write_text(
        "from pymanopt_rram._support.runtime.compilation import kernel\nfrom .step import STEP\n"
        "@kernel\ndef add(x):\n    return x + STEP\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def forget():
        compilation._fingerprint.cache_clear()
        for name in "kernels", "kernels.add", "kernels.step":
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("kernels.add").add

    yield load
    forget()


def test_a_change_in_another_file_recompiles(fresh_kernel, tmp_path):
    assert fresh_kernel()(1) == (again := fresh_kernel())(1) == 2
    assert again.stats.cache_hits
    (tmp_path / "kernels/step.py").write_text("STEP = 5\n")
    assert fresh_kernel()(1) == 6


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_bad_cache_file_costs_one_recompile(ending, fresh_kernel, tmp_path):
    fresh_kernel()(1)
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(b"")
    assert fresh_kernel()(1) == (again := fresh_kernel())(1) == 2
    assert again.stats.cache_hits
    path.unlink()
    path.mkdir()  # Not even root can write to it now.
    assert fresh_kernel()(1) == 2


def test_two_processes_gave_one_file_to_different_signatures(fresh_kernel, tmp_path):
    kernel = fresh_kernel()
    kernel(1), kernel(0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh_kernel()(0.5) == 1.5


@pytest.mark.parametrize("is_terminal", [False, True])
def test_compiling_is_announced_once_and_only_on_a_terminal(
    is_terminal, fresh_kernel, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(
        compilation, "_announce", functools.cache(compilation._announce.__wrapped__)
    )
    add = fresh_kernel()
    assert (add(1), add(1.5)) == (2, 2.5)
    assert capsys.readouterr().err.count("compiling") == is_terminal
