"""The wrapper uses what the user has written, in whichever form."""

from collections import Counter

import numpy as np
import pymanopt
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import NelderMead, ParticleSwarm, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from pymanopt_rram import AdaptiveFixedRankEmbedded, RankAdaptiveWrapper
from pymanopt_rram._optimization.manifolds.points import TangentVector
from pymanopt_rram._optimization.problems.any_rank import AnyRankProblem
from tests.helpers import dense, dense_tangent, with_spectrum

from ..embedded_problems import by_factor, make_case

SHAPE = 40, 30
EXACT, PENALISED = make_case("completion"), make_case("soft-impute")
SEEN = EXACT.gradient(EXACT.answer + 1).round()


def pose(case, manifold, **derivatives):
    wrap = pymanopt.function.numpy(manifold)
    cost = wrap(lambda u, s, vt: case.loss(dense((u, s, vt))) + case.penalty * s.sum())
    return pymanopt.Problem(manifold, cost, **{k: wrap(f) for k, f in derivatives.items()})


def ambient(case, u, s, vt):
    return case.gradient(dense((u, s, vt))) + case.penalty * u @ vt


def solve(problem, inner=None, **settings):
    return RankAdaptiveWrapper(inner, verbosity=0, **settings).run(problem)


@pytest.mark.parametrize("case", [EXACT, PENALISED], ids=["exact", "nuclear norm"])
@pytest.mark.parametrize("form", ["array", "sparse", "triple", "Riemannian"])
def test_every_form_of_gradient(form, case):
    manifold = FixedRankEmbedded(*SHAPE, case.bound)

    def gradient(*point):
        matrix = ambient(case, *point)
        return {
            "array": matrix,
            "sparse": scipy.sparse.csr_array(matrix),
            "triple": (matrix, np.eye(30), np.eye(30)),
            "Riemannian": tuple(manifold.projection(point, matrix)),
        }[form]

    name = "riemannian_gradient" if form == "Riemannian" else "euclidean_gradient"
    assert case.is_solved_by(solve(pose(case, manifold, **{name: gradient})))


@pytest.mark.parametrize("gradient", [np.ones((30, 40)), (np.ones((40, 2)), np.ones((30, 2)))])
def test_a_gradient_of_the_wrong_shape(gradient):
    with pytest.raises(ValueError, match="has shapes"):
        solve(pose(EXACT, FixedRankEmbedded(*SHAPE, 5), euclidean_gradient=lambda *x: gradient))


def test_a_riemannian_gradient_goes_before_autodiff():
    manifold = FixedRankEmbedded(*SHAPE, 8)

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt):
        assert isinstance(s, np.ndarray), "the cost is being differentiated"
        return EXACT.loss(dense((u, s, vt)))

    @pymanopt.function.numpy(manifold)
    def gradient(*point):
        return manifold.projection(point, ambient(EXACT, *point))

    assert EXACT.is_solved_by(solve(pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)))


def test_a_problem_that_stock_pymanopt_has_used_before():
    problem = PENALISED.pose()
    problem.riemannian_gradient(with_spectrum(SHAPE, np.arange(PENALISED.bound, 0, -1)))
    assert PENALISED.is_solved_by(solve(problem))


@pytest.mark.parametrize("rank", [2, 20])
@pytest.mark.parametrize("gradient_form", ["ambient", "by factor"])
def test_euclidean_hessian(gradient_form, rank):
    def gradient(*point):
        matrix = ambient(EXACT, *point)
        return matrix if gradient_form == "ambient" else by_factor(matrix, point)

    def hessian(u, s, vt, left, middle, right):
        return 3 * SEEN * (left @ middle @ right.T)  # Not the true one, to show that it is used.

    stock, ours = FixedRankEmbedded(*SHAPE, 8), AdaptiveFixedRankEmbedded(*SHAPE, rank)
    problem = pose(EXACT, stock, euclidean_gradient=gradient, euclidean_hessian=hessian)
    point = ours.random_point(0)
    vector = ours.random_tangent_vector(point, 1)
    product = 3 * SEEN * dense_tangent(point, vector)
    expected = ours.euclidean_to_riemannian_hessian(point, ambient(EXACT, *point), product, vector)
    found = AnyRankProblem(problem).at_rank_of(point).riemannian_hessian(point, vector)
    assert_allclose(dense_tangent(point, found), dense_tangent(point, expected), atol=1e-8)


@pytest.mark.parametrize("base", [FixedRankEmbedded, AdaptiveFixedRankEmbedded])
@pytest.mark.parametrize("inner", [None, TrustRegions()], ids=str)
def test_subclass_and_riemannian_hessian(inner, base):
    class Counting(base):
        def __init__(self, calls):
            super().__init__(*SHAPE, 8)
            self.calls = calls

        def retraction(self, point, vector):
            self.calls["retraction"] += 1
            return super().retraction(point, vector)

    def hessian(u, s, vt, up, m, vp):
        manifold.calls["hessian"] += 1
        left, middle, right = manifold.embedding((u, s, vt), TangentVector(up, m, vp))
        return manifold.projection((u, s, vt), SEEN * (left @ middle @ right.T))

    manifold = Counting(Counter())
    problem = pose(
        EXACT,
        manifold,
        euclidean_gradient=lambda *x: ambient(EXACT, *x),
        riemannian_hessian=hessian,
    )
    before = dict(vars(manifold))
    result = solve(problem, inner)
    assert EXACT.is_solved_by(result)
    assert manifold.calls["retraction"] >= result.iterations
    assert (manifold.calls["hessian"] >= result.iterations) == (inner is not None)
    assert vars(manifold) == before


def test_a_preconditioner_for_the_stock_manifold_pays():
    case = make_case("Lyapunov, preconditioned")
    assert solve(case.pose()).iterations < 60
    with pytest.raises(ValueError, match=r"preconditioner raised.*at least max_rank"):
        solve(case.pose(rank=2), max_rank=8)


class CostOnly(Optimizer):
    def run(self, problem, *, initial_point=None):
        return OptimizerResult(initial_point, problem.cost(initial_point), 0, "done", 0.0)


@pytest.mark.parametrize("inner", [NelderMead(), ParticleSwarm(), CostOnly()], ids=str)
def test_an_optimizer_without_gradients(inner):
    with pytest.raises(TypeError, match=f"{inner} takes no gradient"):
        solve(EXACT.pose(), inner)
