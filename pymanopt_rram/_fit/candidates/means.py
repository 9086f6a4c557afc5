"""Column means: the candidate that every other has to match."""

import numpy as np

from ..._solvers.model import Model
from ..holdout import Split, held_out_cells
from ..judge import Score
from ..scaling import Columns
from ..task import Task
from .candidate import Candidate, Fitted


class Means(Candidate):
    """A model of rank 0. The fit answers every cell from its column."""

    name = "means"

    def __init__(self, task: Task, splits: list[Split]) -> None:
        self._task, self.split, self._splits = task, splits[0], splits
        estimates = [split.train.column_means[split.cells.columns] for split in splits]
        self.estimates = np.concatenate(estimates)
        self.score = Score.of(self.estimates, held_out_cells(splits))

    @property
    def splits(self) -> list[Split]:
        return self._splits

    def refit(self) -> bool:
        return True

    def fitted(self) -> Fitted:
        entries, scaling = self._task.all, self._task.scaling
        spreads = Columns.of(entries).spreads
        model = Model.of_nothing(entries.shape)
        return Fitted(model, scaling.centres, np.ones(len(scaling.scales)), spreads)
