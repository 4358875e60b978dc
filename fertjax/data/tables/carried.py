"""The columns that describe a whole survey, and so pass into every result."""

import re
from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.tables import labels
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.grid import BLANK, Cell, Grid
from fertjax.data.tables.header import Table
from fertjax.data.tables.numbers import number
from fertjax.runtime.errors import warn

STANDARD = ("country", "year", "cohort", "region", PROVENANCE)
"""Other parts of the package look for these, so their letter case is evened out."""

MISSING = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "-")
YOUNGEST_COMPLETED = 40


def carried_columns(table: Table, entries: Entries, spent: Collection[str]) -> pd.DataFrame:
    """A row for each survey. A column is constant if its filled cells agree within every survey."""
    body, many = entries.faults.body, len(entries.names)
    columns: dict[str, object] = {}
    if table.sections is not None:
        columns["section"] = pd.array(table.sections[entries.first_row], dtype="string")
    for place in entries.carried:
        name = table.names[place]
        name = name.lower() if name.lower() in STANDARD else name
        if entries.of_row is None or name in spent or name.lower() in ("survey", "parity", "count"):
            continue
        codes = body.codes[:, place]
        own = np.zeros(many, codes.dtype)
        np.maximum.at(own, entries.of_row, codes)
        varies = (codes != BLANK) & (codes != own[entries.of_row]) & entries.faults.good()[entries.of_row]
        if name == PROVENANCE:
            # A survey that is synthetic in any part must never lose the label.
            made_up = body.each(codes, lambda cell: str(cell).lower() == SYNTHETIC, bool)
            text = body.each(own, lambda cell: str(cell) or None, object)
            text[entries.of_row[made_up]] = SYNTHETIC
            columns[name] = pd.array(text, dtype="string")
        elif not varies.any():
            columns[name] = typed_column(body, own, name, entries.decimal)
        elif name in STANDARD and not entries.per_woman:
            survey = entries.names[entries.of_row[varies.argmax()]]
            warn(f"{body.origin}: {name} varies within survey {survey!r}, so the column is not carried")
    return pd.DataFrame(columns, index=pd.RangeIndex(many))


def typed_column(body: Grid, codes: Int[np.ndarray, " survey"], name: str, decimal: str | None) -> object:
    """Numbers where every cell is one, beyond doubt; text where one is a code such as 007 or NA."""
    missing = body.each(codes, lambda cell: cell in MISSING, bool)
    coded = body.each(codes, lambda cell: bool(re.match(r"0\d|\d{16,}$|.*%$", str(cell))), bool).any()
    if not coded and (not missing.all() or not codes.any()):
        marks = ["point"] if body.delimiter == "," else ["point", "comma"]
        readings = {mark: body.each(codes, partial(number, decimal=mark), float) for mark in marks}
        valid = {mark: values for mark, values in readings.items() if np.isfinite(values[~missing]).all()}
        if len(valid) == 2 and (valid["point"] != valid["comma"])[~missing].any():
            if decimal is None:
                warn(f"{body.origin}: {name} stays text, as its decimal mark is unclear; give --decimal")
            valid = {decimal: valid[decimal]} if decimal else {}
        for values in valid.values():
            known = values[~missing]
            is_whole = (known % 1 == 0).all() and (np.abs(known) < 2**53).all()
            return pd.array(values, dtype="Float64").astype("Int64" if is_whole else "Float64")
    return pd.array(body.each(codes, lambda cell: str(cell) or None, object), dtype="string")


def warn_of_young_women(table: Table) -> None:
    """The model is one of completed fertility, and a table by age may hold every age."""

    def age(cell: Cell) -> float:
        found = re.match(r"\d\d(?!\d)", str(cell))
        return float(found[0]) if found else np.inf

    for place, name in enumerate(table.names):
        if labels.rank(name, "age") is not None:
            ages = table.body.each(table.body.codes[:, place], age, float)
            if ages.min() < YOUNGEST_COMPLETED:
                warn(
                    f"{table.body.origin}: it includes women aged {ages.min():.0f}, whose families are not "
                    f"complete; --where '{name}=45-49' keeps the older ones"
                )
