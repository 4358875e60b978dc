"""The names under which people read of places. Tables keep the codes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.countries import is_ambiguous, names_of_code

_RECODE = re.compile(r"(?:^|[/\\])([A-Z]{2})(?:IR|BR|KR|SR)[^/\\]*$", re.IGNORECASE)
"""A file of the DHS or the WFS, whose codes are not ISO's."""
_COLUMNS = ("population", "other", "non_migrants_of")


def country_names(countries: Iterable[Any], files: Iterable[str] = ()) -> dict[str, str]:
    """The name behind each code that leaves no doubt. NI is Niger in the DHS, and Nicaragua in ISO 3166."""
    codes = {code for code in set(countries) if isinstance(code, str) and re.fullmatch("[A-Za-z]{2,3}", code)}
    readings = {code: names_of_code(code) for code in codes}
    of_recodes = {match[1].upper() for name in files if (match := _RECODE.search(name))}
    only_dhs_has = any(dhs and not iso for dhs, iso in readings.values())
    only_iso_has = any(iso and not dhs for dhs, iso in readings.values())
    names = {}
    for code, (dhs, iso) in readings.items():
        if code.upper() in of_recodes or (only_dhs_has and not only_iso_has):
            names[code] = dhs
        elif not is_ambiguous(code):
            names[code] = dhs or iso
    return {code: name for code, name in names.items() if name}


def population_names(populations: Iterable[tuple[str, Any]], files: Iterable[str] = ()) -> dict[str, str]:
    """From each population with its country, the names of those that start with a code: "Kenya, urban"."""
    country_of = dict(populations)
    countries, names = country_names(country_of.values(), files), {}
    for population, country in country_of.items():
        code, _, group = population.partition(" ")
        if code == country and code in countries:
            names[population] = f"{countries[code]}, {group}" if group else countries[code]
    uses = Counter(names.get(population, population) for population in country_of)
    return {population: name for population, name in names.items() if uses[name] == 1}


def with_names(tables: Mapping[str, pd.DataFrame], run: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables with each population under the name that `run["places"]` gives it, for showing."""
    places = run.get("places", {})

    def named(table: pd.DataFrame) -> pd.DataFrame:
        columns = [column for column in _COLUMNS if column in table and places]
        return table.assign(**{name: table[name].map(lambda one: places.get(one, one)) for name in columns})

    return {name: named(table) for name, table in tables.items()}


def with_sure_names(table: pd.DataFrame, sure: Mapping[str, str]) -> pd.DataFrame:
    """A table of declines reads a doubtful code as the DHS's. For showing, its `name` is then the code."""
    if "country" not in table or "name" not in table:
        return table
    is_doubtful = [is_ambiguous(str(code)) and code not in sure for code in table["country"]]
    return table.assign(name=table["name"].where(~np.array(is_doubtful, bool), table["country"]))


def countries_of_surveys(surveys: pd.DataFrame, run: Mapping[str, Any]) -> dict[str, str]:
    """`country_names` for a table's column `country`, and a run's files."""
    return country_names(surveys.get("country", ()), (source["name"] for source in run.get("inputs", ())))


def places_of_surveys(surveys: pd.DataFrame, run: Mapping[str, Any]) -> pd.Series:
    """Each row's country by name if that is known, or else as it was given; empty if it has none."""
    countries = surveys.reindex(columns=["country"])["country"].astype("string").fillna("").astype(object)
    names = countries_of_surveys(surveys, run)
    return countries.map(lambda country: names.get(country, country))


def surveys_with_places(surveys: pd.DataFrame, run: Mapping[str, Any]) -> dict[str, str]:
    """Each survey as a sentence names it: "Senegal (SN1986)", unless its own name says where it is."""
    pairs = zip(surveys["survey"], places_of_surveys(surveys, run), strict=True)
    return {survey: survey if place in survey else f"{place} ({survey})" for survey, place in pairs}
