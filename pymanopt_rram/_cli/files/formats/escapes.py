"""How a workbook writes the characters that XML cannot hold: `_x000D_` for a carriage return."""

import re
from xml.sax.saxutils import escape

_CODE = re.compile("_x([0-9A-Fa-f]{4})_")
# An underscore that would be taken for the start of such a code needs one of its own.
_NEEDS_CODE = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


def inline_text(text: str) -> str:
    """The XML within a cell of the type `inlineStr`."""
    coded = _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    return f'<is><t xml:space="preserve">{escape(coded)}</t></is>'


def decoded(text: str) -> str:
    if "_x" not in text:
        return text
    units = _CODE.sub(lambda found: chr(int(found[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
