"""What users pickled with an earlier release still loads."""

import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymanopt_rram
from pymanopt_rram import CompletionProblem, _compat, complete
from pymanopt_rram.datasets import Sample
from pymanopt_rram.sklearn import LowRankImputer

from .helpers import ROOT, dense, table_with_gaps

DATA = ROOT / "tests" / "data"
LAST_TWO = pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])


def load(name):
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "0.4.0"])
def test_imputers_predict_the_same(release):
    saved = load(f"imputers-{release}")
    for old, table, filled, cells in saved:
        for imputer in old, pickle.loads(pickle.dumps(old)):
            assert_allclose(imputer.transform(table), filled, rtol=1e-7)
            found = imputer.completion_.predict(*np.indices(cells[0].shape), return_std=True)
            assert_allclose(found, cells, rtol=1e-10)


def test_fits_predict_the_same():
    for fit, cells, expected in load("fits-0.2.0"):
        assert_allclose(fit.predict(*cells, return_std=True), expected, rtol=1e-10)


@LAST_TWO
def test_fits_of_every_kind_predict_and_extend_the_same(release):
    for old, cells, expected, rows, extended in load(f"fits-{release}"):
        for fit in old, pickle.loads(pickle.dumps(old)):
            means, stds = fit.predict(*cells, return_std=True)
            assert_allclose(means, expected[0], rtol=1e-10)
            # The error bar of a determined cell is what is left of much larger terms.
            assert_allclose(stds, expected[1], rtol=1e-10, atol=1e-10)
            assert_allclose(fit.extend(rows).to_dense()[-len(rows) :], extended, rtol=1e-6)
            assert fit.history


def test_a_pickled_imputer_names_no_private_class_and_stays_whole():
    imputer = LowRankImputer().fit(table_with_gaps(noise=0.3)[1])
    pickled = pickle.dumps(imputer)
    assert b"pymanopt_rram._" not in pickled
    old, new = imputer.completion_, pickle.loads(pickled).completion_
    assert (repr(new), new.history) == (repr(old), old.history)
    assert_allclose(new.to_dense(), old.to_dense(), rtol=1e-12)


def test_results_and_optimizers_load_and_work():
    results, manifold, _, wrapper = load("results-0.1.0")
    problem = CompletionProblem(table_with_gaps((20, 8), 2, 0.2)[1], manifold.rank)
    for result in results:
        assert_allclose(problem.cost(result.point), result.cost)
    assert wrapper.run(problem).converged


@LAST_TWO
def test_results_of_every_optimizer_load_and_their_optimizers_work(release):
    saved = load(f"results-{release}")
    for name, result in saved["completion"].items():
        problem = CompletionProblem(saved["table"], len(result.point.s))
        assert_allclose(problem.cost(result.point), result.cost, atol=1e-18)
        assert saved["optimizers"][name].run(problem).converged
    assert saved["manifold"].norm(result.point, 2 * saved["vector"]) == pytest.approx(2)


@LAST_TWO
@pytest.mark.parametrize("name", ["PSDFixedRank", "Elliptope", "Product"])
def test_results_on_other_manifolds_load(name, release):
    saved = load(f"results-{release}")
    result = saved["general"][name]
    matrix = dense(result.point[0]) if name == "Product" else result.point @ result.point.T
    assert_allclose(matrix, saved["target"], atol=1e-6)
    assert (result.rank, result.rank_path[-1], result.normal_slope) == (2, 2, 0)


def test_a_pickle_may_be_the_first_to_import_the_package():
    code = "import pickle, sys; print(pickle.loads(sys.stdin.buffer.read()).__name__)"
    names_a_moved_class = b"cpymanopt_rram._core.factors\nPoint\n."
    printed = subprocess.check_output([sys.executable, "-c", code], input=names_a_moved_class)
    assert printed.strip() == b"Point"


def test_new_pickles_name_public_classes_by_their_public_paths():
    exported = [getattr(pymanopt_rram, name) for name in pymanopt_rram.__all__]
    for kind in [each for each in (*exported, Sample) if isinstance(each, type)]:
        assert b"pymanopt_rram._" not in pickle.dumps(kind)
        assert pickle.loads(pickle.dumps(kind)) is kind


def test_a_pickled_fit_names_no_private_class_and_keeps_labels_that_no_file_could():
    labels = [Fraction(1, 2 + i) for i in range(60)]
    fit = complete(pd.DataFrame(table_with_gaps()[1], index=labels))
    pickled = pickle.dumps(fit)
    assert b"pymanopt_rram._" not in pickled
    assert pickle.loads(pickled).to_frame().equals(fit.to_frame())


def test_every_earlier_name_leads_to_a_class():
    for path, places in _compat._EARLIER_NAMES.items():
        name = path.rpartition(".")[2]
        for module, _, earlier in (place.partition(":") for place in places):
            found = pickle.loads(f"cpymanopt_rram.{module}\n{earlier or name}\n.".encode())
            assert found.__name__ == name


def test_results_without_a_status_get_one():
    saved = load("results-0.4.0")
    statuses = {name: result.status for name, result in saved["ends"].items()}
    # That release had no evidence for "could not be met".
    expected = {"constrained": "converged", "contradiction": "stalled"}
    assert statuses == expected | {"iterations": "limit", "bb": "limit"}
    assert saved["ends"]["constrained"].multipliers[0] > 0
