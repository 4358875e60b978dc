"""Read the columns that every form of table has: parity classes, and numbers of women."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from fertjax.data.histograms import MAX_WOMEN, ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.entries import OPEN, Faults
from fertjax.data.tables.grid import Cell
from fertjax.data.tables.header import Table
from fertjax.data.tables.keys import first_rows
from fertjax.data.tables.numbers import DASHES, Numbers, complaint, read_numbers
from fertjax.data.tables.options import TableOptions
from fertjax.runtime.errors import warn

# A row that holds no class has one of these in the place of its lowest parity.
_KINDS = {labels.TOTAL: -1, labels.SIZE: -2, labels.UNKNOWN: -3, labels.STATISTIC: -4, None: -5}
TOTAL_ROW, SIZE_ROW, UNKNOWN_ROW, STATISTIC_ROW, BAD_ROW = _KINDS.values()


class Classes(NamedTuple):
    """The lowest and the highest parity of each row."""

    low: Int[np.ndarray, " row"]
    high: Int[np.ndarray, " row"]


def classes_of(table: Table, parity: int) -> Classes:
    """Read a column of parity labels."""

    def bounds(cell: Cell) -> tuple[int, int]:
        found = labels.meaning(str(cell))
        if not isinstance(found, ParityClass):
            return _KINDS[found], 0
        return (
            (found.low, OPEN if found.high is None else found.high)
            if labels.is_possible(found)
            else (BAD_ROW, 0)
        )

    return Classes(*table.body.each(table.body.codes[:, parity], bounds, np.dtype((np.int16, 2))).T)


def refuse_each(faults: Faults, survey: np.ndarray, row: np.ndarray, cause: Callable[[int], str]) -> None:
    """Of these bad cells, report each survey's first. `cause` takes a cell's place among them."""
    for place in np.sort(first_rows(survey)).tolist():
        faults.add(survey[place], row[place], cause(place))


def refuse_labels(table: Table, parity: int, low: np.ndarray, survey: np.ndarray, faults: Faults) -> None:
    """Refuse the rows whose parity is not understood."""
    rows = np.flatnonzero(low == BAD_ROW)
    name = table.names[parity]
    refuse_each(
        faults, survey[rows], rows, lambda k: labels.objection(table.body.texts(rows[k])[parity], name)
    )


def numbers_of(table: Table, columns: Sequence[int], options: TableOptions) -> Numbers:
    """Read columns of counts, in which published tables put a dash for zero."""
    body = table.body
    numbers = read_numbers(body, columns, options.decimal)
    codes, missing = body.codes[:, columns], np.isnan(numbers.values)
    dashes = np.zeros(codes.shape, bool)
    dashes[missing] = body.each(codes[missing], lambda cell: cell in DASHES, bool)
    if dashes.any():
        warn(f"{body.place(int(dashes.any(axis=1).argmax()))}: a dash is read as zero")
        numbers.values[dashes] = 0
    return numbers


def refuse_values(
    table: Table,
    columns: Sequence[int],
    values: np.ndarray,
    needed: np.ndarray,
    survey: np.ndarray,
    faults: Faults,
) -> None:
    """Refuse the needed cells that are no number of women, and put zero in their place."""
    bad = needed & ~((values >= 0) & (values <= MAX_WOMEN))
    rows, places = np.nonzero(bad)

    def cause(k: int) -> str:
        column = columns[places[k]]
        what = f"the cell under {table.names[column]!r}"
        return complaint(table.body.texts(rows[k])[column], values[rows[k], places[k]], what)

    refuse_each(faults, np.broadcast_to(survey, bad.shape)[bad], rows, cause)
    values[bad] = 0


def holds_percent(table: Table, columns: Sequence[int]) -> bool:
    """Whether the names or the cells of these columns say so."""
    early = table.body.codes[:1000, columns]
    signed = table.body.each(early, lambda cell: str(cell).endswith("%"), bool).any()
    return bool(signed) or all(labels.says_percent(table.names[place]) for place in columns)


def other_columns(table: Table, taken: Sequence[int], keys: Sequence[int]) -> list[int]:
    """A column that alone names the surveys is carried only if it has a meaning of its own, as `year` has."""
    spent = [
        place for place in keys if len(keys) == 1 and labels.rank(table.names[place], "survey") is not None
    ]
    return [place for place, name in enumerate(table.names) if name and place not in (*taken, *spent)]
