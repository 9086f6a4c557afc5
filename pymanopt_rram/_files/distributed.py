"""Having a cluster's workers read a file."""

from pathlib import Path

import pandas as pd

from .._runtime.checks import require
from .layout import triplet_columns
from .long_triplets import plan_reading
from .numbers import NumberStyle
from .options import Options
from .read import HEAD_BYTES, blaming, file_kind
from .sheet import sheet_from_frame
from .source import Source
from .tables import describe_triplets
from .text import TextFile, is_gzip

_UNSUITED = (
    "--scheduler needs triplets, in Parquet or in plain 8-bit text that the workers can read"
)


def read_on_workers(path: Path, options: Options) -> Source:
    """Triplets in Parquet or plain text, as a Dask DataFrame."""
    dd = require("dask.dataframe", "dask")
    location = str(path.resolve())
    with blaming(path):
        if (kind := file_kind(path)) == "parquet":
            frame, origin = dd.read_parquet(location), "Parquet"
            sheet = sheet_from_frame(frame.head(10_000, npartitions=-1), options)
            if not (columns := triplet_columns(sheet, options, None)):
                raise ValueError(_UNSUITED)
            frame = frame[[frame.columns[j] for j in columns]]
        elif kind == "text" and not is_gzip(path):
            head = TextFile.read(path, options.encoding, HEAD_BYTES)
            if head.encoding.startswith(("utf-16", "utf-32")) or not (
                plan := plan_reading(head, options)
            ):
                raise ValueError(_UNSUITED)
            (sheet, columns, settings), origin = plan, head.describe()
            used = list(settings["dtype"])
            frame = dd.read_csv(location, usecols=used, **settings)[used]
        else:
            raise ValueError(_UNSUITED)
    names = [sheet.name(j) for j in columns]
    frame = frame.map_partitions(_labelled, names, sheet.style)
    return Source(frame, f"{origin}{describe_triplets(sheet, columns)}, read by the workers", kind)


def _labelled(part: pd.DataFrame, names: list[str], style: NumberStyle) -> pd.DataFrame:
    """Ids as categories, which count as labels even when they are integers."""
    row, column, value = (series for _, series in part.items())
    values = style.without_marks(value.to_numpy(float, na_value=float("nan")))
    columns = row.astype("category"), column.astype("category"), values
    return pd.DataFrame(dict(zip(names, columns, strict=True)))
