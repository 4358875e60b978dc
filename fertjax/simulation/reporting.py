"""The errors with which a survey records its women's ages and births."""

import numpy as np
from jaxtyping import Int

from fertjax.data.dating import january_of, years_of
from fertjax.simulation.lives import GESTATION, Lives
from fertjax.simulation.settings import Settings
from fertjax.simulation.women import FIRST_AGE

HEALTH_SECTION_YEARS = 5
"""Births since January so many years before the survey's bring an interviewer many more questions."""

OMISSION_YEARS = 30
"""The time since a birth at which its chance of being left out reaches the setting `omission`."""


def reported_birth_months(
    settings: Settings,
    born: Int[np.ndarray, " woman"],
    interview: Int[np.ndarray, " woman"],
    ages: tuple[int, int],
    random: np.random.Generator,
) -> Int[np.ndarray, " woman"]:
    """The women's own dates of birth. Some round their age to five years, if the survey takes that age."""
    age = (interview - born) // 12
    rounded = _nearest_five(age)
    rounds = (random.random(len(age)) < settings.age_heaping) & (rounded >= ages[0]) & (rounded <= ages[1])
    return born + 12 * np.where(rounds, age - rounded, 0)


def reported_lives(
    settings: Settings,
    lives: Lives,
    born: Int[np.ndarray, " woman"],
    interview: Int[np.ndarray, " woman"],
    survey_year: int,
    random: np.random.Generator,
) -> Lives:
    """The histories as they are recorded. `born` is as reported."""
    omits, heaps, displaces = random.random((3, len(lives.date)))
    years_ago = (interview[lives.mother] - lives.date) / 12
    listed = omits >= settings.omission * np.minimum(years_ago / OMISSION_YEARS, 1)
    year = years_of(lives.date)
    cut_off = survey_year - HEALTH_SECTION_YEARS
    # Recent dates are well remembered, so rounding leaves the health section's years alone.
    is_heaped = (heaps < settings.date_heaping) & (year < cut_off)
    is_displaced = (displaces < settings.displacement) & (year == cut_off)
    moved = np.select([is_heaped, is_displaced], [_nearest_five(year), year - 1], year)
    date = lives.date + january_of(moved) - january_of(year)

    mother, babies = lives.mother[listed], lives.babies[listed]
    order = np.lexsort([date[listed], mother])
    date = _a_pregnancy_apart(mother, date[listed][order], born[mother] + FIRST_AGE, interview[mother])
    return lives._replace(
        mother=mother,
        date=date,
        babies=babies[order],
        infant_death=lives.infant_death[listed][order],
        parity=np.bincount(mother, babies, len(born)).astype(np.int64),
    )


def _nearest_five(years: np.ndarray) -> np.ndarray:
    return (years + 2) // 5 * 5


def _a_pregnancy_apart(
    mother: Int[np.ndarray, " delivery"],
    date: Int[np.ndarray, " delivery"],
    earliest: Int[np.ndarray, " delivery"],
    latest: Int[np.ndarray, " delivery"],
) -> Int[np.ndarray, " delivery"]:
    """Make sorted dates possible, as a survey's editors do: a birth too near the next one is moved back."""
    earlier_births = np.arange(len(mother)) - np.searchsorted(mother, mother)
    date = np.minimum(np.maximum(date, earliest + GESTATION * earlier_births), latest)
    has_next = np.flatnonzero(np.diff(mother) == 0)
    while len(too_near := has_next[date[has_next + 1] - date[has_next] < GESTATION]):
        date[too_near] = date[too_near + 1] - GESTATION
    return date
