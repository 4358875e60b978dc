"""The columns that describe a whole survey, and so pass into every result."""

import re
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.survey_options import NO_COLUMN
from fertjax.data.tables import labels
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.grid import BLANK, Grid
from fertjax.data.tables.numbers import NO_VALUE, number
from fertjax.data.tables.options import CARRIED_ROLES, TableOptions
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import InputError, warn

STANDARD = ("country", "year", "cohort", "region", PROVENANCE)
"""Other parts of the package look for these, so their letter case is evened out."""

MISSING = (*NO_VALUE, "-")


def other_columns(table: Table, taken: Sequence[int], keys: Sequence[int]) -> list[int]:
    """Return the columns that may be carried. A sole key with a name such as `survey` is not one."""
    if len(keys) == 1 and labels.rank(table.names[keys[0]], "survey") is not None:
        taken = [*taken, *keys]
    return [place for place, name in enumerate(table.names) if name and place not in taken]


def carried_columns(
    table: Table, entries: Entries, consumed: Collection[str], options: TableOptions
) -> pd.DataFrame:
    """Return a row for each survey, with the columns whose filled cells agree within every survey."""
    body = entries.faults.body
    survey = entries.survey_of_row
    columns: dict[str, object] = {}
    if table.sections is not None:
        columns["section"] = pd.array(table.sections[entries.first_row], dtype="string")
    given = {place: name for role, name in CARRIED_ROLES.items() for place in table.given(role, options)}
    for place in dict.fromkeys([*entries.carried, *given]):
        name = table.names[place]
        name = name.lower() if name.lower() in STANDARD else name
        if place in given:
            name = given[place]
        elif name in given.values() or options.columns.get(name.lower(), "").lower() == NO_COLUMN:
            name = f"input_{name}"
        elif name in consumed or name.lower() in ("survey", "parity", "count"):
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
        elif place in given and not (entries.per_woman and name == "ages"):
            raise InputError(
                f"{body.location(int(varies.argmax()))}: {table.names[place]} varies within a survey, so it "
                f"cannot be its {name}; add it to the columns of --columns survey=COLUMN+COLUMN"
            )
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
