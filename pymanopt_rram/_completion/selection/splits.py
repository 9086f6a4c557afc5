"""Holding entries out, so that candidates can be compared on what they have not seen."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import Block, sample_product
from ..entries.entries import Cells, Entries
from ..entries.residuals import Factors
from .scores import Score

# Fewer held-out entries cannot overrule a model's own errors, or show even a large effect.
FEWEST_TO_STEER, FEWEST_TO_JUDGE = 50, 10
_MOST_OF_A_LINE = 0.2
_MAX_SHIFTS = 25
# Short runs of gaps may claim this share of the held-out cells, however rare they are.
_SHARE_OF_SHORT = 0.2
# Only rows without a gap can show that shares have a fixed total, and it takes so many.
_WHOLE_ROWS = 4


@dataclass(frozen=True)
class Split:
    """Entries to train on, and entries held out. With too few to split, both are all entries."""

    train: Entries
    held: Entries

    @cached_property
    def cells(self) -> Cells:
        return self.held.cells()

    @property
    def is_real(self) -> bool:
        return self.held is not self.train

    @property
    def can_steer(self) -> bool:
        """Whether enough entries are held out for their errors to overrule a model's own."""
        return self.is_real and self.held.count >= FEWEST_TO_STEER

    def score(self, factors: Factors) -> Score:
        return self.score_of(sample_product(*factors, self.cells.rows, self.cells.columns))

    def score_of(self, estimates: Array) -> Score:
        return Score.of(estimates, self.cells)


def held_out_cells(splits: list[Split]) -> Cells:
    return Cells(*map(np.concatenate, zip(*(split.cells for split in splits), strict=True)))


def scattered_split(entries: Entries, count: float, seed: int) -> Split:
    """Hold out about `count` cells at random, but never all of a row or column.

    A cell's side depends only on its position and the seed, also when the matrix grows.
    """
    if not _can_split(entries):
        return Split(entries, entries)
    keys = [
        np.random.default_rng([seed, axis]).integers(2**64, size=size, dtype=np.uint64)
        | np.uint64(1)
        for axis, size in enumerate(entries.shape)
    ]

    def sample(inside: bool) -> Entries:
        long, short = entries.oriented(*keys)
        return entries.derive(Block.sample, (long,), (short, count / entries.count, inside))

    held = sample(inside=True)
    emptied = [
        (taken == total) & (total > 0)
        for taken, total in zip(held.counts, entries.counts, strict=True)
    ]
    if any(lines.any() for lines in emptied):
        for key, lines in zip(keys, emptied, strict=True):
            key[lines] = 0
        held = sample(inside=True)
    if not held.count:
        return Split(entries, entries)
    train = sample(inside=False)
    train.counts = entries.counts[0] - held.counts[0], entries.counts[1] - held.counts[1]
    entries.store_as_union(train, held)
    return Split(train, held)


def shaped_split(
    entries: Entries,
    count: float,
    seed: int,
    keeps_order: bool = True,
    times: dict[int, Array] | None = None,
) -> Split:
    """Hold out about `count` cells that lie as the gaps do: in their columns, runs and groups.

    Pieces of the pattern of gaps are copied to other places along the longer side. Without
    `keeps_order` there are no runs, and the same entries are chosen however the table is sorted.
    """
    if not _can_split(entries):
        return Split(entries, entries)
    rng = np.random.default_rng(seed)
    table = entries.dense().T if entries.transposed else entries.dense()
    observed = ~np.isnan(table)
    lines = [np.flatnonzero(observed.any(axis=axis)) for axis in (1, 0)]
    for axis, each in (times or {}).items():
        own = lines[axis ^ entries.transposed]
        own[:] = own[np.argsort(each[own])]
    if not keeps_order:
        for axis, keys in enumerate(_fingerprints(table)):
            lines[axis] = rng.permutation(lines[axis][np.argsort(keys[lines[axis]])])
    used, mask = np.ix_(*lines), np.zeros_like(observed)
    mask[used] = _sparing_whole_rows(_copied_gaps(observed[used], count, rng), observed[used])
    if not mask.any():
        return Split(entries, entries)
    return Split(*entries.divided(Block.masked, (mask,), ()))


def _fingerprints(table: Array) -> tuple[Array, Array]:
    """A number for each row and each column that depends on its values, and not on their order."""
    marks = np.nan_to_num(np.sin(table + 1))
    by_row, by_column = marks.sum(axis=1), marks.sum(axis=0)
    return by_row + marks @ np.sin(by_column), by_column + marks.T @ np.sin(by_row)


