"""From a Dask DataFrame of triplets to blocks on the workers. The driver sees only counts."""

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import require

from .axes import Axes
from .block import Block, DuplicateCellError, balanced_cuts
from .cluster import ClusterBlocks
from .entries import Entries
from .validation import (
    check_shape,
    check_size,
    explain_duplicate,
    observed_only,
    positions,
    real_numbers,
)

_NAMES = "row", "column"
_WEIGHT = "weight of the entry"
# Far more than locally, as each block costs a task and a copy of the short side's factors.
_BLOCK_ENTRIES = 25_000_000


def ingest_frame(frame: Any, shape: Any, duplicates: str, weights: Any) -> tuple[Entries, Axes]:
    """Shuffle the entries, once, into blocks of consecutive lines of the long side."""
    distributed = require("distributed", "dask")
    try:
        client = distributed.get_client()
    except ValueError:
        raise ValueError("a Dask DataFrame needs a distributed.Client; start one first") from None
    if len(frame.columns) != 3:
        raise ValueError(
            f"a Dask DataFrame must have three columns (row, column, value): {list(frame.columns)}"
        )
    if set(frame.columns) == {*_NAMES, "value"}:
        frame = frame[[*_NAMES, "value"]]
    # Evaluated once: a lazy frame, such as an unseeded split, may give other rows each time.
    parts = client.compute(_partitions(frame, weights))
    marks = client.map(_mark, parts, pure=False)
    meta = frame._meta if weights is None else frame._meta.assign(**{_WEIGHT: 1.0})
    labels, counts = zip(
        *(_survey(parts, meta, axis, shape and shape[axis]) for axis in (0, 1)), strict=True
    )
    axes, sizes = Axes(labels, open_ended=shape is None), (len(counts[0]), len(counts[1]))
    check_shape(shape, sizes)
    transposed = sizes[0] < sizes[1]
    long_counts = counts[transposed]
    workers = client.nthreads()
    places = [address for address, threads in workers.items() for _ in range(threads)] or [None]
    rounds = -(-int(long_counts.sum()) // (len(places) * _BLOCK_ENTRIES))
    cuts = balanced_cuts(long_counts, rounds * len(places))

    plan = _Plan(labels, sizes, cuts, client.gather(marks))
    encoded = [dask.delayed(_encode)(part, number, plan) for number, part in enumerate(parts)]
    coded = dd.from_delayed(encoded, _encode(meta, None, plan), verify_meta=False)
    divisions = [*range(len(cuts) - 1), len(cuts) - 2]
    shuffled = coded.set_index("block", divisions=divisions, shuffle_method="tasks").to_delayed()
    spans = [range(*ends) for ends in pairwise(cuts)]
    futures = [
        client.submit(
            _build,
            part,
            span,
            min(sizes),
            duplicates,
            pure=False,
            workers=place,
            allow_other_workers=place is not None,
        )
        for part, span, place in zip(client.compute(shuffled), spans, cycle(places), strict=False)
    ]
    blocks = ClusterBlocks(client, futures, [slice(span.start, span.stop) for span in spans])
    entries = Entries(blocks, sizes, transposed, weights is not None)
    try:
        check_size(sizes, entries.count)
    except DuplicateCellError as error:
        raise explain_duplicate(error, transposed, axes) from None
    return entries, axes


def _partitions(frame: dd.DataFrame, weights: object) -> list[Delayed]:
    """The frame's partitions, with any weights as a fourth column."""
    if weights is None:
        return frame.to_delayed()
    if not isinstance(weights, dd.Series) or weights.npartitions != frame.npartitions:
        raise ValueError("weights of a Dask DataFrame must be a Dask Series with its partitions")
    # Optimised apart, each would get its own copy of the steps that they share.
    pairs = (each.to_delayed(optimize_graph=False) for each in (frame, weights))
    return list(map(dask.delayed(_joined), *pairs))


def _joined(part: pd.DataFrame, weights: pd.Series) -> pd.DataFrame:
    if not part.index.equals(weights.index):
        raise ValueError("weights must have the same index as the data, partition by partition")
    return part.assign(**{_WEIGHT: real_numbers(weights.to_numpy()).astype(float)})


def _mark(part: pd.DataFrame) -> int:
    """A checksum of the entries. Text ids are left out, as they are slow to hash."""
    numeric = part.select_dtypes("number").assign(count=1)
    return int(pd.util.hash_pandas_object(numeric, index=False).sum())


def _survey(
    parts: list[object], meta: pd.DataFrame, axis: int, size: int | None
) -> tuple[pd.Index | None, Array]:
    """One axis's labels, if its ids are no positions, and the number of entries of each line."""
    ids = meta.iloc[:, axis]
    tallies = [dask.delayed(_tally)(part, axis) for part in parts]
    while len(tallies) > 1:
        tallies = [dask.delayed(_merge)(tallies[i : i + 8]) for i in range(0, len(tallies), 8)]
    tally = tallies[0].compute()
    if tally.empty:
        raise ValueError("the data has no observed entry")
    if tally.index.hasnans:
        raise ValueError(f"a {_NAMES[axis]} id is missing")
    if ids.dtype.kind not in "iuf":
        tally = tally.sort_index()
        return tally.index.rename(ids.name), tally.to_numpy()
    lines = positions(_NAMES[axis], tally.index.to_numpy(), size).astype(np.int64)
    size = size or int(lines.max()) + 1
    check_size((size, 1), 1)
    return None, np.bincount(lines, tally.to_numpy(), size).astype(np.int64)


def _tally(part: pd.DataFrame, axis: int) -> pd.Series:
    tally = part.iloc[:, axis].value_counts(dropna=False, sort=False)
    tally = tally[tally > 0]
    return tally.set_axis(pd.Index(tally.index.tolist())).astype(np.int64)


def _merge(tallies: list[pd.Series]) -> pd.Series:
    filled = [tally for tally in tallies if len(tally)] or tallies[:1]
    return pd.concat(filled).groupby(level=0, dropna=False).sum()


class _Plan:
    """What the survey found. As a plain class, it keeps Dask from looking into the labels."""

    def __init__(
        self,
        labels: Sequence[pd.Index | None],
        sizes: tuple[int, int],
        cuts: list[int],
        marks: list[int],
    ) -> None:
        self.labels, self.sizes, self.cuts, self.marks = labels, sizes, cuts, marks


def _encode(part: pd.DataFrame, number: int | None, plan: _Plan) -> pd.DataFrame:
    """Positions on the long and the short side, each entry's block, and its place in the input."""
    rows, columns = (_positions(part.iloc[:, axis], plan.labels[axis]) for axis in (0, 1))
    # After the loss of a worker, Dask evaluates the frame again.
    if number is not None and (_mark(part) != plan.marks[number] or np.any((rows | columns) < 0)):
        raise ValueError("the Dask DataFrame gave other rows when evaluated again; seed or save it")
    values = real_numbers(part.iloc[:, 2].to_numpy())
    rows, columns, values, weights = observed_only(rows, columns, values, _weights(part))
    long, short = (columns, rows) if plan.sizes[0] < plan.sizes[1] else (rows, columns)
    return pd.DataFrame(
        {
            "block": np.searchsorted(plan.cuts, long, side="right") - 1,
            "long": long,
            "short": short,
            "value": values.astype(float),
            "place": ((number or 0) << 36) + np.arange(len(long)),
            **({} if weights is None else {_WEIGHT: weights}),
        }
    )


def _positions(ids: pd.Series, labels: pd.Index | None) -> Array:
    return (ids.to_numpy() if labels is None else labels.get_indexer(ids)).astype(np.int32)


def _weights(part: pd.DataFrame) -> Array | None:
    return part[_WEIGHT].to_numpy() if _WEIGHT in part else None


def _build(part: pd.DataFrame, span: range, width: int, duplicates: str) -> Block:
    if duplicates == "last":
        part = part.sort_values("place")
    rows, columns, values = (part[name].to_numpy() for name in ("long", "short", "value"))
    return Block.from_triplets(span, width, rows, columns, values, duplicates, _weights(part))
