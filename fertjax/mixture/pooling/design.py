"""The regression that each pooled parameter follows: its terms, its groups, and what varies between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.mixture.pooling.columns import as_numbers, as_text, column_of, group_labels, require_filled
from fertjax.mixture.pooling.groups import Level, levels_of, places_in
from fertjax.mixture.pooling.spline import Spline
from fertjax.runtime.errors import InputError, listed, warn

MOST_TERMS = 20
BLOCK_SURVEYS = 100
SURVEY, COHORT = "survey", "cohort"
ALL = "all"
"""Stands for a level and for a group in the names of the curve that all surveys share."""


class Term(NamedTuple):
    """A numeric column centred at `reference`; or the indicator of `category`, with baseline `reference`."""

    column: str
    category: str | None
    reference: Any
    scale: float
    """The standard deviation of a number, and 1 for a category."""
    varies: bool = False
    """Whether each group has a slope of its own."""

    @property
    def name(self) -> str:
        return self.column if self.category is None else f"{self.column}={self.category}"


class Spread(NamedTuple):
    """A standard deviation that each block of parameters has."""

    kind: str
    """`sd` of the offsets, `slope_sd` or `curve_sd`."""
    level: str
    term: Term | None = None

    @property
    def name(self) -> str:
        return self.level if self.term is None else f"{self.level}:{self.term.name}"


class Rows(NamedTuple):
    """What a design makes of a table of surveys."""

    terms: Float[np.ndarray, "term survey"]
    varying: Float[np.ndarray, "varying_term survey"]
    waves: Float[np.ndarray, "wave survey"]
    variance_beyond: Float[np.ndarray, " survey"]
    places: Int[np.ndarray, "level survey"]

    def take(self, surveys: Any) -> "Rows":
        return Rows._make(array[..., surveys] for array in self)

    def blocks(self) -> list["Rows"]:
        """Few enough surveys at a time to hold all their draws."""
        starts = range(0, self.terms.shape[1], BLOCK_SURVEYS)
        return [self.take(slice(start, start + BLOCK_SURVEYS)) for start in starts]


@dataclass(frozen=True)
class Design:
    """Levels run from the fewest groups to the most. Tables are indexed by the surveys' names."""

    levels: tuple[Level, ...]
    terms: tuple[Term, ...]
    spline: Spline | None = None

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        groups: Sequence[str],
        covariates: Sequence[str],
        slopes: Sequence[str] = (),
        smooth: bool = False,
    ) -> "Design":
        """The surveys' design. Refuses what cannot be fitted, and warns of what is not identified."""
        if len(table) < 2:
            raise InputError("pooling needs at least 2 surveys, and the inputs hold 1")
        by_name = {column.name: column for column in (group_labels(table, name) for name in groups)}
        levels = levels_of(list(by_name.values()))
        columns = {column.name: column for column in (_covariate(table, name) for name in covariates)}
        if both := [name for name in columns if name in by_name]:
            raise InputError(f"{listed(both)} cannot both define groups and be a covariate; choose one")
        varying = {_covariate(table, name).name for name in slopes}
        terms = tuple(term for name, column in columns.items() for term in _terms(column, name in varying))
        if len(terms) > MOST_TERMS:
            raise InputError(
                f"the covariates make {len(terms)} terms, one for each number and each category but the "
                f"first, and the limit is {MOST_TERMS}; give a column of many categories to --pool"
            )
        design = cls(levels, terms, Spline.over(cohorts_of(table)) if smooth else None)
        if np.linalg.matrix_rank(design.matrix(table) * design.units[:, None], rtol=1e-6) <= len(terms):
            warn(
                f"of {listed(list(columns))}, one follows from the others, so the data cannot tell their "
                "slopes apart"
            )
        return design

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Design":
        """The inverse of `asdict`. A level that names no wider one is nested in the level before it."""
        levels = (
            Level._make(
                fields if len(fields) == len(Level._fields) else [*fields, depth - 1 if depth else None]
            )
            for depth, fields in enumerate(record["levels"])
        )
        spline = Spline._make(record["spline"]) if record.get("spline") else None
        return cls(tuple(levels), tuple(Term(*fields) for fields in record["terms"]), spline)

    @property
    def level_names(self) -> list[str]:
        """The levels that have offsets: the groups', and then the surveys'."""
        return [*(level.column for level in self.levels), SURVEY]

    @property
    def varying(self) -> list[Term]:
        return [term for term in self.terms if term.varies]

    @property
    def waves(self) -> int:
        return self.spline.waves if self.spline else 0

    @property
    def spreads(self) -> list[Spread]:
        groupings = [level.column for level in self.levels]
        return [
            *(Spread("sd", name) for name in self.level_names),
            *(Spread("slope_sd", name, term) for name in groupings for term in self.varying),
            *(Spread("curve_sd", name) for name in (ALL, *groupings) if self.spline),
        ]

    @property
    def units(self) -> Float[np.ndarray, " term"]:
        """One unit of the constant and of each term, in standard deviations."""
        return 1 / np.array([1, *(term.scale for term in self.terms)])

    @property
    def group_units(self) -> Float[np.ndarray, " column"]:
        """Likewise for the rows of `group_matrix`."""
        return 1 / np.array([1, *(term.scale for term in self.varying), *[1] * self.waves])

    @property
    def spread_units(self) -> Float[np.ndarray, " spread"]:
        """Likewise for the terms whose slopes the `spreads` describe, and 1 for the other spreads."""
        return 1 / np.array([spread.term.scale if spread.term else 1 for spread in self.spreads])

    def matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "term survey"]:
        """The constant, and each term in its column's own units."""
        rows: list[np.ndarray] = [np.ones(len(table))]
        for term in self.terms:
            column = _covariate(table, term.column)
            if term.category is None:
                rows.append(as_numbers(column) - term.reference)
                continue
            known = [term.reference, *(other.category for other in self.terms if other.column == term.column)]
            text = as_text(column)
            if unknown := sorted(set(text) - set(known)):
                raise InputError(f"the fit has no {term.column} {unknown[0]!r}; it has {listed(known, 21)}")
            rows.append((text == term.category).to_numpy(float))
        return np.array(rows)

    def basis(self, table: pd.DataFrame) -> Float[np.ndarray, "wave survey"]:
        """The spline's waves; none without one."""
        return self.spline.basis(cohorts_of(table)) if self.spline else np.empty((0, len(table)))

    def group_matrix(self, table: pd.DataFrame) -> Float[np.ndarray, "column survey"]:
        """What each group has a coefficient for: the constant, the terms that vary, and the waves."""
        is_own = [True, *(term.varies for term in self.terms)]
        return np.vstack([self.matrix(table)[is_own], self.basis(table)])

    def group_spreads(self, level: Level) -> list[int]:
        """The place in `spreads` of each of those coefficients."""
        slopes = [Spread("slope_sd", level.column, term) for term in self.varying]
        own = [Spread("sd", level.column), *slopes, *[Spread("curve_sd", level.column)] * self.waves]
        return list(map(self.spreads.index, own))

    def places(self, table: pd.DataFrame) -> list[Int[np.ndarray, " survey"]]:
        return places_in(self.levels, table)

    def rows(self, table: pd.DataFrame) -> Rows:
        terms, places = self.matrix(table), np.array(self.places(table), int).reshape(-1, len(table))
        varying = terms[[False, *(term.varies for term in self.terms)]]
        beyond = self.spline.variance_beyond(cohorts_of(table)) if self.spline else np.zeros(len(table))
        return Rows(terms, varying, self.basis(table), beyond, places)


def cohorts_of(table: pd.DataFrame) -> Float[np.ndarray, " survey"]:
    return as_numbers(_covariate(table, COHORT))


def _covariate(table: pd.DataFrame, name: str) -> pd.Series:
    return require_filled(column_of(table, name, "a covariate"))


def _terms(column: pd.Series, varies: bool) -> list[Term]:
    name, text = str(column.name), as_text(column)
    if text.nunique() < 2:
        raise InputError(f"{name} is {text.iloc[0]} in every survey, so it can have no slope; leave it out")
    # One stray word must not turn a column of numbers into categories.
    if text.str.fullmatch(r"[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?\s*%?").mean() >= 0.5:
        values = as_numbers(column)
        return [Term(name, None, float(values.mean()), float(values.std()) or 1.0, varies)]
    first, *others = sorted(text.unique())
    return [Term(name, category, first, 1.0, varies) for category in others]
