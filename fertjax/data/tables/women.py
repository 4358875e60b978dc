"""Tables with a row for each woman."""

import numpy as np

from fertjax.data.tables import labels
from fertjax.data.tables.carried import other_columns
from fertjax.data.tables.classes import BAD_ROW, UNKNOWN_ROW, classes_of, refuse_labels
from fertjax.data.tables.counts import numbers_of, refuse_values
from fertjax.data.tables.entries import OPEN, Entries, Faults
from fertjax.data.tables.keys import combine, first_rows, given_keys, survey_flag, surveys_of
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.people import weight_column
from fertjax.data.tables.table import Table
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import warn


def women_entries(table: Table, options: TableOptions, file_stem: str) -> Entries:
    """Return the counts of women, weighted where the table has weights."""
    assert table.parity is not None
    parity, classes = table.parity, classes_of(table, table.parity)
    described = [place for role in ("country", "year", "cohort") for place in table.given(role, options)]
    named_by = given_keys(table, options) or described
    low, high = classes
    if _ends_in_total(table, [parity, *named_by, 0]):
        table = table.take(np.arange(len(low) - 1))
        low, high = low[:-1], high[:-1]
    body = table.body
    names, survey = surveys_of(table, named_by, file_stem)
    faults = Faults(body, names, options.skip_bad)
    refuse_labels(table, parity, np.where((low < 0) & (low != UNKNOWN_ROW), BAD_ROW, low), survey, faults)
    for place, name in enumerate(table.names):
        names_surveys = lowercase_words(name) in ("country", "year", "wave", "round")
        if not named_by and names_surveys and np.ptp(body.codes[:, place]):
            flag = survey_flag(table, [place])
            warn(f"{body.origin}: women of every {name} are pooled; {flag} splits them")
    rows = np.flatnonzero(low >= 0)
    weight = np.ones(len(body))
    weights = [] if (column := weight_column(table, options)) is None else [column]
    if weights:
        values = numbers_of(table, weights, options).values
        refuse_values(table, weights, values, (low >= 0)[:, None], survey[:, None], faults)
        weight = values[:, 0]
        total, squares = (np.bincount(survey[rows], weight[rows] ** power, len(names)) for power in (1, 2))
        weight = weight * np.divide(total, squares, out=np.zeros(len(names)), where=squares > 0)[survey]
        warn(
            f"{body.origin}: each row is one woman, weighted by {table.names[weights[0]]} and scaled to the "
            "effective sample size; --columns weight=none gives plain counts"
        )
    entry = combine(combine(survey[rows], low[rows]), high[rows] - OPEN)
    first = rows[first_rows(entry)]
    return Entries(
        faults,
        survey=survey[first],
        low=low[first],
        high=high[first],
        value=np.bincount(entry, weight[rows]),
        row=first,
        unknown=np.bincount(survey, low == UNKNOWN_ROW, len(names)),
        first_row=first_rows(survey),
        survey_of_row=survey,
        carried=other_columns(table, [parity, *weights], named_by),
        used=[parity, *weights, *named_by],
        per_woman=True,
    )


def _ends_in_total(table: Table, places: list[int]) -> bool:
    """Whether the last row, and no other, says "total" in one of these columns."""

    def says_total(rows: slice) -> np.ndarray:
        cells = table.body.codes[rows, places]
        return table.body.each(cells, lambda cell: str(cell).lower() == labels.TOTAL, bool)

    return len(table.body) > 1 and bool(says_total(slice(-1, None)).any()) and not says_total(slice(-1)).any()
