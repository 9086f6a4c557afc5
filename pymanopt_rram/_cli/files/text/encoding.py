"""A file's bytes, unpacked if need be, and the encoding of its text."""

import codecs
import gzip
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pymanopt_rram._support.runtime.checks import warn

_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Any other code page passes as one of these, and is written back as it came.
_CODE_PAGES = "cp1252", "latin-1"


class Encoding(NamedTuple):
    name: str
    byte_order_mark: bytes = b""
    is_guessed: bool = False

    def warn_if_guessed(self) -> None:
        if self.is_guessed:
            message = (
                f"the text is not UTF-8, and was read as {self.name}; if labels look wrong, name "
                "the code page with --encoding, such as cp1251"
            )
            warn(message)


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> gzip.GzipFile | io.BufferedReader:
    return gzip.open(path) if is_gzip(path) else path.open("rb")


def read_bytes(path: Path, limit: int = -1) -> bytes:
    with open_bytes(path) as file:
        return file.read(limit)


def chunks_of(path: Path) -> Iterator[bytes]:
    with open_bytes(path) as file:
        while chunk := file.read(2**22):
            yield chunk


def detect_encoding(path: Path, given: str | None, limit: int = -1) -> Encoding:
    """The first encoding that fits the file, or its first `limit` bytes."""
    start = read_bytes(path, 200)
    mark = next((mark for mark in _MARKED if start.startswith(mark)), b"")
    if named := _MARKED.get(mark, given):
        candidates = [named]
    elif start.count(0) > len(start) / 4:
        candidates = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    else:
        candidates = ["utf-8", *_CODE_PAGES]
    for name in candidates:
        chunks = chunks_of(path) if limit < 0 else [read_bytes(path, limit)]
        if _decodes(chunks, name, is_whole=limit < 0):
            return Encoding(name, mark, is_guessed=name != candidates[0])
    raise ValueError(f"this is not text in {candidates[0]}; name its encoding with --encoding")


def _decodes(chunks: Iterable[bytes], name: str, is_whole: bool) -> bool:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"--encoding {name} is not known") from None
    decoder = codecs.getincrementaldecoder(name)()
    try:
        for chunk in chunks:
            decoder.decode(chunk)
        decoder.decode(b"", is_whole)
    except UnicodeError:
        return False
    return True
