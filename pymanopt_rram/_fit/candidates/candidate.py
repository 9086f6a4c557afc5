"""What every candidate offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._algebra.arrays import Array
from ..._entries.entries import Cells
from ..._entries.residuals import Factors
from ..._solvers.model import Model
from ..finish import Finish
from ..holdout import Split
from ..judge import EXACT, Score

# Scores an estimate on the held-out entries, given the `limits` of the candidate that made it.
Scorer = Callable[[Factors, Array], Score]


@dataclass(frozen=True)
class Fitted:
    """A candidate's final fit. In the task's units, a cell is scale × (centre + the model's value).

    Attributes:
        noise_stds: The size of the noise in each column, in the task's units.
        bar_factor: What held-out entries say to multiply the model's error bars by.
        scale: The name of its view, if that is not the task's own.
        axes: The axes along which it uses neighbours.
    """

    model: Model
    centres: Array
    scales: Array
    noise_stds: Array
    bar_factor: float = 1.0
    outliers: Cells | None = None
    finish: Finish = field(default_factory=Finish)
    scale: str | None = None
    axes: tuple[int, ...] = ()


class Candidate(ABC):
    """Made by fitting the training entries of a split.

    Attributes:
        factors: That estimate, which `refit` leaves as it is.
        score: Its errors on the held-out entries.
        is_exact: Whether it matches the entries, and what it takes for determined is right.
    """

    name: str
    split: Split
    factors: Factors
    score: Score
    is_exact = False

    @property
    def splits(self) -> list[Split]:
        """The splits whose held-out entries `score` lists, one after the other."""
        return [self.split]

    @property
    def limits(self) -> Array:
        """For each column, the error beyond which it takes an entry for an outlier."""
        return np.full(self.split.train.shape[1], np.inf)

    def held_out_stds(self) -> Array:
        """Its error bars for the held-out entries, before `refit`."""
        return np.full(len(self.score.errors), max(self.score.rmse, EXACT))

    @abstractmethod
    def refit(self) -> bool:
        """Go on with all entries, and say whether that converged."""

    @abstractmethod
    def fitted(self) -> Fitted:
        """The fit so far."""
