"""The XML of a worksheet: listing its cells, and setting some with no other byte changed.

openpyxl would write the whole workbook anew, without its charts, the values of its formulas or the
last digit of its numbers.
"""

import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from xml.parsers import expat

from openpyxl.utils import column_index_from_string, get_column_letter

from .escapes import inline_text

_CHUNK_BYTES = 2**20


@dataclass(slots=True)
class XmlCell:
    """One `<c>`. It starts at the byte `start`, and has no `text` if it has no value."""

    column: int
    start: int
    kind: str
    style: str | None
    text: str | None = None
    formula: str | None = None
    shared: str | None = None  # The name of a formula that several cells have.
    spill: str | None = None  # The range that this one formula gives its values.


@dataclass(slots=True)
class XmlRow:
    """One `<row>`, whose closing tag starts at the byte `end`. Its tags have the `prefix`."""

    number: int
    prefix: str
    cells: list[XmlCell] = field(default_factory=list)
    end: int = 0


class Scanner:
    """Goes through a worksheet once.

    Attributes:
        merged: The ranges of merged cells.
        sources: The ranges that start at a cell whose formula others share.
    """

    def __init__(self, xml: bytes) -> None:
        self.merged: list[str] = []
        self.sources: list[str] = []
        self._xml, self._parser = xml, expat.ParserCreate()
        self._finished: list[XmlRow] = []
        self._row = XmlRow(0, "")
        self._in_data = self._in_value = self._in_formula = self._in_phonetics = False
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text
        self._parser.StartDoctypeDeclHandler = _refuse_doctype

    def rows(self) -> Iterator[XmlRow]:
        for start in range(0, len(self._xml), _CHUNK_BYTES):
            stop = start + _CHUNK_BYTES
            self._parser.Parse(self._xml[start:stop], stop >= len(self._xml))
            yield from self._finished
            self._finished.clear()

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, cells = name.rpartition(":")[2], self._row.cells
        if not self._in_data:
            self._in_data = tag == "sheetData"
            if tag == "mergeCell":
                self.merged.append(attributes["ref"])
        elif tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            following = cells[-1].column + 1 if cells else 1
            column = column_index_from_string(letters) if letters else following
            start = self._parser.CurrentByteIndex
            cells.append(XmlCell(column, start, attributes.get("t", "n"), attributes.get("s")))
        elif tag in ("v", "t"):
            self._in_value = not self._in_phonetics
        elif tag == "row":
            self._row = XmlRow(int(attributes.get("r", self._row.number + 1)), name[:-3])
        elif tag == "f":
            cells[-1].formula, cells[-1].shared = "", attributes.get("si")
            self._in_formula = True
            if ":" in attributes.get("ref", ""):
                self.sources.append(attributes["ref"])
                cells[-1].spill = None if attributes.get("t") == "shared" else attributes["ref"]
        elif tag == "rPh":
            self._in_phonetics = True

    def _end(self, name: str) -> None:
        self._in_value = self._in_formula = False
        if self._in_data and name.endswith("row"):
            self._row.end = self._parser.CurrentByteIndex
            self._finished.append(self._row)
        elif name.endswith("rPh"):
            self._in_phonetics = False
        elif name.endswith("sheetData"):
            self._in_data = False

    def _text(self, text: str) -> None:
        if self._in_value:
            cell = self._row.cells[-1]
            cell.text = (cell.text or "") + text
        elif self._in_formula:
            cell = self._row.cells[-1]
            cell.formula = (cell.formula or "") + text


def _refuse_doctype(*declaration: object) -> None:
    raise expat.ExpatError("a worksheet declares entities of its own")


def with_cells(
    xml: bytes, cells: Mapping[int, Mapping[int, float | str]], lines: Container[int]
) -> bytes:
    """`xml` with the cells set, by their row's and their column's number.

    A new cell looks like the number above it among the `lines` of data, or else like the first.
    """
    parts, done = [], 0
    styles: dict[int, str | None] = {}
    wanted = {j for row in cells.values() for j, value in row.items() if not isinstance(value, str)}
    for row in Scanner(xml).rows():
        styles = _styles_of_numbers(row, lines) | styles
        if wanted <= styles.keys():
            break
    for row in Scanner(xml).rows():
        if row.number in cells:
            parts.append(xml[done : row.cells[0].start])
            parts.extend(_row_with(xml, row, cells[row.number], styles))
            done = row.end
        styles |= _styles_of_numbers(row, lines)
    return b"".join([*parts, xml[done:]])


def _styles_of_numbers(row: XmlRow, lines: Container[int]) -> dict[int, str | None]:
    cells = row.cells if row.number in lines else []
    return {cell.column: cell.style for cell in cells if cell.kind == "n" and cell.text}


def _row_with(
    xml: bytes, row: XmlRow, new: Mapping[int, float | str], styles: Mapping[int, str | None]
) -> Iterator[bytes]:
    stops = [cell.start for cell in row.cells[1:]] + [row.end]
    elements = {
        cell.column: xml[cell.start : stop] for cell, stop in zip(row.cells, stops, strict=True)
    }
    own_styles = {cell.column: cell.style for cell in row.cells}
    for column, value in new.items():
        elements[column] = _element(
            row, column, value, own_styles.get(column) or styles.get(column)
        )
    return (elements[column] for column in sorted(elements))


def _element(row: XmlRow, column: int, value: float | str, style: str | None) -> bytes:
    attributes = f'r="{get_column_letter(column)}{row.number}"' + (
        f' s="{int(style)}"' if style else ""
    )
    if isinstance(value, str):
        element = f'<c {attributes} t="inlineStr">{inline_text(value)}</c>'
    else:
        element = f"<c {attributes}><v>{value!r}</v></c>"
    return re.sub(r"</?", rf"\g<0>{row.prefix}", element).encode()
