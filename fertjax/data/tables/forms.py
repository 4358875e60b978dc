"""Tell the forms of table apart: long, wide, a column for each survey, and a row for each woman."""

import numpy as np

from fertjax.data.tables import labels
from fertjax.data.tables.classes import BAD_ROW, Classes, classes_of
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.header import Table
from fertjax.data.tables.keys import combine
from fertjax.data.tables.long import long_entries, side_by_side_entries
from fertjax.data.tables.numbers import is_number
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.wide import wide_entries
from fertjax.data.tables.women import women_entries
from fertjax.runtime.errors import InputError, listed


def entries_of(table: Table, options: TableOptions, file_stem: str) -> Entries:
    """Return the entries, whatever the form. `file_stem` names the survey of a table that names none."""
    if table.parity is None:
        return wide_entries(table, options, file_stem)
    counts = table.candidates("count", options)
    shares = [] if "count" in options.columns else table.candidates("percent", options)
    if shares and (not counts or _is_size(table, counts[0], shares[0], options)):
        return long_entries(table, table.parity, shares[0], options, file_stem)
    if counts:
        return long_entries(table, table.parity, counts[0], options, file_stem)
    classes = classes_of(table, table.parity)
    known = classes.low[classes.low >= 0]
    steps = np.diff(known)
    is_listing = len(steps) > 0 and max((steps == 1).mean(), (steps == -1).mean()) > 0.6
    if "count" in options.columns or not (is_listing or _is_tally(table, classes, options)):
        return women_entries(table, table.parity, classes, options, file_stem)
    others = [place for place, name in enumerate(table.names) if name and place != table.parity]
    numeric = all(
        table.body.each(table.body.codes[:, place], is_number, bool).mean() > 0.5 for place in others
    )
    is_plain = not table.candidates("survey", options) and len(set(known)) == len(known)
    is_dated = {"year", "cohort"} & set(map(labels.lowercase_words, table.names))
    if others and numeric and is_plain and not is_dated:
        return side_by_side_entries(table, table.parity, others, options)
    raise InputError(
        f"{table.heading}: there is no column 'count' among {listed(list(filter(None, table.names)))}; "
        "name it with --columns count=COLUMN, or give --columns count=none if each row is one woman"
    )


def _is_tally(table: Table, classes: Classes, options: TableOptions) -> bool:
    """Whether all parities are about equally common, as they are among classes and never among women."""
    groups = classes.low.astype(np.int64) - BAD_ROW
    if survey_columns := table.candidates("survey", options):
        groups = combine(groups, table.body.codes[:, survey_columns[0]])
    frequency = np.bincount(groups[classes.low >= 0])
    frequency = frequency[frequency > 0]
    mostly_equal = len(frequency) > 5 and (frequency == frequency.max()).mean() > 0.7
    return len(frequency) > 1 and (frequency.max() == 1 or mostly_equal)


def _is_size(table: Table, count: int, share: int, options: TableOptions) -> bool:
    """Whether a column such as `n`, beside percentages, repeats the sample size and counts no class."""
    if count not in table.candidates("n", options):
        return False
    codes = table.body.codes
    changes = (np.diff(codes[:, share]) != 0) & codes[1:, count].astype(bool) & codes[:-1, count].astype(bool)
    by_class = (np.diff(codes[:, count])[changes] != 0).mean() > 0.5 if changes.any() else False
    keys = table.candidates("survey", options)[:1]
    if by_class and keys:  # The rows may be sorted by parity.
        filled = codes[codes[:, count] != BLANK]
        return len(np.unique(filled[:, [*keys, count]], axis=0)) == len(np.unique(filled[:, keys]))
    return not by_class
