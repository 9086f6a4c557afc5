"""The structure that a user would use by hand is found, and the derivatives are exact."""

import sys

import numpy as np
import pytest

from pymanopt_rram._optimization.semidefinite.model.lagrangian import Lagrangian
from pymanopt_rram._optimization.semidefinite.model.preconditioners import Woodbury
from pymanopt_rram._optimization.semidefinite.model.program import Program
from pymanopt_rram._optimization.semidefinite.model.schur import SchurComplement
from pymanopt_rram._optimization.semidefinite.problem import data_of
from pymanopt_rram._optimization.semidefinite.search.accuracy import Accuracy
from pymanopt_rram._optimization.semidefinite.search.newton_step import _polynomial_along
from pymanopt_rram._optimization.semidefinite.search.rounds import first_term
from pymanopt_rram._optimization.semidefinite.search.start import own_start

from .programs import Case, functions, make


def program_of(case):
    return Program(data_of(case.problem()))


def at_start(case):
    program = program_of(case)
    point = own_start(program, [np.full(b.count, min(3, b.size)) for b in program.batches], True)
    return Lagrangian(first_term(point, Accuracy(program, 1e-5, None, np.inf)), point), point


@pytest.mark.parametrize(
    ("kind", "fixed"),
    [("max_cut", 60), ("phases", 40), ("rotations", 120), ("lovasz", 1), ("lowest_eigenvalue", 1)],
)
def test_manifold_keeps_what_it_can(kind, fixed):
    case = make(kind)
    rows = np.linspace(1, 9, len(case.c))
    assert len(program_of(case.in_units(3, -2, rows)).fixed.constraints) == fixed


def test_orthogonal_rows_that_form_no_block_are_left_to_the_penalty():
    cells = [(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (0, 1), (1, 2), (3, 4)]
    bounds = np.array([float(i == j) for i, j in cells])
    case = Case(-np.ones((5, 5)), functions(5, [[(*each, 1)] for each in cells]), bounds, bounds)
    assert program_of(case).penalised.constraints.tolist() == [5, 6]
    case.check(case.solve())


@pytest.mark.parametrize("kind", ["bisection", "lovasz", "communities", "phase_retrieval"])
def test_dense_matrix_of_low_rank_takes_few_entries(kind):
    program = program_of(make(kind))
    assert len(program.pattern) < len(program.units) ** 2 / 4


@pytest.mark.parametrize("kind", ["hermitian_blocks", "bisection", "rotations", "clustering"])
def test_gradient_and_hessian_are_those_of_the_cost(kind):
    lagrangian, point = at_start(make(kind))
    manifold, step = point.manifold, 1e-5
    move = manifold.random_tangent_vector(point)
    ahead, behind = (manifold.retraction(point, t * move) for t in (step, -step))
    slope = (lagrangian.cost(ahead) - lagrangian.cost(behind)) / (2 * step)
    assert slope == pytest.approx(lagrangian.riemannian_gradient(point) @ move, rel=1e-5)
    change = lagrangian.riemannian_gradient(ahead) - lagrangian.riemannian_gradient(behind)
    image = lagrangian.riemannian_hessian(point, move)
    error = manifold.projection(point, change) / (2 * step) - image
    assert np.linalg.norm(error) < 1e-5 * np.linalg.norm(image)


def test_cost_along_a_parabola_is_the_polynomial():
    lagrangian, point = at_start(make("planted"))
    move, bend = point.manifold.random_tangent_vector(point), lagrangian.riemannian_gradient(point)
    coefficients = _polynomial_along(lagrangian.derivatives(point), move, bend)
    change = lagrangian.cost(point.manifold.retraction(point, 2 * move + 4 * bend))
    assert change - lagrangian.cost(point) == pytest.approx(np.polyval(coefficients[::-1], 2))


@pytest.mark.parametrize("kind", ["hermitian_blocks", "bisection", "small_blocks", "clustering"])
def test_preconditioner_is_exact_in_the_penalties(kind):
    """With a large shift, the Hessian and the preconditioner's matrix differ only by S."""
    lagrangian, point = at_start(make(kind))
    term = lagrangian.term
    stiff = type(term)(**vars(term) | {"stiffness": 1e9})
    at, move = (
        Lagrangian(stiff, point).derivatives(point),
        point.manifold.random_tangent_vector(point),
    )
    at.slack.coefficients[:] = 0
    inverse = Woodbury(at, 1e6, SchurComplement(point.program))
    assert inverse(at.hessian(1e6)(move)) == pytest.approx(move, abs=1e-8)


def test_many_small_blocks_take_no_more_calls_than_few():
    def calls_for_a_step(count):
        lagrangian, point = at_start(make("small_blocks", 0, count))
        schur, events = SchurComplement(point.program), []

        def step():
            at = lagrangian.derivatives(point.manifold.retraction(point, 0 * point.flat))
            Woodbury(at, 1.0, schur)(at.hessian()(at.gradient))

        step()
        sys.setprofile(lambda *event: events.append(1))
        try:
            step()
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls_for_a_step(40) < 1.1 * calls_for_a_step(4)
