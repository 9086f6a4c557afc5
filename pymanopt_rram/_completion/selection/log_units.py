"""Choosing the units of the log scale: one for all columns, or one for each by likelihood."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import Block, Parts
from ..entries.entries import Entries
from ..model.baseline import MOST_ROWS_TO_LEARN, ROUNDS
from ..model.chain import to_log
from ..solvers.gaussian import Gaussian
from ..solvers.model import NO_VARIANCE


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
    if is_narrow and free:
        residual_variances = _fitted(table)[0].residual_variances
        free = [j for j in free if residual_variances[j] > 100 * NO_VARIANCE]
    for j in free:
        units[j] = _likeliest_unit(values[j], np.empty((len(values[j]), 0)))
    if not (is_narrow and units.any()):
        return units

    gaussian, means, spreads = _fitted(to_log(table, units))
    logs = gaussian.filled * spreads + means
    filled = np.where(units > 0, units * np.sinh(logs * (units > 0)), logs)
    for j in free * ROUNDS:
        units[j] = _likeliest_unit(values[j], np.delete(logs[is_seen[:, j]], j, axis=1))
        logs[:, j] = to_log(filled[:, j], units[j])
    return units


def _likeliest_unit(values: Array, others: Array) -> float:
    """The best of units that are a factor of 4 apart, for a regression on the `others`."""
    least = _least_unit(values)[0] / (4 if values.all() else 1)
    units = np.append(0, least * 4 ** np.arange(np.log(values.max() / least) / np.log(4) + 1))
    logs = to_log(values[:, None], units)
    logs -= logs.mean(axis=0)
    if 0 < others.shape[1] < len(others) / 2:
        others = (others - others.mean(axis=0)) / (others.std(axis=0) + 1e-300)
        gram = others.T @ others + NO_VARIANCE * len(others) * np.eye(others.shape[1])
        logs -= others @ np.linalg.solve(gram, others.T @ logs)
    # The second term is the log of the transform's slope, which makes the scales comparable.
    likelihoods = -len(values) * np.log(logs.std(axis=0) + 1e-300)
    likelihoods[1:] -= np.log(np.hypot(values[:, None], units[1:])).sum(axis=0)
    return float(units[likelihoods.argmax()])


def _fitted(table: Array) -> tuple[Gaussian, Array, Array]:
    """A Gaussian for the standardised table, and the columns' means and spreads."""
    masked = np.ma.masked_invalid(table)
    means, spreads = masked.mean(axis=0).filled(0), masked.std(axis=0).filled(0)
    gaussian, spreads = Gaussian(len(means)), np.where(spreads > 0, spreads, 1)
    for _ in gaussian.settle((table - means) / spreads):
        pass
    return gaussian, means, spreads


def _least_unit(values: Array) -> Array:
    """Where the scale turns linear: at the least positive value, or higher as zeros are common."""
    positive = values[values > 0]
    return np.quantile(positive, [1 - len(positive) / len(values)]) if positive.size else positive


def _block_least_unit(block: Block) -> Parts:
    return (_least_unit(block.values),), ()
