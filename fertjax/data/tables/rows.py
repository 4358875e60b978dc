"""Keep a table's rows of data: set notes and headings aside, and apply `--where`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from fertjax.data import roles
from fertjax.data.histograms import ParityClass
from fertjax.data.selection import Condition, range_bounds
from fertjax.data.survey_options import as_list
from fertjax.data.tables.grid import BLANK, Cell, Grid
from fertjax.data.tables.layout import without_headings
from fertjax.data.tables.numbers import either_number, is_number, number
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import InputError, listed, warn

_NOTE = re.compile(
    r"(?:sources?|(?:foot)?notes?|n\.?b|quelle|fuente)\b"
    r"|[#*\u2020\u2021©¹²³]|[/(\[]\w[)\]\s]|[\w ]+(?::| =) ",
    re.IGNORECASE,
)
_CREDIT = re.compile(r"(?:sources?|notes?) ?:|# ", re.IGNORECASE)
_ORNAMENT = re.compile(r"|[-=_~*]+|```\w*|[(\[]\D*[)\]]")
_RANGE = re.compile(r"(\d+(?:\.\d+)?)(?:-(\d+(?:\.\d+)?)|(\+))?")


def data_rows(table: Table, options: TableOptions) -> Table:
    """Return the rows of data. One that is neither plainly data nor a note stays, to be refused later."""
    table = _under_its_header(table)
    if table.parity is None:
        table = _without_numbered_notes(table)
    if table.parity is not None:
        table = without_headings(table)
    body = table.body
    if table.parity is None:
        is_data = body.each(body.codes[:, list(table.classes)], is_number, bool).any(axis=1)
    else:
        parity = body.codes[:, table.parity]
        is_data = body.each(parity, lambda cell: isinstance(table.meaning(cell), ParityClass), bool)
        numeric = [place for role in ("count", "percent") for place in table.candidates(role, options)]
        others = body.codes[~is_data][:, numeric]
        is_data[~is_data] = body.each(others, is_number, bool).any(axis=1)
    # The years in "Source: DHS, 2010, 2015" fall into the columns of numbers.
    is_data &= ~body.each(body.codes[:, 0], lambda cell: bool(_CREDIT.match(str(cell))), bool)
    last = np.flatnonzero(is_data).max(initial=-1)
    rest = np.flatnonzero(~is_data)
    filled = np.delete(body.codes[rest], table.keys, axis=1) != BLANK
    opening = body.codes[rest, filled.argmax(axis=1)]
    alone = filled.sum(axis=1) == 1
    below = rest > last
    marked = body.each(opening, lambda cell: bool(_NOTE.match(str(cell))), bool)
    words = body.each(opening, lambda cell: len(str(cell).split()), int)
    is_name = np.isin(opening, body.codes[is_data][:, : max(table.parity or 0, 1)])
    after_gap = below & (np.diff(body.row_numbers[last:][:2]).sum() > 1)
    is_note = ~is_name & (marked | (below & (words > 3)) | (after_gap & alone))
    # Below the data, whatever follows a note or does not start in the first column is a note too.
    is_note |= (
        below
        & alone
        & (np.logical_or.accumulate(is_note & below) | (~filled[:, 0] & ~is_name & (table.parity is None)))
    )
    # Rules drawn with dashes, and a row of units such as "(women)".
    ornaments = body.each(body.codes[rest], lambda cell: bool(_ORNAMENT.fullmatch(str(cell))), bool)
    is_note |= ornaments.all(axis=1)
    keep = np.ones(len(body), bool)
    keep[rest[is_note]] = False
    if table.parity is None:
        headings = rest[alone & ~is_note & ~below]
        if len(headings) and headings[0] < is_data.argmax():
            keep[headings] = False
            table = replace(table, sections=_sections(table, headings))
    table = table.take(keep)
    if not is_data.any() and not keep.any():
        raise InputError(f"{table.heading}: there are no rows of data below the header")
    if not table.keys:
        refuse_shifted(table.body, table.names)
        _check_short_rows(table)
    return table


def rows_meeting(table: Table, options: TableOptions) -> Table:
    """The rows that meet every `--where`."""
    for text in as_list(options.where):
        table = table.take(_rows_meeting(table, Condition.parse(text), options))
    return table


def _without_numbered_notes(table: Table) -> Table:
    """Drop the last rows whose one number is a year or has no name, as in "Source,a census,2019"."""
    body, end = table.body, len(table.body)
    places = list(table.classes)
    while end > 1 and len(places) > 3:
        cells = [body.distinct_cells[code] for code in body.codes[end - 1, places] if code != BLANK]
        is_year = len(cells) == 1 and roles.are_years(np.array([either_number(cells[0])]))
        if not (is_year or (len(cells) == 1 and min(places) > 1 and body.codes[end - 1, 0] == BLANK)):
            break
        end -= 1
    return table if end == len(body) else table.take(np.arange(end))


def _last_named(table: Table) -> int:
    return max(place for place, name in enumerate(table.names) if name or place == table.parity)


def _under_its_header(table: Table) -> Table:
    """R writes no name over its row names, so that every name stands one column too far left."""
    body, width = table.body, _last_named(table) + 1
    if not (body.delimiter and len(body) and len(table.names) == width + 1 and body.codes[:, width].all()):
        return table
    first = body.each(body.codes[:, 0], str, object)
    is_numbering = (first[:100] == np.arange(1, len(first[:100]) + 1).astype(str)).all()
    if not is_numbering and not (0 in table.classes and not any(map(is_number, first[:100]))):
        return table
    classes = {place + 1: parity for place, parity in table.classes.items()}
    parity = None if table.parity is None else table.parity + 1
    return replace(table, names=["", *table.names[:-1]], classes=classes, parity=parity)


def _check_short_rows(table: Table) -> None:
    """A delimiter inside a name pushes the rest of the header to the right of its numbers."""
    body, last = table.body, _last_named(table)
    if not body.delimiter or body.widths is None or body.widths.max() > last:
        return
    message = (
        f"{table.heading}: the header has {last + 1} names, and no row has more than {body.widths.max()} "
        "cells, "
        f"so they may not line up; a name that holds {body.delimiter!r} needs quotation marks, and a last "
        f"column {table.names[last]!r} that is empty can be deleted"
    )
    if body.delimiter == " " or table.meaning(table.names[last]) is not None:
        raise InputError(message)
    warn(message)


def _sections(table: Table, headings: np.ndarray) -> np.ndarray:
    """Each row's section. Consecutive headings nest; a later run of k headings replaces the innermost k."""
    path: list[str] = []
    runs = np.split(headings, np.flatnonzero(np.diff(headings) > 1) + 1)
    titles = []
    for run in runs:
        path = path[: -len(run)] + ["".join(table.body.texts(row)).strip(". :") for row in run[-5:]]
        titles.append(", ".join(path))
    under = np.searchsorted([run[0] for run in runs], np.arange(len(table.body)), side="right") - 1
    return np.array(titles, dtype=object)[under]


