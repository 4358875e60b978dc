"""Find a table's header below any titles, and which of its columns hold the parities."""

import re
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from fertjax.data.histograms import ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.layout import name_for, stacked_groups
from fertjax.data.tables.numbers import is_number
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.table import Table, places_named, places_usual_for
from fertjax.runtime.errors import InputError, listed, warn

MAX_TITLE_ROWS = 100
MOST_HEADER_ROWS = 4
STUB_COLUMNS = 4


class _Candidate(NamedTuple):
    """What one of the first rows would be as a header."""

    place: int
    names: list[str]
    parity: list[int]
    classes: dict[int, ParityClass]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.names))


def _as_header(grid: Grid, place: int, options: TableOptions) -> _Candidate:
    names = [re.sub(r"^Unnamed: \d+$", "", " ".join(name.split())) for name in grid.texts(place)]
    if names[0].startswith("#") and any(names[1:]):
        names[0] = names[0].lstrip("# ") or "#"
    given, stated = options.columns.get("parity"), options.covariates() | options.meanings()
    parity = places_named(names, given) if given else places_usual_for(names, "parity")
    meanings = {
        k: stated.get(name.casefold()) or labels.meaning(name) for k, name in enumerate(names) if name
    }
    classes = {column: meaning for column, meaning in meanings.items() if isinstance(meaning, ParityClass)}
    is_wide = _begin_a_series(set(classes.values()), 0 if parity else 1) and not (given and parity)
    return _Candidate(place, names, parity, classes if is_wide else {})


def _begin_a_series(classes: set[ParityClass], latest_start: int) -> bool:
    """Whether the lowest classes follow each other. Among four, one whose name is not understood may lack."""
    ordered = sorted(classes, key=lambda one: one.low)[:4]
    if len(ordered) < 2 or ordered[0].low > latest_start:
        return False
    gaps = [-1 if one.high is None else after.low - one.high - 1 for one, after in pairwise(ordered)]
    if len(ordered) == 2:
        return gaps == [0] and ordered[1].high is None
    return gaps[:2] == [0, 0] or sorted(gaps) == [0, 0, 1]


def header_candidates(grid: Grid) -> list[int]:
    """The rows that may be the header: the first that are not blank."""
    return np.flatnonzero(grid.codes.any(axis=1))[:MAX_TITLE_ROWS].tolist()


def find_header(grid: Grid, options: TableOptions) -> Table:
    """Return the table below the first row that names a parity column or lists the parities 0, 1, 2 ..."""
    places = header_candidates(grid)
    if "count" not in options.columns:
        _refuse_ratios(grid, places)
    above: list[_Candidate] = []
    for place, following in zip(places, [*places[1:], None], strict=True):
        row = _as_header(grid, place, options)
        if {"q0", "lam"} <= set(row.names) and not row.parity and not row.classes:
            raise InputError(
                f"{grid.origin}: this table holds estimates, not histograms of women by parity; "
                "example:study313 has synthetic histograms rebuilt from example:table-s2"
            )
        below = _as_header(grid, following, options) if row.parity and following is not None else None
        spans = below and (below.parity or (below.classes and below.filled > row.filled + 1))
        # Under a row of names, the numbers 0, 1, 2 with a larger one among them are data.
        if (row.classes and not (above and _is_data(row))) or (row.parity and not spans):
            return _table(grid, row, above, options)
        above.append(row)
    if not above:
        raise InputError(f"{grid.origin}: it is empty")
    if "parity" not in options.columns and (
        found := _by_labels_below(above) or _by_numbered_names(grid, above)
    ):
        return _table(grid, found, [row for row in above if row.place < found.place], options)
    likeliest = max(above[:10], key=lambda row: row.filled)
    wanted = options.columns.get("parity", "parity")
    raise InputError(
        f"{grid.location(likeliest.place)}: there is no column {wanted!r}, and no columns 0, 1, 2 ...; the "
        f"row holds {listed([repr(name[:30]) for name in likeliest.names if name], 20)}. Give the table a "
        "header such as survey,parity,count, or name its column with --columns parity=COLUMN; if each column "
        "is a class, name those with --columns 0=COLUMN --columns 1=COLUMN and so on"
    )


def _refuse_ratios(grid: Grid, places: list[int]) -> None:
    for place in places[:10]:
        names = grid.texts(place)
        ratios = sum(map(labels.names_ratio, names))
        has_women = "0" in names or places_usual_for(names, "count") or places_usual_for(names, "percent")
        if (ratios > 1 or (ratios and places_usual_for(names, "parity"))) and not has_women:
            raise InputError(
                f"{grid.location(place)}: this is a table of ratios; give it to `fertjax cohort`"
            )


