"""A workbook's cells as text: its shared strings, dates and durations."""

import datetime
from contextlib import suppress

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.datetime import from_excel
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from .escapes import decoded
from .worksheet_xml import XmlCell

# The built-in formats of East Asian and Thai dates, which openpyxl does not know.
_LOCAL_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}


class CellValues:
    """For a workbook whose styles have been read."""

    def __init__(self, book: ExcelReader) -> None:
        self._strings, self._epoch = _shared_strings(book), book.wb.epoch
        styles = enumerate(book.wb._cell_styles)
        local = {index for index, each in styles if each.numFmtId in _LOCAL_DATES}
        self._dates, self._durations = book.wb._date_formats | local, book.wb._timedelta_formats

    def text_of(self, cell: XmlCell) -> str:
        if not (text := cell.text):
            return ""
        if cell.kind == "s":
            return self._strings[int(text)]
        if cell.kind == "b":
            return str(text == "1")
        if cell.kind != "n":
            return decoded(text)
        style = int(cell.style or 0)
        with suppress(OverflowError, ValueError):  # Beyond any date, it is only a number.
            if style in self._durations:
                return _duration(from_excel(float(text), self._epoch, timedelta=True))
            if cell.style and style in self._dates:
                return str(from_excel(float(text), self._epoch))
        return text if text.isdecimal() else repr(float(text)).removesuffix(".0")


def _duration(elapsed: datetime.timedelta) -> str:
    """As a spreadsheet shows it, such as 25:00:00."""
    hours, rest = divmod(abs(elapsed), datetime.timedelta(hours=1))
    return f"{'-' * (elapsed.days < 0)}{hours:02}{str(rest)[1:]}"


def _shared_strings(book: ExcelReader) -> list[str]:
    """openpyxl's own reader decodes only half of an escape."""
    if (part := book.package.find(SHARED_STRINGS)) is None:
        return []
    strings = []
    with book.archive.open(part.PartName[1:]) as file:
        for _, node in iterparse(file):
            if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                strings.append(decoded(Text.from_tree(node).content))
                node.clear()
    return strings
