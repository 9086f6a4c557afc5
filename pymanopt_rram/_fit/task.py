"""What the methods of one call to `complete` share: the split, the rank bound and the clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._algebra.arrays import Array
from .._entries.entries import Entries
from .._rank.history import Record
from .scaling import Scaling

Factors = tuple[Array, Array]

_FEWEST_TO_SPLIT = _FEWEST_TO_JUDGE = 50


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
class Score:
    """Errors on the held-out entries, in scaled units."""

    rmse: float
    typical: float  # Blind to the few rows that holding out has left with too few entries.


class Task:
    """The scaled entries, split into `train` and `held`. With too few to split, both are `all`."""

    def __init__(
        self, entries: Entries, scaling: Scaling, max_rank: int | None, seed: int, clock: Clock
    ) -> None:
        self.all = self.train = self.held = entries
        self.scaling, self.clock = scaling, clock
        self.is_one_line = min(entries.used_shape) == 1
        if entries.count >= _FEWEST_TO_SPLIT and not self.is_one_line:
            train, held = entries.split(held_out_count(entries.count) / entries.count, seed)
            if held.count and train.count:
                self.train, self.held = train, held
        self.max_rank = min(max_rank or entries.count, max(_identifiable_rank(self.train), 1))

    @property
    def is_split(self) -> bool:
        return self.held is not self.all

    @property
    def can_judge(self) -> bool:
        """Whether enough entries are held out for their errors to overrule a model."""
        return self.is_split and self.held.count >= _FEWEST_TO_JUDGE

    def score(self, left: Array, right: Array) -> Score:
        return Score(self.held.rmse(left, right), self.held.typical_error(left, right, 1e-15))


def held_out_count(count: int) -> float:
    """2% of the entries, since hard problems have none to spare, but enough to judge by."""
    return min(max(0.02 * count, 300), 0.1 * count, 200_000)


def degrees_of_freedom(entries: Entries, rank: int) -> int:
    return rank * (sum(entries.used_shape) - rank)


def _identifiable_rank(entries: Entries) -> int:
    """The highest rank with fewer degrees of freedom than there are entries."""
    sizes = entries.used_shape
    ranks = np.arange(1, min(sizes) + 1)
    return int(np.sum(ranks * (sum(sizes) - ranks) < entries.count))
