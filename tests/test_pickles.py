"""What users pickled with an earlier release still loads."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import CompletionProblem
from pymanopt_rram.sklearn import LowRankImputer

from .support import ROOT, table_with_gaps

DATA = ROOT / "tests" / "data"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_imputers_predict_the_same(release):
    saved = pickle.loads((DATA / f"imputers-{release}.pickle").read_bytes())
    for old, table, filled, cells in saved:
        for imputer in old, pickle.loads(pickle.dumps(old)):
            assert_allclose(imputer.transform(table), filled, rtol=1e-7)
            found = imputer.completion_.predict(*np.indices(cells[0].shape), return_std=True)
            assert_allclose(found, cells, rtol=1e-10)


def test_fits_predict_the_same():
    for fit, cells, expected in pickle.loads((DATA / "fits-0.2.0.pickle").read_bytes()):
        assert_allclose(fit.predict(*cells, return_std=True), expected, rtol=1e-10)


def test_a_pickled_imputer_names_no_private_class_and_stays_whole():
    imputer = LowRankImputer().fit(table_with_gaps(noise=0.3)[1])
    pickled = pickle.dumps(imputer)
    assert b"pymanopt_rram._" not in pickled
    old, new = imputer.completion_, pickle.loads(pickled).completion_
    assert (repr(new), new.history) == (repr(old), old.history)
    assert_allclose(new.to_dense(), old.to_dense(), rtol=1e-12)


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
