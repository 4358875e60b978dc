"""The DHS Program's country codes, with names and the world regions of Hruschka et al. (2019)."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.data.examples import BUNDLED
from fertjax.data.tables.labels import lowercase_words
from fertjax.runtime.errors import listed, warn

REGIONS = {
    "SSA": "Sub-Saharan Africa",
    "SA": "South Asia",
    "SEA": "Southeast Asia",
    "MENA": "Middle East and North Africa",
    "CA": "Europe and Central Asia",
    "LAC": "Latin America and the Caribbean",
    "OCE": "Oceania",
    "US": "United States",
}

# In ISO 3166 these are Bhutan, Spain, Guam, the Cayman Islands, Lebanon, Moldova, New Caledonia, Nicaragua.
_ELSEWHERE_IN_ISO = frozenset({"BT", "ES", "GU", "KY", "LB", "MD", "NC", "NI"})
_NAMES_OF_THE_US = ("us", "u s", "usa", "u s a", "united states", "united states of america")


class Country(NamedTuple):
    """`region` is a key of `REGIONS`, or empty for a country that is not in the list."""

    name: str
    region: str


def identify(countries: Iterable[str]) -> dict[str, Country]:
    """Return the `Country` of each DHS code or name. An unknown one is its own name, with no region."""
    with (BUNDLED / "dhs_countries.csv").open(encoding="utf-8", newline="") as text:
        known = {
            lowercase_words(row[key]): Country(row["name"], row["region"])
            for row in csv.DictReader(text)
            for key in ("code", "name")
        }
    known |= dict.fromkeys(_NAMES_OF_THE_US, known["us"])
    given = set(countries)
    codes = sorted(name for name in given if re.fullmatch("[A-Za-z]{2}", name))
    foreign = [code for code in codes if lowercase_words(code) not in known]
    doubtful = sorted(name for name in given if foreign and name.upper() in _ELSEWHERE_IN_ISO)
    if doubtful:
        warn(
            f"the country codes may be ISO's, since DHS has no {listed(foreign)}; so {listed(doubtful)}, "
            "which differ between the two, get no name or region; a column `region` gives them one"
        )
        known = {key: country for key, country in known.items() if key.upper() not in _ELSEWHERE_IN_ISO}
    return {one: known.get(lowercase_words(one), Country(one, "")) for one in given}


def is_us(table: pd.DataFrame) -> Bool[np.ndarray, " row"]:
    """Which rows have the United States as their `country`; none if there is no such column."""
    if "country" not in table:
        return np.zeros(len(table), dtype=bool)
    return np.array([lowercase_words(name) in _NAMES_OF_THE_US for name in table["country"]], dtype=bool)


def one_spelling(countries: pd.Series) -> pd.Series:
    """Spell each country as it first appears, so that a stray `ke` or `KE.` does not split a series."""
    first: dict[str, str] = {}
    spelling = {one: first.setdefault(lowercase_words(one) or one, one) for one in countries.unique()}
    if merged := [f"{one!r} as {usual!r}" for one, usual in spelling.items() if one != usual]:
        warn(f"countries that differ only in case, accents or punctuation are one: {listed(merged)}")
    return countries.map(spelling).astype("string")
