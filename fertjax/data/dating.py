"""Birth cohorts, dated from a label or from a survey's year and ages; and five-year periods."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data import roles
from fertjax.data.histograms import Histograms

LAST_COHORT = 2200
PERIOD_YEARS = 5


class Dating(NamedTuple):
    """When a histogram's women were surveyed and born. An unknown number is NaN."""

    year: float
    ages: str
    cohort: float
    youngest_age: float


def birth_cohort(year: float, youngest_age: int, oldest_age: int) -> float:
    """The cohort of an age group: the year of the survey less the middle age, rounded down."""
    return year - (youngest_age + oldest_age) // 2


def parse_cohort(cell: Any) -> float:
    """A year of birth, or the middle of a range such as 1950-1954 or 1950-54; else NaN."""
    if match := re.fullmatch(r"(\d{4})\s*(?:[-/\u2010-\u2015]|to)\s*(\d{4}|\d\d)", str(cell)):
        low, high = int(match[1]), int(match[2])
        high = high if len(match[2]) == 4 else low + (high - low) % 100
        return (low + high) / 2 if low <= high <= min(low + 25, LAST_COHORT) else np.nan
    if re.fullmatch(r"\d{1,4}([.,]\d\d?|\.\d{4,})?", str(cell)):
        year = float(str(cell).replace(",", "."))
        return year if year <= LAST_COHORT else np.nan
    return np.nan


def date_histograms(histograms: Histograms) -> list[Dating]:
    """Each histogram's dates, from a readable `cohort`, or else from `year` and the first two of `ages`."""
    carried = histograms.carried
    usual = {
        "cohort": [name for name in carried.columns if roles.names_cohort(name)],
        "age": [name for name in carried.columns if roles.names_age(name)],
    }
    renamed = {
        names[0]: role
        for role, names in usual.items()
        if names and role not in carried and "ages" not in names
    }
    cells = carried.rename(columns=renamed).reindex(columns=["cohort", "year", "ages", "age"]).astype(object)
    return [_dating(*row) for row in cells.where(cells.notna(), None).to_numpy()]


def _dating(cohort_cell: Any, year_cell: Any, ages_cell: Any, age_cell: Any) -> Dating:
    year = float(pd.to_numeric(year_cell, errors="coerce"))
    ages = str(ages_cell or age_cell or "")
    limits = [int(age) for age in re.findall(r"\d+", ages)]
    cohort = parse_cohort(cohort_cell)
    if np.isnan(cohort) and len(limits) >= 2:
        cohort = birth_cohort(year, limits[0], limits[1])
    if limits:
        return Dating(year, ages, cohort, limits[0])
    # The year 0 stands for an unknown one, and so tells nothing of the women's age.
    return Dating(year, ages, cohort, year - cohort if year else np.nan)


def january_of(year: Sequence[int] | int | np.ndarray) -> Int[np.ndarray, "..."]:
    """The century month of January."""
    return 12 * (np.asarray(year) - 1900) + 1


def years_of(months: Int[np.ndarray, " date"]) -> Int[np.ndarray, " date"]:
    """The calendar years of century months."""
    return 1900 + (months.astype(int) - 1) // 12


def period_label(start: int) -> str:
    """The period that begins in this year, written as 1985-89."""
    return f"{start}-{(start + PERIOD_YEARS - 1) % 100:02}"


def without_excluded(indicators: pd.DataFrame) -> pd.DataFrame:
    """The rows of the periods that are not marked as excluded."""
    return indicators[indicators["excluded"] != 1] if "excluded" in indicators else indicators
