"""Refusing a file that is too large, before it is unpacked into memory.

The numbers of bytes cover the measured peaks of reading. docs/files.md lists them.
"""

import zipfile
from pathlib import Path

import numpy as np

from pymanopt_rram._support.runtime.resources import check_memory

from .text.encoding import chunks_of

BYTES_PER_CELL = 60
# For each byte of text, and for each line: of a file that is held whole, and of streamed triplets.
_HELD, _STREAMED = (16, 300), (3, 40)
_BYTES_PER_XML_BYTE = 12


def check_text(path: Path, separator: str | None = None) -> None:
    """Go through text that is to be held whole or, without a `separator`, to be streamed."""
    per_byte, per_line = _STREAMED if separator is None else _HELD
    size = lines = cells = 0
    for chunk in chunks_of(path):
        text = np.frombuffer(chunk, np.uint8)
        size += len(text)
        lines += int(max(np.count_nonzero(text == ord(end)) for end in "\n\r"))
        if separator is not None and separator != " ":  # Runs of spaces make no cells.
            cells += int(np.count_nonzero(text == ord(separator[0])))
        check_memory(
            f"it unpacks to {size / 1e6:,.0f} MB of text or more, and reading that much",
            per_byte * size + per_line * lines + BYTES_PER_CELL * cells,
        )


def check_workbook(archive: zipfile.ZipFile) -> None:
    size = sum(member.file_size for member in archive.infolist())
    # Only the sheets and their strings are streamed. Each tag of the styles becomes an object.
    settings = sum(
        member.file_size
        for member in archive.infolist()
        if member.filename.endswith(("styles.xml", "workbook.xml", "].xml", ".rels"))
    )
    check_memory(
        f"it unpacks to {size / 1e6:,.0f} MB, and reading that much",
        _BYTES_PER_XML_BYTE * (size + 20 * settings),
    )
