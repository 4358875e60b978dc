"""A rectangle of cells, each distinct value stored once so that it is parsed once."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain, count, islice
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.data.frames import LABELS
from fertjax.data.limits import check_size
from fertjax.runtime.errors import InputError
from fertjax.runtime.output import unguard_text

BLANK = 0

Cell = str | int | float
"""Text, or a number that a workbook or a DataFrame held as one."""

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_FULL_WIDTH_NUMBER = re.compile(r"[\uff05\uff0b-\uff0e\uff10-\uff190-9.,+%\s-]+")
_BATCH = 500


@dataclass(frozen=True)
class Grid:
    """`codes` index `distinct_cells`, of which 0 is the blank. Messages cite `row_numbers`.

    In a text file, `widths` counts the cells that each row was written with, the blank ones too.
    """

    origin: str
    codes: Int[np.ndarray, "row column"]
    distinct_cells: list[Cell]
    row_numbers: Int[np.ndarray, " row"]
    delimiter: str | None = None
    widths: Int[np.ndarray, " row"] | None = None

    @classmethod
    def of_rows(cls, origin: str, rows: Iterable[Sequence[Any]], delimiter: str | None = None) -> "Grid":
        """Return the grid of rows of any length, numbered from 1."""
        seen: dict[Any, int] = defaultdict(count(1).__next__, {"": BLANK})
        flat = [np.zeros(0, np.int32)]
        width = 0
        lengths: list[int] = []
        remaining = iter(rows)
        while batch := list(islice(remaining, _BATCH)):
            lengths += map(len, batch)
            width = max(width, *lengths[-len(batch) :])
            check_size(origin, len(lengths), width)
            flat.append(np.fromiter(map(seen.__getitem__, chain.from_iterable(batch)), np.int32))
        codes = np.zeros((len(lengths), width), np.int32)
        widths = np.array(lengths, np.int64)
        codes[np.arange(width) < widths[:, None]] = np.concatenate(flat)
        return cls(origin, *_tidied(codes, seen), np.arange(1, len(codes) + 1), delimiter, widths)

    @classmethod
    def of_frame(cls, origin: str, frame: pd.DataFrame) -> "Grid":
        """Return the column names, then the rows from 0. A named or non-integer index becomes a column."""
        check_size(origin, *frame.shape)
        columns: list[Any] = [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
        for level, name in reversed(list(enumerate(frame.index.names))):
            labels = frame.index.get_level_values(level)
            if name not in frame.columns and (name is not None or not pd.api.types.is_integer_dtype(labels)):
                columns.insert(0, (name, pd.Series(labels)))
        values: list[Any] = [""]
        codes = np.zeros((len(frame) + 1, len(columns)), np.int32)
        for place, (name, column) in enumerate(columns):
            levels = [part for part in name if part != ""] if isinstance(name, tuple) else [name]
            codes[0, place] = len(values)
            values.append(levels[-1] if levels else "")
            column = _with_labels(column, frame.attrs.get(LABELS, {}).get(name))
            try:
                column_codes, distinct = pd.factorize(column)
            except TypeError:  # Lists and their like, which can only be text to us.
                column_codes, distinct = pd.factorize(column.astype(str))
            codes[1:, place] = np.where(column_codes < 0, BLANK, column_codes + len(values))
            values += distinct.tolist()
        return cls(origin, *_tidied(codes, values), np.arange(-1, len(frame)))

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Any) -> "Grid":
        """Some of the rows."""
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, codes=self.codes[rows], row_numbers=self.row_numbers[rows], widths=widths)

    def with_cells(self, cells: Sequence[Cell]) -> tuple["Grid", Int[np.ndarray, " cell"]]:
        """The grid able to hold these cells too, and their codes."""
        code_of = defaultdict(count(len(self.distinct_cells)).__next__, zip(self.distinct_cells, count()))
        codes = np.array([code_of[cell] for cell in cells], np.int32)
        return replace(self, distinct_cells=list(code_of)), codes

    def below_header(self, header: int) -> "Grid":
        """The rows below a header, without those that are blank or repeat it."""
        body = self.take(slice(header + 1, None))
        return body.take(body.codes.any(axis=1) & (body.codes != self.codes[header]).any(axis=1))

    def each(self, codes: Int[np.ndarray, "..."], function: Callable[[Cell], Any], dtype: Any) -> np.ndarray:
        """Return a function's value for each of these cells, calling it once for each distinct cell."""
        used = np.zeros(len(self.distinct_cells), bool)
        used[codes] = True
        cells = (self.distinct_cells[code] for code in np.flatnonzero(used).tolist())
        results = np.fromiter(map(function, cells), dtype)
        return results[(np.cumsum(used, dtype=np.int32) - 1)[codes]]

    def strings(self, codes: Int[np.ndarray, " cell"]) -> pd.api.extensions.ExtensionArray:
        """These cells as a column of text, missing where they are blank."""
        return pd.array(self.each(codes, lambda cell: str(cell) or None, object), dtype="string")

    def texts(self, row: int) -> list[str]:
        """One row, as text."""
        return [str(self.distinct_cells[code]) for code in self.codes[row].tolist()]

    def location(self, row: int) -> str:
        """The start of a message about a row."""
        number = self.row_numbers[row]
        return f"{self.origin}, " + ("column names" if number < 0 else f"row {number}")

    def refuse(self, bad: Bool[np.ndarray, " row"] | np.bool_, cause: str) -> None:
        """Raise an error that names the first bad row, if there is one."""
        if bad.any():
            raise InputError(f"{self.location(int(bad.argmax()))}: {cause}")


def _with_labels(column: pd.Series, labels: dict[float, str] | None) -> pd.Series:
    """A code such as 9 for "don't know" must not pass for a number."""
    return column.map(lambda code: labels.get(code, code)) if labels else column


def _tidied(codes: np.ndarray, values: Iterable[Any]) -> tuple[np.ndarray, list[Cell]]:
    distinct_cells: dict[Cell, int] = defaultdict(count(1).__next__, {"": BLANK})
    moved = np.fromiter(map(distinct_cells.__getitem__, map(_tidy, values)), np.int32)
    return moved[codes], list(distinct_cells)


def _tidy(value: Any) -> Cell:
    if isinstance(value, str):
        if not value.isascii():
            value = unicodedata.normalize("NFC", value.translate(_INVISIBLE)).replace("\xa0", " ")
            if _FULL_WIDTH_NUMBER.fullmatch(value):
                value = unicodedata.normalize("NFKC", value)
        value = value.strip()
        return unguard_text(value).strip() if value[:1] == "'" else value
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, float | Real) and not isinstance(value, Integral):
        number = float(value)
        if math.isnan(number):
            return ""
        return int(number) if number.is_integer() else number
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) < 2**63 else str(value)
    if isinstance(value, date):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
