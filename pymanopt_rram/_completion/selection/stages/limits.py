"""The third stage: back to the task's units, within the bounds, and blended with the baseline."""

from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...model.limits import Limits
from ..methods.gaussian import FullGaussian
from .blend import Blend, shares_of
from .stage import Candidate, Draft, HeldEstimates


class LimitStage:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._blend: Blend | None = None
        self._of_splits: list[Limits] = []

    @property
    def blends(self) -> bool:
        return self._blend is not None and bool(self._blend.shares.any())

    def fit(self, held: HeldEstimates) -> HeldEstimates:
        candidate, (rows, columns, values, weights) = self._candidate, self._candidate.cells
        task, width = candidate.task, candidate.task.all.shape[1]
        # A plain low-rank model is a linear regression itself.
        is_bent = candidate.transform.has_logs or held.axes
        self._is_plain = not (is_bent or isinstance(candidate.base, FullGaussian))
        if candidate.shows_errors:
            pairs = zip(candidate.splits, candidate.fits, strict=True)
            self._of_splits = [task.limits_of(split, fit.outliers) for split, fit in pairs]
        unblended = self.finished(held, None)
        if self._is_plain or not (self._of_splits and self._of_splits[0].baseline):
            return replace(held, finished=unblended)

        bars = candidate.transform.back(held.means, held.stds, rows, columns)[1]
        whole = Blend.whole(bars * task.scaling.scales[columns], columns, width)
        pulls = self.finished(held, whole) - unblended
        roots = np.sqrt(weights) * candidate.trusts(held)
        shares, by_others = shares_of(roots * (values - unblended), roots * pulls, columns, width)
        self._blend = whole._replace(shares=shares)
        return replace(held, finished=unblended + by_others * pulls)

    def apply(self, draft: Draft) -> Draft:
        task, is_exact = self._candidate.task, self._candidate.base.fixes_every_cell
        limits = task.limiter.of_all(is_exact, task.row_times, draft.fitted.outliers)
        steps = self._suited(limits, self._blend)._asdict()
        return draft._replace(fitted=draft.fitted.with_steps(**steps))

    def refinished(self, held: HeldEstimates) -> Array:
        """`finished`, with the blend that was learnt."""
        return self.finished(held, self._blend)

    def finished(self, held: HeldEstimates, blend: Blend | None) -> Array:
        """The estimates in the task's units, within the limits that training entries give."""
        candidate, parts, start = self._candidate, [], 0
        for index, fold in enumerate(candidate.folds):
            rows, columns, *_ = fold.split.cells
            own = slice(start, start + len(rows))
            estimates, bars = fold.transform.back(held.means[own], held.stds[own], rows, columns)
            if self._of_splits:
                units = candidate.task.scaling.scales[columns]
                limits = self._suited(self._of_splits[index], blend)
                stds_of = (units * bars).__getitem__
                estimates = limits.applied(units * estimates, rows, columns, stds_of) / units
            parts.append(estimates)
            start = own.stop
        return np.concatenate(parts)

    def _suited(self, limits: Limits, blend: Blend | None) -> Limits:
        if self._is_plain and limits.low is None:  # It keeps its thin factors.
            return Limits()
        if limits.baseline and blend:
            return limits._replace(baseline=replace(limits.baseline, **blend._asdict()))
        return limits
