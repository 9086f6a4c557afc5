"""What a fit holds, and so what is saved."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pymanopt_rram._optimization.rank.history import Record
from pymanopt_rram._support.algebra.arrays import Array

from ..entries.axes import Axes
from ..solvers.model import Model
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
class FitState:
    """The fields of a `Completion`, which describes them."""

    method: str
    converged: bool
    entry_count: int
    noise_level: float
    held_out_rmse: float | None
    baseline_rmse: float | None
    history: tuple[Record, ...] = ()
    # A cell is its column's scale times (its column's centre plus the model's value).
    _model: Model
    _scales: Array
    _centres: Array
    _axes: Axes
    _pattern: Pattern | None
    # These have defaults, which stand in for them in fits and pickles from before they existed.
    scale: str = "linear"
    ordered: str | Literal[False] = False
    _postprocessing: Postprocessing = Postprocessing()  # noqa: RUF009 (it is frozen)
    _bar_factor: float = 1.0
    _fallback: Fallback | None = None
    _windows: Windows | None = None  # Cells far outside them get wide error bars.
    _outliers: Array | None = None  # Their rows and their columns, by position.
    _column_rmses: Array | None = None  # Those of the fit, and those of the means.
    _held_out: HeldOut | None = None  # Like the history, they are not saved.

    @property
    def rank(self) -> int:
        """The rank of the model, not counting the offsets of its rows and columns."""
        return self._model.rank

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix."""
        return len(self._model.rows.means) - 1, len(self._model.columns.means) - 1
