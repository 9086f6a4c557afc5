"""What a file's own format says of its cells, and what the command must not make up."""

import datetime
import gzip
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.workbook.defined_name import DefinedName

from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.files.layout.sentinels import likely_marks
from pymanopt_rram._cli.files.options import Options
from pymanopt_rram._cli.files.read import read_matrix

from .test_workbooks import ROWS, edit, folder, parts, workbook  # noqa: F401

FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype({"b": float})
FRAME.loc[1, "b"] = np.nan


def complete(source, target, *flags):
    return main(["complete", source, "-o", target, *flags])


def lines_left_out(formula, names=("a", "b", "c"), change=lambda xml: xml):
    """With the formula in each row of the last column. The gap is in line 3."""
    book = workbook()
    book.active.title = "Bob's data"
    book.defined_names["Rate"] = DefinedName("Rate", attr_text="Other!$A$1")
    book.defined_names["Middle"] = DefinedName("Middle", attr_text="'Bob''s data'!$C$2:$C$9")
    book.create_sheet("Other").append([2])
    book.create_sheet("Back").append(["='Bob''s data'!C3"])
    for j, name in enumerate([*names, "total"], 2):
        book.active.cell(1, j, name)
    for line in range(2, 10):
        book.active.cell(line, 5, "=" + formula.format(n=line))
    book.save("in.xlsx")
    edit(lambda xml: change(re.sub(r"</f><v ?/>|</f><v></v>", "</f><v>7</v>", xml)))
    return (np.flatnonzero(read_matrix(Path("in.xlsx"), Options()).is_formula[:, -1]) + 2).tolist()


ALL = list(range(2, 10))


@pytest.mark.filterwarnings("ignore:the fit leaves out")
@pytest.mark.parametrize(
    ("formula", "lines"),
    [
        ("SUM('Bob''s data'!B{n}:D{n})", [3]),
        ("'BOB''S DATA'!C{n}*Rate", [3]),
        ('IF(TRUE,B{n}*Rate+LOG10(1E+3),"C3 x")', []),
        ("_xlfn.LET(_xlpm.x,D{n},IFERROR(_xlpm.x,#N/A))", []),
        ("SUM(Sales[[#This Row],[a]:[c]])", [3]),
        ("Sales[[#This Row],[a]]+Sales[@c]", []),
        ("B{n}/SUM(Sales[b])", ALL),
        ("SUM(Middle)", ALL),
        ('INDIRECT("C"&ROW())', ALL),
        ("Unknown*2", ALL),
        ("B{n}+Back!$A$1", ALL),
    ],
)
@pytest.mark.slow
def test_a_formula_is_followed_or_else_left_out(formula, lines):
    assert lines_left_out(formula) == lines


@pytest.mark.filterwarnings("ignore:the fit leaves out")
@pytest.mark.parametrize(
    ("name", "written"), [("b [kg]", "b '[kg']"), ("# of b", "'# of b"), ("b's", "b''s")]
)
def test_a_table_column_with_an_escaped_name(name, written):
    assert lines_left_out(f"Sales[[#This Row],[{written}]]", ("a", name, "c")) == [3]


@pytest.mark.filterwarnings("ignore:the fit leaves out")
def test_all_cells_of_a_spill_share_its_formula():
    def spill(xml):
        xml = xml.replace("<f>B2</f>", '<f t="array" ref="E2:E9">B2:B9+C2:C9</f>')
        return re.sub(r"<f>B\d</f>", "", xml)

    assert lines_left_out("B{n}", change=spill) == ALL


def test_a_new_workbook_keeps_what_a_spreadsheet_would_change():
    FRAME.assign(
        name=["a_x0020_b", "bell\a", "two\r\nlines", *"defgh"],
        id=1234567890123456700 + np.arange(8),
        born=[datetime.date(1850 + 20 * i, 5, 1) for i in range(8)],
        elapsed=pd.to_timedelta(10 * np.arange(8), "h"),
    ).to_parquet("in.parquet")
    assert complete("in.parquet", "out.xlsx") == complete("out.xlsx", "back.csv") == 0
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["E2"].value, sheet["F2"].value) == ("1234567890123456700", "1850-05-01")
    assert sheet["F9"].value == datetime.datetime(1990, 5, 1)
    assert sheet.column_dimensions["F"].width >= 19
    assert b"a_x005F_x0020_b" in parts("out.xlsx")["xl/worksheets/sheet1.xml"]
    back = pd.read_csv("back.csv")
    assert back.name[:3].tolist() == ["a_x0020_b", "bell\a", "two\r\nlines"]
    assert pd.to_timedelta(back.elapsed).tolist() == list(pd.to_timedelta(10 * np.arange(8), "h"))


def test_escapes_in_shared_strings_are_decoded():
    book = workbook()
    book.active["A2"], book.active["A3"] = "a_x0020_b", "a_x005F_x0020_b"
    book.save("in.xlsx")
    assert complete("in.xlsx", "out.csv") == 0
    assert pd.read_csv("out.csv").name[:2].tolist() == ["a b", "a_x0020_b"]


def test_long_integers_of_a_text_file_keep_their_digits():
    FRAME.assign(account=1234567890123456700 + 37 * np.arange(8)).to_csv("in.csv", index=False)
    assert complete("in.csv", "out.xlsx") == 0
    assert openpyxl.load_workbook("out.xlsx").active["E3"].value == "1234567890123456737"


