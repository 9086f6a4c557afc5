"""Plain matrices: `.npy`, sparse `.npz` and Matrix Market."""

import inspect
import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from pymanopt_rram._completion.entries.axes import Axes
from pymanopt_rram._completion.entries.ingest import to_triplets
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.archives import unpacked_size
from pymanopt_rram._support.runtime.resources import check_memory

from ..layout.roles import triplet_columns
from ..layout.sheet import sheet_from_frame
from ..limits import BYTES_PER_CELL, check_text
from ..options import Options
from ..source import Source
from ..text.encoding import detect_encoding, read_bytes
from ..text.numbers import NumberStyle
from ..triplets import read_triplets

_INTEGER = rb"[-+]?\d++"
_REAL = rb"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))"


def read_npy(path: Path, options: Options) -> Source:
    try:
        matrix = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise ValueError(f"the file is damaged, or holds no plain numbers ({error})") from None
    check_memory(f"an array of {matrix.size:,} cells", BYTES_PER_CELL / 2 * matrix.size)
    if options.layout == "triplets" and matrix.ndim == 2:
        sheet = replace(sheet_from_frame(pd.DataFrame(matrix), options), names=None)
        if columns := triplet_columns(sheet, options, None):
            return read_triplets(sheet, columns, "npy", "a NumPy array")
    return _source(matrix, "npy", "a NumPy array", options)


def read_npz(path: Path, options: Options) -> Source:
    with zipfile.ZipFile(path) as archive:
        if "format.npy" not in archive.namelist():
            raise ValueError("this .npz holds no sparse matrix, as scipy.sparse.save_npz writes it")
        size = unpacked_size(archive)
    check_memory(f"it unpacks to {size / 1e6:,.0f} MB, and reading that much", 4 * size)
    try:
        matrix = scipy.sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format()
    except (
        KeyError,
        IndexError,
        AttributeError,
        NotImplementedError,
        TypeError,
        ValueError,
    ) as error:
        raise zipfile.BadZipFile(str(error)) from error
    return _source(matrix, "npz", "a SciPy sparse matrix", options)


def read_matrix_market(path: Path, options: Options) -> Source:
    check_text(path)
    data = read_bytes(path)
    if not data.startswith(b"%%") or b"\r" in data[:200]:
        encoding = detect_encoding(path, options.encoding)
        text = data.removeprefix(encoding.byte_order_mark).decode(encoding.name)
        data = re.sub(r"\r\n?", "\n", text).lstrip().encode()
    data = data.rstrip() + b"\n"
    height, width, count, form, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    if field == "pattern":
        raise ValueError("a Matrix Market pattern file has no values to complete")
    if field == "complex":
        raise ValueError("the file has complex values; only real matrices can be completed")
    check_memory(f"a {height:,} × {width:,} matrix of {count:,} entries", 40 * count)
    _check_entry_lines(data, form, field)
    data = re.sub(rb"(?<=\s)\+(?=[\d.iInN])", b"", data)  # The format allows it, and SciPy not.
    # The argument came with SciPy 1.15, and 1.18 warns without it.
    has_choice = "spmatrix" in inspect.signature(scipy.io.mmread).parameters
    matrix = scipy.io.mmread(io.BytesIO(data), **({"spmatrix": False} if has_choice else {}))
    if symmetry == "skew-symmetric" and form == "coordinate":
        matrix = _with_zero_diagonal(matrix)
    source = _source(matrix, "mtx", "Matrix Market, with ids from 1", options)
    labels = pd.RangeIndex(1, height + 1), pd.RangeIndex(1, width + 1)
    return replace(source, data=replace(source.data, axes=Axes(labels)))


def _with_zero_diagonal(matrix: scipy.sparse.coo_array) -> scipy.sparse.coo_array:
    """A skew-symmetric file leaves its diagonal out because it is known, and not as gaps."""
    diagonal = np.setdiff1d(np.arange(min(matrix.shape)), matrix.row[matrix.row == matrix.col])
    cells = np.append(matrix.row, diagonal), np.append(matrix.col, diagonal)
    return scipy.sparse.coo_array((np.append(matrix.data, 0 * diagonal), cells), matrix.shape)


def _check_entry_lines(data: bytes, form: str, field: str) -> None:
    """SciPy reads as much of a number as it can, and drops the rest without a word."""
    size_line = re.search(rb"^[ \t]*\d.*\n", data, re.MULTILINE)
    ids = rb"\+?\d++[ \t]++\+?\d++[ \t]++" if form == "coordinate" else b""
    entry = ids + (_INTEGER if "integer" in field else _REAL)
    other_line = re.compile(rb"^(?![ \t]*+(?:" + entry + rb")?[ \t\r]*+$).+", re.MULTILINE)
    if size_line and (found := other_line.search(data, size_line.end())):
        line = data.count(b"\n", 0, found.start()) + 1
        text = found[0][:60].decode("latin-1").strip()
        raise ValueError(f"line {line}: {text!r} is no {field} entry of Matrix Market")


def _source(
    matrix: Array | scipy.sparse.sparray, kind: str, description: str, options: Options
) -> Source:
    if options.columns or options.weights:
        raise ValueError("--columns and --weights do not apply to a plain matrix")
    data = to_triplets(matrix, None)
    values = NumberStyle(na_values=options.na_values).without_marks(data.values)
    return Source(replace(data, values=values), description, kind, as_frame=pd.DataFrame)
