"""Tell the tables of one run apart by their files' names, and give them the countries of `--country`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from fertjax.data.checks import countries_merged_by
from fertjax.data.countries import country_in
from fertjax.data.histograms import Histograms
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.text import legible
from fertjax.runtime.errors import listed, warn

POPULATION_COLUMNS = frozenset({"country", "population"})


def _stems(paths: Sequence[str]) -> list[str]:
    """The files' names, with their folders' where they would be alike."""
    files = [PurePath(re.sub(r"(?i)\.gz$", "", legible(path))) for path in paths]
    stems = [file.stem for file in files]
    return stems if len(set(stems)) == len(stems) else [f"{file.parent.name} {file.stem}" for file in files]


def countries_of_files(paths: Sequence[str]) -> list[str] | None:
    """The country in each file's name, if all have one, as do ceb_Spain.csv and Peru-2017.csv."""
    countries = [country for stem in _stems(paths) if (country := country_in(stem))]
    return countries if len(countries) == len(paths) else None


def _labels_of_files(paths: Sequence[str]) -> list[str]:
    """Each file's name, less the words that all of them share."""
    words = [re.split(r"[\s_.-]+", stem.strip()) for stem in _stems(paths)]
    shared = set.intersection(*map(set, words))
    own = [" ".join(word for word in some if word not in shared) for some in words]
    return own if all(own) else _stems(paths)


def lacks_population(table: Histograms) -> bool:
    """Whether a table does not say whose it is."""
    return not POPULATION_COLUMNS & set(map(str.lower, table.carried.columns))


def warn_of_one_population(paths: Sequence[str]) -> None:
    """For a method that follows each population over time, of the tables that name none."""
    if len(paths) > 1:
        warn(
            f"{listed(paths)}: these tables name no country, so they are one population; --country "
            "FILE=CODE separates them"
        )


def named_by_files(given: Sequence[Histograms], options: SurveyOptions) -> list[Histograms]:
    """The tables, with a country and with distinct surveys where each population has a file of its own."""
    tables = [_with_given_country(table, options) for table in given]
    from_files = [k for k, table in enumerate(given) if len(table.sources) == 1 and lacks_population(table)]
    nameless = [k for k in from_files if lacks_population(tables[k])]
    if _has_copies(tables) or len(from_files) < 2:
        return _with_distinct_names(tables)
    countries = countries_of_files([tables[k].sources[0].name for k in nameless])
    for k, country in zip(nameless, countries or (), strict=False):
        tables[k] = _described(tables[k], {"country": country}, prefix=None, overrule=False)
    labels = _labels_of_files([tables[k].sources[0].name for k in from_files])
    if not _clash(_with_distinct_names(tables)) or len(set(labels)) < len(labels):
        return _with_distinct_names(tables)
    are_years = all(re.fullmatch(r"(?:18|19|20)\d\d", label) for label in labels)
    for k, label in zip(from_files, labels, strict=True):
        column = {"year": int(label)} if are_years else {"country": label}
        tables[k] = _described(tables[k], column, prefix=label, overrule=False)
    if nameless and not countries and not are_years:
        warn(f"the tables' surveys share names, so each file is a population of its own: {listed(labels)}")
    return tables


def _clash(tables: Sequence[Histograms]) -> set[str]:
    uses = Counter(name for table in tables for name in table.surveys)
    return {name for name, count in uses.items() if count > 1}


def _with_distinct_names(tables: list[Histograms]) -> list[Histograms]:
    """Surveys of the same name get their countries in front, unless they are copies."""
    clash = set() if _has_copies(tables) else _clash(tables)
    return [_with_countries_in_names(table) if clash & set(table.surveys) else table for table in tables]


def _has_copies(tables: Sequence[Histograms]) -> bool:
    """Whether one histogram is in two files, which no new name may hide."""
    if len(tables) < 2:
        return False
    rows = [
        (name, np.trim_zeros(counts, "b").tobytes())
        for one in tables
        for name, counts in zip(one.surveys, one.counts, strict=True)
    ]
    return len(set(rows)) < len(rows)


def _with_given_country(table: Histograms, options: SurveyOptions) -> Histograms:
    origin = table.sources[0].name if table.sources else ""
    country = options.country_of(origin)
    for message in countries_merged_by(country, table.carried.get("country", ())):
        warn(f"{origin}: {message}")
    return _described(table, {"country": country}, prefix=None, overrule=True) if country else table


def _described(
    table: Histograms, columns: Mapping[str, object], prefix: str | None, overrule: bool
) -> Histograms:
    new = {
        name: pd.array([value] * len(table))
        for name, value in columns.items()
        if overrule or name not in table.carried
    }
    surveys = tuple(f"{prefix} {name}" for name in table.surveys) if prefix else table.surveys
    return replace(table, surveys=surveys, carried=table.carried.assign(**new))


def _with_countries_in_names(table: Histograms) -> Histograms:
    if "country" not in table.carried or table.carried["country"].isna().any():
        return table
    pairs = zip(table.carried["country"].astype(str), table.surveys, strict=True)
    return replace(
        table, surveys=tuple(name if name.startswith(one) else f"{one} {name}" for one, name in pairs)
    )
