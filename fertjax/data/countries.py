"""Countries by DHS's codes or ISO's, with their names and the world regions of Hruschka et al. (2019)."""

import csv
import gettext
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.data.examples import BUNDLED
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import listed, warn

REGIONS = {
    "SSA": "Sub-Saharan Africa",
    "SA": "South Asia",
    "SEA": "Southeast Asia",
    "MENA": "Middle East and North Africa",
    "CA": "Europe and Central Asia",
    "LAC": "Latin America and the Caribbean",
    "EA": "East Asia",
    "NAM": "Northern America",
    "OCE": "Oceania",
    "US": "United States",
}

# In ISO 3166 these are Bhutan, Spain, Guam, the Cayman Islands, Lebanon, Moldova, New Caledonia, Nicaragua.
_ELSEWHERE_IN_ISO = frozenset({"BT", "ES", "GU", "KY", "LB", "MD", "NC", "NI"})
_NAMES_OF_THE_US = ("us", "u s", "usa", "u s a", "united states", "united states of america")
_USUAL_NAMES = {
    **dict.fromkeys(("uk", "great britain"), "GB"),
    **{"russia": "RU", "korea": "KR", "ivory coast": "CI", "palestine": "PS", "swaziland": "SZ"},
    **{"macedonia": "MK", "brunei": "BN", "cape verde": "CV", "dr congo": "CD", "burma": "MM"},
}
_PARTS_OF_BRITAIN = ("england and wales", "england", "wales", "scotland", "northern ireland")
_LANGUAGES = ("fr", "es", "pt", "de", "it", "nl", "sv", "da", "fi", "pl", "cs", "hu", "ru", "tr", "id")


class Country(NamedTuple):
    """`region` is a key of `REGIONS`, or empty for a country that is not in the list."""

    name: str
    region: str


@cache
def _dhs_countries() -> Mapping[str, Country]:
    with (BUNDLED / "dhs_countries.csv").open(encoding="utf-8", newline="") as text:
        known = {
            lowercase_words(row[key]): Country(row["name"], row["region"])
            for row in csv.DictReader(text)
            for key in ("code", "name")
        }
    return known | dict.fromkeys(_NAMES_OF_THE_US, known["us"])


@cache
def _iso_countries(languages: tuple[str, ...] = ()) -> Mapping[str, Country]:
    """By both codes, and by name in English and these languages."""
    import pycountry

    with (BUNDLED / "iso_regions.csv").open(encoding="utf-8", newline="") as text:
        region_of = {code: row["region"] for row in csv.DictReader(text) for code in row["codes"].split()}
    catalogues = [
        gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [one], fallback=True) for one in languages
    ]
    known: dict[str, Country] = {}
    entries: Any = pycountry.countries
    for entry in entries:
        names = [
            getattr(entry, field)
            for field in ("common_name", "name", "official_name")
            if field in dict(entry)
        ]
        # A DHS country keeps the name that its code has.
        in_dhs = next(filter(None, (_dhs_countries().get(lowercase_words(name)) for name in names)), None)
        country = in_dhs or Country(names[0], region_of.get(entry.alpha_2, ""))
        translated = [catalogue.gettext(name) for catalogue in catalogues for name in names]
        for key in (entry.alpha_2, entry.alpha_3, *names, *translated):
            known.setdefault(lowercase_words(key), country)
    parts = {
        name: Country(name.title().replace("And", "and"), known["gb"].region) for name in _PARTS_OF_BRITAIN
    }
    return known | parts | {name: known[code.lower()] for name, code in _USUAL_NAMES.items()}


def _in_iso(key: str) -> Country | None:
    """The translations take a moment to load, so they come last."""
    return _iso_countries().get(key) or (_iso_countries(_LANGUAGES).get(key) if len(key) > 3 else None)


def country_in(text: str) -> str | None:
    """The longest run of a text's words that is a country's name, or its code in capitals."""
    words = re.findall(r"[^\W\d_]+", text)[:20]
    runs = [
        " ".join(words[start : start + length])
        for length in range(5, 0, -1)
        for start in range(len(words) - length + 1)
    ]
    keys = {run: lowercase_words(run) for run in runs if len(run) > 3 or run.isupper()}
    return next((run for run, key in keys.items() if key in _dhs_countries() or _in_iso(key)), None)


def identify(countries: Iterable[str]) -> dict[str, Country]:
    """Return the `Country` of each code or name, DHS's before ISO's. An unknown one has no region."""
    known = _dhs_countries()
    given = set(countries)
    codes = sorted(name for name in given if re.fullmatch("[A-Za-z]{2}", name))
    foreign = [code for code in codes if lowercase_words(code) not in known]
    doubtful = sorted(name for name in given if foreign and name.upper() in _ELSEWHERE_IN_ISO)
    if doubtful:
        warn(
            f"the country codes may be ISO's, since DHS has no {listed(foreign)}; so {listed(doubtful)}, "
            "which differ between the two, get no name or region; a column `region` gives them one"
        )

    def country(one: str) -> Country | None:
        key = lowercase_words(one)
        return None if one in doubtful or not key else known.get(key) or _in_iso(key)

    return {one: country(one) or Country(one, "") for one in given}


def names_of_code(code: str) -> tuple[str | None, str | None]:
    """The name that the DHS gives a code, and the one that ISO 3166 does."""
    in_dhs, in_iso = (known.get(code.lower()) for known in (_dhs_countries(), _iso_countries()))
    return in_dhs.name if in_dhs else None, in_iso.name if in_iso else None


def name_if_numbered(country: str | None) -> str | None:
    """The name behind one of ISO's numeric codes, which IPUMS uses; anything else as it is."""
    if not (country and country.isdecimal()):
        return country
    import pycountry

    entry = pycountry.countries.get(numeric=country.zfill(3))
    return _iso_countries()[entry.alpha_3.lower()].name if entry else country


def is_ambiguous(code: str) -> bool:
    """Whether DHS and ISO give this code to different countries."""
    return code.upper() in _ELSEWHERE_IN_ISO


def country_key(name: Any) -> str:
    """The same for spellings that differ in case or punctuation, and for all names of the US."""
    key = lowercase_words(name)
    return "us" if key in _NAMES_OF_THE_US else key


def is_us(table: pd.DataFrame) -> Bool[np.ndarray, " row"]:
    """Which rows have the United States as their `country`; none if there is no such column."""
    if "country" not in table:
        return np.zeros(len(table), dtype=bool)
    return np.array([country_key(name) == "us" for name in table["country"]], dtype=bool)


def one_spelling(countries: pd.Series) -> pd.Series:
    """Spell each country as it first appears, so that a stray `ke` or `KE.` does not split a series."""
    first: dict[str, str] = {}
    spelling = {one: first.setdefault(country_key(one) or one, one) for one in countries.unique()}
    if merged := [f"{one!r} as {usual!r}" for one, usual in spelling.items() if one != usual]:
        warn(f"these spellings are taken as one country: {listed(merged)}")
    return countries.map(spelling).astype("string")
