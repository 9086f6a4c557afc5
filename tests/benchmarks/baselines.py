"""The paper's rivals, written from their published descriptions, on our kernels.

Each takes a `CompletionProblem`, starts from its spectral point, and calls `watch(left, right)`
with the factors of every iterate until that returns true.
"""

import numpy as np
from pymanopt.optimizers import ConjugateGradient

from pymanopt_rram import ExactLineSearcher, RankAdaptiveWrapper


def conjugate_gradient():
    return ConjugateGradient("PolakRibiere", line_searcher=ExactLineSearcher())


def fixed_rank(optimizer=None, **settings):
    """An optimizer at one rank, with the history and stopping tests that the wrapper gives."""
    settings = {"inner_iterations": 1000, "verbosity": 0} | settings
    return RankAdaptiveWrapper(optimizer, rank_increase=None, rank_reduction=None, **settings)


def as_callback(watch):
    return lambda state: watch(state.point.u * state.point.s, state.point.vt.T)


def lrgeomcg(problem, watch):
    """Vandereycken (2013)."""
    fixed_rank(conjugate_gradient(), callback=as_callback(watch)).run(problem)


def _riemannian_iht(problem, watch, conjugate):
    manifold, point, direction = problem.manifold, problem.initial_point(), None

    def curvature(vector):
        left, _, right = manifold.embedding(point, vector)
        return problem.cost.curvature(left, right)

    while not watch(point.u * point.s, point.vt.T):
        descent = -problem.riemannian_gradient(point)
        if direction is not None:
            # Make the new direction conjugate to the old one in the sampled inner product.
            left, _, right = manifold.embedding(point, direction)
            image = problem.entries.sweep(
                left, np.ones(left.shape[1]), right, point.vt.T, point.u, data_weight=0
            )
            up, middle, vp = descent
            mixed = np.vdot(image.e_x, up + point.u @ middle) + np.vdot(image.et_y, vp)
            direction = descent - mixed / image.squares * direction
        else:
            direction = descent
        step = manifold.inner_product(point, descent, direction) / curvature(direction)
        before, point = point, manifold.retraction(point, step * direction)
        direction = manifold.transport(before, point, direction) if conjugate else None


def niht(problem, watch):
    """Normalised iterative hard thresholding, in the Riemannian form of Wei et al. (2016)."""
    _riemannian_iht(problem, watch, conjugate=False)


def cgiht(problem, watch):
    """Its conjugate-gradient variant, without restarts."""
    _riemannian_iht(problem, watch, conjugate=True)


def asd(problem, watch, scaled=False):
    """Alternating steepest descent with exact steps (Tanner and Wei, 2016)."""
    (u, s, vt), entries = problem.initial_point(), problem.entries
    left, right, ones = u * np.sqrt(s), vt.T * np.sqrt(s), np.ones(len(s))
    while not watch(left, right):
        gradient = entries.sweep(left, ones, right, x=right).e_x
        direction = gradient @ np.linalg.inv(right.T @ right) if scaled else gradient
        left = (
            left
            - np.vdot(gradient, direction) / problem.cost.curvature(direction, right) * direction
        )
        gradient = entries.sweep(left, ones, right, y=left).et_y
        direction = gradient @ np.linalg.inv(left.T @ left) if scaled else gradient
        right = (
            right
            - np.vdot(gradient, direction) / problem.cost.curvature(left, direction) * direction
        )


def scaled_asd(problem, watch):
    """The same, with each gradient scaled by the other factor's inverse Gram matrix."""
    asd(problem, watch, scaled=True)


BASELINES = {
    "LRGeomCG": lrgeomcg,
    "NIHT": niht,
    "CGIHT": cgiht,
    "ASD": asd,
    "ScaledASD": scaled_asd,
}
