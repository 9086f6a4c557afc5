"""Choosing the units of the log scale: one for all columns, or one for each by likelihood."""

from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import Block, Parts
from ..entries.entries import Entries
from ..model.baseline import MOST_ROWS_TO_LEARN, ROUNDS
from ..model.chain import to_log
from ..solvers.gaussian import Gaussian
from ..solvers.model import NO_VARIANCE

# A Gaussian that only serves to choose units learns from so many rows, or so many for each column.
_ENOUGH_ROWS, _ROWS_PER_COLUMN = 500, 8


def common_log_unit(entries: Entries) -> float:
    (units,) = entries.reduce(_block_least_unit)
    return float(np.median(units)) if units.size else 1.0


def log_unit_of_each(table: Array, is_narrow: bool) -> Array:
    """For each column, the unit under which it is most nearly Gaussian, or 0 to leave it linear.

    On a narrow table that is judged given the other columns, so that a product of two columns and
    its factors get the same scale. Columns in an exact linear relation stay linear.
    """
    table = table[:: len(table) // MOST_ROWS_TO_LEARN + 1]
    is_seen, units = ~np.isnan(table), np.zeros(table.shape[1])
    values = [column[seen] for column, seen in zip(table.T, is_seen.T, strict=True)]
    free = [j for j, each in enumerate(values) if len(np.unique(each)) > 2 and each.min() >= 0]
    choices = {j: _Choices.of(values[j]) for j in free}
    # Among so many Gaussian columns, one gains this much by chance in one table of twenty.
    if not any(each.gain > 1 + np.log(len(free)) for each in choices.values()):
        return units
    if is_narrow:
        residual_variances = _fitted(table)[0].residual_variances
        choices = {j: choices[j] for j in free if residual_variances[j] > 100 * NO_VARIANCE}
    for j, own in choices.items():
        units[j] = own.likeliest(own.squares)
    if is_narrow and units.any():
        _choose_given_others(table, units, choices)
    return units


class _Choices(NamedTuple):
    """For a column's entries, 0 and units that are a factor of 4 apart.

    Attributes:
        logs: The centred entries under each unit, as a row.
        log_slopes: The sum of the logs of each transform's slope, which makes them comparable.
    """

    units: Array
    logs: Array
    log_slopes: Array

    @classmethod
    def of(cls, values: Array) -> "_Choices":
        least = _least_unit(values)[0] / (4 if values.all() else 1)
        units = least * 4 ** np.arange(np.log(values.max() / least) / np.log(4) + 1)
        ratios = values / units[:, None]
        roots = np.hypot(ratios, 1)
        logs = np.vstack([values, np.log(ratios + roots)])  # That is asinh.
        log_slopes = -np.log(roots).sum(axis=1) - len(values) * np.log(units)
        logs -= logs.mean(axis=1, keepdims=True)
        return cls(np.append(0, units), logs, np.append(0, log_slopes))

    @property
    def squares(self) -> Array:
        return np.einsum("ij,ij->i", self.logs, self.logs)

    @property
    def gain(self) -> float:
        """In log-likelihood, of the best unit over the linear scale."""
        likelihoods = self._likelihoods(self.squares)
        return float(likelihoods.max() - likelihoods[0])

    def likeliest(self, squares: Array) -> float:
        """Given the sum of squares that a model leaves under each unit."""
        return float(self.units[self._likelihoods(squares).argmax()])

    def _likelihoods(self, squares: Array) -> Array:
        return self.log_slopes - self.logs.shape[1] / 2 * np.log(squares + 1e-300)


def _choose_given_others(table: Array, units: Array, choices: dict[int, _Choices]) -> None:
    """Change `units` column by column, each for a regression on the others."""
    logs = to_log(table, units)
    gaussian, means, spreads = _fitted(logs)
    scores = gaussian.conditioned((logs - means) / spreads)
    logs = scores * spreads + means
    filled = np.where(units > 0, units * np.sinh(logs * (units > 0)), logs)
    scores = np.column_stack([scores, np.ones(len(table))])
    gram, is_gap = scores.T @ scores, np.isnan(table)
    for _ in range(ROUNDS):
        before = units.copy()
        for j, own in choices.items():
            units[j] = own.likeliest(_unexplained(own, scores, gram, is_gap[:, j], j))
            if units[j] != before[j]:
                column = to_log(filled[:, j], units[j])
                scores[:, j] = (column - column.mean()) / column.std()
                gram[j] = gram[:, j] = scores[:, j] @ scores
        if np.array_equal(units, before):
            break


def _unexplained(own: _Choices, scores: Array, gram: Array, is_gap: Array, column: int) -> Array:
    """The sums of squares that the other columns leave of one, if it has entries enough."""
    count, size = own.logs.shape[1], len(gram)
    if count <= 2 * (size - 2):
        return own.squares
    others, unseen = np.arange(size) != column, scores[is_gap]
    system = (gram - unseen.T @ unseen)[np.ix_(others, others)]
    system += NO_VARIANCE * count * np.eye(size - 1)
    padded = np.zeros((len(own.units), len(scores)))
    padded[:, ~is_gap] = own.logs
    products = (padded @ scores)[:, others]
    explained = np.sum(products.T * np.linalg.solve(system, products.T), axis=0)
    return np.maximum(own.squares - explained, NO_VARIANCE**2 * own.squares)


def _fitted(table: Array) -> tuple[Gaussian, Array, Array]:
    """A Gaussian for the standardised table, and the columns' means and spreads.

    It learns from the fullest rows, which take the least time and show the most.
    """
    masked = np.ma.masked_invalid(table)
    means, spreads = masked.mean(axis=0).filled(0), masked.std(axis=0).filled(0)
    spreads, gaps = np.where(spreads > 0, spreads, 1), np.isnan(table).sum(axis=1)
    enough = max(_ENOUGH_ROWS, _ROWS_PER_COLUMN * table.shape[1])
    fullest = table[gaps <= np.sort(gaps)[:enough][-1]]
    gaussian = Gaussian(spreads)
    for _ in gaussian.settle((fullest - means) / spreads):
        pass
    return gaussian, means, spreads


def _least_unit(values: Array) -> Array:
    """Where the scale turns linear: at the least positive value, or higher as zeros are common."""
    positive = values[values > 0]
    return np.quantile(positive, [1 - len(positive) / len(values)]) if positive.size else positive


def _block_least_unit(block: Block) -> Parts:
    return (_least_unit(block.values),), ()
