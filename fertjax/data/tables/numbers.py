"""Numbers written with either decimal mark, with or without marks between the thousands."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.data.tables.grid import Cell, Grid
from fertjax.runtime.errors import InputError, warn


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{other} '\u2019\u202f\u2009]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    return re.compile(
        rf"[-+\u2212]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?\s?%?", re.ASCII
    )


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_COMMON = {"\u2212": "-"} | dict.fromkeys(" '\u2019\u202f\u2009%\t\n\r\f\v")
_PLAIN = {
    "point": str.maketrans(_COMMON | {",": None}),
    "comma": str.maketrans(_COMMON | {".": None, ",": "."}),
}
DASHES = ("-", "\u2013", "\u2014")
NO_VALUE = ("", ".", "..", "...", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>")
"""What programs write in an empty cell."""


def number(cell: Cell, decimal: str) -> float:
    """A cell's value under one convention, or NaN."""
    if not isinstance(cell, str):
        return float(cell)
    if decimal == "point" and cell.isascii() and cell.replace(".", "", 1).isdigit():
        return float(cell)
    return float(cell.translate(_PLAIN[decimal])) if _PATTERNS[decimal].fullmatch(cell) else np.nan


def either_number(cell: Cell, decimal: str | None = None) -> float:
    """A cell's value under the given convention, or else under the first that reads it."""
    value = number(cell, decimal or "point")
    return number(cell, "comma") if np.isnan(value) and not decimal else value


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either convention."""
    return not isinstance(cell, str) or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


class Numbers(NamedTuple):
    """Some columns' values, NaN where there is none, and the decimal mark if anything showed it."""

    values: Float[np.ndarray, "row column"]
    decimal: str | None


def read_numbers(grid: Grid, columns: Sequence[int], decimal: str | None) -> Numbers:
    """Return the columns as numbers, with the given decimal mark or else the one that their cells imply."""
    codes = grid.codes[:, columns]
    if decimal:
        return Numbers(grid.each(codes, lambda cell: number(cell, decimal), float), decimal)
    point = grid.each(codes, lambda cell: number(cell, "point"), float)
    if not grid.each(codes, lambda cell: isinstance(cell, str) and "," in cell, bool).any():
        # Without a comma, one cell such as 0.5 settles the matter, and most large tables have one early.
        early = (grid.distinct_cells[code] for code in codes[:1000].ravel().tolist())
        if any(is_number(cell) and np.isnan(number(cell, "comma")) for cell in early):
            return Numbers(point, "point")
    comma = grid.each(codes, lambda cell: number(cell, "comma"), float)
    only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)

    def first(marked: np.ndarray) -> tuple[str, Cell]:
        row, column = np.argwhere(marked)[0]
        return grid.location(row), grid.distinct_cells[codes[row, column]]

    if only_point.any() and only_comma.any():
        rare, usual = sorted((only_point, only_comma), key=np.sum)
        location, cell = first(rare)
        raise InputError(
            f"{location}: {cell!r} and {first(usual)[1]!r} use different decimal marks; keep to one"
        )
    if only_point.any() or only_comma.any():
        return Numbers(point, "point") if only_point.any() else Numbers(comma, "comma")
    doubtful = (point != comma) & ~np.isnan(point)
    if not doubtful.any():
        return Numbers(point, None)
    location, cell = first(doubtful)
    readings = f"{number(cell, 'point'):g} (--decimal point) or {number(cell, 'comma'):g} (--decimal comma)"
    if grid.delimiter != ",":
        raise InputError(f"{location}: {cell!r} may mean {readings}; say which")
    # Commas between cells go with decimal points, but whole numbers beside 1.234 hint at thousands.
    if "," in str(cell) or (~doubtful & (point > 0)).any():
        warn(f"{location}: {cell!r} may mean {readings}; it is read as the first")
    return Numbers(point, "point")