@pytest.mark.slow
def test_what_does_not_fit_in_a_worksheet_is_refused(capsys):
    FRAME.assign(name=["x" * 40_000, *"bcdefgh"]).to_parquet("in.parquet")
    assert complete("in.parquet", "out.xlsx") == 2
    assert "row 1 of column name has more than the 32,767" in capsys.readouterr().err
    wide = pd.DataFrame(np.ones((3, 16_383))).add_prefix("x").assign(p="p", q="q")
    wide.to_csv("in.csv", index=False)
    assert complete("in.csv", "out.xlsx") == 2
    assert "does not fit in a worksheet" in capsys.readouterr().err
    assert not Path("out.xlsx").exists()


@pytest.mark.parametrize("value", [1e10, -1e6, 45_000])
@pytest.mark.parametrize("place", ["G1", "G4"])
def test_a_stray_date_beside_the_table(place, value):
    book = workbook()
    book.active[place] = value
    book.active[place].number_format = "yyyy-mm-dd"
    book.save("in.xlsx")
    assert read_matrix(Path("in.xlsx"), Options()).data.shape == (8, 3)


@pytest.mark.parametrize("gap", [[], [[]]])
@pytest.mark.parametrize(
    "notes",
    [
        [["1 Provisional"], ["2 Estimated from a sample"]],
        [["Notes:"], [1, "Provisional"], [2, "Estimated"]],
        [["[1] Provisional"], ["Source: a survey"]],
    ],
)
def test_numbered_notes_are_no_rows(notes, gap):
    book = workbook()
    for row in gap + notes:
        book.active.append(row)
    book.save("in.xlsx")
    assert read_matrix(Path("in.xlsx"), Options()).data.shape == (8, 3)


@pytest.mark.parametrize(("text", "rows"), [("New York", 9), ("Estimated from samples", 8)])
def test_under_numbered_rows_a_note_must_be_a_sentence(text, rows):
    FRAME.assign(id=range(2, 10))[["id", *FRAME]].to_csv("in.csv", index=False)
    Path("in.csv").write_text(Path("in.csv").read_text() + f"1,{text},,,\n")
    assert read_matrix(Path("in.csv"), Options()).data.shape == (rows, 3)


def test_a_last_row_with_only_a_number_and_a_name_is_no_note():
    FRAME.assign(id=range(8, 0, -1))[["id", *FRAME]].to_csv("in.csv", index=False)
    Path("in.csv").write_text(re.sub(r"1,n8,.*", "1,n8,,,", Path("in.csv").read_text()))
    assert read_matrix(Path("in.csv"), Options()).data.shape == (8, 3)


@pytest.mark.parametrize("source", ["in.parquet", "in"])
@pytest.mark.parametrize(
    ("time", "unit"),
    [("9999-12-31T00:00:00.000001", "us"), ("2020-01-01T00:00:00.000000001", "ns")],
)
def test_the_times_of_spark_survive(source, time, unit):
    given = pa.Table.from_pandas(FRAME).append_column("until", [np.full(8, np.datetime64(time))])
    Path("in").mkdir()
    for path in "in.parquet", "in/part-0.parquet":
        pq.write_table(given, path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert complete(source, "out.parquet") == 0
    back = pq.ParquetFile("out.parquet", coerce_int96_timestamp_unit=unit)
    assert back.read()["until"].equals(given["until"])
    assert back.schema.column(4).physical_type == "INT96"


def test_a_parquet_folder_with_other_files_and_a_name_with_a_colon(capsys):
    Path("run:1").mkdir()
    FRAME.to_parquet(Path("run:1/at 10:30.parquet").absolute())
    Path("run:1/README.md").write_text("About")
    assert complete("run:1", "out:1.parquet") == complete("out:1.parquet", "out.csv") == 0
    assert pd.read_csv("out.csv").b[1] == pytest.approx(4)
    assert "only Parquet" not in capsys.readouterr().err
    Path("run:1/more.csv").write_text("a\n1")
    assert complete("run:1", "out.csv") == 0
    assert "not 'more.csv'" in capsys.readouterr().err
    Path("run:1/part-2.parquet").write_text("cut off")
    assert complete("run:1", "out.csv") == 2


def test_a_new_gzip_stores_its_final_name():
    FRAME.to_parquet("in.parquet")
    assert complete("in.parquet", "filled.csv.gz") == 0
    packed = Path("filled.csv.gz").read_bytes()
    assert packed[10:].partition(b"\0")[0] == b"filled.csv"
    assert gzip.decompress(packed).startswith(b"name,a,b,c")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("mark", [-200, -99])
def test_a_mark_beside_skewed_columns_is_noticed(seed, mark):
    rng = np.random.default_rng(seed)
    table = np.exp([1, 5, 6] + rng.normal(size=(500, 3)) * [0.5, 1, 1.5])
    columns = np.tile(np.arange(3), 500)
    assert not likely_marks(table.ravel(), columns)
    table[rng.random(table.shape) < 0.05] = mark
    assert list(likely_marks(table.ravel(), columns)) == [mark]


def test_the_lowest_answer_of_a_scale_is_no_mark():
    answers = np.random.default_rng(0).integers(-1, 6, 300)
    assert not likely_marks(1.0 * answers, np.zeros(300, int))


def test_a_column_that_is_left_alone_is_named_if_it_has_gaps(capsys):
    FRAME.assign(remark=["late", None] * 4).to_csv("in.csv", index=False)
    assert complete("in.csv", "out.csv") == 0
    assert "column 'remark' holds no numbers to fit" in capsys.readouterr().err
    assert complete("in.csv", "out.csv", "--categorical") == 0
    assert "'remark' stay empty" in capsys.readouterr().err
    assert pd.read_csv("out.csv").remark.count() == 4
