"""`RRAM` keeps CVXPY's conventions, and agrees with an interior-point solver."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard

from pymanopt_rram import RankAdaptiveResult
from pymanopt_rram.cvxpy import RRAM

from ..semidefinite.programs import noise
from .models import MODELS, low_rank, make


def result_of(problem):
    return problem.solver_stats.extra_stats["result"]


def assert_agrees(problem, duals=False):
    value = problem.solve(solver="CLARABEL")
    wanted = [each.dual_value for each in problem.constraints]
    assert problem.solve(solver=RRAM()) == pytest.approx(value, rel=1e-5, abs=1e-5)
    assert problem.status == "optimal"
    for constraint, dual in zip(problem.constraints, wanted, strict=True):
        assert np.max(constraint.violation()) < 1e-5
        assert not duals or constraint.dual_value == pytest.approx(dual, abs=2e-3)


@pytest.mark.parametrize("name", MODELS)
def test_model_is_solved(name):
    assert_agrees(make(name, 12))


def small_models():
    rng = np.random.default_rng(0)
    halves, complex_half = rng.normal(size=(4, 5, 5)), noise(rng, (4, 4), True)
    a, b, c, d = halves + halves.mT
    hermitian, x, v = (
        complex_half + complex_half.conj().T,
        cp.Variable((5, 5), PSD=True),
        cp.Variable(3),
    )
    z, general = cp.Variable((4, 4), hermitian=True), cp.Variable((4, 3), complex=True)
    p = cp.Variable((5, 5), symmetric=True)
    yield (
        "matrix inequality",
        v[0] - v[1],
        [a + v[0] * np.eye(5) + v[1] * b + v[2] * c >> 0, cp.norm(v[1:]) <= 1],
    )
    yield "two cones", cp.trace(a @ p), [p >> -np.eye(5), p << 2 * np.eye(5), p[0, 1] >= 1]
    yield "quadratic", cp.sum_squares(x) - cp.trace(d @ x), [cp.trace(x) <= 1]
    yield (
        "hermitian",
        cp.real(cp.trace(hermitian @ z)),
        [z >> 0, cp.trace(z) == 1, cp.imag(z[0, 1]) == 0.1],
    )
    yield "hermitian inequality", v[0], [v[0] * np.eye(4) >> hermitian]
    yield "complex norm", cp.normNuc(general), [general[:, :2] == complex_half[:, :2]]
    yield "spectral norm", cp.sigma_max(a + v[0] * b + v[1] * c), [v >= -5, v <= 5]
    yield "no bound", cp.trace(a @ x), [cp.trace(x) == 1, cp.diag(x) <= [np.inf, 0.1, 1, 1, 1]]
    yield "no matrix", cp.norm(a[:, :3] @ v - 1) + cp.norm1(v), [v[0] == 2 * v[1] + 1]


@pytest.mark.parametrize("model", list(small_models()), ids=lambda model: model[0])
def test_values_and_duals_agree(model):
    assert_agrees(cp.Problem(cp.Minimize(model[1]), model[2]), duals=True)


STANDARD = [
    *(getattr(standard.StandardTestLPs, f"test_lp_{each}") for each in range(7)),
    *(
        getattr(standard.StandardTestSOCPs, f"test_socp_{each}")
        for each in ("0", "1", "2", "3ax0", "3ax1")
    ),
    *(getattr(standard.StandardTestSDPs, f"test_sdp_{each}") for each in ("1min", "1max", "2")),
    standard.StandardTestQPs.test_qp_0,
    *(
        getattr(standard.StandardTestInfeasibleProblems, f"test_{each}")
        for each in ("lp_eq_constraints", "lp_ineq_constraints", "soc", "psd_cone")
    ),
]


@pytest.mark.parametrize("check", STANDARD, ids=lambda check: check.__name__)
def test_cvxpys_own(check):
    check(RRAM())


def test_other_cones_and_integers_are_refused():
    x, whole = cp.Variable((2, 2), PSD=True), cp.Variable(integer=True)
    for objective, constraint in (cp.log_det(x), cp.trace(x) == 1), (whole, whole <= 1):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Maximize(objective), [constraint]).solve(solver=RRAM())


def test_model_without_a_minimum_is_told():
    x = cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.trace(x)), [x[0, 0] == 1])
    assert (problem.solve(solver=RRAM()), problem.status) == (np.inf, "unbounded")
    problem = cp.Problem(cp.Maximize(cp.trace(x)), [cp.diag(x) <= 1, x[0, 1] == 2])
    assert (problem.solve(solver=RRAM()), problem.status, x.value) == (-np.inf, "infeasible", None)


def test_run_that_ends_early_is_inaccurate_only_if_it_is_near():
    problem, seen = make("exact_completion", 20), {}
    problem.solve(solver=RRAM())
    for limit in range(1, problem.solver_stats.num_iters, 2):
        with pytest.warns(UserWarning, match="inaccurate"):
            problem.solve(solver=RRAM(), max_iterations=limit, warm_start=False)
        seen[problem.status] = np.max(problem.constraints[0].violation())
    assert set(seen) == {"user_limit", "optimal_inaccurate"}
    assert seen["optimal_inaccurate"] < 1e-2


def test_stall_far_from_the_minimum_is_an_error():
    with pytest.raises(cp.SolverError, match=r"SCS.*The rank bound"):
        make("max_cut", 40).solve(solver=RRAM(), max_rank=2)


def test_statistics_options_and_printing(capsys):
    problem, iterations = make("max_cut", 20), []
    problem.solve(solver=RRAM(), callback=lambda state: iterations.append(state.iteration))
    stats = problem.solver_stats
    assert isinstance(result_of(problem), RankAdaptiveResult)
    assert (stats.solver_name, stats.num_iters) == ("RRAM", iterations[-1])
    assert stats.solve_time >= result_of(problem).time
    assert not capsys.readouterr().out
    problem.solve(solver=RRAM(), verbose=True, warm_start=False)
    assert "Gradient norm" in capsys.readouterr().out
    with pytest.raises(TypeError, match="max_iters"):
        problem.solve(solver=RRAM(), max_iters=3)


def test_new_parameter_starts_from_the_last_answer():
    rng = np.random.default_rng(0)
    truth, seen = low_rank(rng, 30, 2), np.nonzero(rng.random((30, 30)) < 0.5)
    x, values = cp.Variable((30, 30)), cp.Parameter(len(seen[0]), value=truth[seen])
    problem = cp.Problem(cp.Minimize(cp.normNuc(x)), [x[seen] == values])
    problem.solve(solver=RRAM())
    values.value = 1.01 * values.value
    problem.solve(solver=RRAM())
    warm = problem.solver_stats.num_iters
    assert x.value == pytest.approx(1.01 * truth, abs=1e-2)
    problem.solve(solver=RRAM(), warm_start=False)
    assert warm <= problem.solver_stats.num_iters / 2


def test_warm_start_survives_a_parameter_that_changes_the_structure():
    x, diagonal = cp.Variable((3, 3), PSD=True), cp.Parameter(3)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.diag(x) == diagonal])
    for roots in [0, 0, 0], [1, 0, 2], [1, 3, 2]:
        diagonal.value = np.square(roots)
        assert problem.solve(solver=RRAM()) == pytest.approx(sum(roots) ** 2, abs=0.02)


@pytest.mark.filterwarnings("error")
def test_only_a_high_rank_gets_a_warning_that_names_scs():
    make("max_cut", 50).solve(solver=RRAM())
    x = cp.Variable((50, 50), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(x)), [x >> np.eye(50)])
    with pytest.warns(UserWarning, match="size 50 has reached rank .*SCS") as caught:
        problem.solve(solver=RRAM())
    assert len(caught) == 1


@pytest.mark.slow
def test_missing_cvxpy_names_the_extra():
    code = "import sys; sys.modules['cvxpy'] = None; import pymanopt_rram.cvxpy"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "pymanopt-rram[cvxpy]" in error
