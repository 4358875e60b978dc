"""A table's rows with what is known of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.histograms import ParityClass
from fertjax.data.survey_options import NO_COLUMN
from fertjax.data.tables import labels
from fertjax.data.tables.grid import BLANK, Cell, Grid
from fertjax.data.tables.numbers import either_number
from fertjax.data.tables.options import TableOptions
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import InputError, listed

JOINED_ROLES = ("survey", "covariate")


@dataclass(frozen=True)
class Table:
    """The rows below a header. A wide table has `classes`, by column; any other has a `parity` column.

    `sections` are the headings, if any, that each row of a wide table stands under. `keys` are columns that
    the layout shows to name surveys. `meanings` overrule the words of a label, which they hold in lower case.
    """

    body: Grid
    names: list[str]
    title: str
    heading: str
    parity: int | None = None
    classes: dict[int, ParityClass] = field(default_factory=dict)
    sections: np.ndarray | None = None
    keys: tuple[int, ...] = ()
    meanings: Mapping[str, labels.Meaning] = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Table":
        """Some of the rows."""
        sections = None if self.sections is None else self.sections[rows]
        return replace(self, body=self.body.take(rows), sections=sections)

    def with_key(self, name: str, cells: Sequence[Cell], of_row: Int[np.ndarray, " row"]) -> "Table":
        """The table with one more column that names surveys. `of_row` indexes `cells`."""
        while name in map(str.lower, self.names):
            name += "_"
        body, codes = self.body.with_cells(cells)
        body = replace(body, codes=np.column_stack([body.codes, codes[of_row]]))
        return replace(self, body=body, names=[*self.names, name], keys=(*self.keys, len(self.names)))

    def meaning(self, label: Cell) -> labels.Meaning | None:
        """What a column's name or a row's label stands for."""
        return self.meanings.get(str(label).casefold()) or labels.meaning(str(label))

    def rough_numbers(self, place: int, decimal: str | None = None) -> Float[np.ndarray, " row"]:
        """A column's numbers, good enough to judge what the column is for. Any other cell is NaN."""
        return self.body.each(self.body.codes[:, place], lambda cell: either_number(cell, decimal), float)

    def distinct_labels(self, place: int, most: int) -> list[str]:
        """A column's filled cells, each once; none if there are more than `most`."""
        codes = np.flatnonzero(np.bincount(self.body.codes[:, place]))
        return (
            [str(self.body.distinct_cells[code]) for code in codes if code != BLANK]
            if len(codes) <= most
            else []
        )

    def places_among(self, place: int, cells: list[str]) -> Int[np.ndarray, " row"]:
        """Which of these cells each row has in a column; -1 for any other."""
        index = {cell: k for k, cell in enumerate(cells)}
        return self.body.each(self.body.codes[:, place], lambda cell: index.get(str(cell), -1), int)

    def column(self, name: str, flag: str) -> int:
        """The column that the user named in an option."""
        places = places_named(self.names, name)
        if len(places) != 1:
            cause = f"{len(places)} columns are" if places else "no column is"
            known = listed([name for name in self.names if name], most=20)
            raise InputError(f"{self.heading}: {flag}: {cause} called {name!r}; the columns are {known}")
        return places[0]

    def given(self, role: str, options: TableOptions) -> list[int]:
        """The columns that the user gave for a role."""
        given = options.columns.get(role)
        if given is None or (given.lower() == NO_COLUMN and role != "parity"):
            return []
        parts = given.split("+") if role in JOINED_ROLES and not places_named(self.names, given) else [given]
        return [self.column(part, f"--columns {role}") for part in parts]

    def unassigned(self, options: TableOptions) -> list[int]:
        """The columns, besides that of parity, to which the user gave no role."""
        given = [part for name in options.columns.values() for part in (name, *name.split("+"))]
        assigned = {place for name in given for place in places_named(self.names, name)}
        return [place for place in range(len(self.names)) if place != self.parity and place not in assigned]

    def candidates(self, role: str, options: TableOptions) -> list[int]:
        """The column given for a role, or else those with a usual name for it, the likeliest first."""
        if role in options.columns:
            return self.given(role, options)
        unassigned = set(self.unassigned(options))
        return [place for place in places_usual_for(self.names, role) if place in unassigned]


def places_named(names: list[str], wanted: str) -> list[int]:
    """The columns of this name, or else of this name but for case and punctuation."""
    exact = [place for place, name in enumerate(names) if name == wanted.strip()]
    key = lowercase_words(wanted)
    return exact or [place for place, name in enumerate(names) if key and lowercase_words(name) == key]


def places_usual_for(names: list[str], role: str) -> list[int]:
    """The columns with a usual name for a role, the likeliest first."""
    ranks = {place: labels.rank(name, role) for place, name in enumerate(names) if name}
    return [place for _, place in sorted((rank, place) for place, rank in ranks.items() if rank is not None)]
