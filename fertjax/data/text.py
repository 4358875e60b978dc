"""Detect a text file's encoding and delimiter, for tables and survey files alike."""

import codecs
import csv
import os
import re
from collections.abc import Sequence

DELIMITERS = ",;\t|"
STRAY_BYTES = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
"""For `str.translate`: the cp1252 character of each byte that UTF-8 could not decode."""

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NUMERIC = re.compile(r"\s*[-+]?\d+([.,]\d+)*\s*+[+%]?\s*")


def evident_encoding(head: bytes, given: str | None = None) -> str | None:
    """Return the byte-order mark's encoding, else `given`, else UTF-16 if many bytes are zero, else None."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), given)
    if encoding is None and head[:400].count(0) > len(head[:400]) // 4:
        return "utf-16-be" if head[:400:2].count(0) > head[1:400:2].count(0) else "utf-16-le"
    return encoding


def encoding_of(head: bytes) -> str:
    """Return the encoding of a file read as a stream: the evident one, else UTF-8 if it fits, else cp1252.

    Only labels can suffer from the last guess: names and numbers are ASCII in every code page.
    """
    encoding = evident_encoding(head)
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig" if encoding in (None, "utf-8") else encoding


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def delimiter_of(lines: Sequence[str], spaces: bool = False) -> str:
    """Return the delimiter that yields the most numeric cells; commas in titles or decimals yield few.

    With `spaces`, it is a space if no other delimiter yields any, or if the commas are decimal marks.
    """

    def score(delimiter: str) -> tuple[int, int]:
        cells = [cell for line in lines for cell in cells_of(line, delimiter)]
        return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells), len(cells)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if not spaces or (best != "," and scores[best][0]):
        return best
    return " " if score(" ")[0] > max(len(lines) / 2, 2 * scores[best][0]) else best


def legible(name: str) -> str:
    """A file's name as text that can be written anywhere. Bytes that are not UTF-8 are taken for cp1252."""
    text = name.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")
    return text.translate(STRAY_BYTES)


def as_file_name(text: str) -> str:
    """Undo `legible`, for a system whose locale knows only ASCII."""
    return os.fsdecode(text.encode("utf-8", "surrogateescape"))
