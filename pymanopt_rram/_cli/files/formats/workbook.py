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

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.resources import check_memory

from ..layout.sheet import Sheet
from ..limits import BYTES_PER_CELL, check_workbook
from ..options import Options
from ..text.delimited import Row
from ..text.numbers import looks_numeric
from .cell_values import CellValues
from .formulas import reading_gaps
from .references import Formula, Range, Scope, ranges_of
from .worksheet_xml import Scanner, XmlCell, with_cells

# The list of formulas must go if a gap was one. Spreadsheet programs make it anew.
_FORMULA_LIST = re.compile(rb"<[^<>]*calcChain\.xml[^<>]*/>")
_CALCULATION = re.compile(rb"(<(?:\w+:)?calcPr\b)([^<>]*?)(?: fullCalcOnLoad=\"\w+\"([^<>]*))?>")


@dataclass(frozen=True)
class Worksheet:
    """One sheet's rows that hold anything, from the first column that does.

    Attributes:
        part: The name of its XML in the archive.
        merged: The ranges of merged cells.
        sources: The ranges that start at a cell whose formula others share.
        unsaved: The first formula that has no saved value, if there is one.
        names: The formulas that have names, by those in lower case.
        is_suspect: Whether a range of another sheet may count a gap as 0.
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
    names: dict[str, str]
    is_suspect: Callable[[Range], bool]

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
        """Which cells of its table have a formula that may read a gap."""
        lines, before = np.array([row.line for row in sheet.rows or []]), self.first_column - 1
        is_gap = np.isnan(sheet.numbers) & ~sheet.words & sheet.is_numeric
        is_gap[:, list(sheet.outside)] = False
        own, inside = set(lines.tolist()), range(self.first_column, self.first_column + sheet.width)
        formulas = [each for each in self.formulas if each.line in own and each.column in inside]
        columns = dict(zip(map(str.lower, sheet.names or []), inside, strict=False))
        scope = Scope(self.title.lower(), columns, self.names)
        is_gap = np.pad(is_gap, ((0, 0), (before, 0)))
        return reading_gaps(formulas, lines, scope, is_gap, self.is_suspect)[:, before:]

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
        book.read_workbook()
        apply_stylesheet(book.archive, book.wb)
    values = CellValues(book)
    sheets = [(sheet, link.target) for sheet, link in book.parser.find_sheets()]
    if options.sheet is not None:
        sheet, part = sheets[_position([sheet.name for sheet, _ in sheets], options.sheet)]
        return _read(path, book, values, sheet.name, part, options)
    seen, first = [], None
    for sheet, part in [each for each in sheets if each[0].state == "visible"] or sheets:
        worksheet = _read(path, book, values, sheet.name, part, options)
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


def _read(
    path: Path, book: ExcelReader, values: CellValues, title: str, part: str, options: Options
) -> Worksheet:
    scanner, unsaved = Scanner(book.archive.read(part)), None
    found: dict[int, dict[int, str]] = {}
    formulas: list[Formula] = []
    shared: dict[str, Formula] = {}
    spills: list[tuple[Formula, str]] = []
    for row in scanner.rows():
        for cell in row.cells:
            if cell.formula is not None:
                own = Formula(row.number, cell.column, cell.formula, (row.number, cell.column))
                source = own if cell.shared is None else shared.setdefault(cell.shared, own)
                formulas.append(own._replace(text=source.text, origin=source.origin))
                spills += [(own, cell.spill)] if cell.spill else []
        for cell in () if options.skips(row.number) else row.cells:
            if cell.text is None and cell.formula is not None and cell.kind == "n":
                unsaved = unsaved or f"{get_column_letter(cell.column)}{row.number}"
            elif text := values.text_of(cell).strip():
                found.setdefault(row.number, {})[cell.column] = text
    for formula, reference in spills:
        formulas += _spilled(formula, reference, found)
    first = min(map(min, found.values()), default=1)
    columns = range(first, max(map(max, found.values()), default=0) + 1)
    size = len(found) * len(columns)
    check_memory(f"a sheet of {len(found):,} × {len(columns):,} cells", BYTES_PER_CELL * size)
    rows = [Row([cells.get(j, "") for j in columns], line, line) for line, cells in found.items()]
    ranges = scanner.merged, scanner.sources
    names, is_suspect = _names(book, title), _suspects(path, book, title)
    return Worksheet(path, title, part, rows, first, *ranges, unsaved, formulas, names, is_suspect)


def _spilled(formula: Formula, reference: str, found: dict[int, dict[int, str]]) -> list[Formula]:
    """Each cell that it gives a value may depend on all that it reads."""
    left, top, right, bottom = range_boundaries(reference)
    cells = [(line, j) for line in found if top <= line <= bottom for j in found[line]]
    return [Formula(*cell, formula.text, cell) for cell in cells if left <= cell[1] <= right]


def _names(book: ExcelReader, title: str) -> dict[str, str]:
    """A sheet's own names go before those of the workbook."""
    own = [sheet.name for sheet in book.parser.sheets].index(title)
    names = book.parser.defined_names.definedName
    scoped = [each for scope in (None, own) for each in names if each.localSheetId == scope]
    return {each.name.lower(): each.attr_text or "" for each in scoped}


def _suspects(path: Path, book: ExcelReader, title: str) -> Callable[[Range], bool]:
    """A single blank cell is one, and so is a range with a formula that reads the sheet `title`."""
    parts = {sheet.name.lower(): link.target for sheet, link in book.parser.find_sheets()}

    @cache
    def cells_of(other: str) -> tuple[set[tuple[int, int]], list[tuple[int, int]]]:
        with zipfile.ZipFile(path) as archive:
            rows = Scanner(archive.read(parts[other])).rows()
        cells = {(row.number, cell.column): cell for row in rows for cell in row.cells}
        return {at for at, cell in cells.items() if cell.text}, _reading(cells, other, title)

    @cache
    def is_suspect(each: Range) -> bool:
        if each.sheet not in parts:
            return False
        filled, readers = cells_of(each.sheet)
        if each[:2] == each[2:4] and each[:2] not in filled:  # A lookup reads few of its range.
            return True
        return any(
            each.top <= i <= each.bottom and each.left <= j <= each.right for i, j in readers
        )

    return is_suspect


def _reading(cells: dict[tuple[int, int], XmlCell], own: str, title: str) -> list[tuple[int, int]]:
    """If any cell of the sheet `own` reads the sheet `title`, all its formulas may pass that on."""
    formulas = {at: cell.formula for at, cell in cells.items() if cell.formula is not None}
    scope = Scope(own, {}, {})
    ranges = (
        each for at, text in formulas.items() for each in ranges_of(Formula(*at, text, at), scope)
    )
    return list(formulas) if any(each.sheet == title.lower() for each in ranges) else []
