"""The command line on a usual file of each kind, and on one ten times as large."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.files.options import Options
from pymanopt_rram._cli.files.read import read_matrix
from pymanopt_rram.datasets import make_low_rank

from ..helpers import table_with_gaps
from .harness import isolated, timed


def table(rows, columns):
    values = 50 + 5 * table_with_gaps((rows, columns), 3, 0.1, noise=0.3)[1]
    return pd.DataFrame(values.round(3), [f"row {i}" for i in range(rows)]).add_prefix("x")


def write_table(path, factor):
    table(int(10_000 * factor), 50).to_csv(path)
    return f"CSV table, {int(10_000 * factor):,} × 50"


def write_workbook(path, factor):
    table(int(5_000 * factor), 20).to_excel(path)
    return f"xlsx table, {int(5_000 * factor):,} × 20"


def write_ratings(path, factor):
    entries = make_low_rank((int(8_000 * factor), 4_000), 3, 30, noise=0.5).observed
    stars = np.clip(np.round(3 + entries.data / entries.data.std()), 1, 5)
    pd.DataFrame({"user": entries.row, "item": entries.col, "rating": stars}).to_csv(
        path, index=False
    )
    return f"CSV of {entries.nnz / 1e6:.1f} million ratings"


KINDS = {"table.csv": write_table, "book.xlsx": write_workbook, "ratings.csv": write_ratings}


def time_reading(path):
    return timed(read_matrix, path, Options())[0]


def time_command(path):
    flag = "--save-model" if path.stem == "ratings" else "-o"
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, code = timed(main, ["complete", str(path), flag, str(path.with_stem("out")), "-q"])
    assert code == 0
    return seconds


def run(page, options):
    page.title("Files")
    page.text(
        "Generated data of rank 3 with noise; a tenth of a table's cells are gaps. The whole "
        "command reads, fits, and writes the filled table or, for ratings, the fit. Memory is a "
        "fresh process's peak, libraries included."
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, write in KINDS.items():
            for factor in (0.05,) if options.quick else (1, 10):
                title = write(path := Path(folder, name), factor)
                measured = isolated(time_reading, path), isolated(time_command, path)
                cells = [f"{seconds:.1f} s, {peak / 1e9:.2f} GB" for seconds, peak in measured]
                rows.append([title, f"{path.stat().st_size / 1e6:.1f} MB", *cells])
    page.table(["File", "Size", "Reading", "The whole command"], rows)
