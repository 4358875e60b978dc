"""Bring to plain columns: headings over blocks, labels that are written once, and surveys side by side."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Int

from fertjax.data import roles
from fertjax.data.dating import parse_cohort
from fertjax.data.histograms import MAX_PARITY
from fertjax.data.tables import labels
from fertjax.data.tables.classes import BAD_ROW, TOTAL_ROW, classes_of, gaps_among
from fertjax.data.tables.entries import OPEN
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.keys import combine, first_rows
from fertjax.data.tables.numbers import NO_VALUE
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import warn

YOUNGEST_AGE = 10
MOST_LEVELS = 3


def name_for(cells: list[str], otherwise: str) -> str:
    """`ages` or `year`, if that is what these headings are."""
    cells = [cell for cell in cells if not labels.is_total(cell)]
    if roles.are_age_groups(cells):
        return "ages"
    years = np.array([parse_cohort(cell) for cell in cells])
    return "year" if not np.isnan(years).any() and roles.are_years(years) else otherwise


def _rows_of_headings(table: Table) -> list[Int[np.ndarray, " heading"]]:
    """For each level of headings, the outermost first, its rows. A table without headings has no levels."""
    assert table.parity is not None
    first = classes_of(table.take(np.arange(min(len(table.body), 1))), table.parity).low
    if not len(first) or 0 <= first[0] < YOUNGEST_AGE:
        return []
    low, high = classes_of(table, table.parity)
    # A block starts where parity 0 is followed by the next class.
    starts = np.flatnonzero((low[:-1] == 0) & (low[1:] == high[:-1] + 1))
    if not len(starts) or len(starts) < (low == 0).sum() or not 0 < starts[0] <= MOST_LEVELS:
        return []
    may_head = (low == BAD_ROW) | (low == TOTAL_ROW) | (low >= YOUNGEST_AGE)
    if (
        not may_head[: starts[0]].all()
        or not may_head[starts - 1].all()
        or (low[starts - 1] == TOTAL_ROW).all()
    ):
        return []
    if len(starts) == 1 and not name_for([table.body.texts(int(starts[0]) - 1)[table.parity]], ""):
        return []
    # The first block shows every level. A later one repeats only the inner levels that change.
    levels, is_alone = [starts - 1], (table.body.codes != BLANK).sum(axis=1) == 1
    for _ in range(starts[0] - 1):
        outer = levels[0] - 1
        levels.insert(0, outer[(outer < starts[0]) | (low[outer] == BAD_ROW) | is_alone[outer]])
    return levels


def without_headings(table: Table) -> Table:
    """Turn the ages or years that stand over each list of parities, in the same column, into columns."""
    assert table.parity is not None
    body, levels = table.body, _rows_of_headings(table)
    if not levels:
        return table
    is_alone = (body.codes != BLANK).sum(axis=1) == 1
    rows = np.arange(len(body))
    for headings in levels:
        cells = [body.texts(row)[table.parity] for row in headings]
        under = np.maximum(np.searchsorted(headings, rows, side="right") - 1, 0)
        if not all(map(labels.is_total, cells)):
            table = table.with_key(name_for(cells, "section"), cells, under)
    # The numbers beside an innermost heading are its block's totals.
    body, (total,) = table.body.with_cells([labels.TOTAL])
    codes = body.codes.copy()
    codes[levels[-1], table.parity] = total
    dropped = np.concatenate([*levels[:-1], levels[-1][is_alone[levels[-1]]]])
    return replace(table, body=replace(body, codes=codes)).take(np.delete(rows, dropped))


def filled_down(table: Table) -> Table:
    """Repeat a label that is written only on the first row of its block."""
    codes = table.body.codes
    stubs = range(min(table.classes) if table.parity is None else table.parity)
    sparse = [k for k in stubs if len(codes) and codes[0, k] != BLANK and (codes[:, k] == BLANK).mean() > 0]
    sparse = [k for k in sparse if _opens_blocks(table, k, stubs)]
    if not sparse:
        return table
    filled = codes.copy()
    for place in sparse:
        source = np.maximum.accumulate(np.where(codes[:, place] != BLANK, np.arange(len(codes)), 0))
        filled[:, place] = codes[source, place]
    row = int((filled != codes).any(axis=1).argmax())
    warn(f"{table.body.location(row)}: a blank name is taken to repeat the one above it")
    return replace(table, body=replace(table.body, codes=filled))


def _opens_blocks(table: Table, place: int, stubs: range) -> bool:
    """Whether the column is filled just where the parities, or another column's labels, start again."""
    codes = table.body.codes
    opens = codes[:, place] != BLANK
    if opens.mean() > 0.5 or any(labels.is_total(name) for name in table.distinct_labels(place, 1000)):
        return False
    if table.parity is not None:
        parities = codes[:, table.parity]
        lists_each_once = np.bincount(combine(np.cumsum(opens), parities)).max() == 1
        is_outer = any((codes[:, other] == BLANK).any() for other in stubs if other > place)
        return bool(
            (parities[opens] == parities[0]).all() and opens.sum() > 1 and (lists_each_once or is_outer)
        )
    inner = np.zeros(len(codes), np.int64)
    for other in stubs:
        inner = inner if other == place else combine(inner, codes[:, other])
    repeats = inner.max() + 1 < len(codes)
    return bool(repeats and combine(inner, np.cumsum(opens)).max() + 1 == len(codes))


