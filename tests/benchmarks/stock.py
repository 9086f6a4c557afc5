"""Completion as a user of Pymanopt alone would write it."""

import numpy as np
import pymanopt
import scipy.sparse.linalg
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import ConjugateGradient


class Reached(Exception):
    """Carries the first point whose residual is small enough."""


def solve_with_stock_pymanopt(observed, rank, tolerance):
    """Stock CG on the stock manifold: a sparse NumPy cost, and the spectral start."""
    data = observed.tocsr()
    rows, columns = data.tocoo().coords
    manifold, goal = FixedRankEmbedded(*data.shape, rank), tolerance * np.linalg.norm(data.data)
    last = {}

    def residual(u, s, vt):
        if last.get("u") is not u:  # Cost and gradient at one point share it.
            fitted = np.einsum("ij,ij->i", (u * s)[rows], np.ascontiguousarray(vt.T)[columns])
            last.update(u=u, values=fitted - data.data)
        return last["values"]

    @pymanopt.function.numpy(manifold)
    def cost(u, s, vt):
        return residual(u, s, vt) @ residual(u, s, vt) / 2

    @pymanopt.function.numpy(manifold)
    def gradient(u, s, vt):
        values = residual(u, s, vt)
        if np.linalg.norm(values) < goal:
            raise Reached((u, s, vt))
        matrix = scipy.sparse.csr_array((values, data.indices, data.indptr), data.shape)
        e_v = matrix @ vt.T
        return e_v * s, np.einsum("ij,ij->j", u, e_v), (matrix.T @ u * s).T

    u, s, vt = scipy.sparse.linalg.svds(data, rank, random_state=0)
    optimizer = ConjugateGradient(min_gradient_norm=0, min_step_size=0, max_time=3000, verbosity=0)
    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    try:
        return optimizer.run(problem, initial_point=(u[:, ::-1], s[::-1], vt[::-1])).point
    except Reached as reached:
        return reached.args[0]
