"""Read columns of counts or percentages of women."""

from collections.abc import Sequence

import numpy as np

from fertjax.data.histograms import MAX_WOMEN
from fertjax.data.tables import labels
from fertjax.data.tables.entries import Faults
from fertjax.data.tables.numbers import DASHES, Numbers, read_numbers
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import warn


def numbers_of(table: Table, columns: Sequence[int], options: TableOptions) -> Numbers:
    """Return columns of counts as numbers. Published tables put a dash for zero."""
    body = table.body
    numbers = read_numbers(body, columns, options.decimal)
    codes = body.codes[:, columns]
    missing = np.isnan(numbers.values)
    dashes = np.zeros(codes.shape, bool)
    dashes[missing] = body.each(codes[missing], lambda cell: cell in DASHES, bool)
    if dashes.any():
        warn(f"{body.location(int(dashes.any(axis=1).argmax()))}: a dash is read as zero")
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
        cell = table.body.texts(rows[k])[column]
        value = values[rows[k], places[k]]
        what = f"the cell under {table.names[column]!r}"
        if cell == "":
            return f"{what} is blank"
        if np.isnan(value):
            return f"{what} is not a number: {cell[:60]!r}"
        return f"{what} is {'negative' if value < 0 else 'too large'}: {cell[:60]!r}"

    faults.add_each(np.broadcast_to(survey, bad.shape)[bad], rows, cause)
    values[bad] = 0


def holds_percent(table: Table, columns: Sequence[int]) -> bool:
    """Whether the names or the cells of these columns mark them as percentages."""
    early = table.body.codes[:1000, columns]
    signed = table.body.each(early, lambda cell: str(cell).endswith("%"), bool).any()
    return bool(signed) or all(labels.says_percent(table.names[place]) for place in columns)
