"""What users pickled with an earlier release still loads."""

import pickle
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

from pymanopt_rram import CompletionProblem

from .support import ROOT, table_with_gaps

DATA = ROOT / "tests" / "data"


def test_imputers_predict_the_same():
    for imputer, table, filled, cells in pickle.loads(
        (DATA / "imputers-0.1.0.pickle").read_bytes()
    ):
        assert_allclose(imputer.transform(table), filled, rtol=1e-7)
        found = imputer.completion_.predict(*np.indices((30, 8)), return_std=True)
        assert_allclose(found, cells, rtol=1e-12)


def test_results_and_optimizers_load_and_work():
    results, manifold, _, wrapper = pickle.loads((DATA / "results-0.1.0.pickle").read_bytes())
    problem = CompletionProblem(table_with_gaps((20, 8), 2, 0.2)[1], manifold.rank)
    for result in results:
        assert_allclose(problem.cost(result.point), result.cost)
    assert wrapper.run(problem).converged


def test_a_pickle_may_be_the_first_to_import_the_package():
    code = "import pickle, sys; print(pickle.loads(sys.stdin.buffer.read()).__name__)"
    names_a_moved_class = b"cpymanopt_rram._core.factors\nPoint\n."
    printed = subprocess.check_output([sys.executable, "-c", code], input=names_a_moved_class)
    assert printed.strip() == b"Point"
