"""Titles, notes, formulas, dates and folders, as they come in ordinary files."""

import datetime
import io
import re
import shlex
import zipfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import UnderdeterminedWarning, complete
from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.files.options import Options
from pymanopt_rram._cli.files.read import read_matrix

from .conftest import matrix

NAMES = list("abcd")
TRUTH = np.outer(np.arange(2.0, 22), [10.5, 20.5, 31, 47])
GIVEN = np.where(np.eye(20, 4) + np.eye(20, 4, -9), np.nan, TRUTH)
HEADER = ["item", *NAMES]
BODY = [
    [f"x{i}", *(None if np.isnan(x) else x for x in row)] for i, row in enumerate(GIVEN.tolist())
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(rows, name="in.xlsx", before=None, patch=lambda xml: xml):
    """Every formula gets the saved value 1."""
    if name.endswith(".csv"):
        pd.DataFrame(rows, dtype=object).to_csv(name, header=False, index=False)
        return Path(name)
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for sheet, lines in (book.active, rows), (before and book.create_sheet("Other", 0), before):
        for line in lines or []:
            sheet.append(line)
    book.save(raw)
    with zipfile.ZipFile(raw) as old, zipfile.ZipFile(name, "w") as new:
        for part in old.namelist():
            xml = re.sub(r"</f><v ?(/>|></v>)", "</f><v>1</v>", old.read(part).decode())
            new.writestr(part, patch(xml))
    return Path(name)


def read(path, **options):
    return read_matrix(Path(path), Options(**options)).data


TOPS = {
    "numbers": [["Report", "Sales"], ["Year", 2024], ["Version", 3], [], HEADER],
    "no empty line": [["Year", 2024], ["Rate", None, 0.19], HEADER],
    "a number first": [[2024, "Sales"], HEADER],
    "another column": [[None, None, "Sales"], [None, "in EUR"], [], HEADER],
    "as wide": [["Made", "by", "the", "sales", "office"], [], HEADER],
    "groups": [[None, "Online", None, "Shop"], ["item", 2021, 2022, 2021, 2022]],
    "groups and a corner": [
        ["item", "Online", "Online", "Shop", "Shop"],
        [None, *[2021, 2022] * 2],
    ],
    "dates": [["Sales"], ["item", *(datetime.date(2024, month, 1) for month in range(1, 5))]],
}


@pytest.mark.parametrize("name", ["in.xlsx", "in.csv"])
@pytest.mark.parametrize("top", TOPS)
@pytest.mark.slow
def test_the_table_is_found_under_any_title_and_in_its_own_output(top, name):
    assert_array_equal(matrix(read(save(TOPS[top] + BODY, name))), GIVEN)
    for output in "out.xlsx", "out.csv":
        assert main(["complete", name, "-o", output]) == 0
        assert_allclose(matrix(read(output)), TRUTH)


@pytest.mark.parametrize("name", ["in.xlsx", "in.csv"])
@pytest.mark.parametrize("line", [0, 3])
@pytest.mark.parametrize("note", [[None, "Rate", 0.19], [None, 0.19], [None, None, "Checked"]])
@pytest.mark.slow
def test_nothing_is_written_beside_the_table(name, line, note):
    rows = [[None, *row] for row in [HEADER, *BODY]]
    rows[line] += note
    assert_array_equal(matrix(read(save([["Title"], *rows], name))), GIVEN)


def test_an_empty_column_between_groups_does_not_end_the_table():
    rows = [[*row[:3], None, *row[3:]] for row in [HEADER, *BODY]]
    assert_array_equal(matrix(read(save(rows))), GIVEN)


def test_sparse_rows_above_a_second_header_are_not_dropped():
    with pytest.raises(ValueError, match="heading or a note"):
        read(save([HEADER, ["first", 1.5], ["second", None, 2.5], HEADER, *BODY]))


def test_sparse_rows_without_a_header_are_no_titles():
    rows = [["Ann", None, 1.5], ["Bob"], ["Cy", 2.5], *BODY]
    assert read(save([["A title"], *rows], "in.csv")).shape == (23, 4)


def test_a_fill_looks_like_the_data_below_it():
    book = openpyxl.load_workbook(save(TOPS["dates"] + BODY))
    book.active["B4"].number_format = "0.0"
    book.save("in.xlsx")
    main(["complete", "in.xlsx", "-o", "out.xlsx"])
    assert openpyxl.load_workbook("out.xlsx").active["B3"].number_format == "0.0"


def follow(flags, capsys, path):
    """Pass the first flag that the refusal names."""
    assert main(["complete", path, "-o", "out.npy", *flags]) == 2
    advice = re.search(r"(--[a-z-]+) ('[^']*'|[^\s;]+?)[,;]?(\s|$)", capsys.readouterr().err)
    assert (
        main(["complete", path, "-o", "out.npy", *flags, advice[1], *shlex.split(advice[2])]) == 0
    )
    return np.load("out.npy")


def with_cell(value):
    return [HEADER, *BODY[:5], [*BODY[5][:2], value, *BODY[5][3:]], *BODY[6:]]


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ([["Run", 1, 2, 3, 4.5], HEADER, *BODY], []),
        ([["Made", "by", "the", "sales", "office"], ["Year", 2024], HEADER, *BODY], []),
        ([["Title"], HEADER, *BODY[:12], HEADER, *BODY[12:]], ["--skip-rows", "1"]),
        (with_cell("not given"), []),
        (with_cell("inf"), []),
    ],
)
@pytest.mark.slow
def test_advice_leads_to_the_right_fills(rows, flags, capsys):
    assert_allclose(follow(flags, capsys, str(save(rows, "in.csv"))), TRUTH)


