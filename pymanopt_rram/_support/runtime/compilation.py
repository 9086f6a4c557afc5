"""Compiling with Numba, and a cache on disk whose every fault costs only a recompile."""

import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

_OWN_IMPORT = re.compile(r"^from (\.+|pymanopt_rram\.)([\w.]+) import", re.MULTILINE)
_PACKAGE = Path(__file__).parents[2]


_njit: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` to run without the GIL, cached on disk if any folder is writable.

    It may make no arrays. It then needs no reference counting, which is slow to compile.
    """
    return _cached(_njit(function, nogil=True, _nrt=False), function)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that may make arrays."""
    return _cached(_njit(function, nogil=True), function)


def kernel_part(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return _njit(function, no_cpython_wrapper=True, _nrt=False)


def inlined_part(function: Callable[..., Any]) -> Any:
    """A `kernel_part` that is too short to be worth a call."""
    return _njit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return compiled


@cache
def _announce() -> None:
    """Say once why the program pauses, if a person is watching."""
    with suppress(AttributeError, OSError, ValueError):  # There may be no stream, or a closed one.
        if sys.stderr.isatty():
            notice = "pymanopt-rram: compiling for this processor. This takes some seconds, once."
            print(notice, file=sys.stderr, flush=True)


class _Cache(FunctionCache):
    """Numba's own notices a change only in the function's file, and raises if a file is bad."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _fingerprint(Path(inspect.getfile(function)))
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object) -> object:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _SealedFiles(IndexDataCacheFile):
    """Two processes can give one file to different signatures, so each says what it holds."""

    def save(self, key: object, data: object) -> None:
        content = dumps(data)
        super().save(key, (self._seal(key, content), content))

    def load(self, key: object) -> object:
        seal, content = super().load(key) or (None, b"")
        return pickle.loads(content) if seal == self._seal(key, content) else None

    def _seal(self, key: object, content: bytes) -> bytes:
        label = repr((numba.__version__, self._source_stamp, key))
        return hashlib.sha256(label.encode() + content).digest()


@cache
def _fingerprint(module: Path) -> str:
    """A hash of a module's source, and of all that it imports from this package."""
    source = module.read_text(encoding="utf-8")
    for prefix, name in _OWN_IMPORT.findall(source):
        folder = module.parents[len(prefix) - 1] if prefix.startswith(".") else _PACKAGE
        source += _fingerprint(folder.joinpath(*name.split(".")).with_suffix(".py"))
    return hashlib.sha256(source.encode()).hexdigest()
