"""Workbooks: choosing a sheet, reading it as rows of text, and copying it with gaps filled."""

import re
import shlex
import warnings
import zipfile
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.utils.datetime import from_excel

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.resources import check_memory

from ..layout.sheet import Sheet
from ..limits import BYTES_PER_CELL, check_workbook
from ..options import Options
from ..text.delimited import Row
from ..text.numbers import looks_numeric
from .formulas import Formula, reading_gaps
from .worksheet_xml import Scanner, XmlCell, with_cells

# The list of formulas must go if a gap was one. Spreadsheet programs make it anew.
_FORMULA_LIST = re.compile(rb"<[^<>]*calcChain\.xml[^<>]*/>")
# The built-in formats of East Asian and Thai dates, which openpyxl does not know.
_LOCAL_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}
_CALCULATION = re.compile(rb"(<(?:\w+:)?calcPr\b)([^<>]*?)(?: fullCalcOnLoad=\"\w+\"([^<>]*))?>")


@dataclass(frozen=True)
class Worksheet:
    """One sheet's rows that hold anything, from the first column that does.

    Attributes:
        part: The name of its XML in the archive.
        merged: The ranges of merged cells.
        sources: The ranges that start at a cell whose formula others share.
        unsaved: The first formula that has no saved value, if there is one.
        is_blank: Whether a cell of any sheet is blank, by its title, line and column.
    """

    path: Path
    title: str
    part: str
    rows: list[Row]
    first_column: int
    merged: list[str]
    sources: list[str]
    unsaved: str | None
    formulas: list[Formula]
    is_blank: Callable[[str, int, int], bool]

    @property
    def kind(self) -> str:
        """The ending that a copy must have: a spreadsheet program checks it against the content."""
        with zipfile.ZipFile(self.path) as archive:
            types = archive.read("[Content_Types].xml")
        if b"sheet.macroEnabled.main" in types:
            return "xlsm"
        return "xltx" if b"template.main" in types or b"template.macro" in types else "xlsx"

    def locked(self, lines: Array, width: int) -> Array:
        """Which cells of these rows are hidden by a merged one, or hold a formula for others."""
        is_locked = np.zeros((len(lines), width), bool)
        for reference in self.merged:
            corner, whole = self._select(reference, lines)
            is_locked[whole] = True
            is_locked[corner] = False
        for reference in self.sources:
            is_locked[self._select(reference, lines)[0]] = True
        return is_locked

    def _select(self, reference: str, lines: Array) -> list[tuple[slice, slice]]:
        """The index of a range's first cell, and of all of it."""
        left, top, right, bottom = range_boundaries(reference)
        return [
            (
                slice(*np.searchsorted(lines, [top, last_row + 1])),
                slice(*np.maximum(np.array([left, last_column + 1]) - self.first_column, 0)),
            )
            for last_row, last_column in ((top, left), (bottom, right))
        ]

    def stale_cells(self, sheet: Sheet) -> Array:
        """Which cells of its table have a formula that reads a gap."""
        lines, before = np.array([row.line for row in sheet.rows or []]), self.first_column - 1
        is_gap = np.isnan(sheet.numbers) & ~sheet.words & sheet.is_numeric
        is_gap[:, list(sheet.outside)] = False
        own, inside = set(lines.tolist()), range(self.first_column, self.first_column + sheet.width)
        formulas = [each for each in self.formulas if each.line in own and each.column in inside]
        columns = dict(zip(sheet.names or [], inside, strict=False))
        is_gap = np.pad(is_gap, ((0, 0), (before, 0)))
        return reading_gaps(formulas, lines, columns, is_gap, self.is_blank)[:, before:]

    def copy_with(
        self, cells: Mapping[int, Mapping[int, float | str]], lines: Container[int], target: Path
    ) -> None:
        """Copy the workbook with cells of its `lines` of data set, by line and by position."""
        numbered = {
            line: {self.first_column + j: value for j, value in values.items()}
            for line, values in cells.items()
        }
        with zipfile.ZipFile(self.path) as old, zipfile.ZipFile(target, "w") as new:
            for member in old.infolist():
                name, data = member.filename, old.read(member)
                if name == self.part:
                    data = with_cells(data, numbered, lines)
                elif name.endswith("workbook.xml"):  # Formulas may depend on the filled cells.
                    data = _CALCULATION.sub(rb'\1 fullCalcOnLoad="1"\2\3>', data)
                elif name.endswith(("[Content_Types].xml", "workbook.xml.rels")):
                    data = _FORMULA_LIST.sub(b"", data)
                if not name.endswith("calcChain.xml"):
                    new.writestr(member, data)