def _by_labels_below(rows: list[_Candidate]) -> _Candidate | None:
    """The header of a column that has no usual name, but lists None, 1 child, 2 children."""
    for column in range(min(STUB_COLUMNS, len(rows[0].names))):
        for start in range(1, len(rows) - 2):
            cells = [row.names[column] for row in rows[start : start + 3]]
            lows = [getattr(labels.meaning(cell), "low", None) for cell in cells]
            is_under_heading = start > 1 and name_for([rows[start - 1].names[column]], "")
            if lows == [0, 1, 2] and (is_under_heading or any(re.search(r"[^\W\d]", cell) for cell in cells)):
                fullest = max(row.filled for row in rows[:start])
                header = next(row for row in rows[:start] if row.filled >= max(fullest - 1, min(fullest, 2)))
                return header._replace(parity=[column], classes={})
    return None


def _by_numbered_names(grid: Grid, rows: list[_Candidate]) -> _Candidate | None:
    """The header whose names count up from 0 in words of their own, as do barn_0, barn_1, barn_2."""
    for row in rows[:10]:
        numbers = [re.findall(r"\d+", name) if not is_number(name) else [] for name in row.names]
        if ["0"] not in numbers:
            continue
        start = numbers.index(["0"])
        run = list(takewhile(lambda pair: pair[1] == [str(pair[0])], enumerate(numbers[start:])))
        if len(run) < 4:
            continue
        # A last name that is unlike the one before may be open, which its place decides later.
        before, last = (re.sub(r"\d+", "", name) for name in row.names[start + len(run) - 2 :][:2])
        if last != before:
            run.pop()
        shown = listed([repr(row.names[start + k]) for k, _ in run], 3)
        warn(f"{grid.location(row.place)}: the columns {shown} are read as the parities 0 to {len(run) - 1}")
        return row._replace(classes={start + k: ParityClass(k, k) for k, _ in run})
    return None


def _is_data(row: _Candidate) -> bool:
    numbers = [row.names[column] for column in row.classes]
    if (
        numbers.count("0") > 1
        and len(set(numbers)) > 2
        and numbers == numbers[: len(set(numbers))] * numbers.count("0")
    ):
        return False  # The same classes, under several years.
    return all(map(is_number, numbers)) and (
        len(set(numbers)) < len(numbers) or not all(map(labels.is_possible, row.classes.values()))
    )


def _table(grid: Grid, row: _Candidate, above: list[_Candidate], options: TableOptions) -> Table:
    names, heading = _with_upper_rows(row, above), grid.location(row.place)
    title = " ".join(name for upper in above for name in upper.names if name)
    table = Table(
        grid.below_header(row.place),
        names,
        title,
        heading,
        classes=row.classes,
        meanings=options.covariates() | options.meanings(),
    )
    if above and (by_group := stacked_groups(table, above[-1].names)):
        return by_group
    seen: dict[str, str] = {}
    for place, name in enumerate(names):
        key = str(row.classes.get(place) or name.casefold())
        if key in seen and name and labels.meaning(name) != labels.TOTAL:
            raise InputError(f"{heading}: the columns {seen[key]!r} and {name!r} are duplicates; drop one")
        seen[key] = name
    if not row.classes:
        return replace(table, parity=row.parity[0])
    for place, parity in row.classes.items():
        if not labels.is_possible(parity):
            raise InputError(f"{heading}: {labels.objection(names[place]).partition('; if')[0]}")
    return table


def _with_upper_rows(row: _Candidate, above: list[_Candidate]) -> list[str]:
    """In a header of several rows, the names that span them stand in the upper ones."""
    if not row.classes:
        return row.names
    uppers: list[_Candidate] = []
    for upper in reversed(above[1 - MOST_HEADER_ROWS :]):
        is_next = not uppers or (upper.place + 1 == uppers[0].place and upper.filled >= uppers[0].filled)
        if not is_next or upper.filled < 2 or any(map(is_number, upper.names)):
            break
        uppers.insert(0, upper)
        if any(upper.names[place] for place in row.classes):
            break  # The caption over the classes is the header's top.
    return [name or " ".join(upper.names[k] for upper in uppers).strip() for k, name in enumerate(row.names)]
