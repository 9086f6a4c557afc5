"""Writing a file so that a failure leaves the old one whole."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_partial_files: set[Path] = set()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path, with the same ending, that takes the place of `path` on success."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # A device or a pipe is only written to.
            yield target
        else:
            with _partial_for(target.resolve()) as partial:
                yield partial
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot write it: {error.strerror}", str(path)) from error


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise what `replacing` would, by starting to replace the file and then giving up."""
    with suppress(_GivenUp), replacing(path):
        raise _GivenUp


class _GivenUp(Exception):
    pass


def discard_partial_files() -> None:
    """For a process that is about to end without unwinding."""
    for partial in list(_partial_files):
        with suppress(OSError):
            partial.unlink()


@contextmanager
def _partial_for(target: Path) -> Iterator[Path]:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    partial = target.with_name(f".{os.urandom(4).hex()}.{target.name[-60:]}")
    old = target.stat() if target.exists() else None
    _partial_files.add(partial)
    try:
        # Nobody who may not read the old file gets to open the new one.
        partial.touch(0o600 if old else 0o666, exist_ok=False)
        if old:
            with suppress(OSError, AttributeError):  # Not our group, or not POSIX.
                os.chown(partial, -1, old.st_gid)
            partial.chmod(stat.S_IMODE(old.st_mode) | stat.S_IWUSR)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
        _partial_files.discard(partial)
