"""A table with a row for each population and cohort, as people save it: ratios, or an outside series."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.cohorts.samples import PopulationName, populations_of
from fertjax.data.dating import parse_cohort
from fertjax.data.histograms import PROVENANCE, SYNTHETIC, ParityClass
from fertjax.data.tables import TableOptions
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.header import header_candidates
from fertjax.data.tables.numbers import DASHES, read_numbers
from fertjax.data.tables.reading import TableInput, grids_of
from fertjax.data.tables.rows import data_rows, rows_meeting
from fertjax.data.tables.table import Table
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import InputError, hold_warnings, listed, warn
from fertjax.runtime.provenance import Source

MOST_ROWS = 500_000
_NO_VALUE = ("", ".", "..", "na", "n/a", "#n/a", "nan", "null", *DASHES)
RATIO_ROLES = ("cohort", "country", "survey", "parity")
_SYNONYMS = {
    **dict.fromkeys(["birth_cohort", "year_of_birth", "birth_year"], "cohort"),
    **dict.fromkeys(["progression_ratio", "parity_progression_ratio"], "ppr"),
    **dict.fromkeys(["mean_6", "mean_6_plus", "mean6plus", "avcebp6"], "mean_6plus"),
    **dict.fromkeys(["tf", "ctfr", "cfr", "ccf", "completed_fertility"], "total_fertility"),
    **dict.fromkeys(["mac", "mean_age_at_birth", "mean_age_at_childbearing"], "mean_age"),
}


def _key(name: str) -> str:
    key = lowercase_words(name).replace(" ", "_")
    return _SYNONYMS.get(key, key)


@dataclass(frozen=True)
class CohortTable:
    """`keys` are the columns' names in lower case, with each synonym replaced by the standard name."""

    table: Table
    keys: list[str]
    source: Source
    decimal: str | None

    def location(self, row: int | np.integer) -> str:
        """The start of a message about a row."""
        return self.table.body.location(int(row))

    def require(self, *keys: str, example: str) -> None:
        """Refuse a table that lacks one of these columns."""
        if lacking := [key for key in keys if key not in self.keys]:
            raise InputError(f"{self.table.heading}: there is no column {lacking[0]!r}; {example}")

    def text(self, key: str) -> np.ndarray:
        """A column as text, which is blank throughout if there is no such column."""
        body = self.table.body
        if key not in self.keys:
            return np.full(len(body), "", object)
        return body.each(body.codes[:, self.keys.index(key)], str, object)

    def numbers(self, keys: Sequence[str], low: float, high: float) -> Float[np.ndarray, "row column"]:
        """Columns of numbers within these limits. A blank or NA is NaN."""
        body, columns = self.table.body, [self.keys.index(key) for key in keys]
        values = read_numbers(body, columns, self.decimal).values
        codes = body.codes[:, columns]
        empty = body.each(codes, lambda cell: str(cell).lower() in _NO_VALUE, bool)
        values = np.where(body.each(codes, lambda cell: str(cell).endswith("%"), bool), values / 100, values)
        if (invalid := ~empty & ~((values >= low) & (values <= high))).any():
            row, column = np.argwhere(invalid)[0]
            cell = str(body.distinct_cells[codes[row, column]])
            raise InputError(
                f"{self.location(row)}: {self.table.names[columns[column]]} is "
                f"{cell[:40]!r}, not a number from {low:g} to {high:g}"
            )
        return values

    def years(self, key: str) -> Float[np.ndarray, " row"]:
        """A column of years, in which a range counts at its middle."""
        body = self.table.body
        years = body.each(body.codes[:, self.keys.index(key)], parse_cohort, float)
        if np.isnan(years).any():
            row = np.isnan(years).argmax()
            raise InputError(
                f"{self.location(row)}: {key} is {self.text(key)[row][:40]!r}, not a year such as 1950 or a "
                "range such as 1950-1954"
            )
        return years

    def populations(self, by: Sequence[str] = ()) -> list[PopulationName]:
        """Each row's population. A heading between the rows names it where no column does."""
        if lacking := [name for name in by if _key(name) not in self.keys]:
            names = listed(self.table.names, most=20)
            raise InputError(f"{self.table.heading}: --by: no column is called {lacking[0]!r}, only {names}")
        columns = {key: self.text(key) for key in self.keys} | {name: self.text(_key(name)) for name in by}
        named = next((key for key in ("population", "country") if key in columns), None)
        if named and not (blank := columns[named] == "").all():
            self.table.body.refuse(blank, f"{named} is blank; name it in every row")
        if self.table.sections is not None:
            columns["section" if named else "country"] = self.table.sections
            by = [*by, "section"] if named else by
        return populations_of(pd.DataFrame(columns), by)

    def in_country(self, country: str) -> "CohortTable":
        """The table with this as the country of every row."""
        table = self.table.with_key("country", [country], np.zeros(len(self.table.body), int))
        keys = ["input_country" if key == "country" else key for key in self.keys]
        return replace(self, table=table, keys=[*keys, "country"])

    def synthetic(self) -> np.ndarray:
        """Which rows are synthetic."""
        return np.array([cell.lower() == SYNTHETIC for cell in self.text(PROVENANCE)])


def read_cohort_table(
    given: TableInput, options: TableOptions, is_values: Callable[[str], object], has_fallback: bool = False
) -> CohortTable | None:
    """The rows below the first header that has a column of values, or None if no row has.

    With `has_fallback`, another reader takes the file in that case, so the warnings are left to it.
    """
    with hold_warnings() as held:
        grids, source = grids_of(given, options)
    headers = [(grid, row) for grid in grids.values() if (row := _header_row(grid, is_values)) is not None]
    if headers or not has_fallback:
        for warning in held:
            warn(str(warning))
    if not headers:
        return None
    if len(headers) > 1:
        raise InputError(f"{source.name}: several sheets hold such a table; choose with --sheet")
    grid, row = headers[0]
    if len(grid) > MOST_ROWS:
        raise InputError(f"{grid.origin}: it has {len(grid):,} rows, past the limit of {MOST_ROWS:,}")
    names = [re.sub(r"^Unnamed: \d+$", "", name) for name in grid.texts(row)]
    # An outside series is read with the options of the tables beside it, whose columns it does not share.
    given_roles = {
        role: name for role, name in options.columns.items() if role in RATIO_ROLES and has_fallback
    }
    keys = [f"input_{key}" if key in given_roles else key for key in map(_key, names)]
    for role, name in given_roles.items():
        keys[Table(grid, names, "", grid.location(row)).column(name, f"--columns {role}")] = role
    if twice := [name for name, key in zip(names, keys, strict=True) if key and keys.count(key) > 1]:
        raise InputError(f"{grid.location(row)}: the columns {listed(twice)} are duplicates; drop one")
    # `data_rows` expects a wide table, so the numeric columns are passed as its parity classes.
    numeric = {
        index: ParityClass(index, index)
        for index, key in enumerate(keys)
        if is_values(key) or key in ("cohort", "year", "parity")
    }
    table = Table(grid.below_header(row), names, "", grid.location(row), classes=numeric)
    plain = replace(options, columns={})
    return CohortTable(rows_meeting(data_rows(table, plain), plain), keys, source, options.decimal)


def _header_row(grid: Grid, is_values: Callable[[str], object]) -> int | None:
    for row in header_candidates(grid):
        names = [name for name in grid.texts(row) if name]
        if len(names) > 1 and any(is_values(_key(name)) for name in names):
            return row
    return None
