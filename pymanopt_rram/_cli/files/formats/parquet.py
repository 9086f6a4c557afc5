"""Parquet: one file, or a folder of them, partitioned as by Hive or not.

The Arrow table is kept as it was read. Only the gaps that are filled change in it.
"""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import require, warn
from pymanopt_rram._support.runtime.resources import check_memory
from pymanopt_rram._support.runtime.wording import listed

from ..layout.roles import triplet_columns
from ..layout.sheet import sheet_from_frame
from ..limits import BYTES_PER_CELL
from ..options import Options
from ..source import Source
from ..tables import Table
from ..text.encoding import read_bytes
from ..triplets import read_triplets

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from pyarrow.dataset import Partitioning
    from pyarrow.parquet import FileMetaData

_ENDINGS = ".parquet", ".parq", ".pq"
_DOCUMENT = re.compile(r"(?i)readme|licen[cs]e")
# Nanoseconds reach from 1677 to 2262.
_MOST_MICROSECONDS = 2**63 // 1000


def read_parquet(path: Path, options: Options) -> Source:
    given, has_int96 = _read(path)
    from . import arrow

    frame, origins, index_count = arrow.as_frame(given)
    sheet = sheet_from_frame(frame, options)
    if columns := triplet_columns(sheet, options, None):
        return read_triplets(sheet, columns, "parquet", "Parquet")
    partitions = hive_keys(path).schema.names
    keys = set(range(index_count))
    for j, origin in enumerate(origins[index_count:], index_count):
        field = given.field(origin)
        if field.name in partitions or not arrow.could_hold_numbers(field.type):
            keys.add(j)
    # Text that looks like numbers is codes, unless the file stores all its numbers in that way.
    others = set(range(len(origins))) - keys
    texts = {j for j in others if arrow.holds_text(given.field(origins[j]).type)}
    table = Table(sheet, options, frozenset(keys | texts if others - texts else keys))

    def rewrite(filled: Array, target: Path) -> None:
        result = given
        for j, rows, values in table.new_numbers(filled):
            texts = (sheet.style.format(value, sheet.units.get(j)) for value in values.tolist())
            column = arrow.with_numbers(given.column(origins[j]), rows, values, texts)
            result = result.set_column(origins[j], given.field(origins[j]), column)
        for j, rows, sources in table.new_levels(filled):
            column = arrow.with_copies(given.column(origins[j]), rows, sources)
            result = result.set_column(origins[j], given.field(origins[j]), column)
        write = require("pyarrow.parquet", "parquet").write_table
        write(result, target, use_deprecated_int96_timestamps=has_int96)

    return replace(table.source("parquet", "Parquet"), rewrite=rewrite)


def read_parquet_frame(path: Path) -> "pd.DataFrame":
    """The columns, with those of a labelled index first."""
    table = _read(path)[0]
    from . import arrow

    return arrow.as_frame(table).frame


def data_files(path: Path) -> list[Path]:
    """The file, or those of a folder in their order. Arrow hides the names with `_` and `.` too."""
    if not path.is_dir():
        return [path]
    files: list[Path] = []
    others: list[Path] = []
    for each in sorted(path.rglob("*"), key=lambda each: _natural(each.as_posix())):
        if each.is_file() and not any(part[0] in "._" for part in each.relative_to(path).parts):
            is_data = each.suffix.lower() in _ENDINGS or read_bytes(each, 4) == b"PAR1"
            (files if is_data else others).append(each)
    if not files:
        raise ValueError("the folder holds no Parquet file with data, only metadata")
    if names := [each.name for each in others if not _DOCUMENT.match(each.name)]:
        warn(f"only Parquet files are read from {path}, and not {listed(names)}")
    return files


def hive_keys(path: Path) -> "Partitioning":
    """The columns that folders such as `user=007` stand for. As text, they keep their zeros."""
    arrow, datasets = require("pyarrow", "parquet"), require("pyarrow.dataset", "parquet")
    with warnings.catch_warnings(action="ignore"):  # Reading the files gives them.
        folders = data_files(path)[0].parent.parts[len(path.parts) :]
    names = [folder.partition("=")[0] for folder in folders if "=" in folder]
    schema = arrow.schema([(name, arrow.string()) for name in names])
    return datasets.partitioning(schema, flavor="hive")


def _read(path: Path) -> tuple["pa.Table", bool]:
    """The table, and whether its times are stored as INT96, as Spark writes them."""
    parquet = require("pyarrow.parquet", "parquet")
    from .arrow import know_periods

    know_periods()
    path = path.absolute()  # Arrow takes a relative name with a colon for an address.
    files = data_files(path)
    described = [parquet.read_metadata(each) for each in files]
    cells = sum(each.num_rows * each.num_columns for each in described)
    groups = [each.row_group(k) for each in described for k in range(each.num_row_groups)]
    size = sum(group.total_byte_size for group in groups)
    # Its numbers need no text, which is about half of what a cell takes otherwise.
    check_memory(f"a file of {cells:,} cells", BYTES_PER_CELL / 2 * cells + 2 * size)
    has_int96 = any(map(_int96_columns, described))
    is_far = any(map(_has_far_times, files, described))
    return _joined(path, files, "us" if is_far else "ns"), has_int96


def _int96_columns(metadata: "FileMetaData") -> list[str]:
    return [column.path for column in metadata.schema if column.physical_type == "INT96"]


def _has_far_times(path: Path, metadata: "FileMetaData") -> bool:
    """Whether nanoseconds, in which Arrow reads INT96, would wrap around."""
    if not (names := _int96_columns(metadata)):
        return False
    file = require("pyarrow.parquet", "parquet").ParquetFile(path, coerce_int96_timestamp_unit="us")
    with file:
        columns = file.read(names).flatten().columns
    times = (each.drop_null() for each in columns if str(each.type).startswith("timestamp"))
    return any((abs(each.cast("int64").to_numpy()) > _MOST_MICROSECONDS).any() for each in times)


def _joined(path: Path, files: list[Path], int96_unit: str) -> "pa.Table":
    """With the columns of all files. Arrow would go by the first file alone."""
    arrow, datasets = require("pyarrow", "parquet"), require("pyarrow.dataset", "parquet")
    if not path.is_dir():
        parquet = require("pyarrow.parquet", "parquet")
        return parquet.ParquetFile(path, coerce_int96_timestamp_unit=int96_unit).read()
    names, keys = [each.as_posix() for each in files], hive_keys(path)
    form = datasets.ParquetFileFormat(coerce_int96_timestamp_unit=int96_unit)
    fragments = datasets.dataset(names, format=form).get_fragments()
    schemas = [each.physical_schema for each in fragments]
    stored = arrow.unify_schemas(schemas, promote_options="permissive")
    added = [field for field in keys.schema if field.name not in stored.names]
    schema = arrow.schema([*stored, *added], stored.metadata)
    base = path.as_posix()
    return datasets.dataset(
        names, schema, form, partitioning=keys, partition_base_dir=base
    ).to_table()


def _natural(name: str) -> list[str | int]:
    """A key by which part 2 comes before part 10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]
