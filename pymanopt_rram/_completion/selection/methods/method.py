"""What every method offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...entries.entries import Cells
from ...entries.residuals import Factors
from ...model.postprocessing import Postprocessing
from ...solvers.model import Model
from ..scores import EXACT, Score
from ..splits import Split

# Scores an estimate on the held-out entries, given the `limits` of the method that made it.
Scorer = Callable[[Factors, Array], Score]


@dataclass(frozen=True)
class Fitted:
    """A method's final fit. In the task's units, a cell is scale × (centre + the model's value).

    Attributes:
        noise_stds: The size of the noise in each column, in the task's units.
        bar_factor: What held-out entries say to multiply the model's error bars by.
        axes: The axes along which it uses neighbours.
    """

    model: Model
    centres: Array
    scales: Array
    noise_stds: Array
    bar_factor: float = 1.0
    outliers: Cells | None = None
    postprocessing: Postprocessing = field(default_factory=Postprocessing)
    axes: tuple[int, ...] = ()

    def with_steps(self, **steps: object) -> "Fitted":
        """With these fields of its `postprocessing` set."""
        return replace(self, postprocessing=replace(self.postprocessing, **steps))  # type: ignore[arg-type]


class Method(ABC):
    """Made by fitting the training entries of a split.

    Attributes:
        factors: That estimate, which `refit` leaves as it is.
        score: Its errors on the held-out entries.
        is_exact: Whether it matches the entries to rounding.
        outliers: The entries that it has left out so far, if it leaves any out.
    """

    name: str
    split: Split
    factors: Factors
    score: Score
    is_exact = False
    outliers: Cells | None = None

    @property
    def fixes_every_cell(self) -> bool:
        """Whether it is exact, and no row or column with entries has too few of them."""
        return False

    @property
    def has_exact_relation(self) -> bool:
        """Whether some columns fix one another, among others that are noisy."""
        return False

    @property
    def limits(self) -> Array:
        """For each column, the error beyond which it takes an entry for an outlier."""
        return np.full(self.split.train.shape[1], np.inf)

    def held_out_stds(self) -> Array:
        """Its error bars for the held-out entries, before `refit`."""
        return np.full(len(self.score.errors), max(self.score.rmse, EXACT))

    def dense_estimate(self, fitted: Fitted) -> Array:
        """The estimate of every cell, given what `fitted` has returned."""
        left, right = fitted.model.factors()
        return (left[:-1] @ right[:-1].T + fitted.centres[:-1]) * fitted.scales[:-1]

    def gap_variances(self, rows: Array, columns: Array) -> Array | None:
        """The variance of each gap's estimate so far, or None if the residuals are a fair guide."""
        return None

    def grow(self) -> None:  # noqa: B027 (most methods have finished once they are made)
        """Finish a fit that has only been begun."""

    @abstractmethod
    def refit(self) -> bool:
        """Go on with all entries, and say whether that converged."""

    @abstractmethod
    def fitted(self) -> Fitted:
        """The fit so far."""
