"""What every candidate offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..._algebra.arrays import Array
from ..._entries.entries import Cells
from ..._entries.residuals import Factors
from ..._solvers.model import Model
from ..holdout import Split
from ..judge import Score


@dataclass(frozen=True)
class Fitted:
    """A candidate's final fit. In the task's units, a cell is scale × (centre + the model's value).

    Attributes:
        noise_variances: The mean noise variance in each column, in the model's units.
        bar_factor: What held-out entries say to multiply the model's error bars by.
    """

    model: Model
    centres: Array
    scales: Array
    noise_variances: Array
    bar_factor: float = 1.0
    outliers: Cells | None = None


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

    @abstractmethod
    def refit(self) -> bool:
        """Go on with all entries, and say whether that converged."""

    @abstractmethod
    def fitted(self) -> Fitted:
        """The fit so far."""
