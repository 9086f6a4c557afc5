"""Two semidefinite programs of a graph, with derivatives by hand."""

import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.manifolds import Elliptope, PSDFixedRank

from pymanopt_rram import Constraint


def entries_at(manifold, rows, columns, lower, upper):
    """The constraint on the entries X[rows, columns], which are sorted by row."""
    n = manifold.zero_vector(None).shape[0]
    weighted = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
    transposed = weighted.T  # It shares the values.

    def values(y):
        if len(rows) > n * n / 50:  # One dense product is then faster.
            return (y @ y.T)[rows, columns]
        return np.einsum("ij,ij->i", y.take(rows, axis=0), y.take(columns, axis=0))

    def gradient(y, weights):
        weighted.data[:] = weights
        return weighted @ y + transposed @ y

    return Constraint(values, lower, upper, euclidean_gradient=gradient)


def theta(n, rows, columns):
    """Lovász's number is the most that X can sum to, with a trace of 1 and zeros at the edges."""
    manifold = PSDFixedRank(n, min(n, int(np.sqrt(2 * (len(rows) + 1))) + 1))
    wrap, order = pymanopt.function.numpy(manifold), np.lexsort((columns, rows))
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda y: -np.sum(y.sum(axis=0) ** 2)),
        euclidean_gradient=wrap(lambda y: np.broadcast_to(-2 * y.sum(axis=0), y.shape)),
    )
    trace = Constraint(lambda y: np.vdot(y, y), 1, 1, euclidean_gradient=lambda y, w: 2 * w * y)
    return problem, [trace, entries_at(manifold, rows[order], columns[order], 0, 0)]


def bisection(matrix, by_rows=True):
    """The least ⟨matrix, X⟩ with a unit diagonal, if the rows of X sum to 0, or only all of X."""
    n = matrix.shape[0]
    manifold = Elliptope(n, int(np.sqrt(2 * n)) + 2)
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda y: np.vdot(y, matrix @ y)),
        euclidean_gradient=wrap(lambda y: 2 * (matrix @ y)),
    )

    def row_sums(y):
        return y @ y.sum(axis=0)

    def gradient(y, weights):
        weights = np.broadcast_to(weights, n)
        return np.outer(weights, y.sum(axis=0)) + weights @ y

    function = row_sums if by_rows else lambda y: np.sum(y.sum(axis=0) ** 2)
    return problem, [Constraint(function, 0, 0, euclidean_gradient=gradient)]