def _can_split(entries: Entries) -> bool:
    return entries.count >= FEWEST_TO_STEER and min(entries.used_shape) > 1


def _copied_gaps(observed: Array, count: float, rng: np.random.Generator) -> Array:
    """Short runs get some copies, even if nearly all gaps lie in long ones."""
    gaps = _Gaps.of(~observed)
    held = _with_copies(np.zeros_like(observed), observed, gaps, count, rng)
    if held.sum() < count / 2:  # There are too few gaps to go by.
        scattered = rng.random(observed.shape) < (count - held.sum()) / observed.sum()
        held = _leaving_some(held | scattered, observed)
    is_short = _in_short_runs(~observed)[gaps.rows, gaps.columns]
    wanted = min(2 * is_short.sum(), _SHARE_OF_SHORT * count)
    if np.sum(held & _in_short_runs(held | ~observed)) < wanted / 2:
        held = _with_copies(held, observed, _Gaps(*(each[is_short] for each in gaps)), wanted, rng)
    return held


def _with_copies(
    held: Array, observed: Array, gaps: "_Gaps", count: float, rng: np.random.Generator
) -> Array:
    """`held`, with about `count` more cells."""
    (rows, columns, pieces), height, before = gaps, len(observed), held
    usable = observed.mean(axis=0)[columns].sum()  # The expected yield of copying every piece.
    for _ in range(_MAX_SHIFTS if len(pieces) else 0):
        if (lacking := count - np.sum(held & ~before)) < count / 10:
            break
        # No column gives up more than a share of its entries, however many gaps it has.
        room = _MOST_OF_A_LINE - np.sum(held & ~before, axis=0) / observed.sum(axis=0)
        most = room * height / np.maximum(np.bincount(columns, minlength=len(room)), 1)
        chances = np.minimum(lacking / usable, most[columns])
        chosen = rng.random(pieces.max() + 1)[pieces] < chances
        copies = np.zeros_like(held)
        copies[(rows[chosen] + rng.integers(1, height)) % height, columns[chosen]] = True
        held = _leaving_some(held | copies, observed)
    return held


def _in_short_runs(is_gap: Array) -> Array:
    """Which gaps lie in runs of one or two, down their column."""
    is_middle = is_gap[:-2] & is_gap[1:-1] & is_gap[2:]
    padded = np.pad(is_middle, ((2, 2), (0, 0)))
    return is_gap & ~(padded[:-2] | padded[1:-1] | padded[2:])


def _sparing_whole_rows(held: Array, observed: Array) -> Array:
    whole = np.flatnonzero(observed.all(axis=1))
    if _WHOLE_ROWS <= len(whole) <= len(held) / 2:
        least_hit = np.argsort(held[whole].sum(axis=1), kind="stable")[:_WHOLE_ROWS]
        held[whole[least_hit]] = False
    return held


def _leaving_some(held: Array, observed: Array) -> Array:
    """The observed cells of `held`, but for the rows and columns that would lose all theirs."""
    kept = observed & ~held
    return held & observed & kept.any(axis=1, keepdims=True) & kept.any(axis=0)


class _Gaps(NamedTuple):
    """The row, column and piece of each gap. A piece is a run down a column, with its twins."""

    rows: Array
    columns: Array
    pieces: Array

    @classmethod
    def of(cls, is_gap: Array) -> "_Gaps":
        columns, rows = np.nonzero(is_gap.T)
        begins = np.append(True, (np.diff(rows) != 1) | (np.diff(columns) != 0))[: len(rows)]
        first_rows = rows[begins][np.cumsum(begins) - 1]
        names = _twins(is_gap)[columns].astype(np.int64) * len(is_gap) + first_rows
        return cls(rows, columns, np.unique(names, return_inverse=True)[1])


def _twins(gaps: Array) -> Array:
    """A number for each column, shared by those that tend to go missing together."""
    from scipy.sparse.csgraph import connected_components

    centred = gaps - gaps.mean(axis=0, dtype=np.float32)
    lengths = np.linalg.norm(centred, axis=0)
    beyond_chance = np.clip(4 / len(gaps) ** 0.5, 0.5, 0.9)
    linked = centred.T @ centred > beyond_chance * np.outer(lengths, lengths)
    return connected_components(linked, directed=False)[1]
