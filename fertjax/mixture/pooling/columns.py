"""The columns that describe each survey, as labels or as numbers. Tables are indexed by survey."""

from itertools import compress

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.countries import identify, one_spelling
from fertjax.runtime.errors import InputError, listed


def _find_column(table: pd.DataFrame, name: str) -> str | None:
    if name in table:
        return name
    matches = [column for column in table.columns if str(column).lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def column_of(table: pd.DataFrame, name: str, use: str) -> pd.Series:
    if (match := _find_column(table, name)) is None:
        raise InputError(
            f"there is no column {name!r} to serve as {use}; the columns that are constant within "
            f"each survey are: {listed(list(table.columns), 30) or 'none'}"
        )
    return table[match]


def has_column(table: pd.DataFrame, name: str) -> bool:
    return _find_column(table, name) is not None


def group_labels(table: pd.DataFrame, name: str, may_be_blank: bool = False) -> pd.Series:
    """A column as text. Without a column `region`, the world regions follow from the countries."""
    if name.lower() == "region" and not has_column(table, name) and has_column(table, "country"):
        countries = as_text(column_of(table, "country", "groups")).fillna("")
        known = identify(countries)
        regionless = sorted(country for country in known if not known[country].region)
        if regionless and not may_be_blank:
            raise InputError(
                f"fertjax knows no region for the country {listed(regionless)}; give a column region"
            )
        return as_text(countries.map(lambda country: known[country].region)).rename("region")
    labels = as_text(column_of(table, name, "groups"))
    if may_be_blank:
        return labels
    return one_spelling(require_filled(labels)) if labels.name == "country" else require_filled(labels)


def as_text(column: pd.Series) -> pd.Series:
    """The column as stripped text, in which 7 and 7.0 are the same label and a blank is missing."""
    text = column.convert_dtypes().astype("string").str.strip()
    return text.mask(text.fillna("") == "")


def require_filled(column: pd.Series) -> pd.Series:
    if lacking := list(compress(column.index, as_text(column).isna())):
        raise InputError(
            f"{column.name} is blank for survey {listed(lacking)}; fill it in, or leave them out"
        )
    return column


def as_numbers(column: pd.Series) -> Float[np.ndarray, " survey"]:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~(np.abs(values) < 1e100)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{column.name} of survey {column.index[row]!r} is {str(column.iloc[row])!r}, not a number"
        )
    return values
