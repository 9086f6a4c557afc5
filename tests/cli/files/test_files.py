"""Reading files as people save them."""

import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from pymanopt_rram._cli.files import read
from pymanopt_rram._cli.files.options import Options

from .conftest import matrix

NAN = np.nan
TABLE = "city,a,b,c\nZürich,1.5,,1200.25\nNew York,-2,4.25,\nOslo,,0.5,7\n"
NUMBERS = [[1.5, NAN, 1200.25], [-2, 4.25, NAN], [NAN, 0.5, 7]]
GERMAN = TABLE.replace(",", ";").replace(".", ",")
RATINGS = "".join(f"{i % 6 + 1},{i % 7 * 1000},{i % 5 + 0.5}\n" for i in range(40))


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
    **{mark: with_gaps_as(mark) for mark in ("NA", "n/a", "null", "#N/A", "?", "..", ": c", "***")},
    "flags": TABLE.replace("4.25", "4.25 ep").replace("1.5", "1.5*"),
    "units": TABLE.replace("1.5", "$1.5")
    .replace("-2", "-$2")
    .replace("4.25", "4.25%")
    .replace("0.5", "0.5%"),
    "row of units": TABLE.replace("c\n", "c\n,°C,mm,m/s\n"),
    "row of dashes": TABLE.replace("c\n", "c\n,-,-,-\n"),
    "row of codes": TABLE.replace("c\n", "c\nTransform:,5,5,2\n"),
    "padded notes": "Source,WDI,,\n,,,\n" + TABLE + ",,,\nSpecial value,,,\n:,not available,,\n",
    "GEO": f"!Sample_title,x,y,z\n!series_matrix_table_begin\n{TABLE}!series_matrix_table_end\n",
}


@pytest.mark.filterwarnings("ignore:the text is not UTF-8")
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


@pytest.mark.parametrize(
    "names",
    [
        "2010,2011,2012,Average",
        "area,2010,2011,2012",
        "2013,2012,2011,2010",
        "1990,2000,1995,2005",
        "2.5%,50%,97.5%,mean",
    ],
)
def test_headers_with_numbers_among_words(names, load):
    data = load(f"land,{names}\nA,1.5,,3,4\nB,2.5,3,4,5\nC,1,2,3,4\n")
    assert list(data.axes.labels[0]) == list("ABC")
    assert [str(label) for label in data.axes.labels[1]] == names.split(",")


def test_a_second_header_names_the_columns_under_a_shared_one(load):
    data = load("Respondent,Rate these,,Age\n,Tea,Coffee,Response\n900,1,,30\n901,2,3,40\n")
    assert [list(each) for each in data.axes.labels] == [[900, 901], ["Tea", "Coffee", "Age"]]


def test_rows_of_codes_above_dated_ones(load):
    text = "date,a,b\nfactors,1,0\ntransform,5,2\n3/1/1959,1.5,\n6/1/1959,2,3\n9/1/1959,4,5\n"
    assert load(text).shape == (3, 2)


def test_labels_that_look_like_numbers(load):
    assert list(load("age,a,b\n12,1.5,\n13,2,3\n65+,4,5\n").axes.labels[0]) == ["12", "13", "65+"]
    panel = "land,year,a,b\nA,2001,1.5,\nA,2002,2,3\nB,2001,4,5\n"
    assert list(load(panel).axes.labels[1]) == ["a", "b"]


@pytest.mark.slow
def test_a_very_wide_table(load):
    assert load(f"{','.join(['gene'] * 30_000)}\n{','.join(['1.5'] * 30_000)}\n").shape == (
        1,
        30_000,
    )


def test_ranges_skipped_lines_and_weights(source):
    text = "3 cities,1,2,3\ncity,a,b,c-d\nA,1,2,\nB,2,4,6\nold,9,9,x\nC,3,1,5\n"
    options = {"skip_rows": (range(1, 2), range(5, 6))}
    for columns in "2-4", "a-c-d", "a-":
        data = source(text, columns=(columns,), **options).data
        assert_array_equal(matrix(data), [[1, 2, NAN], [2, 4, 6], [3, 1, 5]])
    weighted = source(text, weights="a", **options)
    assert (weighted.data.shape, list(weighted.weights)) == ((3, 2), [1, 2, 2, 3, 3])


def test_a_guessed_code_page_is_named(load):
    with pytest.warns(UserWarning, match="--encoding"):
        load(TABLE.replace("Zürich", "Омск").encode("cp1251"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            TABLE.replace("4.25", "oops"),
            "line 3, column b: 'oops' is not a number.*--na-values oops",
        ),
        (TABLE.replace("4.25", "4.2.5"), "correct it.*--columns 2,4$"),
        (TABLE.replace("4.25", '"4,25"'), "--decimal ,"),
        (TABLE.replace("4.25", "4.25%"), "unit"),
        (TABLE.replace("Oslo", "city,a,b,c\nOslo") + "Rome,1,2,3\n", "--skip-rows 4-4"),
        ("n,a,b\nA,x,x\nB,1,x\nC,x,2\nD,x,x\n", "--na-values x"),
        ("RespondentID,a\n7,yes\n8,no\n", "plain numbers"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1.5-102\n", "line 3"),
        ("%%MatrixMarket matrix array real general\n2 1\n1.5.2\n3\n", "line 3"),
        ("1,oops,3,4\n5,6,7,8\n9,,1,2\n", "line 1, column 2: 'oops'"),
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
def test_bad_files_name_the_cause(content, message, load):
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


def test_a_damaged_sparse_archive(load):
    parts = {"format": "csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
    for change in {"indices": [7]}, {"indptr": [0]}, {"format": "xyz"}:
        np.savez(content := io.BytesIO(), **parts | change)
        with pytest.raises(ValueError, match="damaged"):
            load(content.getvalue())


def test_parquet_partitioned_by_hive(tmp_path):
    frame = pd.DataFrame({"user": ["007", "7", "7"], "item": [1, 1, 2], "rating": [1.0, 2, 3]})
    frame.to_parquet(tmp_path / "r", partition_cols="user")
    data = read.read_matrix(tmp_path / "r", Options()).data
    assert list(data.axes.labels[0]) == ["007", "7"]
    assert_array_equal(matrix(data), [[1, NAN], [2, 3]])


@pytest.mark.filterwarnings("ignore:.*spmatrix")
def test_matrix_market_samples(shared_data):
    paths = sorted((shared_data / "matrix-market").glob("*.mtx*"))
    assert paths
    for path in paths:
        if not re.search("pattern|complex", path.name):
            expected = scipy.sparse.coo_array(scipy.io.mmread(path)).toarray()
            assert_array_equal(
                np.nan_to_num(matrix(read.read_matrix(path, Options()).data)), expected
            )
