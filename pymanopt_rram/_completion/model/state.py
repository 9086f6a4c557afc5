"""What a fit holds, and so what is saved."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pymanopt_rram._optimization.rank.history import Record
from pymanopt_rram._support.algebra.arrays import Array

from ..entries.axes import Axes
from ..solvers.model import Model
from .extrapolation import Extrapolation
from .fallback import Fallback
from .pattern import Pattern
from .postprocessing import Postprocessing
from .windows import Windows


class HeldOut(NamedTuple):
    """Some held-out entries in the data's units, with the fit's estimates and column means."""

    columns: Array
    values: Array
    estimates: Array
    means: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary:
    """The public fields of a `Completion`, which describes them. No estimate depends on them."""

    method: str
    converged: bool
    entry_count: int
    noise_level: float
    held_out_rmse: float | None
    baseline_rmse: float | None
    history: tuple[Record, ...] = ()
    scale: str = "linear"
    ordered: str | Literal[False] = False


@dataclass(frozen=True, eq=False, kw_only=True)
class FitState:
    """All else. A cell is its column's scale times (its column's centre plus the model's value).

    Attributes:
        pattern: The observed cells. A fit made on a cluster has none.
        bar_factor: What all of the model's error bars are multiplied by.
        windows: Cells far outside them get wide error bars.
        extrapolation: So do these gaps.
        outliers: Their rows and their columns, by position.
        column_rmses: The held-out errors of the fit, and those of the means.
        rating_range: The least and the greatest value, if the values are ratings.
        added_rows: How many of the last rows `extend` has added.
        held_out: Like the history, they are not saved.
    """

    model: Model
    scales: Array
    centres: Array
    axes: Axes
    pattern: Pattern | None
    # The defaults stand in for these in fits and pickles from before they existed.
    postprocessing: Postprocessing = field(default_factory=Postprocessing)
    bar_factor: float = 1.0
    fallback: Fallback | None = None
    windows: Windows | None = None
    extrapolation: Extrapolation | None = None
    outliers: Array | None = None
    column_rmses: Array | None = None
    rating_range: tuple[float, float] | None = None
    added_rows: int = 0
    held_out: HeldOut | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.model.rows.means) - 1, len(self.model.columns.means) - 1
