"""The groups and the regression terms, from the columns that describe each survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.countries import identify, one_spelling
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import InputError, listed, warn

MOST_TERMS = 20
NEW = -1
"""The place of a group that the fit has not seen."""


class Term(NamedTuple):
    """A numeric column centred at `reference`; or the indicator of `category`, with baseline `reference`."""

    column: str
    category: str | None
    reference: Any
    scale: float
    """The standard deviation of a number, and 1 for a category."""

    @property
    def name(self) -> str:
        return self.column if self.category is None else f"{self.column}={self.category}"


class Level(NamedTuple):
    column: str
    labels: Sequence[str]
    parents: Sequence[int]
    """The place of each group's wider group; zero in the widest level."""


@dataclass(frozen=True)
class Design:
    """Levels run from the widest groups to the narrowest. Tables are indexed by the surveys' names."""

    levels: tuple[Level, ...]
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, table: pd.DataFrame, groups: Sequence[str], covariates: Sequence[str]) -> "Design":
        """The surveys' design. Refuses what cannot be fitted, and warns of what is not identified."""
        if len(table) < 2:
            raise InputError("pooling needs at least 2 surveys, and the inputs hold 1")
        group_columns = [group_labels(table, name) for name in groups]
        by_name = {column.name: column for column in group_columns}
        levels = _levels(sorted(by_name.values(), key=pd.Series.nunique))
        covariate_columns = [_column(table, name, "a covariate") for name in covariates]
        columns = {column.name: column for column in covariate_columns}
        if both := [name for name in columns if name in by_name]:
            raise InputError(f"{listed(both)} cannot both define groups and be a covariate; choose one")
        terms = tuple(term for column in columns.values() for term in _terms(_require_filled(column)))
        if len(terms) > MOST_TERMS:
            raise InputError(
                f"the covariates make {len(terms)} terms, one for each number and each category but the "
                f"first, and the limit is {MOST_TERMS}; give a column of many categories to --pool"
            )
        design = cls(levels, terms)
        if np.linalg.matrix_rank(design.matrix(table) * design.units[:, None], rtol=1e-6) <= len(terms):
            warn(
                f"of {listed(list(columns))}, one follows from the others; only the prior parts their slopes"
            )
        return design

    @property
    def level_names(self) -> list[str]:
        """The levels that have a standard deviation: the groups', and then the surveys'."""
        return [*(level.column for level in self.levels), "survey"]

    @property
    def units(self) -> Float[np.ndarray, " term"]:
        """One unit of the constant and of each term, in standard deviations."""
        return 1 / np.array([1, *(term.scale for term in self.terms)])

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "term survey"]:
        """The constant, and each term in its column's own units."""
        rows: list[np.ndarray] = [np.ones(len(table))]
        for term in self.terms:
            column = _require_filled(_column(table, term.column, "a covariate"))
            if term.category is None:
                rows.append(_numbers(column) - term.reference)
                continue
            known = [term.reference, *(other.category for other in self.terms if other.column == term.column)]
            text = _text(column)
            if unknown := sorted(set(text) - set(known)):
                raise InputError(f"the fit has no {term.column} {unknown[0]!r}; it has {listed(known, 21)}")
            rows.append((text == term.category).to_numpy(float))
        return np.array(rows)

    def places(self, table: pd.DataFrame) -> list[Int[np.ndarray, " survey"]]:
        """Each survey's group at each level. A known group implies the wider ones; any other is `NEW`."""
        places = []
        implied = np.full(len(table), NEW)
        for level in reversed(self.levels):
            place = np.full(len(table), NEW)
            if (implied == NEW).any() or has_column(table, level.column):
                labels = group_labels(table, level.column, may_be_blank=True)
                key = _country_key if level.column == "country" else str
                known = {key(label): index for index, label in enumerate(level.labels)}
                place = np.array([known.get(key(label), NEW) for label in labels.fillna("")])
                if (clash := (implied != NEW) & (place != implied) & labels.notna().to_numpy()).any():
                    row = int(clash.argmax())
                    raise InputError(
                        f"survey {table.index[row]!r} has {level.column} {labels.iloc[row]!r}, but in the "
                        f"fit its narrower group lies in {level.labels[implied[row]]!r}"
                    )
            place = np.where(implied == NEW, place, implied).astype(np.int32)
            places.append(place)
            implied = np.where(place == NEW, NEW, np.array(level.parents)[place])
        return places[::-1]


def _country_key(name: str) -> str:
    return lowercase_words(name) or name


def _find_column(table: pd.DataFrame, name: str) -> str | None:
    if name in table:
        return name
    matches = [column for column in table.columns if str(column).lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def _column(table: pd.DataFrame, name: str, use: str) -> pd.Series:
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
        countries = _text(_column(table, "country", "groups")).fillna("")
        known = identify(countries)
        regionless = sorted(country for country in known if not known[country].region)
        if regionless and not may_be_blank:
            raise InputError(
                f"fertjax knows no region for the country {listed(regionless)}; give a column region"
            )
        return _text(countries.map(lambda country: known[country].region)).rename("region")
    labels = _text(_column(table, name, "groups"))
    if may_be_blank:
        return labels
    return one_spelling(_require_filled(labels)) if labels.name == "country" else _require_filled(labels)


def _text(column: pd.Series) -> pd.Series:
    """The column as stripped text, in which 7 and 7.0 are the same label and a blank is missing."""
    text = column.convert_dtypes().astype("string").str.strip()
    return text.mask(text.fillna("") == "")


def _require_filled(column: pd.Series) -> pd.Series:
    if lacking := list(compress(column.index, _text(column).isna())):
        raise InputError(
            f"{column.name} is blank for survey {listed(lacking)}; fill it in, or leave them out"
        )
    return column


def _numbers(column: pd.Series) -> Float[np.ndarray, " survey"]:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~(np.abs(values) < 1e100)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{column.name} of survey {column.index[row]!r} is {str(column.iloc[row])!r}, not a number"
        )
    return values


def _terms(column: pd.Series) -> list[Term]:
    name, text = str(column.name), _text(column)
    if text.nunique() < 2:
        raise InputError(f"{name} is {text.iloc[0]} in every survey, so it can have no slope; leave it out")
    # One stray word must not turn a column of numbers into categories.
    if text.str.fullmatch(r"[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?\s*%?").mean() >= 0.5:
        values = _numbers(column)
        return [Term(name, None, float(values.mean()), float(values.std()) or 1.0)]
    first, *others = sorted(text.unique())
    return [Term(name, category, first, 1.0) for category in others]


def _levels(columns: Sequence[pd.Series]) -> tuple[Level, ...]:
    levels: list[Level] = []
    for depth, column in enumerate(columns):
        labels = sorted(column.unique())
        parents = [0] * len(labels)
        if depth:
            wider = columns[depth - 1].groupby(column.to_numpy()).unique()
            if split := [label for label in labels if len(wider[label]) > 1]:
                raise InputError(
                    f"--pool takes nested groups, but {column.name} {split[0]!r} lies in more than one "
                    f"{levels[-1].column} ({listed(list(wider[split[0]]))}); give one column to --covariates"
                )
            places = {label: place for place, label in enumerate(levels[-1].labels)}
            parents = [places[wider[label][0]] for label in labels]
        if len(labels) in (len(levels[-1].labels) if levels else 1, len(column)):
            why = "only one group" if len(labels) == 1 else "as many groups as the level next to it"
            warn(f"{column.name} has {why}, so the spread between its groups is mostly the prior's")
        levels.append(Level(str(column.name), labels, parents))
    return tuple(levels)
