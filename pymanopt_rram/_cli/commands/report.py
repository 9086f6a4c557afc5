"""Results to standard output, and messages to standard error."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TextIO

DONE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED, PIPE_CLOSED = 0, 2, 3, 130, 141
STALLED, INFEASIBLE, UNBOUNDED = 4, 5, 6


@dataclass(frozen=True)
class Report:
    as_json: bool
    quiet: bool

    @property
    def shows_progress(self) -> bool:
        return not self.quiet and sys.stderr is not None and sys.stderr.isatty()

    def note(self, message: str) -> None:
        if not self.quiet:
            _tell(message)

    def error(self, message: str) -> None:
        _tell(f"pymanopt-rram: {message}")

    def result(self, text: str) -> None:
        """Print all of `text`, even if the stream's encoding lacks some of its letters."""
        if sys.stdout is None:
            raise BrokenPipeError
        encoding = sys.stdout.encoding or "utf-8"
        printable = text.encode(encoding, "backslashreplace").decode(encoding)
        _write(sys.stdout, printable)
        if printable != text:
            self.note(
                f"warning: letters that {encoding} lacks are written as \\u escapes; for UTF-8, "
                "use -o or set PYTHONIOENCODING=utf-8"
            )

    def summary(self, facts: Mapping[str, object], lines: Mapping[str, str]) -> None:
        """Print `facts` for programs, or `lines` for people."""
        indented = {name: value.replace("\n", "\n" + " " * 15) for name, value in lines.items()}
        text = "\n".join(f"{name + ':':<15}{value}" for name, value in indented.items())
        self.result((json.dumps(facts) if self.as_json else text) + "\n")


def _tell(message: str) -> None:
    """A message that cannot be shown is no reason to stop."""
    if sys.stderr is not None:
        with suppress(OSError):
            _write(sys.stderr, message + "\n")


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python would else try again on exit, and print that it failed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
