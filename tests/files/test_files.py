"""Reading files as people save them."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from pymanopt_rram._files import read
from pymanopt_rram._files.options import Options

NAN = np.nan
TABLE = "city,a,b,c\nZürich,1.5,,1200.25\nNew York,-2,4.25,\nOslo,,0.5,7\n"
NUMBERS = [[1.5, NAN, 1200.25], [-2, 4.25, NAN], [NAN, 0.5, 7]]
GERMAN = TABLE.replace(",", ";").replace(".", ",")
RATINGS = "".join(f"{i % 6 + 1},{i % 7 * 1000},{i % 5 + 0.5}\n" for i in range(40))


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read.read_matrix(path, Options(**options)).data

    return load


def matrix(data):
    table = np.full(data.shape, NAN)
    table[data.rows, data.columns] = data.values
    return table


def with_gaps_as(mark, text=TABLE):
    return re.sub(r",(?=,|\n)", f",{mark}", text)


SAVED = {
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.replace(",", "\t").encode("utf-16"),
    "utf-16, unmarked": TABLE.encode("utf-16-be"),
    "code page": TABLE.encode("cp1252"),
    "gzip": gzip.compress(TABLE.encode()),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": "sep=;\n" + GERMAN.replace("1200", "1.200"),
    "thousands commas": TABLE.replace("1200.25", '"1,200.25"'),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "runs of spaces": with_gaps_as("NA").replace(",", "   ").replace("New York", '"New York"'),
    "spaces after commas": TABLE.replace(",", ", "),
    "title": "Weather, 2024\n\n" + TABLE,
    "padded title": "Weather,,,\n" + TABLE,
    "comment": "# by hand\n" + TABLE,
    "empty rows and columns": TABLE.replace("\n", ",,\n,,,,,\n\n"),
    "short row": TABLE.replace("4.25,", "4.25"),
    "footer": TABLE + "Total,-0.5,4.75,1207.25\nSource: us\n",
    "no corner": TABLE.removeprefix("city,"),
    "accounting": TABLE.replace("-2", "(2)"),
    "dates": TABLE.replace("\n", ",2024-01-05\n").replace("c,2024-01-05", "c,day"),
    **{mark: with_gaps_as(mark) for mark in ("NA", "n/a", "null", "#N/A", "?")},
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, load):
    data = load(SAVED[form])
    assert_array_equal(matrix(data), NUMBERS)
    assert [list(each) for each in data.axes.labels] == [
        ["Zürich", "New York", "Oslo"],
        list("abc"),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TABLE.split("\n", 1)[1], NUMBERS),
        ("1,2,3\n2,4,6\n3,,9\n", [[1, 2, 3], [2, 4, 6], [3, NAN, 9]]),
        ("1,5 2,5 3\n4,5 NA 6,25\n", [[1.5, 2.5, 3], [4.5, NAN, 6.25]]),
        ("land,2001,2002\nA,1.5,\nB,2.5,3\n", [[1.5, NAN], [2.5, 3]]),
        (",0,1,2\n0,5,,7\n1,8,9,4\n", [[5, NAN, 7], [8, 9, 4]]),
        ("0,1,2,3\n5.5,,7,1\n8,9,4,2\n", [[5.5, NAN, 7, 1], [8, 9, 4, 2]]),
        ("id,x,y\n17,5.5,\n18,8,9\n", [[5.5, NAN], [8, 9]]),
        ("x,y,z\n1.5,,\n,2,\n", [[1.5, NAN, NAN], [NAN, 2, NAN]]),
    ],
)
def test_headers_and_labels_that_are_numbers(text, expected, load):
    assert_array_equal(matrix(load(text)), expected)


def test_flags_for_tables(load):
    assert_array_equal(matrix(load(with_gaps_as("-200.0"), na_values=("-200",))), NUMBERS)
    assert_array_equal(matrix(load(TABLE, columns=("c", "2"))), np.array(NUMBERS)[:, [2, 0]])
    assert load("1,2\n3,\n5,6\n", header=True).shape == (2, 2)
    assert load("a;b\n1,234;5\n;6\n", decimal=",").values[0] == 1.234
    assert (
        load(TABLE.replace("Zürich", "Омск").encode("cp1251"), encoding="cp1251").axes.labels[0][0]
        == "Омск"
    )
    assert load(RATINGS, layout="table").shape == (40, 3)


@pytest.mark.parametrize("head", [read.HEAD_BYTES, 300], ids=["careful", "quick"])
@pytest.mark.parametrize(
    "text",
    [
        RATINGS,
        "row,column,value\n" + RATINGS,
        "Export\n\nuserId,movieId,rating,timestamp\r\n" + RATINGS.replace("\n", ",964982703\r\n"),
        RATINGS.replace(",", "\t").replace("\n", "\t881250949\n"),
        RATINGS.replace(",", "::"),
        RATINGS.replace(",", "  ") + "\n\n",
        ("user;item;rating\n" + RATINGS.replace(",", ";").replace(".", ",")).encode("utf-16"),
        gzip.compress(("\ufeff" + RATINGS).encode()),
    ],
    ids=range(8),
)
def test_triplets(text, head, load, monkeypatch):
    monkeypatch.setattr(read, "HEAD_BYTES", head)
    data, expected = load(text), np.loadtxt(RATINGS.splitlines(), delimiter=",")
    row_labels, column_labels = data.axes.labels
    assert_array_equal(
        np.c_[row_labels[data.rows], column_labels[data.columns], data.values], expected
    )


@pytest.mark.parametrize("head", [read.HEAD_BYTES, 40], ids=["careful", "quick"])
def test_ids_are_the_users_own(head, load, monkeypatch):
    monkeypatch.setattr(read, "HEAD_BYTES", head)
    data = load("rating,item,user\n1,007,9007199254740993\n2,7,9007199254740992\n3,NA,5\n")
    assert [list(each) for each in data.axes.labels] == [[5, 2**53, 2**53 + 1], ["007", "7", "NA"]]


@pytest.mark.parametrize("late_id", ["007", "+7", "x"])
def test_an_odd_id_far_down_a_file_of_integers(late_id, load, monkeypatch):
    monkeypatch.setattr(read, "HEAD_BYTES", 100)
    data = load(f"user,item,rating\n{RATINGS}7,0,1\n{late_id},0,1\n")
    assert {"7", late_id} <= set(data.axes.labels[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("4.25", "oops"), "line 3, column b: 'oops' is not a number"),
        ("1,oops,3,4\n5,6,7,8\n9,,1,2\n", "line 1, column 2: 'oops'"),
        ("user,item,rating\n" + RATINGS * 9 + "1,2,oops\n", "line 362, column rating: 'oops'"),
        ("user,item,rating\n" + RATINGS * 9 + "1,2,3,5\n", "line 362 has 4 cells"),
        ("user,item,rating\n" + RATINGS * 9 + "1,,3\n", "line 362, column item: the id is empty"),
        (TABLE.replace("4.25", "inf"), "line 3.*infinite"),
        ("a,b,c\n1,2,3\n4,5,6\n", "--layout"),
        ("a;b\n1,234;5\n;6\n", "--decimal"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "line 3 has 2 cells"),
        ("a,b\nx,y\n", "no column holds numbers"),
        ("a,b\n", "no data"),
        ("", "no data"),
        (b"\x89PNG" + bytes(range(256)), "binary"),
        (gzip.compress(TABLE.encode())[:-12], "truncated"),
        (b"PK\3\4 and no more", "damaged"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 1\n", "pattern"),
        ("%%MatrixMarket matrix coordinate complex general\n2 2 1\n1 1 1 0\n", "complex"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1,5\n", "line 3"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_files_name_the_cause(content, message, load, monkeypatch):
    monkeypatch.setattr(read, "HEAD_BYTES", 500)
    with pytest.raises(ValueError, match=message):
        load(content)


def test_other_formats(tmp_path):
    table = np.array(NUMBERS)
    frame = pd.DataFrame(table, index=list("xyz"), columns=list("abc"))
    sparse = scipy.sparse.coo_array((table[~np.isnan(table)], np.nonzero(~np.isnan(table))))
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=1)
    frame.stack().dropna().rename_axis(["user", "item"]).to_frame("rating").to_parquet(
        tmp_path / "r.parquet"
    )
    np.save(tmp_path / "t.npy", table)
    scipy.sparse.save_npz(tmp_path / "t.npz", sparse.tocsr())
    scipy.io.mmwrite(tmp_path / "t.mtx", sparse)
    (tmp_path / "windows.mtx").write_bytes(
        (tmp_path / "t.mtx").read_text().replace("\n", "\r\n").encode("utf-16")
    )
    for path in tmp_path.iterdir():
        assert_array_equal(matrix(read.read_matrix(path, Options()).data), table, err_msg=path.name)


def test_matrix_market_samples(shared_data):
    paths = sorted((shared_data / "matrix-market").glob("*.mtx*"))
    assert paths
    for path in paths:
        if not re.search("pattern|complex", path.name):
            expected = scipy.sparse.coo_array(scipy.io.mmread(path)).toarray()
            assert_array_equal(
                np.nan_to_num(matrix(read.read_matrix(path, Options()).data)), expected
            )
