"""Tell the tables of one run apart by their files' names, and give them the countries of `--country`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from fertjax.data.countries import is_country
from fertjax.data.histograms import Histograms
from fertjax.data.survey_options import SurveyOptions
from fertjax.runtime.errors import listed, warn

POPULATION_COLUMNS = frozenset({"country", "population"})


def file_labels(paths: Sequence[str]) -> list[str]:
    """What sets each file's name apart: Spain and Ireland, for parity_Spain.csv and parity_Ireland.csv."""
    files = [PurePath(re.sub(r"(?i)\.gz$", "", path)) for path in paths]
    stems = [file.stem for file in files]
    if len(set(stems)) < len(stems):
        stems = [f"{file.parent.name} {file.stem}" for file in files]
    words = [re.split(r"[\s_.]+", stem.strip()) for stem in stems]
    shared = set.intersection(*map(set, words))
    own = [" ".join(word for word in some if word not in shared) for some in words]
    # Names such as South Africa and South Korea must stay whole.
    return own if all(own) and not all(map(is_country, stems)) else stems


def named_by_files(tables: Sequence[Histograms], options: SurveyOptions) -> list[Histograms]:
    """The tables, with a country and with distinct surveys where each population has a file of its own."""
    tables = [_with_given_country(table, options) for table in tables]
    from_files = [k for k, table in enumerate(tables) if len(table.sources) == 1]
    uses = Counter(name for table in tables for name in table.surveys)
    clashing = {k for k in from_files if any(uses[name] > 1 for name in tables[k].surveys)}
    nameless = [
        k for k in from_files if not POPULATION_COLUMNS & set(map(str.lower, tables[k].carried.columns))
    ]
    if len(nameless) > 1 and not _has_copies([tables[k] for k in nameless]):
        labels = file_labels([tables[k].sources[0].name for k in nameless])
        are_countries = all(map(is_country, labels))
        if len(set(labels)) == len(labels) and (are_countries or clashing & set(nameless)):
            is_dated = all(re.fullmatch(r"(?:18|19|20)\d\d", label) for label in labels)
            for k, label in zip(nameless, labels, strict=True):
                column = {"year": int(label)} if is_dated else {"country": label}
                tables[k] = _described(tables[k], column, prefix=label if clashing else None, overrule=False)
            if not are_countries and not is_dated:
                warn(
                    "the tables' surveys share names, so each file is a population of its own: "
                    f"{listed(labels)}"
                )
    # Tables that say whose they are need only longer names.
    uses = Counter(name for table in tables for name in table.surveys)
    return [
        _with_countries_in_names(one) if any(uses[name] > 1 for name in one.surveys) else one
        for one in tables
    ]


def _has_copies(tables: Sequence[Histograms]) -> bool:
    """Whether one histogram is in two files, which no new name may hide."""
    rows = [
        (name, np.trim_zeros(counts, "b").tobytes())
        for one in tables
        for name, counts in zip(one.surveys, one.counts, strict=True)
    ]
    return len(set(rows)) < len(rows)


def _with_given_country(table: Histograms, options: SurveyOptions) -> Histograms:
    country = options.country_of(table.sources[0].name if table.sources else "")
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
