"""The first stage: correcting each estimate by the nearest entries along an ordered axis."""

from dataclasses import replace

import numpy as np

from ..correction import Correction, correct
from ..neighbours import Neighbours, Order, joined
from .stage import Candidate, Draft, Gaps, HeldEstimates


class NeighbourStage:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate

    def fit(self, held: HeldEstimates) -> HeldEstimates:
        candidate = self._candidate
        pairs = zip(candidate.folds, candidate.fits, strict=True)
        terms = joined([fold.terms_of(fit) for fold, fit in pairs])
        found = correct(terms, held.cells, held.means, candidate.base.limits, candidate.order)
        self._tested = found
        return replace(held, means=held.means + found.shifts, terms=terms, axes=found.axes)

    def apply(self, draft: Draft) -> Draft:
        candidate, fitted, correction = self._candidate, draft.fitted, self._final_correction()
        if not correction.axes:
            return draft
        base, table = candidate.base, candidate.folds[0].task.all.dense()
        is_wanted = np.isnan(table)
        if candidate.shows_errors and not self._tested.axes:  # Other gaps do as well without.
            is_wanted &= is_wanted.all(axis=1, keepdims=True)
        rows, columns = np.nonzero(is_wanted)
        if candidate.shows_errors:
            variances = base.gap_variances(rows, columns)
        else:
            variances = fitted.model.variances(rows, columns) * fitted.scales[columns] ** 2
        neighbours = Neighbours(table, Order(correction.axes, times=candidate.task.times))
        terms = neighbours.terms(base.dense_estimate(fitted), rows, columns, base.limits, variances)
        shifts = np.zeros(np.add(table.shape, 1))
        shifts[rows, columns] = correction.shifts_for(terms) / fitted.scales[columns]
        fitted = replace(fitted.with_steps(shifts=shifts), axes=correction.axes)
        return Draft(fitted, Gaps(table, rows, columns, terms))

    def _final_correction(self) -> Correction:
        """Where no held-out errors can judge the neighbours, they help with the cells in doubt."""
        task, base = self._candidate.task, self._candidate.base
        if not self._candidate.shows_errors:
            in_doubt = task.axes_with_empty_lines if base.fixes_every_cell else (0, 1)
            return Correction.untested(task.evident_axes(in_doubt))
        has_empty_steps = 0 in task.axes_with_empty_lines and 0 in task.order.axes
        if has_empty_steps and not self._tested.axes:
            return Correction.untested(task.evident_axes((0,)))
        return self._tested
