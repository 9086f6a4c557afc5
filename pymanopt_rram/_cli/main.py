"""The arguments, and what becomes of errors."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from .._entries.ingest import DUPLICATES
from .._fit.options import METHODS
from .report import BAD_INPUT, INTERRUPTED, PIPE_CLOSED, Report

_EXIT_CODES = "exit codes: 0 done, 2 bad input, 3 written but not converged, 130 interrupted"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = _parser().parse_args(_attach_na_values(sys.argv[1:] if argv is None else argv))
    report = Report(arguments.json, arguments.quiet)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: report.note(f"warning: {message}")
            # Each command imports only what it needs, so that the demo starts quickly.
            code = importlib.import_module(f".{arguments.command}", __package__).run(
                arguments, report
            )
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        report.error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        report.error(_explain(error))
        return BAD_INPUT


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    text = str(error) or "out of memory"
    return text.replace(
        'duplicates="mean" or duplicates="last"', "--duplicates mean or --duplicates last"
    )


def _attach_na_values(argv: Sequence[str]) -> list[str]:
    """argparse would take a mark such as `-200,-999` for an option."""
    joined: list[str] = []
    for word in argv:
        if joined[-1:] == ["--na-values"]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _commas(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _at_least(lowest: int, kind: type = int) -> Any:
    def number(text: str) -> Any:
        if not (value := kind(text)) >= lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, got {text}")
        return value

    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pymanopt-rram",
        description="Fill the gaps of a matrix, with no rank to choose.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo, complete, predict = (
        commands.add_parser(
            name, help=text, description=text, epilog=_EXIT_CODES, allow_abbrev=False
        )
        for name, text in (
            ("demo", "complete a generated matrix of unknown rank"),
            ("complete", "fit a table with gaps, or a list of ratings"),
            ("predict", "estimate cells from a saved fit"),
        )
    )

    add = complete.add_argument
    add(
        "file",
        type=Path,
        help="CSV or other text (gzip too), xlsx, Parquet, Matrix Market, .npy or .npz",
    )
    add("-o", "--output", type=Path, metavar="FILLED", help="write the table with its gaps filled")
    add("--save-model", type=Path, metavar="MODEL", help="save the fit for predict")
    add(
        "--layout",
        choices=("auto", "table", "triplets"),
        default="auto",
        help="triplets: row id, column id, value",
    )
    add(
        "--na-values",
        type=_commas,
        action="extend",
        default=[],
        metavar="A,B",
        help="more marks for gaps, such as -200",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add(
        "--duplicates",
        choices=DUPLICATES,
        default="error",
        help="what to do with a cell given twice",
    )
    add("--max-rank", type=_at_least(1), metavar="K", help="the rank bound (default: none)")
    add("--method", choices=METHODS, default="auto", help="the method (default: auto)")
    add(
        "--max-time",
        type=_at_least(0, float),
        metavar="SECONDS",
        help="then stop with the best fit so far",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    add = predict.add_argument
    add("model", type=Path, help="a fit saved by complete --save-model")
    add("pairs", type=Path, nargs="?", help="a file of row ids and column ids")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write to this file, not to standard output",
    )
    add("--std", action="store_true", help="add each estimate's standard deviation")
    add("--top", type=_at_least(1), metavar="N", help="list each row's N best unobserved columns")

    for command, meaning in (
        (complete, "ROW,COLUMN,VALUE, or a table's numeric columns"),
        (predict, "ROW,COLUMN"),
    ):
        add = command.add_argument
        add(
            "--columns",
            type=_commas,
            default=[],
            metavar="A,B",
            help=f"{meaning}; by name, or by number from 1",
        )
        add(
            "--header",
            action=argparse.BooleanOptionalAction,
            help="whether the first row holds names",
        )
        add("--encoding", help="of a text file without a byte-order mark, such as cp1251")
        add("--force", action="store_true", help="allow an output to replace an input")
    for command in (demo, complete):
        command.add_argument(
            "--seed", type=_at_least(0), default=0, help="the random seed (default: 0)"
        )
        command.add_argument(
            "--plot", type=Path, metavar="FILE", help="draw the convergence and the spectrum"
        )
    for command in (demo, complete, predict):
        command.add_argument("--json", action="store_true", help="print the results as JSON")
        command.add_argument(
            "-q", "--quiet", action="store_true", help="no progress bar, notes or warnings"
        )
    return parser
