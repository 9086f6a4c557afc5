"""What a stage is given, and what it passes on.

`fit` learns from the estimates of the held-out entries, and passes them on with its own step taken.
`apply` writes that step into the final fit. So validation has judged what the user gets.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...entries.entries import Cells
from ..fold import Fold
from ..methods.method import Fitted, Method
from ..neighbours import Order, Terms
from ..scores import Score
from ..splits import Split, held_out_cells
from ..task import Task
from ..transforms import Transform


@dataclass(frozen=True)
class Candidate:
    """A method's fit of each split. The first of them goes on to all entries."""

    task: Task
    splits: list[Split]
    folds: list[Fold]
    fits: list[Method]
    order: Order

    @property
    def base(self) -> Method:
        return self.fits[0]

    @property
    def transform(self) -> Transform:
        return self.folds[0].transform

    @cached_property
    def cells(self) -> Cells:
        """The held-out entries of all splits, in the task's units."""
        return held_out_cells(self.splits)

    @property
    def shows_errors(self) -> bool:
        """Whether held-out entries tell how far off its gaps are."""
        return self.splits[0].is_real and not self.base.is_exact

    def trusts(self, held: "HeldEstimates") -> Array:
        """Which held-out entries it does not take for outliers."""
        return np.abs(held.score.errors) <= self.base.limits[self.cells.columns]


@dataclass(frozen=True)
class HeldEstimates:
    """The estimates of the held-out entries, as far as the stages have taken them.

    Attributes:
        cells: The entries, on the scale of the transform. So are the next two.
        means: Their estimates.
        stds: The error bars of those.
        terms: What the neighbours say of them.
        axes: The axes along which the neighbours are used.
        finished: The estimates in the task's units, within their limits.
    """

    cells: Cells
    means: Array
    stds: Array = field(default_factory=lambda: np.empty(0))
    terms: Terms = field(default_factory=dict)
    axes: tuple[int, ...] = ()
    finished: Array = field(default_factory=lambda: np.empty(0))

    @cached_property
    def score(self) -> Score:
        return Score.of(self.means, self.cells)


class Gaps(NamedTuple):
    """The gaps of a `table` that the neighbours correct, and what those say of them."""

    table: Array
    rows: Array
    columns: Array
    terms: Terms


class Draft(NamedTuple):
    """The final fit, on the scale of the transform, with the steps of the stages so far."""

    fitted: Fitted
    gaps: Gaps | None = None


class Stage(Protocol):
    def fit(self, held: HeldEstimates) -> HeldEstimates: ...

    def apply(self, draft: Draft) -> Draft: ...
