"""The plain series in which a demographer sees a survey's faults."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fertjax.data.dating import years_of
from fertjax.data.histories import year_of
from fertjax.data.measures import END_AGE, FIRST_AGE, Domain
from fertjax.data.quality.index import DatedBirths

YEARS_BACK = 25
PARTIAL_END_AGE = 35
"""A survey of women under 50 sees the ages below this for 15 years back."""


def series_of(domain: Domain) -> pd.DataFrame:
    """The columns `series`, `x` and `value`, for all of a survey's women."""
    parts = [pd.DataFrame({"series": name, "x": x, "value": values}) for name, x, values in _series(domain)]
    return pd.concat(parts, ignore_index=True).dropna()


def _series(domain: Domain) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    survey = domain.survey
    weight = domain.weight
    ages = np.arange(max(FIRST_AGE, survey.age.min()), min(END_AGE, survey.age.max() + 1))
    women = np.bincount(survey.age, weight * domain.factor, END_AGE)
    yield "women_by_age", ages, np.bincount(survey.age, minlength=END_AGE)[ages]
    lows = np.unique(ages // 5 * 5)
    children = np.bincount(survey.age, weight * survey.parity, END_AGE)
    children, women = (by_age[:END_AGE].reshape(-1, 5).sum(axis=1)[lows // 5] for by_age in (children, women))
    yield "mean_ceb_by_age", lows, children / np.where(women > 0, women, np.nan)
    if (births := DatedBirths.of(domain)) is None:
        return
    # The years that ended before fieldwork began.
    years = year_of(survey.interview.min()) - np.arange(YEARS_BACK, 0, -1)
    place = years_of(births.date) - years[0]
    shown = (place >= 0) & (place < len(years))
    yield "births_by_year", years, np.bincount(place[shown], minlength=len(years))
    if not survey.mothers_only:
        yield "fertility_by_year", years, _partial_fertility(domain, births, years)


def _partial_fertility(domain: Domain, births: DatedBirths, years: np.ndarray) -> np.ndarray:
    """Each year's births per woman at ages 15-34, by the age reached in the year; NaN if some are unseen."""
    cohort = years_of(domain.survey.born)
    lows = np.arange(FIRST_AGE, PARTIAL_END_AGE + 1, 5)
    edges = np.append(years, years[-1] + 1) - 0.5, lows - 0.5
    year = years_of(births.date)
    born = np.histogram2d(year, year - cohort[births.mother], edges, weights=domain.weight[births.mother])[0]
    cohorts, of_cohort = np.unique(cohort, return_inverse=True)
    sizes = np.bincount(of_cohort, domain.weight * domain.factor)
    each_year, each_cohort = (grid.ravel() for grid in np.meshgrid(years, cohorts))
    lived = np.histogram2d(each_year, each_year - each_cohort, edges, weights=sizes.repeat(len(years)))[0]
    is_seen = (years - cohorts[0] >= PARTIAL_END_AGE - 1) & (years - cohorts[-1] <= FIRST_AGE)
    return np.where(is_seen, 5 * (born / np.where(lived > 0, lived, np.nan)).sum(axis=1), np.nan)
