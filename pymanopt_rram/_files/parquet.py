"""Parquet: one file, or a folder of them, partitioned as by Hive or not."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .._algebra.arrays import Array
from .._runtime.checks import require
from .._runtime.resources import check_memory
from .layout import triplet_columns
from .limits import BYTES_PER_CELL
from .options import Options
from .sheet import sheet_from_frame
from .source import Source
from .tables import Table
from .triplets import read_triplets

if TYPE_CHECKING:
    from pyarrow.dataset import Partitioning


def read_parquet(path: Path, options: Options) -> Source:
    frame, index_names = read_parquet_frame(path)
    sheet = sheet_from_frame(frame, options)
    if columns := triplet_columns(sheet, options, None):
        return read_triplets(sheet, columns, "parquet", "Parquet")
    partitions = hive_keys(path).schema.names
    keys = [j for j, name in enumerate(frame.columns) if j < len(index_names) or name in partitions]
    table = Table(sheet, options, frozenset(keys))

    def rewrite(filled: Array, target: Path) -> None:
        result = table.as_frame(filled).set_axis(frame.columns, axis=1).set_axis(frame.index)
        if index_names:
            index_columns = list(frame.columns[: len(index_names)])
            result = result.set_index(index_columns).rename_axis(index_names)
        result.to_parquet(target)

    return replace(table.source("parquet", "Parquet"), rewrite=rewrite)


def read_parquet_frame(path: Path) -> tuple[pd.DataFrame, list[object]]:
    """The columns, with those of a labelled index first, and the names of that index."""
    keys = hive_keys(path)
    _check_size(path)
    frame = pd.read_parquet(path, partitioning=keys)
    if frame.index.names == [None] and frame.index.dtype.kind == "i":
        return frame, []
    return frame.reset_index(allow_duplicates=True), list(frame.index.names)


def hive_keys(path: Path) -> "Partitioning":
    """The columns that folders such as `user=007` stand for. As text, they keep their zeros."""
    arrow, datasets = require("pyarrow", "parquet"), require("pyarrow.dataset", "parquet")
    folders = Path(datasets.dataset(path).files[0]).parent.parts[len(path.parts) :]
    names = [folder.partition("=")[0] for folder in folders if "=" in folder]
    schema = arrow.schema([(name, arrow.string()) for name in names])
    return datasets.partitioning(schema, flavor="hive")


def _check_size(path: Path) -> None:
    cells = size = 0
    for fragment in require("pyarrow.dataset", "parquet").dataset(path).get_fragments():
        cells += fragment.metadata.num_rows * fragment.metadata.num_columns
        size += sum(group.total_byte_size for group in fragment.row_groups)
    # Its numbers need no text, which is about half of what a cell takes otherwise.
    check_memory(f"a file of {cells:,} cells", BYTES_PER_CELL / 2 * cells + 2 * size)
