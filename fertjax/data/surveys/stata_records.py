"""A Stata file's columns, cut straight from its records.

pyreadstat makes a Python object of every cell, which takes ten times as long. It still reads the header, the
labels, dates, texts that are long or not ASCII, and any file whose layout is not recognised here.
"""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from fertjax.data.surveys.sheet import Column, compact

BLOCK_BYTES = 1 << 24
HEAD_BYTES = 1 << 10
_OLD_VERSIONS = (113, 114, 115)
_OLD_NUMBERS = {251: "i1", 252: "i2", 253: "i4", 254: "f4", 255: "f8"}
_NEW_NUMBERS = {65530: "i1", 65529: "i2", 65528: "i4", 65527: "f4", 65526: "f8"}
_LONG_TEXT, _POINTER = 32768, "V8"
_FIRST_MISSING = {"i1": 101, "i2": 32741, "i4": 2147483621, "f4": 2.0**127, "f8": 2.0**1023}
"""Stata's codes for a missing value, from . to .z, are the highest of each type."""


class _Layout(NamedTuple):
    start: int
    """Of the first record."""
    byte_order: str
    types: list[str]
    """NumPy's code for each variable."""


def plain_columns(path: Path, header: Sequence[str], rows: int, names: Sequence[str]) -> dict[str, Column]:
    """Those of the named columns that can be read so; none if the file is not as its header says."""
    with path.open("rb") as stream:
        try:
            layout = _layout(stream, len(header))
        except (struct.error, ValueError, OverflowError, OSError):
            return {}
        record = np.dtype([(str(k), layout.byte_order + kind) for k, kind in enumerate(layout.types)])
        if not record.itemsize or layout.start + rows * record.itemsize > path.stat().st_size:
            return {}
        place_of = {name: place for place, name in enumerate(header)}
        kinds = {name: kind for name in names if (kind := layout.types[place_of[name]]) != _POINTER}
        stored = {name: np.empty(rows, kind) for name, kind in kinds.items()}
        stream.seek(layout.start)
        step = max(1, BLOCK_BYTES // record.itemsize)
        for first in range(0, rows if stored else 0, step):
            block = np.frombuffer(stream.read(min(step, rows - first) * record.itemsize), record)
            for name, values in stored.items():
                values[first : first + step] = block[str(place_of[name])]
    columns = {}
    for name, kind in kinds.items():
        values = stored.pop(name)
        if kind in _FIRST_MISSING:
            columns[name] = _with_blanks(values, _FIRST_MISSING[kind])
        elif (texts := _ascii_texts(values)) is not None:
            columns[name] = texts
    return columns


def _ascii_texts(values: np.ndarray) -> Column | None:
    """A text ends at its first zero byte, and what follows that may be anything."""
    distinct, place = np.unique(values, return_inverse=True)
    texts = [text.partition(b"\0")[0] for text in distinct.tolist()]
    return (
        np.array([text.decode() for text in texts], object)[place] if all(map(bytes.isascii, texts)) else None
    )


def _with_blanks(values: np.ndarray, first_missing: float) -> Column:
    fits_float32 = values.itemsize <= 2 or values.dtype == np.float32
    numbers = values.astype(np.float32 if fits_float32 else np.float64)
    numbers[values >= first_missing] = np.nan
    return numbers if fits_float32 else compact(numbers)


def _layout(stream: IO[bytes], variables: int) -> _Layout:
    head = stream.read(HEAD_BYTES)
    return (_tagged_layout if head.startswith(b"<stata_dta>") else _old_layout)(stream, head, variables)


def _tagged_layout(stream: IO[bytes], head: bytes, variables: int) -> _Layout:
    """Since Stata 13, a map gives the place of each section."""
    order = ">" if b"<byteorder>MSF" in head[:80] else "<"
    places = struct.unpack_from(f"{order}14Q", head, head.index(b"</header><map>") + len(b"</header><map>"))
    _enter(stream, places[2], b"<variable_types>")
    codes = struct.unpack(f"{order}{variables}H", stream.read(2 * variables))
    _enter(stream, stream.tell(), b"</variable_types>")
    _enter(stream, places[9], b"<data>")
    types = [_NEW_NUMBERS.get(code) or (_POINTER if code == _LONG_TEXT else f"S{code}") for code in codes]
    return _Layout(stream.tell(), order, types)


def _enter(stream: IO[bytes], place: int, tag: bytes) -> None:
    stream.seek(place)
    if stream.read(len(tag)) != tag:
        raise ValueError(f"{tag!r} is not in its place")


def _old_layout(stream: IO[bytes], head: bytes, variables: int) -> _Layout:
    """From Stata 8 to 12, the sections follow each other, and their sizes follow from the variables."""
    version, order = head[0], ">" if head[1] == 1 else "<"
    if version not in _OLD_VERSIONS or struct.unpack_from(f"{order}H", head, 4) != (variables,):
        raise ValueError("it is another kind of file")
    stream.seek(109)
    codes = struct.unpack(f"{variables}B", stream.read(variables))
    name, sort_order, display_format, label_set, title = 33, 2, 12 if version == 113 else 49, 33, 81
    stream.seek(variables * (name + sort_order + display_format + label_set + title) + sort_order, 1)
    while (note := struct.unpack(f"{order}BI", stream.read(5))) != (0, 0):
        stream.seek(note[1], 1)
    return _Layout(stream.tell(), order, [_OLD_NUMBERS.get(code) or f"S{code}" for code in codes])