def stacked(table: Table, columns: list[int]) -> Table:
    """A table with a column for each survey, as a long one. A blank cell is a class that the survey lacks."""
    assert table.parity is not None
    body, names = table.body, [table.names[place] for place in columns]
    kept = [k for k, name in enumerate(table.names) if k == table.parity or (name and k not in columns)]
    is_filled = ~body.each(body.codes[:, columns], lambda cell: cell in NO_VALUE, bool)
    _note_gaps(table, columns, is_filled)
    column, row = np.nonzero(is_filled.T)
    codes = np.column_stack([body.codes[row][:, kept], body.codes[:, columns][row, column]])
    long = replace(
        table,
        body=replace(body.take(row), codes=codes),
        names=[
            *(table.names[k] for k in kept),
            "percent" if all(map(labels.says_percent, names)) else "count",
        ],
        parity=kept.index(table.parity),
        keys=tuple(kept.index(k) for k in kept if k != table.parity),
    )
    return long.with_key(name_for(names, "survey"), names, column)


def _note_gaps(table: Table, columns: list[int], is_filled: Bool[np.ndarray, "row survey"]) -> None:
    assert table.parity is not None
    low, high = classes_of(table, table.parity)
    rows = np.flatnonzero(low >= 0)
    if is_filled[rows].all():
        return
    low, high = low[rows, None], np.where(high == OPEN, MAX_PARITY, high)[rows, None]
    block = np.cumsum(low == low[0]) - 1  # Each list of parities starts as the first does.
    for first, last in pairwise([*first_rows(block), len(rows)]):
        some = slice(first, last)
        gaps = gaps_among(is_filled[rows[some]].T, low[some, 0], high[some, 0])
        if gaps.any():
            survey, row = np.argwhere(gaps)[0]
            place, name = table.body.location(rows[some][row]), table.names[columns[survey]]
            warn(f"{place}: the blank under {name!r} is read as 0")
            return


def stacked_groups(table: Table, upper: list[str]) -> Table | None:
    """A wide table that repeats its classes under several years or ages, with a row for each; else None."""
    starts = [place for place, one in table.classes.items() if one == table.classes[min(table.classes)]]
    if len(starts) < 2:
        return None
    first, width, body = starts[0], starts[1] - starts[0], table.body
    names = table.names[first : first + width]
    headings = [" ".join(dict.fromkeys(filter(None, upper[start : start + width]))) for start in starts]
    if any(table.names[start : start + width] != names for start in starts) or len(
        set(headings) - {""}
    ) < len(starts):
        return None
    rows, group = np.tile(np.arange(len(body)), len(starts)), np.arange(len(starts)).repeat(len(body))
    codes = np.vstack([body.codes[:, np.r_[:first, start : start + width]] for start in starts])
    has_numbers = np.flatnonzero(codes[:, first:].any(axis=1))
    classes = {place: one for place, one in table.classes.items() if place < first + width}
    one_group = replace(
        table,
        body=replace(body.take(rows), codes=codes),
        names=table.names[: first + width],
        classes=classes,
        keys=tuple(range(first)),
    )
    return one_group.with_key(name_for(headings, "section"), headings, group).take(has_numbers)
