"""The process of `pymanopt-rram` and of `python -m pymanopt_rram`."""

import os
import signal
from contextlib import suppress
from types import FrameType

from ._support.runtime.atomic import discard_partial_files


def run() -> int:
    for number in signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    from ._cli.commands.main import main  # Only now: this takes long enough to be interrupted.

    return main()


def _stop(number: int, frame: FrameType | None) -> None:
    """End at once. An import or the compiler could swallow an exception, or garble it."""
    discard_partial_files()
    with suppress(OSError):
        os.write(2, b"\npymanopt-rram: interrupted\n")
    os._exit(128 + number)


if __name__ == "__main__":
    raise SystemExit(run())
