"""Tables with a row for each parity class."""

import re

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data.histograms import MAX_PARITY
from fertjax.data.tables import labels
from fertjax.data.tables.carried import other_columns
from fertjax.data.tables.classes import (
    BAD_ROW,
    SIZE_ROW,
    STATISTIC_ROW,
    TOTAL_ROW,
    UNKNOWN_ROW,
    Classes,
    classes_of,
    refuse_labels,
)
from fertjax.data.tables.counts import holds_percent, numbers_of, refuse_values
from fertjax.data.tables.entries import OPEN, Entries, Faults
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.keys import find_surveys, first_rows, given_keys
from fertjax.data.tables.numbers import NO_VALUE
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import InputError


def long_entries(table: Table, parity: int, count: int, options: TableOptions, file_stem: str) -> Entries:
    """Return the entries of a table with a row for each class of each survey."""
    if count == parity:
        raise InputError(f"{table.heading}: --columns gives one column for both parity and count")
    table = _without_grand_total(table, parity, count, options)
    low, high = classes_of(table, parity)
    sizes = [place for place in table.candidates("n", options) if place != count]
    within = (low.astype(np.int64) - BAD_ROW) * (MAX_PARITY + 2) + high - OPEN
    taken = [parity, count, *sizes]
    names, survey, named_by, remedy = find_surveys(table, taken, within, options, file_stem)
    faults = Faults(table.body, names, options.skip_bad)
    numbers = numbers_of(table, [count, *sizes], options)
    value = numbers.values[:, 0]
    low[_are_totals(table, parity, Classes(low, high), survey, value)] = TOTAL_ROW
    low[_are_absent(table, count, low, survey)] = STATISTIC_ROW
    refuse_labels(table, parity, low, survey, faults)
    unlabelled = table.body.codes[:, parity] == BLANK
    needed = (low >= 0) | (low == UNKNOWN_ROW)
    refuse_values(table, [count], numbers.values[:, :1], needed[:, None], survey[:, None], faults)
    # A row without a parity holds the women of unknown parity, unless it is the sum of the others.
    rest = np.bincount(survey, np.where(needed & ~unlabelled, value, 0), len(names))
    low[unlabelled & np.isclose(value, rest[survey], rtol=1e-3)] = TOTAL_ROW
    stated = [
        (table.names[c], _by_survey(numbers.values[:, k], survey, len(names))) for k, c in enumerate(sizes, 1)
    ]
    for name, kind in (("the row of sample sizes", SIZE_ROW), ("total", TOTAL_ROW)):
        stated.append((name, _by_survey(value[low == kind], survey[low == kind], len(names))))
    is_mean = table.body.each(
        table.body.codes[:, parity], lambda cell: labels.names_mean_parity(str(cell)), bool
    )
    rows = np.flatnonzero(low >= 0)
    return Entries(
        faults,
        survey=survey[rows],
        low=low[rows],
        high=high[rows],
        value=value[rows],
        row=rows,
        unknown=np.bincount(survey, np.where(low == UNKNOWN_ROW, value, 0), len(names)),
        first_row=first_rows(survey),
        survey_of_row=survey,
        carried=other_columns(table, [parity, count], named_by),
        used=[*taken, *named_by],
        sizes=stated,
        mean=_by_survey(value[is_mean], survey[is_mean], len(names)),
        decimal=numbers.decimal,
        percent=holds_percent(table, [count]),
        duplicate_remedy=remedy,
    )


def _are_totals(
    table: Table, parity: int, classes: Classes, survey: np.ndarray, value: Float[np.ndarray, " row"]
) -> Bool[np.ndarray, " row"]:
    """The rows in unknown words that sum a survey's classes, where no class can be missing at either end."""
    low, high = classes
    if not (low == BAD_ROW).any():
        return low == BAD_ROW
    women = np.bincount(survey, np.where((low >= 0) | (low == UNKNOWN_ROW), value, 0))
    has_both_ends = (np.bincount(survey, low == 0) > 0) & (
        np.bincount(survey, (low >= 0) & (high == OPEN)) > 0
    )
    is_wordy = table.body.each(
        table.body.codes[:, parity], lambda cell: not re.search(r"\d", str(cell)), bool
    )
    return (low == BAD_ROW) & is_wordy & has_both_ends[survey] & np.isclose(value, women[survey], rtol=1e-3)


def _are_absent(table: Table, count: int, low: np.ndarray, survey: np.ndarray) -> Bool[np.ndarray, " row"]:
    """The classes beyond a survey's last women, where R writes NA."""
    is_na = table.body.each(table.body.codes[:, count], lambda cell: cell in NO_VALUE[1:], bool)
    if not is_na.any():
        return is_na
    last = np.full(survey.max() + 1, -1)
    np.maximum.at(last, survey[~is_na], low[~is_na])
    return is_na & (low > last[survey]) & (last[survey] >= 0)


def _by_survey(
    values: Float[np.ndarray, " row"], survey: np.ndarray, size: int
) -> Float[np.ndarray, " survey"]:
    """Each survey's one value, or NaN where it has none or several."""
    low, high = np.full(size, np.nan), np.full(size, np.nan)
    np.fmin.at(low, survey, values)
    np.fmax.at(high, survey, values)
    return np.where(low == high, low, np.nan)


def _without_grand_total(table: Table, parity: int, count: int, options: TableOptions) -> Table:
    """Drop a row such as "Total,,1234", which belongs to no survey."""
    body = table.body
    low = classes_of(table, parity).low
    rows = np.flatnonzero(np.isin(low, (TOTAL_ROW, UNKNOWN_ROW)))
    words = np.delete(body.codes[rows], count, axis=1)
    is_total = body.each(words, labels.is_total, bool)
    keys = body.codes[rows][:, given_keys(table, options)]
    unnamed = body.each(keys, lambda cell: cell == "" or labels.is_total(cell), bool)
    beside = np.delete(is_total, parity - (count < parity), axis=1).any(axis=1)
    # Under a single survey, or under names written once for each block, the total is the survey's own.
    several = (low == 0).sum() > 1
    closing = (rows == len(body) - 1) & (is_total.any(axis=1).sum() == 1) & is_total.any(axis=1) & several
    grand = unnamed.all(axis=1) & (beside | closing)
    return table.take(np.delete(np.arange(len(body)), rows[grand])) if grand.sum() < len(body) else table
