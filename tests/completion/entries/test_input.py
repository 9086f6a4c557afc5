"""Every kind of data, good and bad."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import CompletionProblem, ConvergenceWarning, UnderdeterminedWarning, complete
from pymanopt_rram._completion.entries import local
from tests.helpers import table_with_gaps

_rng = np.random.default_rng(0)
TRUTH = (_rng.integers(-3, 4, (40, 2)) @ _rng.integers(-3, 4, (2, 30))).astype(float)
GAPS = _rng.random(TRUTH.shape) < 0.4
TABLE = np.where(GAPS, np.nan, TRUTH)
ROWS, COLS = np.nonzero(~GAPS)
VALUES = TRUTH[ROWS, COLS]  # Many are zero.
ORDER = _rng.permutation(len(ROWS))
COO = scipy.sparse.coo_array((VALUES, (ROWS, COLS)), shape=TRUTH.shape)


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


KINDS = {
    "array": frozen(TABLE),
    "float32": np.asfortranarray(TABLE, np.float32),
    "lists with None": np.where(GAPS, None, TRUTH).tolist(),
    "masked integers": np.ma.array(TRUTH.astype(int), mask=GAPS),
    "masked infinity": np.ma.masked_invalid(np.where(GAPS, np.inf, TRUTH)),
    "frame": pd.DataFrame(TABLE),
    "nullable frame": pd.DataFrame(TABLE).astype("Int64"),
    "read-only triplets": tuple(map(frozen, (ROWS, COLS, VALUES))),
    "unsorted, narrow": (
        ROWS[ORDER].astype(np.int8),
        COLS[ORDER].astype(np.uint64),
        VALUES[ORDER].astype(int),
    ),
    "float indices": (ROWS * 1.0, COLS * 1.0, VALUES),
    "coo": COO,
    "csc matrix": scipy.sparse.csc_matrix(COO),
    "csr": COO.tocsr(),
    "lil": COO.tolil(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_same_fit(kind):
    fit = complete(KINDS[kind])
    assert_array_equal(fit.to_dense(), complete(TABLE).to_dense())
    assert_allclose(fit.to_dense(), TRUTH, atol=1e-8)


def test_stored_zeros_of_a_diagonal_format_are_observed():
    matrix = scipy.sparse.dia_array(([[1.0, 0, 3]], [0]), shape=(3, 3))
    assert CompletionProblem(matrix, 1).entries.count == 3


def test_many_blocks_give_the_same_fit(monkeypatch):
    monkeypatch.setattr(local, "BLOCK_ENTRIES", 100)
    rows, cols, values = (np.concatenate([each[ORDER], each]) for each in (ROWS, COLS, VALUES))
    values[: len(ORDER)] = 99
    assert_allclose(complete((rows, cols, values), duplicates="last").to_dense(), TRUTH, atol=1e-8)


def test_labels_are_kept():
    frame = pd.DataFrame(TABLE, index=[f"r{i}" for i in range(40)], columns=np.arange(30) * 10)
    fit = complete(frame)
    assert fit.predict("r3", 20) == pytest.approx(TRUTH[3, 2], abs=1e-8)
    assert fit.to_frame().columns.equals(frame.columns)
    by_text = complete((frame.index[ROWS], COLS, VALUES))
    assert_allclose(by_text.predict(["r3", "r4"], [2, 5]), TRUTH[[3, 4], [2, 5]], atol=1e-8)
    with pytest.raises(TypeError, match="label such as 'r0'"):
        fit.predict(3, 20)


def test_positions_beyond_the_shape():
    assert np.isfinite(complete((ROWS, COLS, VALUES)).predict(99, 99))
    fit = complete(TABLE)
    for row in (40, -1):
        with pytest.raises(ValueError, match="out of range"):
            fit.predict(row, 0)
    assert fit.predict([], []).shape == (0,)
    assert fit.predict(np.arange(3)[:, None], np.arange(4)).shape == (3, 4)


@pytest.mark.parametrize("transposed", [False, True])
def test_recommendations_are_the_best_unobserved_columns(transposed):
    truth, data = (each.T if transposed else each for each in table_with_gaps())
    unobserved = np.flatnonzero(np.isnan(data[5]))
    best, everything = (complete(data).recommend([5], count)[0] for count in (3, 999))
    assert_array_equal(everything, unobserved[np.argsort(-truth[5, unobserved])])
    assert_array_equal(best, everything[:3])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.full((3, 3), np.nan), {}, "no observed entry"),
        (np.empty((0, 3)), {}, "no observed entry"),
        (([], [], []), {}, "no observed entry"),
        (scipy.sparse.csr_array((3, 3)), {}, "no observed entry"),
        ([[1, np.inf], [2, 3]], {}, "infinite"),
        (np.ones((2, 2), complex), {}, "complex"),
        (pd.DataFrame({"a": [1, 2], "name": ["x", "y"]}), {}, "column 'name'"),
        (np.ones(3), {}, "2-D"),
        ("ratings.csv", {}, "got str"),
        (([0, 5], [0, 1], [1, 2]), {"shape": (3, 3)}, "row index 5 is out of range"),
        (([0, 1], [0, -1], [1, 2]), {}, "column index -1 is out of range"),
        (([0.5], [0], [1]), {}, "must be an integer"),
        (([0, 1], [0], [1, 2]), {}, "same length"),
        (([0, 10**14], [0, 1], [1, 2]), {}, "as a pandas Categorical"),
        (([0, 0, 1], [4, 4, 1], [1, 2, 3]), {}, 'row 0, column 4.*duplicates="mean"'),
        (scipy.sparse.coo_array(([1, 2], ([0, 0], [1, 1]))), {}, "duplicate"),
        (TABLE, {"shape": (3, 3)}, "shape"),
        (TABLE, {"duplicates": "sum"}, "duplicates must be"),
        (TABLE, {"max_rank": 0}, "at least 1"),
        (TABLE, {"max_rank": 2.5}, "integer"),
        (TABLE, {"method": "magic"}, "method must be"),
        (TABLE, {"max_time": -1}, "max_time"),
        (TABLE, {"random_state": "x"}, "random_state"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        complete(data, **options)


@pytest.mark.parametrize(("duplicates", "value"), [("mean", 3), ("last", 2)])
def test_duplicates(duplicates, value):
    problem = CompletionProblem(
        ([0, 1, 0, 0], [0, 0, 0, 0], [1, 0, 6, 2]), 1, duplicates=duplicates
    )
    assert problem.initial_point().s[0] == pytest.approx(value)


def test_rank_bound_is_lowered():
    assert CompletionProblem(TABLE, 500).manifold.rank == 30
    assert complete(TABLE, max_rank=500).rank == 2


@pytest.mark.parametrize("method", ["auto", "rram", "reweighted", "bayes"])
@pytest.mark.parametrize("constant", [0, 7])
def test_constant_matrix(constant, method):
    with pytest.warns(UserWarning, match="all values are equal"):
        fit = complete(np.where(GAPS, np.nan, constant), method=method)
    assert fit.converged
    assert fit.rank <= 1
    assert_allclose(fit.to_dense(), constant, atol=1e-8)


@pytest.mark.parametrize("length", [1, 5, 200])
def test_single_row_or_column(length):
    line = np.append(np.arange(length) + 1.0, np.nan)
    for data in (line[None], line[:, None]):
        with pytest.warns(UserWarning, match="too few independent entries"):
            fit = complete(data, ordered=False)
        assert fit.converged
        assert_allclose(
            fit.to_dense().ravel(), np.nan_to_num(line, nan=np.nanmean(line)), rtol=1e-6
        )


@pytest.mark.slow
@given(
    st.integers(1, 14),
    st.integers(1, 14),
    st.integers(1, 4),
    st.sampled_from([0, 0.3, 0.8]),
    st.sampled_from([0, 1e-7, 1]),
    st.sampled_from(["auto", "rram", "reweighted", "bayes"]),
    st.booleans(),
)
def test_small_tables_give_finite_answers(m, n, rank, missing, noise, method, rounded):
    data = table_with_gaps((m, n), rank, missing, noise, seed=m * n)[1]
    data[0, 0] = np.nan_to_num(data[0, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnderdeterminedWarning)
        fit = complete(data.round() if rounded else data, method=method)
    assert np.isfinite(fit.predict(*np.indices((m, n)), return_std=True)).all()
    assert np.isfinite(fit.noise_level)
    assert fit.converged or method != "auto"


def test_zeros_with_no_time_to_fit_them():
    with pytest.warns(ConvergenceWarning), pytest.warns(UnderdeterminedWarning):
        assert np.abs(complete([[0, 0, np.nan]], max_time=0).to_dense()).max() < 1e-290
