"""Timing, memory, and the page that a benchmark writes."""

import multiprocessing
import platform
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pymanopt_rram._support.runtime.threads import thread_count


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def interleaved(functions, repeats):
    """Each function's median time. They take turns, so that the machine's noise hits all alike."""
    return np.median(
        [[timed(function)[0] for function in functions] for _ in range(repeats)], axis=0
    )


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not inherit the parent's peak.
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _with_peak(function, arguments):
    return function(*arguments), peak_bytes()


def isolated(function, *arguments):
    """Run in a fresh process. Returns the result, and that process's peak memory in bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def verdict(holds):
    return "yes" if holds else "**no**"


def panels(rows, columns, **settings):
    figure = Figure(figsize=(3.7 * columns, 3.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **settings)


class Page:
    """Markdown, echoed as it grows."""

    def __init__(self, name, folder):
        self._name, self._folder, self._parts = name, folder, []
        folder.mkdir(parents=True, exist_ok=True)

    def title(self, title):
        libraries = ", ".join(
            f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pymanopt")
        )
        self.text(f"# {title}")
        self.text(
            f"Written by `python -m tests.benchmarks {self._name}`, on {thread_count()} cores of "
            f"{_processor()}, with Python {platform.python_version()}, {libraries}."
        )

    def text(self, text):
        print(text, end="\n\n", flush=True)
        self._parts.append(text)

    def table(self, header, rows):
        lines = [header, ["---"] * len(header), *rows]
        self.text("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))

    def figure(self, figure, name, description):
        figure.savefig(self._folder / f"{name}.png", dpi=90)
        self.text(f"![{description}]({name}.png)")

    def save(self):
        path = self._folder / f"{self._name}.md"
        path.write_text("\n\n".join(self._parts) + "\n", encoding="utf-8")
        return path


def _processor():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()
