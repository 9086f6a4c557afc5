"""A table as a new workbook. openpyxl would pass it through a file in the temporary folder."""

import datetime
import math
import zipfile
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel

from .escapes import inline_text

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-"
# Excel's built-in format for each kind of time. The styles count from 1, in this order.
_FORMATS = {datetime.datetime: 22, datetime.date: 14, datetime.time: 21, datetime.timedelta: 46}
# A spreadsheet keeps 15 digits of a number, and has no days before this year.
_TOO_LONG, _FIRST_YEAR = 10**15, 1900
# In a narrower column, a date and its time show as ####.
_WIDTH_OF_TIMES = 20


def write_workbook(frame: pd.DataFrame, target: Path, header: bool) -> None:
    letters = [get_column_letter(j + 1) for j in range(frame.shape[1])]
    parts = [[tuple(frame.columns)] * header, frame.itertuples(index=False, name=None)]
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in _fixed_parts().items():
            archive.writestr(name, text)
        with archive.open("xl/worksheets/sheet1.xml", "w", force_zip64=frame.size > 10**7) as sheet:
            sheet.write(f"<worksheet {_MAIN}>{_widths(frame)}<sheetData>".encode())
            for line, row in enumerate((row for part in parts for row in part), 1):
                cells = (
                    _cell(f"{at}{line}", value) for at, value in zip(letters, row, strict=True)
                )
                sheet.write(f'<row r="{line}">{"".join(cells)}</row>'.encode())
            sheet.write(b"</sheetData></worksheet>")


def _widths(frame: pd.DataFrame) -> str:
    firsts = (next(iter(column.dropna()), None) for _, column in frame.items())
    widths = "".join(
        f'<col min="{j}" max="{j}" width="{_WIDTH_OF_TIMES}" customWidth="1"/>'
        for j, first in enumerate(firsts, 1)
        if isinstance(first, tuple(_FORMATS))
    )
    return widths and f"<cols>{widths}</cols>"


def _cell(place: str, value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return f'<c r="{place}" t="b"><v>{int(value)}</v></c>'
    value = _as_it_survives(value)
    if isinstance(value, Real) and math.isfinite(value):
        return f'<c r="{place}"><v>{value}</v></c>'
    for style, kind in enumerate(_FORMATS, 1):
        if isinstance(value, kind):
            return f'<c r="{place}" s="{style}"><v>{to_excel(value)}</v></c>'
    return f'<c r="{place}" t="inlineStr">{inline_text(str(value))}</c>'


def _as_it_survives(value: object) -> object:
    """As text, if a spreadsheet would change the value or could not show it."""
    if isinstance(value, Integral) and abs(int(value)) >= _TOO_LONG:
        return str(value)
    if isinstance(value, datetime.timedelta) and value.days < 0:
        return str(value)
    if isinstance(value, datetime.date | datetime.time):
        has_zone = getattr(value, "tzinfo", None) is not None
        if has_zone or getattr(value, "year", _FIRST_YEAR) < _FIRST_YEAR:
            return value.isoformat()
    return value


def _fixed_parts() -> dict[str, str]:
    def links(**targets: str) -> str:
        each = (
            f'<Relationship Id="{kind}" Type="{_LINKS}/{kind}" Target="{target}"/>'
            for kind, target in targets.items()
        )
        opening = f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
        return f"{opening}{''.join(each)}</Relationships>"

    kinds = {"workbook": "sheet.main", "worksheets/sheet1": "worksheet", "styles": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{name}.xml" '
        f'ContentType="{_TYPE}officedocument.spreadsheetml.{kind}+xml"/>'
        for name, kind in kinds.items()
    )
    styles = "".join(f'<xf numFmtId="{each}" applyNumberFormat="1"/>' for each in _FORMATS.values())
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_TYPE}package.relationships+xml"/>'
        f"{types}</Types>",
        "_rels/.rels": links(officeDocument="xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": links(worksheet="worksheets/sheet1.xml", styles="styles.xml"),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKS}"><sheets>'
        '<sheet name="Sheet" sheetId="1" r:id="worksheet"/></sheets></workbook>',
        "xl/styles.xml": f"<styleSheet {_MAIN}><fonts><font/></fonts><fills><fill><patternFill/>"
        "</fill></fills><borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>"
        f'<cellXfs><xf/>{styles}</cellXfs><cellStyles><cellStyle name="Normal" xfId="0" '
        'builtinId="0"/></cellStyles></styleSheet>',
    }