def test_a_sheet_of_contents_is_not_taken_for_the_data(capsys):
    save([HEADER, *BODY], before=[[n, f"Table {n}", 3 * n] for n in range(1, 9)])
    assert_allclose(follow([], capsys, "in.xlsx"), TRUTH)


@pytest.mark.parametrize("mark", ["<LOD", "<0.5", "< 0.5", "ND", "n.d.", "BDL", ">100"])
@pytest.mark.slow
def test_a_value_beyond_a_limit_is_not_called_a_gap(mark):
    everywhere = [HEADER, *([row[0], *[mark] * 4] for row in BODY[:15]), *BODY[15:]]
    for rows in with_cell(mark), everywhere:
        with pytest.raises(ValueError, match=r"(above|below) a limit of detection") as refusal:
            read(save(rows, "in.csv"), header=True)
        assert "--na-values" not in str(refusal.value)


@pytest.mark.parametrize(
    ("formula", "stale"),
    [
        ("=B{n}*1.2", [0, 9]),
        ("=SUM($C{n}:D{n})", [1, 2, 10, 11]),
        ("=F{above}+E{n}", range(3, 20)),
        ("=E{n}/SUM(E:E)", range(20)),
        ('=LOG10(B{n})&"C{n}"', [0, 9]),
        ("=Sales[[#This Row],[b]]+[@d]", [1, 3, 10, 12]),
        ("=Other!A{n}", range(4, 20)),
    ],
)
@pytest.mark.slow
def test_a_formula_that_reads_a_gap_is_left_out_and_kept(formula, stale):
    rows = [[*row, formula.format(n=n, above=n - 1)] for n, row in enumerate(BODY, 2)]
    save([[*HEADER, "derived"], *rows], before=[["word"]] * 5)
    with pytest.warns(UserWarning, match=f"leaves out {len(stale)} formulas"):
        assert list(np.flatnonzero(np.isnan(matrix(read("in.xlsx"))[:, 4]))) == list(stale)
    assert main(["complete", "in.xlsx", "-o", "out.xlsx", "-q"]) == 0
    cells = openpyxl.load_workbook("out.xlsx")["Sheet"]["F"][1:]
    assert [cell.value for cell in cells] == [row[-1] for row in rows]


def test_a_shared_formula_reads_its_own_row():
    def shared(xml):
        xml = xml.replace("<f>B2*$C$2</f>", '<f t="shared" ref="F2:F21" si="0">B2*$C$2</f>')
        return xml.replace("<f>0</f>", '<f t="shared" si="0"/>')

    save(
        [[*HEADER, "e"], [*BODY[0], "=B2*$C$2"], *([*row, "=0"] for row in BODY[1:])], patch=shared
    )
    with pytest.warns(UserWarning, match="leaves out 2 formulas"):
        assert list(np.flatnonzero(np.isnan(matrix(read("in.xlsx"))[:, 4]))) == [0, 9]


