"""Find a table's header below any titles, and what each of its columns is for."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fertjax.data.histograms import MAX_PARITY, ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.numbers import is_number
from fertjax.data.tables.options import TableOptions
from fertjax.runtime.errors import InputError, listed

MAX_TITLE_ROWS = 100
NO_COLUMN = "none"


@dataclass(frozen=True)
class Table:
    """The rows below a header. A wide table has `classes`, by column; any other has a `parity` column.

    `sections` are the headings, if any, that each row of a wide table stands under.
    """

    body: Grid
    names: list[str]
    title: str
    heading: str
    parity: int | None = None
    classes: dict[int, ParityClass] = field(default_factory=dict)
    sections: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Table":
        """Some of the rows."""
        sections = None if self.sections is None else self.sections[rows]
        return replace(self, body=self.body.take(rows), sections=sections)

    def column(self, name: str, flag: str) -> int:
        """The column that the user named in an option."""
        places = _named(self.names, name)
        if len(places) != 1:
            cause = f"{len(places)} columns are" if places else "no column is"
            known = listed([name for name in self.names if name], most=20)
            raise InputError(f"{self.heading}: {flag}: {cause} called {name!r}; the columns are {known}")
        return places[0]

    def candidates(self, role: str, options: TableOptions) -> list[int]:
        """The column given for a role, or else those with a usual name for it, the likeliest first."""
        given = options.columns.get(role)
        if given is not None:
            if given.lower() == NO_COLUMN and role != "parity":
                return []
            parts = given.split("+") if role == "survey" and not _named(self.names, given) else [given]
            return [self.column(part, f"--columns {role}") for part in parts]
        assigned = {
            labels.lowercase_words(part) for name in options.columns.values() for part in name.split("+")
        }
        return [
            place
            for place in _usual(self.names, role)
            if place != self.parity and labels.lowercase_words(self.names[place]) not in assigned
        ]


def _named(names: list[str], wanted: str) -> list[int]:
    exact = [place for place, name in enumerate(names) if name == wanted.strip()]
    key = labels.lowercase_words(wanted)
    return exact or [place for place, name in enumerate(names) if key and labels.lowercase_words(name) == key]


def _usual(names: list[str], role: str) -> list[int]:
    ranks = {place: labels.rank(name, role) for place, name in enumerate(names) if name}
    return [place for _, place in sorted((rank, place) for place, rank in ranks.items() if rank is not None)]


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
    given = options.columns.get("parity")
    parity = _named(names, given) if given else _usual(names, "parity")
    meanings = {column: labels.meaning(name) for column, name in enumerate(names) if name}
    classes = {column: meaning for column, meaning in meanings.items() if isinstance(meaning, ParityClass)}
    ordered = sorted(set(classes.values()), key=lambda c: c.low)[:3]
    lows = [c.low for c in ordered]
    consecutive = [None if c.high is None else c.high + 1 for c in ordered[:-1]] == lows[1:]
    enough = len(ordered) == 3 or (len(ordered) == 2 and ordered[1].high is None)
    is_wide = enough and consecutive and lows[0] <= (0 if parity else 1) and not (given and parity)
    return _Candidate(place, names, parity, classes if is_wide else {})


def header_candidates(grid: Grid) -> list[int]:
    """The rows that may be the header: the first that are not blank."""
    return np.flatnonzero(grid.codes.any(axis=1))[:MAX_TITLE_ROWS].tolist()


def find_header(grid: Grid, options: TableOptions) -> Table:
    """Return the table below the first row that names a parity column or lists the parities 0, 1, 2 ..."""
    places = header_candidates(grid)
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
            return _table(grid, row, above)
        above.append(row)
    if not above:
        raise InputError(f"{grid.origin}: it is empty")
    likeliest = max(above[:10], key=lambda row: row.filled)
    wanted = options.columns.get("parity", "parity")
    raise InputError(
        f"{grid.location(likeliest.place)}: there is no column {wanted!r}, and no columns 0, 1, 2 ...; "
        f"the row holds {listed([repr(name[:30]) for name in likeliest.names if name])}. Give the table a "
        "header such as survey,parity,count, or name its column with --columns parity=COLUMN"
    )


def _is_data(row: _Candidate) -> bool:
    numbers = [row.names[column] for column in row.classes]
    return all(map(is_number, numbers)) and (
        len(set(numbers)) < len(numbers) or not all(map(labels.is_possible, row.classes.values()))
    )


def _table(grid: Grid, row: _Candidate, above: list[_Candidate]) -> Table:
    names = row.names
    heading = grid.location(row.place)
    if row.classes and above and above[-1].filled > 1 and not any(map(is_number, above[-1].names)):
        # A header of two rows; the cells that span both stand in the upper one.
        names = [name or upper for name, upper in zip(names, above[-1].names, strict=True)]
    title = " ".join(name for upper in above for name in upper.names if name)
    body = grid.below_header(row.place)
    seen: dict[str, str] = {}
    for place, name in enumerate(names):
        key = str(row.classes.get(place) or name.casefold())
        if key in seen and name and labels.meaning(name) != labels.TOTAL:
            raise InputError(f"{heading}: the columns {seen[key]!r} and {name!r} are duplicates; drop one")
        seen[key] = name
    if row.classes:
        _check_classes(body, names, row.classes, heading)
        return Table(body, names, title, heading, classes=row.classes)
    return Table(body, names, title, heading, parity=row.parity[0])


def _check_classes(body: Grid, names: list[str], classes: dict[int, ParityClass], heading: str) -> None:
    """A class whose name was not understood must not pass for a covariate: its women would be lost."""
    has_open = any(c.high is None for c in classes.values())
    spans = (range(c.low, min(c.high or c.low, MAX_PARITY) + 1) for c in classes.values())
    covered = {parity for span in spans for parity in span}
    has_gap = max(covered) - min(covered) >= len(covered)
    for place, name in enumerate(names):
        inside = min(classes) < place < max(classes)
        trailing = place == max(classes) + 1 and not has_open
        if place in classes:
            if not labels.is_possible(classes[place]):
                raise InputError(f"{heading}: {labels.objection(name).partition('; if')[0]}")
        elif not name:
            if ((inside and has_gap) or trailing) and body.each(body.codes[:, place], is_number, bool).any():
                raise InputError(f"{heading}: column {place + 1} has numbers and no name; give it its parity")
        elif labels.meaning(name) is None:
            classlike = re.search(r"^\W*\d|^[a-z]\d|\b(more|others?|higher|plus|over)\b|\+", name.lower())
            suspect = classlike or labels.looks_like_date(name) or (inside and has_gap)
            if ((inside or trailing) and suspect) or re.fullmatch(r"\d\d?\+?\.\d", name):
                raise InputError(f"{heading}: {labels.objection(name)}")
