"""Open a text file, plain or gzipped, in whichever usual encoding it has."""

import codecs
import gzip
import io
import re
from pathlib import Path
from typing import IO, Any

from bayesdyn.errors import DataError
from bayesdyn.tables import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that no Western text has when read as Windows-1252: accents and quotes in UTF-8 (or its
# mark); and undefined bytes or a run of accented letters, as other scripts' code pages give.
_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]|\xef\xbb\xbf")
_FOREIGN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{4}")


def open_text(path: Path, encoding: str) -> IO[str]:
    return io.TextIOWrapper(_open(path), encoding, newline="")


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def survey(path: Path, origin: str) -> tuple[str, int]:
    """The encoding and the number of lines, from a pass that holds one block at a time."""
    stored = path.stat().st_size
    limits.check_size(origin, stored, stored, limits.MAX_BYTES)
    decoder = codecs.getincrementaldecoder("utf-8")()
    size = lines = 0
    invalid = 0  # the first line that is not UTF-8
    mixed = foreign = False
    with _open(path) as file:
        block = file.read(limits.MAX_LINE_BYTES)
        wide = _wide_encoding(block)
        while block:
            full = len(block) == limits.MAX_LINE_BYTES
            ends = block.count(b"\n") or block.count(b"\r")
            size, lines = size + len(block), lines + ends
            limits.check_size(origin, size, stored, limits.MAX_BYTES)
            limits.check_shape(origin, lines - 1, 1)
            if full and not ends:
                raise DataError(
                    f"{origin} has a line longer than the limit of {len(block):,} bytes. "
                    "Save it as CSV, with a line for each row."
                )
            if not wide and (at := block.find(b"\0")) >= 0:
                raise DataError(
                    f"{origin}, line {lines - block.count(b'\n', at) + 1}: there is a NUL byte, "
                    "so the file is not text or is damaged. Save it again as CSV."
                )
            if not wide and not invalid:
                try:
                    decoder.decode(block, final=not full)
                except UnicodeDecodeError as error:
                    invalid = lines - error.object.count(b"\n", error.start) + 1
            if not wide and not block.isascii():
                mixed = mixed or bool(_UTF8.search(block))
                foreign = foreign or bool(_FOREIGN.search(block))
            block = file.read(limits.MAX_LINE_BYTES)
    if invalid and (mixed or foreign):
        cause = "mixes UTF-8 with another encoding" if mixed else "is in an unknown encoding"
        raise DataError(
            f"{origin}, line {invalid}: the file {cause}, and is neither UTF-8 nor Windows-1252. "
            'Save it as UTF-8 (in Excel, "CSV UTF-8").'
        )
    return wide or ("cp1252" if invalid else "utf-8-sig"), lines


def _wide_encoding(start: bytes) -> str:
    """UTF-16 or UTF-32, told by the byte-order mark or by where the zero bytes fall; or ""."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if abs(even - odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return ""
