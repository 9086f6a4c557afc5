"""Writing results, each in the format that its file name asks for."""

import gzip
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import scipy.io

from pymanopt_rram._completion.frames.row_labels import warn_of_gaps_in
from pymanopt_rram._completion.frames.table_fit import TableFit
from pymanopt_rram._completion.model.completion import state_of
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.atomic import replacing
from pymanopt_rram._support.runtime.checks import require, warn
from pymanopt_rram._support.runtime.resources import check_memory
from pymanopt_rram._support.runtime.wording import counted

from .formats.compose import check_fits_worksheet, check_frame_fits_worksheet, guarded
from .source import Source

_KINDS = {
    ".xlsx": "xlsx",
    ".xlsm": "xlsm",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".npy": "npy",
    ".mtx": "mtx",
}
_TEXT = ".csv", ".tsv", ".txt", ".tab", ".psv", ".dat", ".data", ".text", ".out", ".tmp", ""


def output_kind(path: Path) -> str:
    name = path.name.lower()
    if (ending := Path(name).suffix) in _KINDS:
        return _KINDS[ending]
    inner = Path(name.removesuffix(".gz")).suffix
    if inner in _TEXT or inner[1:].isdecimal():
        return "text"
    raise ValueError(
        f"cannot write {inner + '.gz' * name.endswith('.gz')}, as {path} asks; choose .csv, .tsv "
        f"or .txt, with or without .gz, or one of {', '.join(_KINDS)}"
    )


def check_output(path: Path, source: Source) -> None:
    """Refuse now what could not be written after the fit."""
    kind, shape = output_kind(path), source.data.shape
    if kind == "xlsm" and source.kind != "xlsm":
        raise ValueError(f"only a table from a workbook with macros fits {path}; choose .xlsx")
    if kind == "xlsx" and source.kind in ("xlsm", "xltx"):
        advice = "; to keep them and the macros, choose .xlsm" * (source.kind == "xlsm")
        warn(f"{path} gets the table without other sheets or formats{advice}")
    check_memory(f"the filled {shape[0]:,} × {shape[1]:,} table", 32 * shape[0] * shape[1])
    if kind == "xlsx":
        check_fits_worksheet(shape[0], shape[1] + (source.as_frame is None))
        if source.rewrite and source.as_frame and source.kind != kind:  # It has text, too.
            check_frame_fits_worksheet(source.as_frame(_unfilled(source)))
    elif kind == "parquet":
        require("pyarrow", "parquet")


def _unfilled(source: Source) -> Array:
    """What `as_frame` takes, with no gap filled."""
    observed = _observed(source, "last")
    if (categories := source.categories) is None:
        return observed
    return np.hstack([observed[:, : observed.shape[1] - len(categories.owners)], categories.codes])


def write_filled(source: Source, fitted: TableFit, duplicates: str, path: Path) -> tuple[int, int]:
    """Write the matrix with estimates in its gaps. Returns how many were filled, and left."""
    observed, kind = _observed(source, duplicates), output_kind(path)
    fit, filled = fitted.fit, fitted.filled(observed)[0]
    is_gap = np.isnan(observed[:, : fitted.width])
    if not source.is_table and (ends := state_of(fit).rating_range):
        np.clip(filled, *ends, out=filled, where=is_gap)
    if kind not in ("npy", "mtx"):
        warn_of_gaps_in(source.left_with_gaps, "to fill a category, name it in --categorical")
    if (categories := source.categories) and kind not in ("npy", "mtx"):
        categories.warn_of_single_levels()
        filled = np.hstack([filled, categories.likeliest(fit, observed)])
        is_gap = np.hstack([is_gap, np.isnan(categories.codes)])
    rewrite = source.rewrite if kind == source.kind else None
    if rewrite and source.is_formula is not None:
        filled[source.is_formula], is_gap[source.is_formula] = np.nan, False
    if rewrite and source.is_locked is not None and (is_left := source.is_locked & is_gap).any():
        filled[is_left] = np.nan
        warn(
            f"{counted(is_left.sum(), 'gap')} could not be filled, because of merged cells or "
            "shared formulas; to fill all gaps, write to .csv or .parquet"
        )

    with replacing(path) as partial:
        if rewrite:
            rewrite(filled, partial)
        elif kind in ("npy", "mtx"):
            _write_array(filled, partial, kind)
        elif source.as_frame:
            _write(source.as_frame(filled), partial, path)
        else:
            frame = pd.DataFrame(filled, fit.row_labels, fit.column_labels.astype(str), copy=False)
            corner = fit.row_labels.name or "row"
            _write(frame.reset_index(names=corner, allow_duplicates=True), partial, path)
    left = int(np.sum(np.isnan(filled) & is_gap))
    return int(is_gap.sum()) - left, left


def check_holds_ids(path: Path) -> None:
    if output_kind(path) in ("npy", "mtx", "xlsm"):
        raise ValueError(f"{path.suffix} cannot hold ids; choose .csv, .xlsx or .parquet")


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    if output_kind(path) == "xlsx":
        check_frame_fits_worksheet(frame)
    with replacing(path) as partial:
        _write(frame, partial, path)


def _observed(source: Source, duplicates: str) -> Array:
    """The given values as a table. One that comes twice is settled as it was for the fit."""
    data = source.data
    weights = 1.0 if source.weights is None else source.weights
    cells = pd.DataFrame({"i": data.rows, "j": data.columns, "x": data.values, "w": weights})
    cells = cells.dropna()
    # A value of weight 0 is kept only where no other is given.
    cells = cells.sort_values("w", key=lambda column: column > 0, kind="stable")
    table = np.full(data.shape, np.nan)
    last = cells.drop_duplicates(["i", "j"], keep="last")
    table[last["i"], last["j"]] = last["x"]
    if duplicates == "mean":
        repeated = cells[cells.duplicated(["i", "j"], keep=False) & (cells["w"] > 0)]
        sums = repeated.eval("x = x * w").groupby(["i", "j"], as_index=False).sum()
        table[sums["i"], sums["j"]] = sums["x"] / sums["w"]
    return table


def _write_array(filled: Array, target: Path, kind: str) -> None:
    with target.open("wb") as file:
        if kind == "npy":
            # Given a real file, NumPy would overlook a failure to write the last bytes.
            np.save(SimpleNamespace(write=file.write), filled)
        else:
            scipy.io.mmwrite(file, filled, symmetry="general")


def _write(frame: pd.DataFrame, target: Path, name: Path) -> None:
    """Write to `target` in the format of `name`."""
    kind, header = output_kind(name), frame.columns.dtype.kind != "i"
    if kind == "xlsx":
        from .formats.new_workbook import write_workbook  # It needs an extra.

        write_workbook(frame, target, header)
    elif kind == "parquet":
        require("pyarrow", "parquet")
        frame.rename(columns=str).to_parquet(target, index=False)
    else:
        separator = "\t" if {".tsv", ".tab"} & set(map(str.lower, name.suffixes)) else ","
        # Left to itself, gzip would store the name of the partial file.
        is_packed = name.suffix.lower() == ".gz"
        with (
            target.open("wb") as file,
            gzip.GzipFile(name.stem, "wb", 6, file) if is_packed else nullcontext(file) as stream,
        ):
            guarded(frame).to_csv(stream, sep=separator, index=False, header=header)
