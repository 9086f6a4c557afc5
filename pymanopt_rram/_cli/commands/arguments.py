"""The commands' flags."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from pymanopt_rram import __version__
from pymanopt_rram._completion.entries.ingest import DUPLICATES
from pymanopt_rram._completion.selection.options import METHODS, ORDERS, SCALES

_EXIT_CODES = (
    "exit codes: 0 done, 2 bad input, {}, 130 interrupted, 141 output closed, 129 or 143 terminated"
)
_OUTCOMES = "3 written but not converged"
_OUTCOMES_OF_SOLVE = "3 a limit was reached, 4 stalled, 5 infeasible, 6 unbounded"
_COMMANDS = {
    "demo": "complete a generated matrix of unknown rank",
    "complete": "fit a table with gaps, or a list of ratings",
    "predict": "estimate cells from a saved fit",
    "solve": "solve a semidefinite program in SDPA's sparse format",
}


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="pymanopt-rram",
        description="Fill the gaps of a matrix, or solve a semidefinite program.",
        epilog=_EXIT_CODES.format(_OUTCOMES),
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo, complete, predict, solve = (
        commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=_EXIT_CODES.format(_OUTCOMES_OF_SOLVE if name == "solve" else _OUTCOMES),
            allow_abbrev=False,
        )
        for name, text in _COMMANDS.items()
    )
    _add_complete(complete)
    _add_predict(predict)
    _add_solve(solve)
    for command in demo, complete:
        add = command.add_argument
        add("--seed", type=_at_least(0), default=0, help="the random seed (default: 0)")
        add(
            "--plot", type=Path, metavar="FILE", help="draw how well the fit predicts, and the gaps"
        )
    for command in demo, complete, predict, solve:
        add = command.add_argument
        add("--json", action="store_true", help="print the results as JSON")
        add("-q", "--quiet", action="store_true", help="no progress bar, notes or warnings")
    return parser.parse_args(_attach_values(argv))


def _add_complete(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, help="CSV or other text (gzip too), xlsx, Parquet, .mtx, .npy or .npz")
    add("-o", "--output", type=Path, metavar="FILLED", help="write the table with its gaps filled")
    add("--save-model", type=Path, metavar="MODEL", help="save the fit for predict")
    add("--force", action="store_true", help="allow an output to replace an input")

    add = _add_reading(command, "ROW,COLUMN,VALUE, or a table's numeric columns")
    layouts = "auto", "table", "triplets"
    add("--layout", choices=layouts, default="auto", help="triplets: row id, column id, value")
    add(
        "--na-values",
        type=_commas,
        action="extend",
        default=[],
        metavar="A,B",
        help="more marks for gaps",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--duplicates", choices=DUPLICATES, default="error", help="what to do with a repeated cell")
    add("--weights", metavar="COLUMN", help="the column that weights each line's values")
    add(
        "--categorical",
        type=_commas,
        nargs="?",
        const=True,
        default=False,
        metavar="A,B",
        help="use and fill these columns as categories (default: text with few levels)",
    )
    add(
        "--panel",
        type=_commas,
        default=["auto"],
        metavar="UNIT,TIME",
        help="the two columns that identify the rows of a panel, or none (default: find them)",
    )

    add = command.add_argument_group("fitting").add_argument
    add("--max-rank", type=_at_least(1), metavar="K", help="the rank bound (default: none)")
    add("--method", choices=METHODS, default="auto", help="the method (default: auto)")
    add("--scale", choices=SCALES, default="auto", help="log suits positive, skewed data")
    add(
        "--bounds",
        type=_bounds,
        default="auto",
        metavar="LOW,HIGH",
        help="the range of the estimates, such as '1,5', '0,' or none",
    )
    orders = "auto", "none", *ORDERS
    add("--ordered", choices=orders, default="auto", help="which neighbours are alike")
    add(
        "--max-time",
        type=_at_least(0, float),
        metavar="SECONDS",
        help="stop after this long, with the best fit so far",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _add_predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", type=Path, help="a fit saved by complete --save-model")
    add(
        "pairs",
        type=Path,
        nargs="?",
        help="a file of row ids and column ids, or with --top of row ids",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="write there, not to standard output")
    add("--force", action="store_true", help="allow an output to replace an input")
    add("--std", action="store_true", help="add each estimate's standard deviation")
    add("--top", type=_at_least(1), metavar="N", help="list each row's N best unobserved columns")
    add(
        "--by",
        choices=("estimate", "interest"),
        help="the order of --top (default: estimate). Use interest for ratings: it also goes by "
        "who rated what, since people mostly rate what they chose",
    )
    _add_reading(command, "ROW,COLUMN")


def _add_solve(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, help="a .dat-s file (gzip too)")
    add("-o", "--output", type=Path, metavar="NPZ", help="write the factors and the multipliers")
    add("--force", action="store_true", help="allow an output to replace an input")
    add("--tolerance", type=float, metavar="T", help="of the DIMACS errors (default: 1e-5)")
    add("--max-rank", type=_at_least(1), metavar="K", help="of each block (default: none)")
    add(
        "--max-time",
        type=_at_least(0, float),
        default=math.inf,
        metavar="SECONDS",
        help="stop after this long, with the best point so far",
    )


def _add_reading(command: argparse.ArgumentParser, columns: str) -> Callable[..., argparse.Action]:
    add = command.add_argument_group("reading the file").add_argument
    columns += "; by name, by number from 1, or as a range such as 2-4"
    add("--columns", type=_commas, default=[], metavar="A,B", help=columns)
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    skipped = "leave out the first N lines, or lines such as 3-4,9"
    add("--skip-rows", type=_lines, action="extend", default=[], metavar="N", help=skipped)
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by number from 1")
    add("--encoding", help="of a text file without a byte-order mark, such as cp1251")
    return add


def _attach_values(argv: Sequence[str]) -> list[str]:
    """argparse would take a value such as `-200,-999` for an option."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in ("--na-values", "--bounds"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _commas(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _lines(text: str) -> tuple[range, ...]:
    if text.isdecimal():
        return (range(1, int(text) + 1),)
    runs = []
    for part in _commas(text):
        ends = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if not ends or not (run := range(int(ends[1]), int(ends[2] or ends[1]) + 1)):
            raise argparse.ArgumentTypeError(f"must be a count, or lines such as 3-4,9; got {text}")
        runs.append(run)
    return tuple(runs)


def _bounds(text: str) -> str | tuple[float | None, float | None] | None:
    if text.lower() in ("auto", "none"):
        return "auto" if text.lower() == "auto" else None
    try:
        low, high = (None if end.lower() in ("", "none") else float(end) for end in _commas(text))
    except ValueError:
        message = f"must be auto, none or LOW,HIGH, of which one may be empty; got {text}"
        raise argparse.ArgumentTypeError(message) from None
    return low, high


def _at_least(lowest: int, kind: Callable[[str], float] = int) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not (value := kind(text)) >= lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, got {text}")
        return value

    return number
