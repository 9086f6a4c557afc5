"""Column means: the candidate that every other has to match."""

import numpy as np

from ..._solvers.model import Model
from ..holdout import Split
from ..scaling import Columns
from ..task import Task
from .candidate import Candidate, Fitted


class Means(Candidate):
    """A model of rank 0. The fit answers every cell from its column."""

    name = "means"

    def __init__(self, task: Task, split: Split) -> None:
        self._task, self.split = task, split
        self.factors = np.ones((task.all.shape[0], 1)), Columns.of(split.train).means[:, None]
        self.score = split.score(self.factors)

    def refit(self) -> bool:
        return True

    def fitted(self) -> Fitted:
        entries, scaling = self._task.all, self._task.scaling
        variances = Columns.of(entries).spreads ** 2
        model = Model.of_nothing(entries.shape)
        return Fitted(model, scaling.centres, np.ones(len(scaling.scales)), variances)
