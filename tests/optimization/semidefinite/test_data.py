"""The forms in which a program can be given, and the errors for bad ones."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from pymanopt_rram import RankAdaptiveWrapper, SemidefiniteProblem
from pymanopt_rram._optimization.semidefinite.problem import data_of

PLAIN = """2
2
2 -2
10 2.5
0 1 1 1 -1
0 1 1 2 0.5
0 1 2 2 -2
0 2 1 1 -3
1 1 1 1 1
1 2 2 2 1
2 1 1 2 1e-2
2 2 1 1 4
"""
C = np.array([[1, -0.5, 0, 0], [-0.5, 2, 0, 0], [0, 0, 3, 0], [0, 0, 0, 0]])
A = np.array([np.diag([1.0, 0, 0, 1]), np.diag([0.0, 0, 4, 0])])
A[1, 0, 1] = A[1, 1, 0] = 0.01
ARGUMENTS = {"C": C, "A": A, "lower": [10, 2.5], "upper": [10, 2.5], "blocks": [2, -2]}


def assert_is_the_example(problem):
    data, wanted = data_of(problem), data_of(SemidefiniteProblem(**ARGUMENTS))
    assert data.blocks == wanted.blocks
    assert np.array_equal(data.entries, wanted.entries)
    assert np.array_equal([data.lower, data.upper], [wanted.lower, wanted.upper])


def read(tmp_path, content):
    path = tmp_path / "program.dat-s"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return SemidefiniteProblem.read(path)


@pytest.mark.parametrize(
    "given",
    [
        {"A": [sp.csr_matrix(each) for each in A], "C": sp.dia_array(C)},
        {"A": sp.coo_array(A.reshape(2, -1)), "C": C.tolist()},
        {"A": iter(A.astype(complex)), "blocks": np.array([2, -2])},
    ],
)
def test_forms_of_the_matrices_agree(given):
    assert_is_the_example(SemidefiniteProblem(**ARGUMENTS | given))


def test_the_callers_arrays_are_neither_kept_nor_changed():
    repeated = sp.coo_array(([1.0, 1.0, 3.0], ([1, 1, 0], [1, 1, 0])), (2, 2))
    bound = np.ones(1)
    problem = SemidefiniteProblem(repeated, [np.eye(2)], bound, bound)
    assert repeated.nnz == 3
    bound[0] = repeated.data[0] = 9
    assert RankAdaptiveWrapper(verbosity=0).run(problem).cost == pytest.approx(2, rel=1e-4)


def changed(matrix, place, value):
    matrix = matrix.astype(type(value))
    matrix[place] = value
    return matrix


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"C": C[:3]}, r"C must be a square matrix, got shape \(3, 4\)"),
        ({"C": changed(C, (1, 1), np.nan)}, r"C is NaN or infinite at \(1, 1\)"),
        ({"C": changed(C, (0, 1), 7.0)}, r"C is not symmetric at \(0, 1\)"),
        ({"C": changed(C, (2, 2), 1j)}, r"C is not Hermitian at \(2, 2\)"),
        ({"C": C.astype(str)}, "C must be a dense or sparse matrix of numbers"),
        ({"A": [A[0], np.eye(3)]}, r"A\[1\] must have the shape of C"),
        ({"A": [A[0], np.triu(A[1])]}, r"A\[1\] is not symmetric"),
        ({"A": sp.csr_array(changed(A, (1, 0, 0), np.inf).reshape(2, -1))}, r"A\[1\] is NaN or"),
        ({"A": sp.csr_array(A[0])}, "Put a single matrix in a list"),
        ({"A": [np.ones((4, 4)), A[1]]}, r"A\[0\] has an entry outside the blocks at \(0, 2\)"),
        ({"blocks": [-2, 2]}, r"C has an entry outside the blocks at \(0, 1\)"),
        ({"blocks": [2, 3]}, "blocks add up to 5 rows, and C has 4"),
        ({"blocks": [4, 0]}, r"blocks\[1\] is 0"),
        ({"blocks": [2.5, 1.5]}, "blocks must be a list of integers"),
        ({"lower": [1, 2, 3]}, "lower must be a number, or one for each of the 2 matrices"),
        ({"lower": [0, 3]}, r"no value of A\[1\] lies between its bounds 3 and 2.5"),
        ({"upper": np.nan}, "upper has NaN"),
        ({"upper": None}, "upper must be real numbers"),
    ],
)
def test_bad_data_is_named(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SemidefiniteProblem(**ARGUMENTS | given)


def with_header(header):
    return header + PLAIN.split("\n", 4)[4]


SPELLINGS = {
    "plain": PLAIN,
    "comments": '"a, 3 = b\n* 1 2\n\n' + PLAIN.replace("-3\n", "-3 * why\n*alone\n\n"),
    "words": with_header("2=mDIM\n 2 blocks, 1 of them diagonal\n(2, -2) = sizes\n{+10.0,2.5,}\n"),
    "wrapped": with_header("2\n2\n2\n-2\n10\n2.5\n"),
    "lower triangle": PLAIN.replace("1 1 2 ", "1 2 1 "),
    "both triangles": PLAIN + "0 1 2 1 0.5\n",
    "zeros": PLAIN + "1 1 1 2 0.0\n",
    "fortran": PLAIN.replace("1e-2", "1.0D-02").replace("2.5", ".25d+1"),
    "fortran without a letter": PLAIN.replace("1e-2", "0.1-001"),
    "commas and tabs": PLAIN.replace("0 1 1 1 ", "0,1,\t1,1,"),
    "windows": "\ufeff" + PLAIN.replace("\n", "\r\n").rstrip(),
    "latin-1": b'"caf\xe9\n' + PLAIN.encode() + b"*\xe9\x85 1\n",
    "utf-16": PLAIN.encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_file_agree(name, tmp_path):
    assert_is_the_example(read(tmp_path, SPELLINGS[name]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: expected the number of constraints, and the file ends"),
        ("id,date\n1,2\n", "line 1: expected the number of constraints, found 'id,date'"),
        ("2\n2\n2 -2\n10\n", "line 4: expected the right-hand sides, and the file ends"),
        (with_header("2\n2\n2 -2\n10\n"), "line 5: an entry comes after only 1 of the right-hand"),
        (with_header("2\n2\n2 -2\n1 2 3\n"), "line 4: .* 2 in all, and found 3 numbers"),
        (with_header("2\n2\n2 0\n1 2\n"), "line 3: a block has the size 0"),
        (with_header("2\n2\n2 2.5\n1 2\n"), "line 3: expected the sizes of the blocks, found 2.5"),
        (with_header("2\n2\n2 -2\n1 1e999\n"), "line 4: one of the right-hand sides is too large"),
        (with_header("2\n2\n2 9999999999\n1 2\n"), "line 3: .* the limit is 100,000,000"),
        (PLAIN[:-3], "line 12: expected a matrix, .* may be cut short"),
        (PLAIN.split("2 1 1 2")[0], "line 10: the file may be cut short: matrix 2"),
        (PLAIN.replace("0.5", "a half"), "line 6: expected a matrix"),
        ("*\n" + PLAIN.replace("0.5", "nan"), "line 7: a number is NaN"),
        (PLAIN + "\n3 1 1 1 1\n", "line 14: the matrix must be one of 0 to 2"),
        (PLAIN + "1 3 1 1 1\n", "line 13: the block must be one of 1 to 2"),
        (PLAIN + "1 1 0 1 1\n", "line 13: the entry lies outside its block"),
        (PLAIN + "1 1 1.5 1 1\n", "line 13: an index is not a whole number"),
        (PLAIN + "1 2 1 2 1\n", "line 13: the entry is off the diagonal"),
        (PLAIN + "0 1 1 2 0.5\n", "line 13: this entry has been given before, on line 6"),
        (PLAIN + "0 1 2 1 0.6\n", "line 13: this entry has been given before, on line 6"),
        (PLAIN + "*INTEGER\n*1\n", "line 13: the section INTEGER"),
        (SPELLINGS["gzip"][:-9], "is damaged or cut short"),
    ],
    ids=range(22),
)
def test_bad_file_gets_its_line(content, message, tmp_path):
    with pytest.raises(ValueError, match=f"program.dat-s.*{message}"):
        read(tmp_path, content)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs a cap on memory")
@pytest.mark.parametrize("has_many_rows", [True, False])
def test_file_beyond_the_memory_is_refused(has_many_rows, tmp_path):
    path = tmp_path / "large.dat-s"
    spaces = gzip.compress(b" " * 2**24)
    path.write_bytes(b"1\n1\n90000000\n1\n1 1 1 1 1\n" if has_many_rows else spaces * 400)
    code = (
        "import resource, sys; from pymanopt_rram import SemidefiniteProblem as Problem; "
        "resource.setrlimit(resource.RLIMIT_DATA, (2**31,) * 2); Problem.read(sys.argv[1])"
    )
    error = subprocess.run(
        [sys.executable, "-c", code, path], capture_output=True, text=True
    ).stderr
    assert "GB of memory, and this process may use" in error.splitlines()[-1]
