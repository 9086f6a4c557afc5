"""From the estimates of a category's indicators to its level.

The highest estimate would be a poor choice: a level between two others, such as a medium size,
is masked by them in any linear model.
"""

import numpy as np
from scipy.spatial import KDTree

from pymanopt_rram._support.algebra.arrays import Array

_NEIGHBOURS = 15
# The share of each score's variance that is added to its variance within a level.
_RIDGE = 1e-3


def classify(examples: Array, levels: Array, cases: Array) -> Array:
    """By linear discriminant analysis, unless nearest neighbours get more examples right."""
    present, levels, counts = np.unique(levels, return_inverse=True, return_counts=True)
    indicators = np.eye(len(present))[levels]
    centres = indicators.T @ examples / counts[:, None]
    within = examples - centres[levels]
    covariance = within.T @ within / len(within) + np.diag(_RIDGE * examples.var(axis=0) + 1e-12)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    middle = examples.mean(axis=0)
    examples, centres, cases = ((each - middle) @ whitening for each in (examples, centres, cases))

    def by_discriminant(points: Array) -> Array:
        offsets = np.log(counts) - np.sum(centres**2, axis=1) / 2
        return np.argmax(points @ centres.T + offsets, axis=1)

    def by_neighbours(points: Array, first: int) -> Array:
        ranks = np.arange(1, min(_NEIGHBOURS, len(examples) - first) + 1)
        nearest = KDTree(examples).query(points, ranks + first)[1]
        return np.einsum("ikl,k->il", indicators[nearest], ranks**-0.5).argmax(axis=1)

    # An example is its own nearest neighbour, which is left out.
    gains = (by_neighbours(examples, 1) == levels) * 1.0 - (by_discriminant(examples) == levels)
    if gains.sum() > np.linalg.norm(gains):
        return present[by_neighbours(cases, 0)]
    return present[by_discriminant(cases)]
