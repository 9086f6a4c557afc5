"""A workbook comes back with nothing changed but its gaps."""

import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.styles import Font

from pymanopt_rram._cli.commands.main import main

THIRD = 0.1 + 0.2  # It takes 17 digits.
ROWS = [["name", "a", "b", "c"], *([f"n{i}", i, 2 * i, 3 * i] for i in range(1, 9))]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["C3"] = None
    return book


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edit(change):
    """Change the first sheet's XML, to what other programs write."""
    content = parts("in.xlsx")
    content[SHEET] = change(content[SHEET].decode()).encode()
    with zipfile.ZipFile("in.xlsx", "w") as archive:
        for name, data in content.items():
            archive.writestr(name, data)


def filled(capsys, *flags):
    assert main(["complete", "in.xlsx", "-o", "out.xlsx", "--json", *flags]) == 0
    return openpyxl.load_workbook("out.xlsx"), json.loads(capsys.readouterr().out)


def test_only_the_gap_changes(capsys):
    book = workbook()
    book.active["C2"].number_format = "0.00"
    book.active["XFD1048576"].font = Font(bold=True)
    book.active["D4"] = "=B4*3"
    book.create_sheet("notes")["A1"] = "kept"
    book.save("in.xlsx")
    edit(lambda xml: re.sub(r"</f><v ?/>|</f><v></v>", "</f><v>9.000000000000002</v>", xml))
    cell = filled(capsys)[0].active["C3"]
    assert (cell.value, cell.number_format) == (pytest.approx(4), "0.00")
    before, after = parts("in.xlsx"), parts("out.xlsx")
    assert re.sub(rb'<c r="C3".*?</c>', b"", after.pop(SHEET)) == before.pop(SHEET)
    assert after.pop("xl/workbook.xml").count(b'fullCalcOnLoad="1"') == 1
    assert after.items() <= before.items()


def test_tags_with_a_prefix_and_cells_without_an_address(capsys):
    book = workbook()
    book.active["C3"] = "n/a"
    book.save("in.xlsx")
    edit(
        lambda xml: re.sub(r' r="\w+"', "", re.sub("<(/?)", r"<\1x:", xml)).replace(
            "xmlns=", "xmlns:x="
        )
    )
    assert [cell.value for cell in filled(capsys)[0].active[3]] == ["n2", 2, pytest.approx(4), 6]


def test_cells_under_a_merged_one_stay_empty(capsys):
    book = workbook()
    book.active.merge_cells("C5:D5")
    book.save("in.xlsx")
    result, facts = filled(capsys)
    assert (facts["gaps"], facts["filled"]) == (2, 1)
    assert result.active["C3"].value == pytest.approx(4)


def test_the_first_visible_sheet_with_numbers_is_read(capsys):
    book = workbook()
    book.move_sheet(hidden := book.copy_worksheet(book.active), -1)
    hidden.title, hidden.sheet_state = "old", "hidden"
    notes = book.create_sheet("Read me", 0)
    for row in ["About"], ["Version", 2], ["Contact", "us"]:
        notes.append(row)
    book.save("in.xlsx")
    assert "'Sheet'" in filled(capsys)[1]["read_as"]
    assert filled(capsys, "--sheet", "old")[0]["old"]["C3"].value == pytest.approx(4)
    assert main(["complete", "in.xlsx", "--sheet", "4"]) == 2
    assert "'Read me', 'old', 'Sheet'" in capsys.readouterr().err


def test_a_new_workbook_has_every_digit():
    Path("in.csv").write_text(f"a,b\n{THIRD},1\n2,\n3,4\n")
    assert main(["complete", "in.csv", "-o", "out.xlsx"]) == 0
    assert openpyxl.load_workbook("out.xlsx").active["A2"].value == THIRD


@pytest.mark.parametrize(
    "change", [lambda xml: xml[:-40], lambda xml: '<!DOCTYPE x [<!ENTITY a "b">]>' + xml]
)
def test_a_damaged_sheet(change, capsys):
    workbook().save("in.xlsx")
    edit(change)
    assert main(["complete", "in.xlsx"]) == 2
    assert "damaged" in capsys.readouterr().err