def read_worksheet(path: Path, options: Options) -> Worksheet:
    """The sheet that is named, else the first visible one that is mostly rows with numbers."""
    with path.open("rb") as file:
        book = ExcelReader(file, read_only=True, keep_links=False)
        check_workbook(book.archive)
        if b"purl.oclc.org/ooxml" in book.archive.read("xl/workbook.xml")[:2000]:
            raise ValueError("this is a Strict Open XML workbook; save it as an ordinary one")
        try:
            worksheet = _choose(path, book, options)
        except (KeyError, IndexError, TypeError, OSError) as error:
            raise zipfile.BadZipFile(f"{type(error).__name__}: {error}") from error
    if worksheet.unsaved:
        raise ValueError(
            f"cell {worksheet.unsaved} is a formula with no saved value; open the workbook in a "
            "spreadsheet program and save it"
        )
    return worksheet


def _choose(path: Path, book: ExcelReader, options: Options) -> Worksheet:
    with warnings.catch_warnings(action="ignore"):  # About styles and names, which hold no data.
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        apply_stylesheet(book.archive, book.wb)
    styles = enumerate(book.wb._cell_styles)
    book.wb._date_formats |= {index for index, each in styles if each.numFmtId in _LOCAL_DATES}
    sheets = [(sheet, link.target) for sheet, link in book.parser.find_sheets()]
    if options.sheet is not None:
        sheet, part = sheets[_position([sheet.name for sheet, _ in sheets], options.sheet)]
        return _read(path, book, sheet.name, part, options)
    seen, first = [], None
    for sheet, part in [each for each in sheets if each[0].state == "visible"] or sheets:
        worksheet = _read(path, book, sheet.name, part, options)
        counts = np.array([sum(map(looks_numeric, row.cells)) for row in worksheet.rows] or [0])
        if first and counts.sum() > first[0]:
            raise ValueError(
                f"the first sheet with numbers, {first[1].title!r}, may only list the contents; "
                f"name the sheet, as in --sheet {shlex.quote(sheet.name)}"
            )
        if not first and np.count_nonzero(counts) > 2 and np.mean(counts > 0) >= 1 / 2:
            if np.median(counts) > 2:  # A list of contents numbers its items, and perhaps pages.
                return worksheet
            first = counts.sum(), worksheet
        seen.append((np.count_nonzero(counts), bool(worksheet.rows), worksheet))
    return first[1] if first else max(seen, key=lambda each: each[:2])[2]


def _position(titles: list[str], wanted: str) -> int:
    if wanted in titles:
        return titles.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    raise ValueError(
        f"--sheet: there is no sheet {wanted!r}; it has {', '.join(map(repr, titles))}"
    )


def _read(path: Path, book: ExcelReader, title: str, part: str, options: Options) -> Worksheet:
    scanner, unsaved = Scanner(book.archive.read(part)), None
    found: dict[int, dict[int, str]] = {}
    formulas: list[Formula] = []
    shared: dict[str, Formula] = {}
    for row in scanner.rows():
        for cell in row.cells:
            if cell.formula is not None:
                own = Formula(row.number, cell.column, cell.formula, (row.number, cell.column))
                source = own if cell.shared is None else shared.setdefault(cell.shared, own)
                formulas.append(own._replace(text=source.text, origin=source.origin))
        for cell in () if options.skips(row.number) else row.cells:
            if cell.text is None and cell.formula is not None and cell.kind == "n":
                unsaved = unsaved or f"{get_column_letter(cell.column)}{row.number}"
            elif cell.text and (text := _as_text(cell, cell.text, book).strip()):
                found.setdefault(row.number, {})[cell.column] = text
    first = min(map(min, found.values()), default=1)
    columns = range(first, max(map(max, found.values()), default=0) + 1)
    size = len(found) * len(columns)
    check_memory(f"a sheet of {len(found):,} × {len(columns):,} cells", BYTES_PER_CELL * size)
    rows = [Row([cells.get(j, "") for j in columns], line, line) for line, cells in found.items()]
    ranges = scanner.merged, scanner.sources
    return Worksheet(
        path, title, part, rows, first, *ranges, unsaved, formulas, _blanks(path, book)
    )


def _blanks(path: Path, book: ExcelReader) -> Callable[[str, int, int], bool]:
    parts = {sheet.name: link.target for sheet, link in book.parser.find_sheets()}

    @cache
    def filled(title: str) -> set[tuple[int, int]]:
        with zipfile.ZipFile(path) as archive:
            rows = Scanner(archive.read(parts[title])).rows()
        return {(row.number, cell.column) for row in rows for cell in row.cells if cell.text}

    return lambda title, line, column: title in parts and (line, column) not in filled(title)


def _as_text(cell: XmlCell, text: str, book: ExcelReader) -> str:
    if cell.kind == "s":
        return str(book.shared_strings[int(text)])
    if cell.kind == "b":
        return str(text == "1")
    if cell.kind != "n":
        return text
    if cell.style and int(cell.style) in book.wb._date_formats:
        return str(from_excel(float(text), book.wb.epoch))
    return text if text.isdecimal() else repr(float(text)).removesuffix(".0")
