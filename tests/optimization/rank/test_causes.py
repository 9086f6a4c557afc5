"""A cost that cannot be solved gets its cause named, and a result never contradicts itself."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import (
    Elliptope,
    Euclidean,
    FixedRankEmbedded,
    Oblique,
    Product,
    PSDFixedRank,
    Stiefel,
)
from pymanopt.optimizers import TrustRegions

from pymanopt_rram import (
    BarzilaiBorweinNonmonotone,
    CompletionProblem,
    NormalCorrection,
    RankAdaptiveWrapper,
)
from tests.helpers import autograd_problem, dense, with_spectrum

TARGET = dense(with_spectrum((10, 8), [20, 12, 4]))
MATRIX, GRAM = FixedRankEmbedded(10, 8, 6), PSDFixedRank(10, 5)


def solve(manifold, cost, inner=None, start=None, **settings):
    wrapper = RankAdaptiveWrapper(inner, verbosity=0, **settings)
    return wrapper.run(autograd_problem(manifold, cost), initial_point=start)


def misfit(*point):
    return anp.sum((dense(point) - TARGET) ** 2) / 2


def test_a_random_cost_or_gradient():
    rng, wrap = np.random.default_rng(0), pymanopt.function.numpy(MATRIX)
    with pytest.raises(ValueError, match="is random"):
        solve(MATRIX, lambda *x: misfit(*x) + rng.normal())
    batch = wrap(lambda *x: (dense(x) - TARGET) * (rng.random(TARGET.shape) < 0.5))
    with pytest.raises(ValueError, match="is random"):
        RankAdaptiveWrapper().run(pymanopt.Problem(MATRIX, wrap(misfit), euclidean_gradient=batch))


def test_a_complex_start_on_a_real_manifold():
    u, s, vt = with_spectrum((10, 8), [2, 1])
    with pytest.raises(ValueError, match="initial_point is complex"):
        solve(MATRIX, misfit, start=(1j * u, s, vt))
    with pytest.raises(ValueError, match="This manifold is real"):
        solve(GRAM, lambda y: anp.sum((y @ y.T - 1) ** 2), start=1j * u)


@pytest.mark.parametrize("penalty", [lambda u, s: len(s), lambda u, s: anp.sum(u**4)])
def test_a_cost_that_jumps_with_the_rank(penalty):
    result = solve(MATRIX, lambda u, s, vt: misfit(u, s, vt) + penalty(u, s), max_iterations=200)
    assert result.normal_slope is None
    assert "jumps when the rank changes" in result.stopping_criterion


@pytest.mark.parametrize("inner", [None, TrustRegions()], ids=str)
@pytest.mark.parametrize(
    ("manifold", "cost"),
    [
        (MATRIX, lambda *x: anp.sum(TARGET * dense(x)) + x[1].sum()),
        (MATRIX, lambda *x: -misfit(*x)),
        (MATRIX, lambda *x: misfit(*x) - dense(x)[0, 0] ** 2),
        (GRAM, lambda y: -anp.log(1 + anp.sum(y * y))),
        (Product([MATRIX, Euclidean(1)]), lambda u, s, vt, b: misfit(u, s, vt) + b[0]),
    ],
)
def test_a_cost_without_a_lower_bound(manifold, cost, inner):
    result = solve(manifold, cost, inner, max_iterations=300)
    assert not result.converged
    assert "no lower bound" in result.stopping_criterion


def test_a_nuclear_norm_of_the_matrix_is_to_be_written_as_a_sum():
    result = solve(MATRIX, lambda *x: misfit(*x) + 3 * anp.linalg.norm(dense(x), "nuc"))
    assert result.normal_slope > 0
    assert not result.converged
    assert "s.sum()" in result.stopping_criterion


def test_a_hook_that_holds_the_rank_is_named():
    def up_to_two(state):
        return NormalCorrection()(state) if state.rank < 2 else None

    result = solve(MATRIX, misfit, rank_increase=up_to_two)
    assert (result.rank, result.converged) == (2, True)
    assert result.normal_slope == pytest.approx(4, rel=1e-3)
    assert "rank_increase stopped the growth" in result.stopping_criterion


@pytest.mark.parametrize("integer", [np.int64, np.int32, np.uint8])
def test_numpy_integers(integer):
    six, settings = integer(6), {"max_iterations": integer(200), "inner_iterations": integer(50)}
    assert solve(FixedRankEmbedded(np.int64(10), np.int64(8), six), misfit, **settings).rank == 3
    inner = BarzilaiBorweinNonmonotone(max_backtracks=six)
    hook = NormalCorrection(count=integer(2))
    assert solve(MATRIX, misfit, inner, max_rank=six, rank_increase=hook).rank == 3
    assert solve(MATRIX, misfit, max_rank=np.array([six])).rank == 3
    assert RankAdaptiveWrapper(verbosity=0).run(CompletionProblem(TARGET, six)).rank == 3
    for manifold in PSDFixedRank(six, six), Elliptope(six, six), Oblique(six, six):
        assert type(solve(manifold, lambda y: 0 * anp.sum(y * y), max_iterations=2).rank) is int
    assert solve(Stiefel(six, integer(2), k=integer(3)), lambda y: 0 * anp.sum(y * y)).rank == 2
