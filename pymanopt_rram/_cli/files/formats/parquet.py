"""Parquet: one file, or a folder of them, partitioned as by Hive or not.

The Arrow table is kept as it was read. Only the gaps that are filled change in it.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import require
from pymanopt_rram._support.runtime.resources import check_memory

from ..layout.roles import triplet_columns
from ..layout.sheet import sheet_from_frame
from ..limits import BYTES_PER_CELL
from ..options import Options
from ..source import Source
from ..tables import Table
from ..triplets import read_triplets

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from pyarrow.dataset import Partitioning


def read_parquet(path: Path, options: Options) -> Source:
    given = _read(path)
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
        require("pyarrow.parquet", "parquet").write_table(result, target)

    return replace(table.source("parquet", "Parquet"), rewrite=rewrite)


def read_parquet_frame(path: Path) -> "pd.DataFrame":
    """The columns, with those of a labelled index first."""
    table = _read(path)
    from . import arrow

    return arrow.as_frame(table).frame


def hive_keys(path: Path) -> "Partitioning":
    """The columns that folders such as `user=007` stand for. As text, they keep their zeros."""
    arrow, datasets = require("pyarrow", "parquet"), require("pyarrow.dataset", "parquet")
    if not (files := datasets.dataset(path).files):
        raise ValueError("the folder holds no Parquet file with data, only metadata")
    folders = Path(files[0]).parent.parts[len(path.parts) :]
    names = [folder.partition("=")[0] for folder in folders if "=" in folder]
    schema = arrow.schema([(name, arrow.string()) for name in names])
    return datasets.partitioning(schema, flavor="hive")


def _read(path: Path) -> "pa.Table":
    """With the columns of all files. Arrow would go by the first file alone."""
    arrow, datasets = require("pyarrow", "parquet"), require("pyarrow.dataset", "parquet")
    from .arrow import know_periods

    know_periods()
    keys = hive_keys(path)
    fragments = sorted(datasets.dataset(path).get_fragments(), key=lambda each: _natural(each.path))
    cells = sum(each.metadata.num_rows * each.metadata.num_columns for each in fragments)
    size = sum(group.total_byte_size for each in fragments for group in each.row_groups)
    # Its numbers need no text, which is about half of what a cell takes otherwise.
    check_memory(f"a file of {cells:,} cells", BYTES_PER_CELL / 2 * cells + 2 * size)
    if not path.is_dir():
        return require("pyarrow.parquet", "parquet").ParquetFile(path).read()
    schemas = [each.physical_schema for each in fragments]
    stored = arrow.unify_schemas(schemas, promote_options="permissive")
    added = [field for field in keys.schema if field.name not in stored.names]
    schema = arrow.schema([*stored, *added], stored.metadata)
    files, base = [each.path for each in fragments], path.as_posix()
    return datasets.dataset(files, schema, partitioning=keys, partition_base_dir=base).to_table()


def _natural(name: str) -> list[str | int]:
    """A key by which part 2 comes before part 10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]
