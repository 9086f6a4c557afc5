"""Reading a matrix from a file of any supported format."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import TYPE_CHECKING
from xml.parsers.expat import ExpatError

import numpy as np

from pymanopt_rram._support.runtime.checks import require, warn
from pymanopt_rram._support.runtime.threads import parallel_map
from pymanopt_rram._support.runtime.wording import counted

from .formats.arrays import read_matrix_market, read_npy, read_npz
from .formats.parquet import read_parquet
from .layout.roles import triplet_columns
from .layout.sheet import sheet_from_rows
from .limits import check_text
from .options import AmbiguousError, Options
from .source import Source
from .tables import Table
from .text.delimited import TextFile
from .text.encoding import detect_encoding, read_bytes
from .text.long_triplets import load_piece, pieces, plan_triplets
from .triplets import read_triplets, triplets_source

if TYPE_CHECKING:
    from .formats.workbook import Worksheet

# A text file beyond this size is first judged by its head, in case it is a long list of triplets.
HEAD_BYTES = 2**17

_STARTS = {b"PAR1": "parquet", b"\x93NUMPY": "npy"}
_DAMAGE = zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError
_BAD_SYNTAX = SyntaxError, ExpatError, TokenError


def read_matrix(path: Path, options: Options) -> Source:
    readers = {
        "text": _read_text,
        "xlsx": _read_workbook,
        "parquet": read_parquet,
        "npy": read_npy,
        "npz": read_npz,
        "mtx": read_matrix_market,
    }
    with blaming(path):
        check_flags(kind := file_kind(path), options)
        return readers[kind](path, options)


def file_kind(path: Path) -> str:
    """The format, by the file's content rather than its name."""
    if path.is_dir():
        if any(each.is_file() and read_bytes(each, 4) == b"PAR1" for each in path.rglob("*")):
            return "parquet"
        raise ValueError("it is a folder, and holds no Parquet file")
    if path.exists() and not path.is_file():
        raise ValueError("it is a pipe or a device, which can be read only once; save it to a file")
    start = read_bytes(path, 64)
    if start.startswith(b"PK\3\4"):
        return _archive_kind(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls workbook or an encrypted one; save it as xlsx or CSV")
    if b"%%matrixmarket" in start.replace(b"\0", b"").lower()[:24]:
        return "mtx"
    return next((kind for magic, kind in _STARTS.items() if start.startswith(magic)), "text")


def _archive_kind(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    raise ValueError("this archive is no workbook or sparse matrix; unpack it, or save it as xlsx")


def check_flags(kind: str, options: Options) -> None:
    if options.sheet is not None and kind != "xlsx":
        raise ValueError("--sheet applies only to a workbook")
    if options.skip_rows and kind not in ("text", "xlsx"):
        raise ValueError("--skip-rows applies only to text and workbooks")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with reading it."""
    try:
        yield
    except (*_DAMAGE, *_BAD_SYNTAX) as error:
        raise ValueError(f"{path}: the file is truncated or damaged ({error})") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from error
    except MemoryError:
        raise ValueError(f"{path}: it does not fit in this process's memory") from None


def read_text_file(path: Path, options: Options, head: TextFile | None = None) -> TextFile:
    """All of a file, if it is not too large to hold."""
    file = head or TextFile.read(path, options, HEAD_BYTES)
    if not file.is_whole:
        check_text(path, file.separator)
        file = TextFile.read(path, options)
    file.encoding.warn_if_guessed()
    return file


def read_sheet_of(path: Path, options: Options) -> "Worksheet":
    require("openpyxl", "excel")
    from .formats.workbook import read_worksheet

    return read_worksheet(path, options)


def _read_text(path: Path, options: Options) -> Source:
    head = TextFile.read(path, options, HEAD_BYTES)
    if not head.is_whole and (source := _read_long_triplets(path, head, options)):
        return source
    file = read_text_file(path, options, head)
    sheet = sheet_from_rows(file.rows, file.separator, options)
    origin = file.describe(file.encoding)
    if columns := triplet_columns(sheet, options, file.separator):
        return read_triplets(sheet, columns, "text", origin)
    table = Table(sheet, options)
    return replace(table.source("text", origin), rewrite=partial(table.rewrite_text, file))


def _read_long_triplets(path: Path, head: TextFile, options: Options) -> Source | None:
    """None if the head shows a table, or too little to tell."""
    try:
        planned = plan_triplets(head, options) if len(head.rows) > 1 else None
    except AmbiguousError:
        return None
    if not planned:
        return None
    check_text(path)
    plan, sheet = planned
    encoding = detect_encoding(path, options.encoding)
    encoding.warn_if_guessed()
    parts = list(parallel_map(partial(load_piece, plan=plan), list(pieces(path, encoding, plan))))
    return triplets_source(parts, sheet, plan.columns, "text", head.describe(encoding))


def _read_workbook(path: Path, options: Options) -> Source:
    worksheet = read_sheet_of(path, options)
    # Numbers come with a point. Only text cells can have anything else.
    sheet = sheet_from_rows(worksheet.rows, ",", options)
    origin = f"sheet {worksheet.title!r} of a workbook"
    if (is_stale := worksheet.stale_cells(sheet)).any():
        warn(
            f"the fit leaves out {counted(is_stale.sum(), 'formula')} whose saved value may count "
            f"a gap as 0, starting at {sheet.where(*np.argwhere(is_stale)[0])}"
        )
        numbers = np.where(is_stale, np.nan, sheet.numbers)
        sheet = replace(sheet, numbers=numbers, words=sheet.words & ~is_stale)
    if columns := triplet_columns(sheet, options, None):
        return read_triplets(sheet, columns, "xlsx", origin)
    table = Table(sheet, options)
    is_locked = worksheet.locked(np.array([row.line for row in sheet.rows or []]), sheet.width)
    return replace(
        table.source(worksheet.kind, origin),
        rewrite=partial(table.rewrite_workbook, worksheet),
        is_locked=table.in_its_columns(is_locked),
        is_formula=table.in_its_columns(is_stale),
    )
