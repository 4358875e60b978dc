"""Tables with a row for each woman."""

import numpy as np

from fertjax.data.tables import labels
from fertjax.data.tables.entries import OPEN, Entries, Faults
from fertjax.data.tables.fields import (
    BAD_ROW,
    UNKNOWN_ROW,
    Classes,
    numbers_of,
    other_columns,
    refuse_labels,
    refuse_values,
)
from fertjax.data.tables.header import Table
from fertjax.data.tables.keys import combine, first_rows, given_keys, keys_of, survey_flag
from fertjax.data.tables.options import TableOptions
from fertjax.runtime.errors import warn


def women_entries(
    table: Table, parity: int, classes: Classes, options: TableOptions, default: str
) -> Entries:
    """Count the women, weighted where the table has weights."""
    named_by = given_keys(table, options)
    cells = table.body.codes[:, [parity, *named_by, 0]]
    is_total = np.asarray(
        table.body.each(cells, lambda cell: str(cell).lower() == labels.TOTAL, bool).any(axis=1)
    )
    if is_total[-1] and len(is_total) > 1 and is_total.sum() == 1:
        table, classes = table.take(~is_total), Classes(classes.low[:-1], classes.high[:-1])
    body, (low, high) = table.body, classes
    keys = keys_of(table, named_by, default)
    survey, many = keys.of_row, len(keys.names)
    faults = Faults(body, keys.names, options.skip_bad)
    refuse_labels(table, parity, np.where((low < 0) & (low != UNKNOWN_ROW), BAD_ROW, low), survey, faults)
    for place, name in enumerate(table.names):
        if not named_by and labels.fold(name) in ("country", "year") and np.ptp(body.codes[:, place]):
            warn(
                f"{body.origin}: women of every {name} are pooled; {survey_flag(table, [place])} splits them"
            )
    rows, weight = np.flatnonzero(low >= 0), np.ones(len(body))
    weights = table.candidates("weight", options)[:1]
    if weights:
        values = numbers_of(table, weights, options).values
        refuse_values(table, weights, values, (low >= 0)[:, None], survey[:, None], faults)
        weight = values[:, 0]
        total, squares = (np.bincount(survey[rows], weight[rows] ** power, many) for power in (1, 2))
        weight = weight * np.divide(total, squares, out=np.zeros(many), where=squares > 0)[survey]
        warn(
            f"{body.origin}: each row is one woman, weighted by {table.names[weights[0]]} and scaled to the "
            "effective sample size; --columns weight=none gives plain counts"
        )
    entry = combine(combine(survey[rows], low[rows]), high[rows] - OPEN)
    first = rows[first_rows(entry)]
    return Entries(
        faults,
        *(survey[first], low[first], high[first], np.bincount(entry, weight[rows]), first),
        unknown=np.bincount(survey, low == UNKNOWN_ROW, many),
        first_row=first_rows(survey),
        of_row=survey,
        carried=other_columns(table, [parity, *weights], named_by),
        per_woman=True,
    )