def refuse_shifted(body: Grid, names: Sequence[str]) -> None:
    """A delimiter inside a cell pushes the rest of its row to the right."""
    width = max(place for place, name in enumerate(names) if name) + 1
    if body.delimiter:
        remedy = f"a name or a number that holds {body.delimiter!r} needs quotation marks"
        too_long = body.codes[:, width:].any(axis=1)
        body.refuse(too_long, f"it has more cells than the header's {width}; {remedy}")


def _rows_meeting(table: Table, condition: Condition, options: TableOptions) -> Bool[np.ndarray, " row"]:
    body, name = table.body, condition.column
    if name.lower() == "section" and table.sections is not None:
        known, places = np.unique(table.sections, return_inverse=True)
        body = replace(body, codes=places[:, None] + 1, distinct_cells=["", *known])
        column = 0
    elif name == "parity" and table.parity is not None:
        column = table.parity
    else:
        column = table.column(name, "--where")
    codes = body.codes[:, column]

    def matching(value: str) -> Bool[np.ndarray, " row"]:
        match = _RANGE.fullmatch(value)
        low, high = range_bounds(match) if match else (np.inf, -np.inf)

        def matches(cell: Cell) -> bool:
            is_code = isinstance(cell, str) and re.match(r"0\d", cell)
            in_range = not is_code and low <= number(cell, options.decimal or "point") <= high
            return in_range or str(cell).casefold() == value.casefold()

        return body.each(codes, matches, bool)

    def error(cause: str) -> InputError:
        values = [body.distinct_cells[code] for code in dict.fromkeys(codes.tolist()) if code != BLANK]
        return InputError(
            f"{body.origin}: --where: {cause}; the values of {name} are {listed(values, most=12)}"
        )

    met = matching(condition.values)  # One value may itself hold commas.
    if not met.any():
        for value in map(str.strip, condition.values.split(",")):
            rows = matching(value)
            if not rows.any() and not _RANGE.fullmatch(value):
                raise error(f"no row has {value!r}")
            met |= rows
    if blank := int((codes == BLANK).sum()):
        warn(f"{body.origin}: {blank:,} rows with no {name} are left out")
    met = (met != condition.negated) & (codes != BLANK)
    if not met.any():
        raise error("no row meets the condition")
    return met