DAYS = pd.Timestamp("2015-01-08") + pd.to_timedelta(np.cumsum(np.arange(20) % 4 * 7 + 1), "D")
MONTHS = pd.date_range("2015", periods=30, freq="MS")[np.arange(30) % 3 > 0]


def dated(labels, name="in.csv"):
    return save(
        [["date", *NAMES], *([at, *row[1:]] for at, row in zip(labels, BODY, strict=True))], name
    )


def assert_has_times(data, times):
    steps = (times - times.min()) / np.median(np.diff(times.sort_values()))
    assert_array_equal(matrix(data), GIVEN)
    assert_allclose(data.times, steps, atol=0.1, rtol=0.03)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("times", "form"),
    [
        *((DAYS, form) for form in ["%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%Y%m%d", "%b %d, %Y"]),
        *((MONTHS, form) for form in ["%b %Y", "%m/%Y", "%B %Y", "%b-%y", "%d.%m.%y", "%Y%m"]),
        (DAYS + pd.to_timedelta(np.arange(20), "h"), "%m/%d/%Y %I:%M %p"),
        (pd.date_range("2015-01-08", periods=20, freq="7h"), "%d/%m/%y %H:%M"),
    ],
)
@pytest.mark.slow
def test_dates_as_people_write_them(times, form):
    assert_has_times(read(dated(times.strftime(form))), times)
    if "/" in form:
        assert_has_times(
            read(dated(times.strftime(form).str.replace(r"\b0(?=\d/)", "", regex=True))), times
        )


def test_a_doubt_about_day_and_month_is_told():
    rng = np.random.default_rng(0)
    labels = [f"{1 + each // 12}/{1 + each % 12}/2015" for each in rng.permutation(144)[:20]]
    with pytest.warns(UserWarning, match="day and month cannot be told apart"):
        read(dated(labels))


def test_east_asian_date_formats():
    rows = [["when", *NAMES], *([at, *row[1:]] for at, row in zip(DAYS, BODY, strict=True))]
    path = save(rows, patch=lambda xml: xml.replace('<xf numFmtId="164"', '<xf numFmtId="31"'))
    assert_has_times(read(path), DAYS)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%H:%M", "%d %b %Y %I:%M %p"])
@pytest.mark.parametrize("padding", [",,,,", ""])
def test_a_log_can_end_without_readings(form, padding):
    times = pd.date_range("2022", periods=23, freq="h").strftime(form)
    with dated(times[:20]).open("a") as file:
        file.writelines(f"{each}{padding}\n" for each in times[20:])
        file.write("Source: the logger\n")
    assert read("in.csv").shape == (23, 4)


def test_the_parts_of_a_folder_keep_their_order_and_dasks_index_is_no_data():
    dd.from_pandas(pd.DataFrame(GIVEN, columns=NAMES), npartitions=12).to_parquet("in")
    assert_array_equal(matrix(read("in")), GIVEN)


def test_periods_are_times_and_text_is_no_number():
    codes = [None, *["10115", "20095"] * 9, "80331"]
    frame = (
        pd.DataFrame(GIVEN, MONTHS.to_period("M"), NAMES).assign(code=codes).rename_axis("month")
    )
    frame.to_parquet("in.parquet")
    assert_has_times(read("in.parquet"), MONTHS)
    for output in "out.parquet", "out.xlsx":
        assert main(["complete", "in.parquet", "-o", output]) == 0
    assert pd.read_excel("out.xlsx").month[0] == "2015-02"
    assert pd.read_parquet("out.parquet").code.equals(frame.code)


def test_the_top_items_of_listed_users(capsys):
    users, items = pd.Index([row[0] for row in BODY], name="user"), pd.Index(NAMES, name="item")
    fit = complete(pd.DataFrame(GIVEN, users, items))
    fit.save("fit.npz")
    for text in "user\nx2\nnobody\n", "x2\nnobody\n", "age,user\n30,x2\n40,nobody\n":
        Path("users.csv").write_text(text)
        assert main(["predict", "fit.npz", "users.csv", "--top", "2"]) == 0
        said = capsys.readouterr()
        cells = [line.rpartition(",")[0] for line in said.out.splitlines()[1:]]
        assert cells == ["x2,c", "nobody,d", "nobody,c"]
        assert said.err.count("has not seen") == said.err.count("'nobody'") == 1
    with pytest.warns(UnderdeterminedWarning, match="has not seen 'nobody'"):
        fit.recommend(["x2", "nobody"])
