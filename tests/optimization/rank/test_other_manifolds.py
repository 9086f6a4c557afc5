"""The wrapper on the semidefinite manifolds and on products."""

import pickle
import tracemalloc
from collections import Counter

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt import manifolds
from pymanopt.manifolds import Elliptope, Euclidean, FixedRankEmbedded, Product, PSDFixedRank
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_rram import (
    NormalCorrection,
    RankAdaptiveWrapper,
    TangentConeIncrease,
    ThresholdReduction,
)
from pymanopt_rram.plots import plot_convergence, plot_spectrum
from tests.helpers import autograd_problem, dense, with_spectrum

from ..manifold_problems import (
    MAKERS,
    Case,
    gram,
    lowest_dual_value,
    make_case,
    max_cut,
    random_graph,
)

pytestmark = pytest.mark.slow

INNER = {"BB": None, "CG": ConjugateGradient(), "trust regions": TrustRegions()}
KINDS = pytest.mark.parametrize("name", ["kernel", "tomography", "correlation", "three_kinds"])
U = with_spectrum((20, 20), [1] * 4)[0]
TARGET = U * [9, 5, 2, -3] @ U.T


def solve(problem, inner=None, start=None, warm_start=False, **settings):
    wrapper = RankAdaptiveWrapper(inner, verbosity=0, **settings)
    return wrapper.run(problem, initial_point=start, warm_start=warm_start)


def nearest(target, bound=8):
    return autograd_problem(PSDFixedRank(20, bound), lambda y: anp.sum((gram(y) - target) ** 2) / 2)


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("name", MAKERS)
def test_solved_in_any_units(name, inner):
    # The optimizers take the seeds and the units in turns. Each factor has units of its own.
    turn = (list(MAKERS).index(name) + list(INNER).index(inner)) % 3
    case, weight = make_case(name, seed=turn), [1, 1e-9, 1e7][turn]
    sizes = [[1, 1, 1], [1e6, 1e-5, 1e-8], [1e-10, 1e4, 1e9]][turn][: len(case.factors)]
    result = solve(case.pose(weight, sizes), INNER[inner])
    assert case.is_solved_by(result, sizes), result


def test_the_median_run_takes_few_calls():
    calls = Counter()
    for name in MAKERS:
        solve(make_case(name).pose(on_call=lambda name=name: calls.update([name])))
    assert np.median(list(calls.values())) <= 400


@KINDS
def test_the_result_suits_the_users_problem_and_warm_starts_it(name):
    case, state = make_case(name), np.random.get_state()[1].copy()  # noqa: NPY002
    problem = case.pose()
    before = dict(vars(problem.manifold))
    result = pickle.loads(pickle.dumps(solve(problem)))
    assert problem.cost(result.point) == pytest.approx(result.cost, abs=1e-12)
    assert vars(problem.manifold) == before
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    again = solve(problem, start=result.point, warm_start=True)
    assert case.is_solved_by(again)
    assert again.iterations < result.iterations / 2


@KINDS
def test_a_random_start_at_the_bound(name, monkeypatch):
    monkeypatch.setattr(np.random, "normal", np.random.default_rng(0).normal)
    monkeypatch.setattr(np.random, "uniform", np.random.default_rng(1).uniform)
    case = make_case(name)
    assert case.is_solved_by(solve(case.pose(), start=case.manifold.random_point()))


@KINDS
@pytest.mark.parametrize(
    "settings",
    [
        {"rank_increase": NormalCorrection(count=2)},
        {"rank_increase": TangentConeIncrease(), "rank_reduction": ThresholdReduction()},
    ],
)
def test_the_papers_hooks(settings, name):
    case = make_case(name)
    assert case.is_solved_by(solve(case.pose(), **settings))


@KINDS
def test_a_hook_sees_one_factor_as_an_svd_and_a_callback_the_whole_point(name):
    case, factors, ranks = make_case(name), set(), []

    def drop_last(state):
        u, s, vt = state.point
        assert_allclose(vt @ vt.conj().T, np.eye(state.rank), atol=1e-9)
        assert state.problem.cost((u, s, vt)) == pytest.approx(state.cost, abs=1e-9)
        factors.add(state.factor)
        return u[:, :-1], s[:-1], vt[:-1]

    def callback(state):
        assert problem.cost(state.point) == state.cost
        ranks.append(state.rank)

    problem = case.pose()
    result = solve(problem, rank_reduction=drop_last, callback=callback)
    assert case.is_solved_by(result)
    assert ranks == [record.rank for record in result.history]
    assert len(factors) == np.size(case.rank)


