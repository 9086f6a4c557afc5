"""Writing results, each in the format that its file name asks for."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from .._fit.completion import Completion
from .._fit.fill import filled_values
from .._runtime.atomic import replacing
from .._runtime.checks import check_memory, require
from . import workbook
from .source import Source

_KINDS = {".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet", ".npy": "npy", ".mtx": "mtx"}
_UNWRITABLE = (".npz", ".xls", ".ods", ".json", ".zip", ".bz2", ".xz")


def output_kind(path: Path) -> str:
    if (suffix := path.suffix.lower()) in _UNWRITABLE:
        raise ValueError(
            f"cannot write {suffix}; choose .csv, .tsv, .gz or one of {', '.join(_KINDS)}"
        )
    return _KINDS.get(suffix, "text")


def check_output(path: Path, shape: tuple[int, int]) -> None:
    """Refuse now what could not be written after the fit."""
    kind = output_kind(path)
    check_memory(f"the filled {shape[0]:,} × {shape[1]:,} table", 16 * shape[0] * shape[1])
    if kind == "xlsx":
        workbook.check_shape(*shape)
    elif kind == "parquet":
        require("pyarrow", "parquet")


def write_filled(source: Source, fit: Completion, duplicates: str, path: Path) -> None:
    """Write the matrix with estimates in its gaps, and its observed cells as they were."""
    values, kind = np.full(fit.shape, np.nan), output_kind(path)
    cells = pd.DataFrame(
        {name: getattr(source.data, name) for name in ("rows", "columns", "values")}
    ).dropna()
    if duplicates != "error":
        cells = cells.groupby(["rows", "columns"], as_index=False).agg(duplicates)
    values[cells["rows"], cells["columns"]] = cells["values"]
    filled = filled_values(fit, values)

    with replacing(path) as partial:
        if kind == source.kind and source.rewrite:
            source.rewrite(filled, partial)
        elif kind in ("npy", "mtx"):
            with partial.open("wb") as file:
                if kind == "npy":
                    np.save(file, filled)
                else:
                    scipy.io.mmwrite(file, filled, symmetry="general")
        elif source.as_frame:
            _write(source.as_frame(filled), partial)
        else:
            frame = pd.DataFrame(filled, fit.row_labels, fit.column_labels.astype(str), copy=False)
            _write(
                frame.reset_index(names=fit.row_labels.name or "row", allow_duplicates=True),
                partial,
            )


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    if output_kind(path) in ("npy", "mtx"):
        raise ValueError(f"{path.suffix} cannot hold ids; choose .csv, .xlsx or .parquet")
    if output_kind(path) == "xlsx":
        workbook.check_shape(*frame.shape)
    with replacing(path) as partial:
        _write(frame, partial)


def _write(frame: pd.DataFrame, path: Path) -> None:
    kind, header = output_kind(path), frame.columns.dtype.kind != "i"
    if kind == "xlsx":
        workbook.write_frame(frame, path, header)
    elif kind == "parquet":
        require("pyarrow", "parquet")
        frame.rename(columns=str).to_parquet(path, index=False)
    else:
        separator = "\t" if ".tsv" in path.name.lower() else ","
        frame.to_csv(path, sep=separator, index=False, header=header)
