"""The thread pool, and the limit that keeps BLAS from competing with it.

Kernels release the GIL and run on a plain pool: Numba's own `parallel=True` can abort under
concurrent callers or after a fork.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from .checks import positive_integer
from .resources import cpu_limit

Item = TypeVar("Item")
Result = TypeVar("Result")

_VARIABLE = "PYMANOPT_RRAM_NUM_THREADS"
_requested: ContextVar[int | None] = ContextVar("thread_count", default=None)


def thread_count() -> int:
    """The number of threads that the next operation may use."""
    if requested := _requested.get():
        return requested
    if text := os.environ.get(_VARIABLE):
        return positive_integer(_VARIABLE, int(text) if text.strip().isdigit() else text)
    return cpu_limit()


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Use `count` threads for the work that this thread starts inside the `with` block.

    The default is the environment variable `PYMANOPT_RRAM_NUM_THREADS` or, without it, the
    number of CPUs that the process may use, and at most `OMP_NUM_THREADS`.
    """
    token = _requested.set(positive_integer("the thread count", count))
    try:
        yield
    finally:
        _requested.reset(token)


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="pymanopt-rram")


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield `function(item)` in order, so that sums of the results are reproducible.

    Only a few items are under way at once, which bounds memory and the wait after Ctrl-C.
    """
    threads = thread_count() if len(items) > 1 else 1
    if threads == 1:
        yield from map(function, items)
    elif len(items) <= threads:
        # The caller takes a share: waking one thread fewer counts on short tasks.
        others = [_pool(threads).submit(function, item) for item in items[1:]]
        yield function(items[0])
        yield from (future.result() for future in others)
    else:
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(_pool(threads).submit(function, item))
                if len(pending) > threads + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    # The OpenBLAS of NumPy's and SciPy's wheels. Other builds keep a limit for each thread.
    found = ThreadpoolController().select(internal_api="openblas").lib_controllers
    return [library for library in found if library.threading_layer == "pthreads"]


def _set_blas_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From 3.8, threadpoolctl ignores all other threads until the first one to call it lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


class _SerialBlas(ContextDecorator):
    """Holds BLAS to one thread, whose idle threads would otherwise spin against ours.

    The setting is process-wide, so holders are counted and the last one out restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                for library in _blas_libraries():
                    if (count := library.num_threads) > 1:
                        _set_blas_threads(library, 1)
                        if library.num_threads == 1:
                            self._saved.append((library, count))
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders = max(self._holders - 1, 0)
            if self._holders == 0:
                self._restore()

    def _restore(self) -> None:
        for library, count in self._saved:
            _set_blas_threads(library, count)
        self._saved = []

    def forget_holders(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._restore()


serial_blas = _SerialBlas()


def _after_fork() -> None:
    # The child has none of the parent's threads.
    _pool.cache_clear()
    serial_blas.forget_holders()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
