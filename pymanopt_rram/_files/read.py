"""Reading a matrix from a file of any supported format."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._entries.axes import Axes
from .._entries.ingest import to_triplets
from .._runtime.checks import check_memory, require
from . import workbook
from .layout import triplet_columns
from .long_triplets import read_long_triplets
from .numbers import NumberStyle
from .options import Options
from .sheet import sheet_from_frame, sheet_from_rows
from .source import Source
from .tables import Table, read_triplets
from .text import TextFile, read_bytes

# A text file beyond this size is first judged by its head, in case it is a long list of triplets.
HEAD_BYTES = 2**16


def file_kind(path: Path) -> str:
    """The format, by the file's content rather than its name."""
    if path.is_dir() and any(path.glob("*.parquet")):
        return "parquet"
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise ValueError("it is a pipe or a device, which can be read only once; save it to a file")
    start = read_bytes(path, 64)
    if start.startswith(b"PK\3\4"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return "xlsx"
        if all(name.endswith(".npy") for name in names):
            return "npz"
        raise ValueError(
            "this archive is no workbook and no sparse matrix; unpack it, or save it as xlsx"
        )
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "this is an old .xls workbook, or an encrypted one; save it as xlsx or CSV"
        )
    if b"%%matrixmarket" in start.replace(b"\0", b"").lower()[:24]:
        return "mtx"
    return (
        "parquet"
        if start.startswith(b"PAR1")
        else "npy"
        if start.startswith(b"\x93NUMPY")
        else "text"
    )


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, SyntaxError) as error:
        raise ValueError(f"{path}: the file is truncated or damaged ({error})") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from error


def read_matrix(path: Path, options: Options) -> Source:
    with blaming(path):
        kind = file_kind(path)
        readers = {"text": _read_text, "xlsx": _read_workbook, "parquet": _read_parquet}
        return readers[kind](path, options) if kind in readers else _read_array(path, kind, options)


def _read_text(path: Path, options: Options) -> Source:
    file = TextFile.read(path, options.encoding, HEAD_BYTES)
    if not file.is_whole:
        # What the quick reader cannot take, the careful one reads, or names the line at fault.
        with suppress(ValueError, pd.errors.ParserWarning):
            if quick := read_long_triplets(path, file, options):
                return quick
        file = TextFile.read(path, options.encoding)
    sheet = sheet_from_rows(file.rows(), file.separator, options)
    if columns := triplet_columns(sheet, options, file.separator):
        return read_triplets(sheet, columns, "text", file.describe())
    table = Table(sheet, options)
    return replace(table.source("text", file.describe()), rewrite=partial(table.rewrite_text, file))


def _read_workbook(path: Path, options: Options) -> Source:
    rows, title, first_column = workbook.read_rows(path)
    # Numbers come with a point. Only text cells can have anything else.
    sheet, origin = sheet_from_rows(rows, ",", options), f"sheet {title!r} of a workbook"
    if columns := triplet_columns(sheet, options, None):
        return read_triplets(sheet, columns, "xlsx", origin)
    table = Table(sheet, options)
    return replace(
        table.source("xlsx", origin), rewrite=partial(table.rewrite_workbook, path, first_column)
    )


def read_parquet_frame(path: Path) -> tuple[pd.DataFrame, list[Any]]:
    """The columns, with those of a labelled index first, and the names of that index."""
    require("pyarrow", "parquet")
    frame = pd.read_parquet(path)
    if frame.index.names == [None] and frame.index.dtype.kind == "i":
        return frame, []
    return frame.reset_index(allow_duplicates=True), list(frame.index.names)


def _read_parquet(path: Path, options: Options) -> Source:
    frame, index_names = read_parquet_frame(path)
    sheet = sheet_from_frame(frame, options)
    if columns := triplet_columns(sheet, options, None):
        return read_triplets(sheet, columns, "parquet", "Parquet")
    if index_names and not options.columns:
        others = range(len(index_names), frame.shape[1])
        options = replace(
            options, columns=tuple(sheet.name(j) for j in others if sheet.is_numeric(j))
        )
    table = Table(sheet, options)

    def rewrite(filled: Any, target: Path) -> None:
        result = table.as_frame(filled).set_axis(frame.columns, axis=1).set_axis(frame.index)
        if index_names:
            result = result.set_index(list(frame.columns[: len(index_names)])).rename_axis(
                index_names
            )
        result.to_parquet(target)

    return replace(table.source("parquet", "Parquet"), rewrite=rewrite)


def _read_array(path: Path, kind: str, options: Options) -> Source:
    import scipy.sparse

    if kind == "npy":
        matrix, description = np.load(path, mmap_mode="r", allow_pickle=False), "a NumPy array"
        if options.layout == "triplets" and matrix.ndim == 2:
            sheet = replace(sheet_from_frame(pd.DataFrame(matrix), options), names=None)
            return read_triplets(
                sheet, triplet_columns(sheet, options, None) or [], kind, description
            )
    elif kind == "npz":
        with np.load(path, allow_pickle=False) as archive:
            if "format" not in archive:
                raise ValueError(
                    "this .npz holds no sparse matrix, as scipy.sparse.save_npz writes it"
                )
        matrix, description = scipy.sparse.load_npz(path), "a SciPy sparse matrix"
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    else:
        matrix, description = _read_matrix_market(path), "Matrix Market, with ids from 1"
    if options.columns:
        raise ValueError("--columns does not apply to a plain matrix")
    data = to_triplets(matrix, None)
    data = replace(data, values=NumberStyle(na_values=options.na_values).without_marks(data.values))
    if kind == "mtx":
        data = replace(data, axes=Axes(tuple(pd.RangeIndex(1, size + 1) for size in data.shape)))
    return Source(data, description, kind, as_frame=pd.DataFrame)


def _read_matrix_market(path: Path) -> Any:
    import scipy.io

    data = read_bytes(path)
    if not data.startswith(b"%%") or b"\r" in data[:200]:
        data = "".join(line.strip() + "\n" for line in TextFile.read(path, None).lines).encode()
    data = data.rstrip() + b"\n"
    height, width, count, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
    if field == "pattern":
        raise ValueError("a Matrix Market pattern file has no values to complete")
    if field == "complex":
        raise ValueError("the file has complex values; only real matrices can be completed")
    check_memory(f"a {height:,} × {width:,} matrix of {count:,} entries", 16 * count)
    _check_entry_lines(data, field)
    return scipy.io.mmread(io.BytesIO(data))


def _check_entry_lines(data: bytes, field: str) -> None:
    """SciPy reads `1,5` as 1 without a word, and so `1.5` in a file of integers."""
    size_line = re.search(rb"^[ \t]*\d.*\n", data, re.MULTILINE)
    stray = rb"[^-+\d\s]" if field == "integer" else rb"[^-+.\d\seEnNaAiIfF]"
    if size_line and (found := re.compile(stray).search(data, size_line.end())):
        line = data.count(b"\n", 0, found.start()) + 1
        raise ValueError(
            f"line {line}: {found[0].decode('latin-1')!r} has no place in a {field} entry"
        )
