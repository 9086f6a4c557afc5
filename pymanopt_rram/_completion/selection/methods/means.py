"""Column means: the baseline that every candidate has to beat."""

import numpy as np

from ...model.scaling import Columns
from ...solvers.model import Model
from ..scores import Score
from ..splits import Split, held_out_cells
from ..task import Task
from .method import Fitted, Method


class Means(Method):
    """A model of rank 0. The fit answers every cell from its column."""

    name = "means"

    def __init__(self, task: Task, splits: list[Split]) -> None:
        self._task, self.split = task, splits[0]
        self.factors = np.ones((task.all.shape[0], 1)), self.split.train.column_means[:, None]
        estimates = [split.train.column_means[split.cells.columns] for split in splits]
        self.estimates = np.concatenate(estimates)
        self.score = Score.of(self.estimates, held_out_cells(splits))

    def refit(self) -> bool:
        return True

    def fitted(self) -> Fitted:
        entries, scaling = self._task.all, self._task.scaling
        spreads = Columns.of(entries).spreads
        model = Model.of_nothing(entries.shape)
        return Fitted(model, scaling.centres, np.ones(len(scaling.scales)), spreads)
