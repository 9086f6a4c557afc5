"""From the estimates of a category's indicators to its level.

The highest estimate would be a poor choice: a level between two others, such as a medium size,
is masked by them in any linear model.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymanopt_rram._support.algebra.arrays import Array

_NEIGHBOURS = 15
# The share of each score's variance that is added to its variance within a level.
_RIDGE = 1e-3


class Discriminant(NamedTuple):
    """A linear discriminant analysis, of the `levels` that its examples have."""

    levels: Array
    counts: Array
    middle: Array
    whitening: Array
    centres: Array

    @classmethod
    def of(cls, examples: Array, levels: Array) -> "Discriminant":
        present, levels, counts = np.unique(levels, return_inverse=True, return_counts=True)
        centres = np.zeros((len(present), examples.shape[1]))
        np.add.at(centres, levels, examples / counts[levels, None])
        within, ridge = examples - centres[levels], _RIDGE * examples.var(axis=0) + 1e-12
        covariance = within.T @ within / len(within) + np.diag(ridge)
        whitening, middle = np.linalg.inv(np.linalg.cholesky(covariance)).T, examples.mean(axis=0)
        return cls(present, counts, middle, whitening, (centres - middle) @ whitening)

    def whitened(self, points: Array) -> Array:
        return (points - self.middle) @ self.whitening

    def log_odds(self, points: Array) -> Array:
        offsets = np.log(self.counts) - np.sum(self.centres**2, axis=1) / 2
        return self.whitened(points) @ self.centres.T + offsets

    def likeliest(self, points: Array) -> Array:
        return self.levels[self.log_odds(points).argmax(axis=1)]


def classify(examples: Array, levels: Array, cases: Array) -> Array:
    """By linear discriminant analysis, unless nearest neighbours get more examples right."""
    discriminant = Discriminant.of(examples, levels)
    tree = KDTree(discriminant.whitened(examples))

    def by_neighbours(points: Array, first: int) -> Array:
        ranks = np.arange(1, min(_NEIGHBOURS, len(examples) - first) + 1)
        nearest = tree.query(discriminant.whitened(points), ranks + first)[1]
        votes = np.zeros((len(points), levels.max() + 1))
        np.add.at(votes, (np.arange(len(points))[:, None], levels[nearest]), ranks**-0.5)
        return votes.argmax(axis=1)

    # An example is its own nearest neighbour, which is left out.
    gains = (by_neighbours(examples, 1) == levels) * 1.0 - (
        discriminant.likeliest(examples) == levels
    )
    if gains.sum() > np.linalg.norm(gains):
        return by_neighbours(cases, 0)
    return discriminant.likeliest(cases)
