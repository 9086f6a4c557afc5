"""Results to standard output, and messages to standard error."""

import json
import sys
from dataclasses import dataclass
from typing import Any

DONE, BAD_INPUT, NOT_CONVERGED, INTERRUPTED, PIPE_CLOSED = 0, 2, 3, 130, 141


@dataclass(frozen=True)
class Report:
    as_json: bool
    quiet: bool

    @property
    def shows_progress(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    def note(self, message: str) -> None:
        if not self.quiet:
            print(message, file=sys.stderr)

    def error(self, message: str) -> None:
        print(f"pymanopt-rram: {message}", file=sys.stderr)

    def summary(self, facts: dict[str, Any], lines: dict[str, str]) -> None:
        """Print `facts` for programs, or `lines` for people."""
        text = "\n".join(f"{name + ':':<15}{value}" for name, value in lines.items())
        encoding = sys.stdout.encoding or "utf-8"
        print(
            json.dumps(facts) if self.as_json else text.encode(encoding, "replace").decode(encoding)
        )
