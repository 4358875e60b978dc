"""The columns that describe a whole survey, and so pass into every result."""

import re
from collections.abc import Collection, Sequence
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


def other_columns(table: Table, taken: Sequence[int], keys: Sequence[int]) -> list[int]:
    """Return the columns that may be carried. A sole key with a name such as `survey` is not one."""
    if len(keys) == 1 and labels.rank(table.names[keys[0]], "survey") is not None:
        taken = [*taken, *keys]
    return [place for place, name in enumerate(table.names) if name and place not in taken]


def carried_columns(table: Table, entries: Entries, consumed: Collection[str]) -> pd.DataFrame:
    """Return a row for each survey, with the columns whose filled cells agree within every survey."""
    body = entries.faults.body
    survey = entries.survey_of_row
    columns: dict[str, object] = {}
    if table.sections is not None:
        columns["section"] = pd.array(table.sections[entries.first_row], dtype="string")
    for place in entries.carried:
        name = table.names[place]
        name = name.lower() if name.lower() in STANDARD else name
        if survey is None or name in consumed or name.lower() in ("survey", "parity", "count"):
            continue
        codes = body.codes[:, place]
        by_survey = np.zeros(len(entries.names), codes.dtype)
        np.maximum.at(by_survey, survey, codes)
        varies = (codes != BLANK) & (codes != by_survey[survey]) & entries.faults.good()[survey]
        if name == PROVENANCE:
            # A survey that is synthetic in any part must never lose the label.
            synthetic = body.each(codes, lambda cell: str(cell).lower() == SYNTHETIC, bool)
            text = body.strings(by_survey)
            text[survey[synthetic]] = SYNTHETIC
            columns[name] = text
        elif not varies.any():
            columns[name] = typed_column(body, by_survey, name, entries.decimal)
        elif name in STANDARD and not entries.per_woman:
            culprit = entries.names[survey[varies.argmax()]]
            warn(f"{body.origin}: {name} varies within survey {culprit!r}, so the column is not carried")
    return pd.DataFrame(columns, index=pd.RangeIndex(len(entries.names)))


def typed_column(body: Grid, codes: Int[np.ndarray, " survey"], name: str, decimal: str | None) -> object:
    """Return numbers if every cell is unambiguously one, and else text, as for codes such as 007."""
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
    return body.strings(codes)


def warn_of_young_women(table: Table) -> None:
    """The model is one of completed fertility, and a table by age may hold every age."""

    def age(cell: Cell) -> float:
        match = re.match(r"\d\d(?!\d)", str(cell))
        return float(match[0]) if match else np.inf

    for place, name in enumerate(table.names):
        if labels.rank(name, "age") is not None:
            ages = table.body.each(table.body.codes[:, place], age, float)
            if ages.min() < YOUNGEST_COMPLETED:
                warn(
                    f"{table.body.origin}: it includes women aged {ages.min():.0f}, whose families are not "
                    f"complete; --where '{name}=45-49' keeps the older ones"
                )
