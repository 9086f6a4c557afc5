"""One split of a pipeline."""

from dataclasses import replace

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import sample_product
from ..entries.residuals import Factors
from .correction import correct
from .methods.method import Method
from .neighbours import Neighbours, Order, Terms
from .scores import Score
from .splits import Split
from .task import Task
from .transforms import Transform


class Fold:
    """The split, on the scale of a transform that has seen none of its held-out entries."""

    def __init__(self, task: Task, split: Split, transform: Transform, order: Order) -> None:
        train, self.transform = transform.apply(split.train), transform
        self.task = replace(task, all=transform.apply(task.all), scaling=transform.columns)
        self.split = Split(train, transform.apply(split.held) if split.is_real else train)
        self._order = order
        self._neighbours = Neighbours(train.dense(), order) if order.axes else None

    def score(self, factors: Factors, limits: Array) -> Score:
        """The score with the neighbours' help. A high rank leaves them no residual to share."""
        cells, means = self.split.cells, self.estimates(factors)
        terms = self._terms(factors, limits, None)
        shifts = correct(terms, cells, means, limits, self._order).shifts
        return self.split.score_of(means + shifts)

    def estimates(self, factors: Factors) -> Array:
        return sample_product(*factors, self.split.cells.rows, self.split.cells.columns)

    def terms_of(self, fit: Method) -> Terms:
        rows, columns, *_ = self.split.cells
        return self._terms(fit.factors, fit.limits, fit.gap_variances(rows, columns))

    def _terms(self, factors: Factors, limits: Array, variances: Array | None) -> Terms:
        if self._neighbours is None:
            return {}
        rows, columns, *_ = self.split.cells
        return self._neighbours.terms(factors[0] @ factors[1].T, rows, columns, limits, variances)
