"""Having a cluster's workers read a file of triplets, by the same rules as this process."""

from functools import partial
from pathlib import Path

import dask.dataframe as dd
import pandas as pd

from .formats.parquet import hive_keys
from .layout.ids import as_text
from .layout.roles import TripletColumns, triplet_columns
from .layout.sheet import Sheet, sheet_from_frame
from .options import Options
from .read import HEAD_BYTES, blaming, check_flags, file_kind
from .source import Source
from .text.delimited import TextFile
from .text.encoding import Encoding, detect_encoding, is_gzip
from .text.long_triplets import Piece, Plan, load_piece, pieces, plan_triplets
from .triplets import Loaded, describe_triplets, load_sheet

_UNSUITED = "--scheduler needs triplets, in Parquet or in plain text that the workers can read"
_WEIGHT = "weight of the entry"


def read_on_workers(path: Path, options: Options) -> Source:
    """Triplets in Parquet or plain text, as a Dask DataFrame."""
    with blaming(path):
        check_flags(kind := file_kind(path), options)
        if kind == "parquet":
            frame, description = _parquet(path.resolve(), options)
        elif kind == "text" and not is_gzip(path):
            frame, description = _text(path.resolve(), options)
        else:
            raise ValueError(_UNSUITED)
    description += ", read by the workers"
    if options.weights is None:
        return Source(frame, description, kind)
    return Source(frame[list(frame.columns[:3])], description, kind, frame[_WEIGHT])


def _parquet(path: Path, options: Options) -> tuple[dd.DataFrame, str]:
    frame = dd.read_parquet(str(path), dataset={"partitioning": hive_keys(path)})
    if frame.index.name is not None:
        frame = frame.reset_index()
    sheet = sheet_from_frame(frame.head(10_000, npartitions=-1), options)
    if not (columns := triplet_columns(sheet, options, None)):
        raise ValueError(_UNSUITED)
    meta = _meta(sheet, columns)
    used = frame[[frame.columns[j] for j in columns if j is not None]]
    loaded = used.map_partitions(partial(_load_partition, options, list(meta.columns)), meta=meta)
    return loaded, "Parquet" + describe_triplets(sheet, columns)


def _load_partition(options: Options, names: list[str], part: pd.DataFrame) -> pd.DataFrame:
    columns = TripletColumns(0, 1, 2, 3 if _WEIGHT in names else None)
    are_integers = tuple(kind.kind in "iuf" for kind in part.dtypes.iloc[:2])
    return _as_frame(load_sheet(sheet_from_frame(part, options), columns), names, are_integers)


def _text(path: Path, options: Options) -> tuple[dd.DataFrame, str]:
    head = TextFile.read(path, options, HEAD_BYTES)
    if not (planned := plan_triplets(head, options)):
        raise ValueError(_UNSUITED)
    plan, sheet = planned
    encoding = detect_encoding(path, options.encoding)
    encoding.warn_if_guessed()
    places = [piece._replace(text="") for piece in pieces(path, encoding, plan)]
    meta = _meta(sheet, plan.columns)
    load = partial(_load_place, path, encoding, plan, list(meta.columns), places)
    frame = dd.from_map(load, range(len(places)), meta=meta, enforce_metadata=False)
    return frame, head.describe(encoding) + describe_triplets(sheet, plan.columns)


def _load_place(
    path: Path, encoding: Encoding, plan: Plan, names: list[str], places: list[Piece], index: int
) -> pd.DataFrame:
    place = places[index]
    with path.open("rb") as file:
        file.seek(place.start)
        text = file.read(place.stop - place.start).decode(encoding.name)
    return _as_frame(load_piece(place._replace(text=text), plan), names, (False, False))


def _meta(sheet: Sheet, columns: TripletColumns) -> pd.DataFrame:
    """Ids are categories, which count as labels even when they are integers."""
    names = [sheet.name(j) for j in columns[:3]] + [_WEIGHT] * (columns.weight is not None)
    kinds = "category", "category", float, float
    return pd.DataFrame(columns=names).astype(dict(zip(names, kinds, strict=False)))


def _as_frame(loaded: Loaded, names: list[str], are_integers: tuple[bool, ...]) -> pd.DataFrame:
    """Ids from text stay text: one part cannot tell whether all of them are integers."""
    ids = [
        pd.Categorical(each) if is_integer else as_text(each)
        for each, is_integer in zip(loaded[:2], are_integers, strict=True)
    ]
    return pd.DataFrame(dict(zip(names, (*ids, loaded.values, loaded.weights), strict=False)))
