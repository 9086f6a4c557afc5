"""How much memory and how many CPUs this process may use."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Asking the system takes longer than a small fit, and any process can spare this many bytes.
_TRIFLE = 2**26


def check_memory(what: str, size: float) -> None:
    """Refuse at once to hold `size` bytes if this process may not."""
    if size > _TRIFLE and size > (limit := memory_limit()):
        raise ValueError(
            f"{what} needs {size / 1e9:,.2f} GB of memory, and this process may use "
            f"{limit / 1e9:,.2f} GB"
        )


@contextmanager
def explained_memory_error(what: str, advice: str) -> Iterator[None]:
    """For a need that cannot be known in advance, such as one that grows with the rank."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(
            f"{what} needs more memory than this process may use; {advice}"
        ) from error


def memory_limit() -> int:
    """The machine's bytes, or fewer under a control group or `ulimit`."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for folder in _own_cgroups("memory"):
        limits += _numbers_in(folder / "memory.max") + _numbers_in(folder / "memory.limit_in_bytes")
    with suppress(ImportError):  # Windows has no `ulimit`.
        import resource

        # These count what the libraries have mapped, which is much though little of it is used.
        used = psutil.Process().memory_info()
        taken = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, size in taken.items():
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - size, 0))
    return min(limits)


def cpu_limit() -> int:
    """The CPUs of this process, or fewer under a control group or `OMP_NUM_THREADS`."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1, *_cpu_quotas()]
    # joblib, Dask and batch systems tell their workers their share this way.
    share = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if share.isdecimal() and int(share) > 0:
        limits.append(int(share))
    return min(limits)


@cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for folder in _own_cgroups("cpu"):
        files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        found = [number for name in files for number in _numbers_in(folder / name)]
        if len(found) == 2:
            quota, period = found
            quotas.append(math.ceil(quota / period))
    return quotas


def _own_cgroups(controller: str) -> list[Path]:
    """The folders of this process's control groups and of those above, in either version."""
    folders = []
    for line in _text_of(_OWN_CGROUPS).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            folders += [_CGROUPS / controllers / each for each in (group, *group.parents)]
    return folders


def _numbers_in(path: Path) -> list[int]:
    """What the file holds, apart from `max` and `-1`, which stand for no limit."""
    return [int(word) for word in _text_of(path).split() if word.isdecimal()]


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


@cache
def let_freed_memory_be_reused() -> None:
    """Spare each iteration the page faults of its temporary arrays: a tenth of its time.

    glibc returns freed memory to the system, unless it has once freed a block as large. This one
    is never touched, so it costs nothing.
    """
    np.empty(30_000_000, np.uint8)


def return_freed_memory() -> None:
    """glibc keeps freed blocks of entries on its heap, where larger arrays cannot use them."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries lack the function.
        ctypes.CDLL(None).malloc_trim(0)
