"""Running a command, and what becomes of its errors and warnings."""

import importlib
import re
import sys
import warnings
from collections.abc import Sequence

from .arguments import parse_arguments
from .report import BAD_INPUT, INTERRUPTED, PIPE_CLOSED, Report

_KEYWORD = re.compile(r"""\b(duplicates|method|scale)=["'](\w+)["']""")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    report = Report(arguments.json, arguments.quiet)

    def show(message: object, *details: object, **more: object) -> None:
        report.note(f"warning: {_with_flags(str(message))}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            # Each command imports only what it needs, so that the demo starts quickly.
            command = importlib.import_module(f".{arguments.command}", __package__)
            return command.run(arguments, report)
    except KeyboardInterrupt:
        report.error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        report.error(_explain(error))
        return BAD_INPUT


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    return _with_flags(str(error))


def _with_flags(message: str) -> str:
    """Name the command's flags in place of the library's keywords."""
    return _KEYWORD.sub(r"--\1 \2", message)
