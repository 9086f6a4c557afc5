"""What the candidates of one call to `complete` share: entries, splits, bounds and the clock."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymanopt_rram._optimization.rank.history import Record
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.resources import memory_limit, return_freed_memory
from pymanopt_rram._support.runtime.threads import thread_count

from ..entries.entries import Cells, Entries, spare_entries
from ..model.limits import Limits
from ..model.scaling import Scaling
from ..model.windows import Windows
from .limiter import NARROW, Limiter
from .neighbours import BEYOND_DOUBT, LIKELY, Order, alike_axes
from .options import Options, axes_of
from .splits import FEWEST_TO_STEER, Split, scattered_split, shaped_split
from .submatrix import Submatrix, find_submatrix
from .windows import find_windows

MAX_ITERATIONS = 3000
# A small table gets several splits, up to this many, until so many entries are held out.
_MOST_SPLITS, _ENOUGH_HELD_OUT = 4, 600
# A matrix is full enough to hold densely from this share of observed cells, up to this many cells.
FULL, MOST_CELLS = 0.2, 10_000_000
# Indicators may take a Gaussian up to so many columns, since no low rank suits them.
_NARROW_WITH_INDICATORS = 200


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

    @property
    def is_over(self) -> bool:
        return self.remaining <= 0

    def note(self, stage: str, rank: int, cost: float, gradient_norm: float | None = None) -> None:
        reason = stage if stage != self._stage or rank != self.records[-1].rank else None
        elapsed = time.monotonic() - self._start
        self.records.append(Record(len(self.records), elapsed, rank, cost, gradient_norm, reason))
        self._stage = stage
        if self.on_step:
            self.on_step(stage, self.records[-1])

    def follow(self, stage: str, steps: Iterable[tuple[int, float]]) -> bool:
        """Note the rank and cost of each step, and say whether they ended before a limit did."""
        for count, (rank, cost) in enumerate(steps, 1):
            self.note(stage, rank, cost)
            if self.is_over or count == MAX_ITERATIONS:
                return False
        return True


@dataclass(frozen=True)
class Task:
    """The entries to fit, already divided by the scales of `scaling`.

    Attributes:
        is_constant: The columns that are left out of the entries, as they have one value.
        times: For an axis whose labels are times, the time of each line.
        has_indicators: Whether some columns stand for the levels of a category.
    """

    all: Entries
    scaling: Scaling
    options: Options
    seed: int
    clock: Clock
    is_constant: Array
    limiter: Limiter
    times: dict[int, Array] = field(default_factory=dict)
    has_indicators: bool = False

    @property
    def is_one_line(self) -> bool:
        return min(self.all.used_shape) == 1

    @property
    def is_full(self) -> bool:
        return is_full(self.all)

    @property
    def is_table(self) -> bool:
        """Whether we are to choose a transform and an order, and can."""
        return (
            self.options.method == "auto"
            and self.is_full
            and self.fair_split.is_real
            and sum(each.held.count for each in self.splits) >= FEWEST_TO_STEER
        )

    @property
    def is_narrow(self) -> bool:
        """Whether a table has enough rows to show a full covariance, and few enough columns."""
        height, width = self.all.shape
        most = _NARROW_WITH_INDICATORS if self.has_indicators else NARROW
        return self.is_table and not self.all.is_weighted and 1 < width <= min(height / 4, most)

    @property
    def has_variables(self) -> bool:
        """Whether it is a table whose columns are few enough to look at each pair of them."""
        height, width = self.all.shape
        return self.is_full and width <= min(height / 2, _NARROW_WITH_INDICATORS)

    @cached_property
    def order(self) -> Order:
        """The order to put to the test on held-out entries."""
        if not self.fair_split.is_real:
            return Order()
        if self._may_find_order:
            return Order(
                alike_axes(self.fair_split.train.dense(), self.times, LIKELY), False, self.times
            )
        return Order(axes_of(self.options.ordered), True, self.times)

    def return_freed_memory(self) -> None:
        """Each thread's heap keeps what a stage has freed, and the next may use another heap."""
        if self.all.count > MOST_CELLS / 100:
            return_freed_memory()

    def limits_of(self, split: Split, outliers: Cells | None = None) -> Limits:
        """Those that the split's training entries give."""
        return self.limiter.of_training(split, self.row_times, outliers)

    @property
    def row_times(self) -> Array | None:
        """The rows' times or else their positions, if neighbours among them may be alike."""
        if 0 not in self.order.axes:
            return None
        return self.times.get(0, np.arange(self.all.shape[0], dtype=float))

    def evident_axes(self, among: tuple[int, ...]) -> tuple[int, ...]:
        """Those whose order needs no test: it is given, has times, or shows beyond doubt."""
        axes = axes_of(self.options.ordered)
        if among and self._may_find_order:
            axes = tuple(self.times) or alike_axes(self.all.dense(), {}, BEYOND_DOUBT, among)
        return tuple(axis for axis in among if axis in axes)

    @property
    def _may_find_order(self) -> bool:
        return self.options.ordered == self.options.method == "auto" and self.is_full

    @property
    def axes_with_empty_lines(self) -> tuple[int, ...]:
        """A constant column is left out of the entries, but is not empty."""
        counts = self.all.counts[0], self.all.counts[1] + self.is_constant
        return tuple(axis for axis in (0, 1) if not counts[axis].all())

    @cached_property
    def submatrix(self) -> Submatrix | None:
        """Where each row is seen in a part of the columns: a dense part, unless it is noisy."""
        if self.windows is None:
            return None
        return find_submatrix(self.all, self.affordable_rank, self.clock.remaining)

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        return self.all.groups()

    @cached_property
    def windows(self) -> Windows | None:
        """None unless each row is seen in only a part of the columns."""
        return find_windows(self.all, self.groups)

    def lean_split(self) -> Split:
        """For exact data, which may have no entries to spare, and shows itself in a few."""
        return self._scattered_split() if self.is_full else self.fair_split

    def _scattered_split(self) -> Split:
        return scattered_split(self.all, self._held_out_count(300), self.seed)

    @cached_property
    def fair_split(self) -> Split:
        """For a noisy table: enough entries to tell close candidates apart, laid out like the gaps.

        Other matrices keep the lean split, so that Bayes can start from the fits made on it.
        """
        return self._fair_split(self.seed) if self.is_full else self._scattered_split()

    @cached_property
    def splits(self) -> list[Split]:
        """The fair split and, for a small table, more like it."""
        first = self.fair_split
        count = min(math.ceil(_ENOUGH_HELD_OUT / first.held.count), _MOST_SPLITS)
        count = count if self.is_full and first.is_real else 1
        return [first, *(self._fair_split(self.seed + index) for index in range(1, count))]

    def _fair_split(self, seed: int) -> Split:
        count, keeps_order = self._held_out_count(5000), bool(self.options.ordered)
        return shaped_split(self.all, count, seed, keeps_order, self.times)

    @cached_property
    def is_flag(self) -> Array:
        """Which columns have only two values in training, and a last False for the unseen."""
        table = self.fair_split.train.dense()
        is_between = (np.fmin.reduce(table) < table) & (table < np.fmax.reduce(table))
        return np.append(~is_between.any(axis=0), False)

    def _held_out_count(self, wanted: int) -> float:
        count = self.all.count
        return min(max(0.02 * count, wanted), 0.1 * count, 200_000)

    @cached_property
    def max_rank(self) -> int:
        """The user's bound, or the highest rank at which some entry is still to spare."""
        low, high = 1, min(int(self.options.max_rank or self.all.count), *self.all.used_shape)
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
    is_dense = entries.count >= FULL * math.prod(entries.used_shape)
    return is_dense and math.prod(entries.shape) <= MOST_CELLS