@pytest.mark.parametrize("form", ["euclidean", "riemannian"])
@pytest.mark.parametrize("kind", [PSDFixedRank, Elliptope])
def test_derivatives_by_hand(kind, form):
    manifold, calls = kind(25, 15), Counter()
    answer = make_case("correlation").answers[0]

    def gradient(y):
        euclidean = 2 * (gram(y) - answer) @ y
        if form == "euclidean":
            return euclidean
        return manifold.euclidean_to_riemannian_gradient(y, euclidean)

    def hessian(y, v):
        calls["hessian"] += 1
        product = 2 * (gram(y) - answer) @ v + 2 * (y @ v.T + v @ y.T) @ y
        if form == "euclidean":
            return product
        return manifold.euclidean_to_riemannian_hessian(y, 2 * (gram(y) - answer) @ y, product, v)

    wrap = pymanopt.function.numpy(manifold)
    derivatives = {f"{form}_gradient": wrap(gradient), f"{form}_hessian": wrap(hessian)}
    cost = wrap(lambda y: np.sum((gram(y) - answer) ** 2) / 2)
    result = solve(pymanopt.Problem(manifold, cost, **derivatives), TrustRegions())
    assert (result.rank, result.converged) == (make_case("correlation").rank, True)
    assert_allclose(gram(result.point), answer, atol=1e-6)
    assert calls["hessian"] >= result.iterations


@pytest.mark.parametrize("form", ["euclidean", "riemannian"])
def test_derivatives_by_hand_on_a_product(form):
    target, offsets = dense(with_spectrum((20, 15), [5, 2])), np.arange(15.0)
    manifold = Product([FixedRankEmbedded(20, 15, 6), Euclidean(15)])
    wrap, calls = pymanopt.function.numpy(manifold), Counter()

    def gradient(u, s, vt, b):
        error = dense((u, s, vt)) - target
        if form == "riemannian":
            return *manifold.manifolds[0].projection((u, s, vt), error), b - offsets
        return error @ vt.T * s, np.diag(u.T @ error @ vt.T), (u * s).T @ error, b - offsets

    def hessian(u, s, vt, b, left, middle, right, move):
        calls["hessian"] += 1
        return left, middle, right, move

    cost = wrap(
        lambda u, s, vt, b: (
            (np.sum((dense((u, s, vt)) - target) ** 2) + np.sum((b - offsets) ** 2)) / 2
        )
    )
    derivatives = {f"{form}_gradient": wrap(gradient), f"{form}_hessian": wrap(hessian)}
    result = solve(pymanopt.Problem(manifold, cost, **derivatives), TrustRegions())
    assert (result.rank, result.converged) == (2, True)
    assert_allclose(dense(result.point[0]), target, atol=1e-6)
    assert calls["hessian"] > 0


@pytest.mark.parametrize(("bound", "slope"), [(1, 5), (2, 2), (3, 0), (8, 0)])
def test_the_normal_slope_is_the_next_eigenvalue(bound, slope):
    embedded = autograd_problem(
        FixedRankEmbedded(20, 20, bound),
        lambda *x: anp.sum((dense(x) - gram(U[:, :3] * np.sqrt([9, 5, 2]))) ** 2) / 2,
    )
    for result in solve(nearest(TARGET, bound)), solve(embedded):
        assert result.converged
        assert result.normal_slope == pytest.approx(slope, rel=1e-3)
        assert ("rank bound" in result.stopping_criterion) == (slope > 0)


def test_each_factor_has_a_bound():
    problem = make_case("three_kinds").pose()
    result = solve(problem, max_rank=(5, 1))
    assert result.rank[1] == 1
    assert result.normal_slope > 0
    assert solve(problem, max_rank=2).rank == (2, 2)
    with pytest.raises(ValueError, match="one number for each of the 2"):
        solve(problem, max_rank=(1, 2, 3))


@pytest.mark.parametrize("shift", [0, 1])
def test_a_minimum_at_zero(shift):
    result = solve(nearest(-gram(U) - shift * np.eye(20)))
    assert (result.converged, result.normal_slope) == (True, 0)
    assert np.abs(gram(result.point)).max() < 1e-8


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("start", [None, [with_spectrum((20, 20), [3, 1]), np.ones((20, 1))]])
def test_one_factor_of_a_product_at_zero(start, inner):
    def cost(u, s, vt, y):
        return anp.sum((dense((u, s, vt)) + gram(y) - TARGET) ** 2) / 2 + 4 * s.sum()

    manifold = Product([FixedRankEmbedded(20, 20, 5), PSDFixedRank(20, 6)])
    result = solve(autograd_problem(manifold, cost), INNER[inner], start)
    assert (result.rank, result.converged) == ((1, 3), True)
    assert result.point[0].s[0] < 1e-6
    assert result.cost == pytest.approx(3**2 / 2)


