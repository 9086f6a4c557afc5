"""What the candidates of one call to `complete` share: entries, splits, bounds and the clock."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._algebra.arrays import Array
from .._entries.entries import Entries
from .._rank.history import Record
from .._runtime.resources import memory_limit
from .._runtime.threads import thread_count
from .holdout import Split, scattered_split, shaped_split
from .options import Options
from .reach import Reach, find_reach
from .scaling import Scaling

MAX_ITERATIONS = 3000
# A matrix is full enough to hold densely from this share of observed cells, up to this many cells.
_FULL, MOST_CELLS = 0.2, 10_000_000


@dataclass
class Clock:
    """The time left, and the history of all stages."""

    max_time: float
    on_step: Callable[[str, Record], None] | None = None
    records: list[Record] = field(default_factory=list)
    _start: float = field(default_factory=time.monotonic)
    _stage: str | None = None

    @property
    def remaining(self) -> float:
        return self.max_time - (time.monotonic() - self._start)

    def note(self, stage: str, rank: int, cost: float, gradient_norm: float | None = None) -> None:
        reason = stage if stage != self._stage or rank != self.records[-1].rank else None
        elapsed = time.monotonic() - self._start
        self.records.append(Record(len(self.records), elapsed, rank, cost, gradient_norm, reason))
        self._stage = stage
        if self.on_step:
            self.on_step(stage, self.records[-1])


@dataclass(frozen=True)
class Task:
    """The entries to fit, already divided by the scales of `scaling`."""

    all: Entries
    scaling: Scaling
    options: Options
    seed: int
    clock: Clock

    @property
    def is_one_line(self) -> bool:
        return min(self.all.used_shape) == 1

    @property
    def is_full(self) -> bool:
        return is_full(self.all)

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        return self.all.groups()

    @cached_property
    def reach(self) -> Reach | None:
        """None unless each row is seen in only a part of the columns."""
        return find_reach(self.all, self.groups)

    @cached_property
    def lean_split(self) -> Split:
        """For exact data, which may have no entries to spare, and shows itself in a few."""
        return scattered_split(self.all, self._held_out_count(300), self.seed)

    @cached_property
    def fair_split(self) -> Split:
        """For a noisy table: enough entries to tell close candidates apart, laid out like the gaps.

        Other matrices keep the lean split, so that Bayes can start from the fits made on it.
        """
        return self._fair_split(self.seed) if self.is_full else self.lean_split

    def fold(self, index: int) -> Split:
        """The fair split, or one of as many more like it as are asked for."""
        return self._fair_split(self.seed + index) if index else self.fair_split

    def _fair_split(self, seed: int) -> Split:
        if not self.is_full:
            return scattered_split(self.all, self._held_out_count(300), seed)
        keeps_order = bool(self.options.ordered)
        return shaped_split(self.all, self._held_out_count(5000), seed, keeps_order)

    def _held_out_count(self, wanted: int) -> float:
        count = self.all.count
        return min(max(0.02 * count, wanted), 0.1 * count, 200_000)

    @cached_property
    def max_rank(self) -> int:
        """The user's bound, or the highest rank at which some entry is still to spare."""
        low, high = 1, min(self.options.max_rank or self.all.count, *self.all.used_shape)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if spare_entries(self.all, middle) > 0 else (low, middle - 1)
        return low

    @cached_property
    def affordable_rank(self) -> int:
        """`max_rank`, as far as k²/2 numbers for each line fit in a third of the memory."""
        lines = 2 * max(self.all.shape) + (8 + 2 * thread_count()) * min(self.all.shape)
        affordable = int((memory_limit() / 3 / (4 * lines)) ** 0.5) - 2
        return min(self.max_rank, max(affordable, 1))


def is_full(entries: Entries) -> bool:
    """Whether the entries are a table: so many of its cells that it can be held densely."""
    is_dense = entries.count >= _FULL * math.prod(entries.used_shape)
    return is_dense and math.prod(entries.shape) <= MOST_CELLS


def spare_entries(entries: Entries, rank: int) -> int:
    """The entries beyond a rank's degrees of freedom. A line can use no more than it has."""
    usable = [np.minimum(counts, rank) for counts in entries.counts]
    # The choice of a basis, rank² numbers where the lines are full, changes nothing.
    basis = min(int(np.sort(each)[-rank:].sum()) for each in usable)
    by_rows, by_columns = (int(each.sum()) for each in usable)
    return entries.count - max(by_rows + by_columns - basis, by_rows, by_columns)
