"""Each verdict on a `SemidefiniteProblem` holds when it is checked from outside."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pymanopt_rram import RankAdaptiveWrapper, SemidefiniteProblem

from .programs import KINDS, Case, diagonal, flattened, functions, make

LARGE = {
    "max_cut": (400,),
    "bisection": (250,),
    "box_quadratic": (250,),
    "rotations": (80,),
    "phases": (150,),
    "lovasz": (220,),
    "least_nuclear_norm": (120,),
    "lowest_eigenvalue": ((260, 210, -10),),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kind_is_solved(kind):
    case = make(kind, 1)
    result = case.solve()
    case.check(result)
    assert case.rank in (None, result.rank)
    assert result.dimacs_errors["dual"] == pytest.approx(case.errors(result)["dual"], abs=1e-9)
    assert result.dimacs_errors["gap"] == pytest.approx(case.errors(result)["gap"], abs=1e-9)
    assert case.errors(result)["primal"] - 1e-9 <= result.dimacs_errors["primal"] <= 1e-5


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_directions_of_the_tolerances_size_are_dropped(seed):
    case = make("hermitian_blocks", seed)
    case.check(result := case.solve())
    assert result.rank == case.rank


def in_odd_units(case, seed):
    rng, count = np.random.default_rng(seed), case.a.shape[0]
    cost, signs = 10 ** rng.uniform(-8, 8), rng.choice([-1, 1], count)
    rows = 10 ** rng.uniform(-1.5, 1.5, len(case.c))
    return case.in_units(cost, signs * 10 ** rng.uniform(-3, 3, count), rows), cost


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [2, 3])
def test_units_do_not_change_the_minimum(kind, seed):
    case = make(kind, seed)
    other, cost = in_odd_units(case, seed)
    other.check(result := other.solve())
    assert result.cost / cost == pytest.approx(case.solve().cost, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LARGE)
@pytest.mark.parametrize("has_odd_units", [False, True])
def test_large_block_is_solved_and_its_dual_error_is_a_bound(kind, has_odd_units):
    case = make(kind, 0, *LARGE[kind])
    case = in_odd_units(case, 0)[0] if has_odd_units else case
    case.check(result := case.solve())
    assert case.errors(result)["dual"] - 1e-9 <= result.dimacs_errors["dual"] <= 1e-5


def test_tiny_units_are_no_excuse():
    """Every small point has DIMACS errors below the tolerance here."""
    case = make("with_inequalities").in_units(cost=1e-12, constraints=1e-10)
    case.check(case.solve())


def test_order_of_rows_and_a_repeated_constraint_change_nothing():
    case = make("cut_with_triangles")
    order = np.random.default_rng(0).permutation(size := len(case.c))
    chosen = np.r_[np.arange(len(case.lower))[::-1], 0, size + 1]
    a = case.a[chosen][:, (order[:, None] * size + order).ravel()]
    other = Case(case.c[order][:, order], a, case.lower[chosen], case.upper[chosen])
    replace(other, minimum=case.solve().cost).check(other.solve())


@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
@pytest.mark.parametrize("kind", ["planted", "max_cut"])
def test_tolerance_bounds_the_errors(kind, tolerance):
    case = make(kind)
    case.check(case.solve(tolerance=tolerance), tolerance)


def test_a_distant_bound_loosens_nothing():
    case = make("with_inequalities")
    result = replace(case, upper=np.minimum(case.upper, 1e12)).solve()
    case.check(result)


@pytest.mark.parametrize("seed", range(3))
def test_rounded_zeros_do_not_spoil_the_units(seed):
    case = make("planted", seed, (4, 4, 4, -6), 20, 0.0, False, 0.15)
    dust = np.zeros((20, 18, 18))
    dust[:, :4, :4] = 1e-14
    dusty = replace(case, a=case.a + flattened(dust))
    dusty.check(result := dusty.solve(max_iterations=300))
    assert result.iterations < 2 * case.solve().iterations


def test_point_has_the_users_form():
    result = make("hermitian_blocks", 1).solve()
    assert [each.shape for each in result.point] == [(8, 2), (4,), (5, 2), (1, 1)]
    assert [each.dtype.kind for each in result.point] == ["c", "f", "c", "c"]


@pytest.mark.parametrize(
    ("matrices", "lower", "upper"), [([], [], []), ([np.eye(3)], 0, 5), ([np.zeros((3, 3))], 0, 0)]
)
def test_zero_can_be_the_minimum(matrices, lower, upper):
    problem = SemidefiniteProblem(np.diag([1.0, 2, 3]), matrices, lower, upper)
    result = RankAdaptiveWrapper(verbosity=0).run(problem)
    assert (result.status, result.rank, result.point.shape) == ("converged", 0, (3, 0))


def with_row(case, row, lower, upper):
    count = case.a.shape[0]
    return replace(
        case,
        a=sp.vstack([case.a, row]).tocsr(),
        lower=np.r_[np.broadcast_to(case.lower, count), lower],
        upper=np.r_[np.broadcast_to(case.upper, count), upper],
    )


def infeasible_cases():
    cut, planted = make("max_cut", 0, 12), make("planted")
    yield with_row(cut, functions(12, [[(0, 1, 1)]]), 1.1, np.inf)
    yield with_row(cut, diagonal(12, [3]), 2, 2)
    yield with_row(cut, np.zeros((1, 144)), 1, 1)
    yield with_row(planted, flattened([np.eye(25)]), -np.inf, -1)
    yield with_row(planted, planted.a[[0]], planted.upper[0] + 1, np.inf)
    # The cost falls without end here, but no point is feasible.
    yield Case(-np.eye(3), functions(3, [[(0, 0, 1)]]), -1.0, -1.0)


@pytest.mark.parametrize("case", list(infeasible_cases()))
def test_infeasible_program_is_shown_so_by_its_multipliers(case):
    result = case.solve()
    assert result.status == "infeasible"
    assert "The worst is A[" in result.stopping_criterion
    (y,) = result.multipliers
    bound = y @ np.where(y > 0, case.upper, np.where(y < 0, case.lower, 0))
    slack = case.c + (case.a.T @ y).reshape(case.c.shape)
    trace = -bound / (np.linalg.norm(case.c, 2) - min(np.linalg.eigvalsh(slack)[0], 0))
    assert trace > len(case.c)


@pytest.mark.parametrize(
    "case",
    [
        Case(np.diag([1.0, -1]), sp.csr_array((0, 4)), 0.0, 0.0),
        Case(make("max_cut", 0, 12).c, diagonal(12, range(11)), 1.0, 1.0),
        Case(-np.eye(4), diagonal(4), 1.0, np.inf),
        Case(np.diag([-1.0, 0]), functions(2, [[(0, 0, 1), (1, 1, -1)]]), 1.0, 1.0, (-2,)),
    ],
)
def test_unbounded_program_is_told(case):
    assert case.solve().status == "unbounded"


@pytest.mark.parametrize("gap", [0.0, 1e-4])
def test_feasible_set_without_an_interior_is_not_called_infeasible(gap):
    case = with_row(make("max_cut", 0, 12), functions(12, [[(0, 1, 1)]]), 1 - gap, np.inf)
    case.check(case.solve())


@pytest.mark.parametrize("kind", ["max_cut", "box_quadratic", "lovasz", "rotations"])
def test_duality_gap_bounds_the_distance_from_the_minimum(kind):
    case = make(kind)
    minimum = case.solve(tolerance=1e-8).cost
    early, accepted = case.solve(max_iterations=1), case.solve(max_duality_gap=1e-2)
    assert early.status == "limit"
    assert accepted.converged
    assert accepted.duality_gap <= 1e-2 * abs(accepted.cost)
    for result in early, accepted:
        assert result.cost - minimum <= result.duality_gap + 1e-7 * abs(minimum)


@pytest.mark.parametrize("kind", ["max_cut", "lovasz"])
def test_gap_below_the_tolerance_is_reached_too(kind):
    result = make(kind).solve(max_duality_gap=1e-8)
    assert result.converged
    assert result.duality_gap <= 1e-8 * abs(result.cost)


def test_gap_at_a_minimum_of_zero_gives_way_to_the_tolerance():
    cut = make("max_cut", 0, 20)
    case = replace(cut, c=-cut.c)
    case.check(case.solve(max_duality_gap=1e-3))


def test_without_a_bounded_trace_there_is_no_duality_gap():
    case = make("least_nuclear_norm", 0, 8)
    assert case.solve().duality_gap is None
    with pytest.raises(ValueError, match="bound the trace"):
        case.solve(max_duality_gap=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("is_fixed", [True, False])
def test_memory_does_not_follow_the_square_of_the_size(is_fixed):
    size, rng = 8000, np.random.default_rng(0)
    links = sp.coo_array((np.ones(3 * size), rng.integers(size, size=(2, 3 * size))), (size, size))
    cells = np.arange(size), np.arange(size) * (size + 1)
    a = sp.csr_array((np.ones(size), cells), (size, size**2))
    make("max_cut", 0, 250).solve()  # The compiler's memory is not at issue.
    tracemalloc.start()
    problem = SemidefiniteProblem(links + links.T, a, 1 if is_fixed else 0, 1)
    result = RankAdaptiveWrapper(tolerance=0.05, verbosity=0).run(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak < 8 * size**2 / 8