def test_vectors_that_cannot_start_at_zero():
    answers = [np.linspace(1, 2, 20), np.linspace(1, 2, 20), gram(U[:, :2] * [3, 2])]

    def loss(positive, squared, x):
        vectors = anp.sum(anp.log(positive / answers[0]) ** 2 + (squared**2 - answers[1] ** 2) ** 2)
        return vectors + anp.sum((x - answers[2]) ** 2)

    result = solve(Case([Euclidean(20), Euclidean(20), PSDFixedRank(20, 5)], loss, [], 2).pose())
    assert (result.rank, result.converged) == (2, True)
    assert result.cost < 1e-10


@pytest.mark.parametrize("kind", [PSDFixedRank, Elliptope])
def test_a_kink(kind):
    answer = make_case("planted_linear").answers[0]
    case = Case([kind(30, 8)], lambda x: anp.linalg.norm(x - answer), [answer], 3)
    result = solve(case.pose())
    assert (result.rank, result.converged) == (3, True)
    assert case.error(result.point) < 1e-9


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("kind", [PSDFixedRank, manifolds.PSDFixedRankComplex, Elliptope])
def test_tiny_matrices_of_full_rank(kind, n):
    answer = 0.7 * np.eye(n) + 0.3
    case = Case([kind(n, n)], lambda x: anp.sum(anp.abs(x - answer) ** 2), [answer], n)
    assert case.is_solved_by(solve(case.pose()))


@pytest.mark.parametrize("seed", range(4))
def test_max_cut_has_a_certificate(seed):
    graph = random_graph(200, 300 * (1 + seed), seed)
    result = solve(max_cut(graph))
    assert (result.converged, result.normal_slope) == (True, 0)
    assert lowest_dual_value(graph, result.point) > -1e-6


def test_max_cut_needs_no_square_array():
    problem = max_cut(random_graph(3000, 9000))
    tracemalloc.start()
    result = solve(problem, max_iterations=60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.rank > 4
    assert peak < 8 * 3000**2 / 2


def test_a_subclass_keeps_its_methods():
    class Counting(PSDFixedRank):
        def retraction(self, point, vector):
            calls.append(point.shape[1])
            return super().retraction(point, vector)

    calls, case = [], make_case("kernel")
    assert case.is_solved_by(solve(Case([Counting(50, 9)], case.loss, [], 3).pose()))
    assert {1, 3} <= set(calls)


@pytest.mark.parametrize(
    "manifold", [manifolds.Stiefel(5, 2), manifolds.Sphere(3, 5), Product([Euclidean(3)] * 2)]
)
def test_a_manifold_without_a_rank(manifold):
    with pytest.raises(TypeError, match=r"Use FixedRankEmbedded.*PSDFixedRank.*Elliptope"):
        solve(autograd_problem(manifold, lambda *x: 0.0))


@pytest.mark.parametrize("kind", [PSDFixedRank, manifolds.PSDFixedRankComplex, Elliptope])
@pytest.mark.parametrize(
    "cost",
    [
        lambda y: anp.sum(anp.abs(y - U) ** 2),
        lambda y: 1e12 + anp.sum(anp.real(y[:, 0]) * U[:, 0]),
        lambda y: anp.sum(anp.abs(y) ** 4),
        lambda y: anp.mean(anp.abs(TARGET @ y) ** 2),
    ],
    ids=["a target for Y", "one column", "entries", "the number of columns"],
)
def test_a_cost_that_is_no_function_of_the_gram_matrix(cost, kind):
    with pytest.raises(ValueError, match=r"function of Y @ Y.conj\(\).T.*FixedRankEmbedded"):
        solve(autograd_problem(kind(20, 4), cost))


@pytest.mark.parametrize("start", [np.ones((3, 20)), 1j * U, (U, np.ones(4), U.T), np.nan * U])
def test_a_bad_start(start):
    with pytest.raises(ValueError, match="initial_point"):
        solve(nearest(TARGET), start=start)


def test_plots_and_printing(capsys):
    result = RankAdaptiveWrapper().run(make_case("three_kinds").pose())
    assert "(3, 2)" in capsys.readouterr().out
    assert plot_convergence(result).texts[-1].get_text() == "(3, 2)"
    assert_allclose(
        plot_spectrum(solve(nearest(TARGET))).lines[0].get_ydata(), [9, 5, 2], rtol=1e-6
    )
    with pytest.raises(TypeError, match="one factor"):
        plot_spectrum(result)
