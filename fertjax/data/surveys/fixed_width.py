"""Flat files, cut into columns by a dictionary, a block of lines at a time."""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from jaxtyping import Float, UInt8

from fertjax.data.surveys.dictionaries import Dictionary, DictionaryError, Field
from fertjax.data.surveys.sheet import Column, compact

BLOCK_BYTES = 1 << 24
_SPACE, _ZERO = b" 0"


def read_fields(path: Path, dictionary: Dictionary, names: Sequence[str]) -> dict[str, Column]:
    """The named columns. A fault means that the file and this dictionary do not belong together."""
    fields = [field for field in dictionary.fields if field.name in names]
    if sorted(field.name for field in fields) != sorted(names):
        raise DictionaryError("it lacks or repeats a variable that is needed")
    record = max(field.start + field.width - 1 for field in dictionary.fields)
    reach = max(field.start + field.width - 1 for field in fields)
    parts: dict[str, list[Column]] = {field.name: [] for field in fields}
    rows_read = 0
    for lines in _blocks(path, record):
        # Some programs trim a line's trailing blanks, and NumPy pads such a line with zero bytes.
        width = min(reach, max(map(len, lines)) + 1)
        cells = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width)
        for field in fields:
            cut = cells[:, min(field.start, width) - 1 : field.start - 1 + field.width]
            cut = np.ascontiguousarray(np.where(cut == 0, np.uint8(_SPACE), cut))
            parts[field.name].append(_texts(cut) if field.text else compact(_numbers(cut, field, rows_read)))
        rows_read += len(lines)
    return {name: np.concatenate(blocks or [np.empty(0)]) for name, blocks in parts.items()}


def _blocks(path: Path, record: int) -> Iterator[list[bytes]]:
    with path.open("rb") as stream:
        start = stream.read(3)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lengths: set[int] = set()  # Of every line but the last.
    last = rows_read = 0
    with path.open(encoding="utf-16" if is_utf16 else "latin-1", errors="replace") as text:
        if start == codecs.BOM_UTF8:
            text.read(3)
        while block := text.readlines(BLOCK_BYTES):
            lines = [_one_byte_each(line.rstrip("\n\x1a"), record) for line in block if line.strip(" \n\x1a")]
            for row, line in enumerate(lines, rows_read + 1):
                if len(line) > record and line[record:].strip():
                    raise DictionaryError(f"record {row:,} is {len(line)} characters long, not {record}")
            if lines:
                lengths.update(map(len, lines[:-1]), [last] if last else [])
                last = len(lines[-1])
                rows_read += len(lines)
                # Each line is padded to the longest, so one long line among short ones would fill the memory.
                step = max(1, 2 * BLOCK_BYTES // max(map(len, lines)))
                yield from (lines[start : start + step] for start in range(0, len(lines), step))
    if rows_read > 2 and len(lengths) == 1 and last < min(*lengths, record) and min(lengths) >= record:
        raise DictionaryError(f"the data file is cut short, in record {rows_read:,}; download it again")


def _one_byte_each(line: str, record: int) -> bytes:
    """Positions count characters, so a name in UTF-8 must not push the later columns along."""
    if not line.isascii() and len(line) != record:
        with suppress(UnicodeError):
            line = line.encode("latin-1").decode("utf-8")
    return line.encode("latin-1", errors="replace")


def _texts(cells: UInt8[np.ndarray, "row width"]) -> Column:
    values, place = np.unique(cells.view(f"S{cells.shape[1]}").ravel(), return_inverse=True)
    return np.array([value.decode("latin-1") for value in values], dtype=object)[place]


def _numbers(
    cells: UInt8[np.ndarray, "row width"], field: Field, rows_read: int
) -> Float[np.ndarray, " row"]:
    digits = cells - np.uint8(_ZERO)
    is_digit = digits < 10
    values = np.zeros(len(cells))
    with np.errstate(over="ignore"):
        for k in range(cells.shape[1]):
            values = np.where(is_digit[:, k], values * 10 + digits[:, k], values)
    runs = is_digit[:, 0] + (is_digit[:, 1:] & ~is_digit[:, :-1]).sum(axis=1)
    values = np.where(runs == 0, np.nan, values / 10**field.decimals)
    irregular = np.flatnonzero((runs > 1) | (~is_digit & (cells != _SPACE)).any(axis=1))
    texts, first, place = np.unique(_texts(cells[irregular]), return_index=True, return_inverse=True)
    numbers = np.full(len(texts), np.nan)
    for k, text in enumerate(texts):
        try:
            if text.strip(" .*?"):
                numbers[k] = float(text) / (1 if "." in text else 10**field.decimals)
        except ValueError:
            row = rows_read + irregular[first[k]] + 1
            raise DictionaryError(f"in record {row:,}, {field.name} is {text!r}, not a number") from None
    values[irregular] = numbers[place]
    return values
