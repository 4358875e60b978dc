"""Tell the forms of table apart: long, wide, a column for each survey, and a row for each woman."""

import numpy as np

from fertjax.data import sexes
from fertjax.data.survey_options import NO_COLUMN
from fertjax.data.tables import labels, layout, people
from fertjax.data.tables.classes import BAD_ROW, Classes, classes_of
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.keys import combine
from fertjax.data.tables.long import long_entries
from fertjax.data.tables.numbers import DASHES, NO_VALUE, is_number
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.rows import rows_meeting
from fertjax.data.tables.spare_columns import with_all_classes
from fertjax.data.tables.table import Table
from fertjax.data.tables.wide import wide_entries
from fertjax.data.tables.women import women_entries
from fertjax.runtime.errors import InputError, listed, warn


def entries_of(table: Table, options: TableOptions, file_stem: str) -> tuple[Table, Entries]:
    """Return the rows that are used, and their entries. `file_stem` names a survey that has no name."""
    table = _stacked_if_side_by_side(layout.filled_down(table), options)
    table = _stacked_if_side_by_side(rows_meeting(table, options), options)
    count = None if table.parity is None else _count_column(table, options)
    if table.parity is not None and count is None:
        if "count" not in options.columns and _lists_classes(table, options):
            raise InputError(
                f"{table.heading}: there is no column 'count' among "
                f"{listed(list(filter(None, table.names)))}; "
                "name it with --columns count=COLUMN, or give --columns count=none if each row is one woman"
            )
        _refuse_roles(table, options, "n", form="each of its rows is one woman")
        table = people.each_woman_once(people.without_men(table, options, None, per_woman=True), options)
        return table, women_entries(table, options, file_stem)
    table = people.without_men(table, options, count, per_woman=False)
    _refuse_roles(table, options, "weight", form="it holds counts of women, which are used as they stand")
    if table.parity is not None and count is not None:
        return table, long_entries(table, table.parity, count, options, file_stem)
    _refuse_roles(table, options, "count", form="it has a column for each parity")
    table = with_all_classes(table, options)
    return table, wide_entries(table, options, file_stem)


def _refuse_roles(table: Table, options: TableOptions, role: str, form: str) -> None:
    if options.columns.get(role, NO_COLUMN).lower() != NO_COLUMN:
        raise InputError(f"{table.heading}: --columns {role} cannot take effect, as {form}; leave it out")


def _count_column(table: Table, options: TableOptions) -> int | None:
    counts = table.candidates("count", options)
    by_sex = {sexes.sex_named_by(table.names[k]): k for k in table.unassigned(options)}
    if counts and "men" in by_sex and "count" not in options.columns and _is_numeric(table, by_sex["men"]):
        if "women" in by_sex:
            return by_sex["women"]
        warn(
            f"{table.heading}: {table.names[counts[0]]} may count the {table.names[by_sex['men']]} too; "
            "give a column of women"
        )
    shares = [] if "count" in options.columns else table.candidates("percent", options)
    if shares and (not counts or _is_size(table, counts[0], shares[0], options)):
        return shares[0]
    return counts[0] if counts else None


def _stacked_if_side_by_side(table: Table, options: TableOptions) -> Table:
    if table.parity is None or "count" in options.columns:
        return table
    others = [k for k, name in enumerate(table.names) if name and k != table.parity and k not in table.keys]
    dated = [k for k in others if layout.name_for([table.names[k]], "")]
    # Beside columns of years or ages, one called Total is their sum and not the table's counts.
    counts = [*table.candidates("count", options), *table.candidates("percent", options)]
    if any(len(dated) < 2 or not labels.is_total(table.names[k]) for k in counts) or not _lists_classes(
        table, options
    ):
        return table
    columns = [k for k in others if _is_numeric(table, k)]
    if len(dated) > 1:
        columns = [k for k in columns if k in dated or k > min(dated)]
    else:
        rows = classes_of(table, table.parity).low.astype(np.int64) - BAD_ROW
        is_class = rows >= -BAD_ROW
        for key in table.keys:
            rows = combine(rows, table.body.codes[:, key])
        is_plain = not table.candidates("survey", options) and len(set(rows[is_class])) == is_class.sum()
        if columns != others or not is_plain or any(labels.names_a_time(table.names[k]) for k in others):
            return table
    if not columns:
        return table
    names = listed([table.names[place] for place in columns])
    warn(f"{table.heading}: there is no column 'count', so each of {names} is read as a survey")
    return layout.stacked(table, columns)


def _is_numeric(table: Table, place: int) -> bool:
    codes = table.body.codes[:, place]
    numbers = table.body.each(codes, is_number, bool).sum()
    empty = table.body.each(codes, lambda cell: cell in (*NO_VALUE, *DASHES), bool).sum()
    return bool(numbers > (len(codes) - empty) / 2)


def _lists_classes(table: Table, options: TableOptions) -> bool:
    """Whether the rows are classes of parity, and not women."""
    assert table.parity is not None
    classes = classes_of(table, table.parity)
    steps = np.diff(classes.low[classes.low >= 0])
    is_listing = len(steps) > 0 and max((steps == 1).mean(), (steps == -1).mean()) > 0.6
    return is_listing or _is_tally(table, classes, options)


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
