"""Tables with a column for each parity class."""

import numpy as np

from fertjax.data.histograms import MAX_PARITY
from fertjax.data.tables import labels
from fertjax.data.tables.carried import other_columns
from fertjax.data.tables.classes import gaps_among
from fertjax.data.tables.counts import holds_percent, numbers_of, refuse_values
from fertjax.data.tables.entries import OPEN, Entries, Faults
from fertjax.data.tables.keys import find_surveys, first_rows
from fertjax.data.tables.numbers import NO_VALUE, read_numbers
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import warn


def wide_entries(table: Table, options: TableOptions, file_stem: str) -> Entries:
    """Return the entries of a table with a row for each survey and a column for each class."""
    unknown = [k for k, name in enumerate(table.names) if name and table.meaning(name) == labels.UNKNOWN]
    columns, sizes = (
        [*table.classes, *unknown],
        [*table.candidates("n", options), *table.given(labels.TOTAL, options)],
    )
    table = _without_unnamed_sum(table, columns, options)
    names, survey, named_by, remedy = find_surveys(table, [*columns, *sizes], None, options, file_stem)
    faults = Faults(table.body, names, options.skip_bad)
    first = first_rows(survey)
    repeated = np.flatnonzero(first[survey] != np.arange(len(survey)))
    earlier = table.body.row_numbers[first[survey[repeated]]]
    faults.add_each(survey[repeated], repeated, lambda k: f"it is a duplicate of row {earlier[k]}{remedy}")
    numbers = numbers_of(table, [*columns, *sizes], options)
    values = numbers.values[:, : len(columns)]
    filled = ~table.body.each(table.body.codes[:, columns], lambda cell: cell in NO_VALUE, bool)
    refuse_values(table, columns, values, filled, survey[:, None], faults)
    low = np.array([parity.low for parity in table.classes.values()])
    high = np.array([OPEN if parity.high is None else parity.high for parity in table.classes.values()])
    rows, places = np.nonzero(filled[:, : len(low)])
    _note_blanks(table, filled[:, : len(low)], low, np.where(high == OPEN, MAX_PARITY, high))
    stated = numbers.values[first, len(columns) :].T
    means = [k for k in table.unassigned(options) if labels.names_mean_parity(table.names[k])][:1]
    return Entries(
        faults,
        survey=survey[rows],
        low=low[places],
        high=high[places],
        value=values[rows, places],
        row=rows,
        unknown=np.bincount(survey, np.nansum(values[:, len(low) :], axis=1), len(names)),
        first_row=first,
        survey_of_row=survey,
        carried=other_columns(table, columns, named_by),
        used=[*columns, *sizes, *named_by, *means],
        mean=table.rough_numbers(means[0], numbers.decimal)[first] if means else None,
        sizes=[(table.names[place], size) for place, size in zip(sizes, stated, strict=True)],
        decimal=numbers.decimal,
        percent=holds_percent(table, list(table.classes))
        or any(labels.is_total(table.names[k]) and labels.says_percent(table.names[k]) for k in sizes),
    )


def _without_unnamed_sum(table: Table, columns: list[int], options: TableOptions) -> Table:
    """Drop a last row that has no name and is the sum of those above."""
    body = table.body
    if len(body) < 2 or not min(columns) or body.codes[-1, : min(columns)].any():
        return table
    values = np.nan_to_num(read_numbers(body, columns, options.decimal).values, posinf=0, neginf=0)
    is_sum = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-3)
    return table.take(np.arange(len(body) - 1)) if is_sum else table


def _note_blanks(table: Table, filled: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    gaps = gaps_among(filled, low, high)
    if gaps.any():
        row, place = np.argwhere(gaps)[0]
        name = table.names[list(table.classes)[place]]
        warn(f"{table.body.location(row)}: the blank under {name!r} is read as 0 ({gaps.sum():,} such cells)")
