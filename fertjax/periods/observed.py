"""What the surveys show without a model: their reach, total fertility, progression and the wish to stop."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.data.dating import january_of
from fertjax.data.design import Design
from fertjax.data.histories import CLASSES
from fertjax.data.populations import END_AGE, FIRST_AGE, Sample
from fertjax.periods.cells import Cells
from fertjax.periods.episodes import (
    AGES,
    DURATIONS,
    FIRST_BIRTH_AGES,
    TICKS,
    TOP_PARITY,
    Pieces,
    first_birth_spells,
)
from fertjax.periods.populations import Population

RECENT_MONTHS = 12
_CUTS = np.array([FIRST_AGE, *AGES[1:]])


class ObservedCounts(NamedTuple):
    """Weighted births and woman-years by period and age group, from 12-14 to 45-49, and plain counts.

    `deliveries` are unweighted, by the mother's parity before them.
    `early` births came before the first period, and `young` ones by the mother's 12th birthday.
    """

    births: Float[np.ndarray, "period age"]
    years: Float[np.ndarray, "period age"]
    deliveries: Float[np.ndarray, "period parity"]
    twins: float
    early: int
    young: int

    @property
    def extrapolated(self) -> Bool[np.ndarray, " period"]:
        """Whether some age group from 15 to 49 was not seen, so that its rates come from other periods."""
        return np.asarray((self.years[:, 1:] == 0).any(axis=1))

    @property
    def oldest_age(self) -> Float[np.ndarray, " period"]:
        """The last year of the oldest age group that was seen."""
        return np.where(self.years > 0, _CUTS[1:] - 1, 0).max(axis=1)

    @property
    def tfr(self) -> Float[np.ndarray, " period"]:
        """The sum of the age-specific rates, where all of them were seen."""
        rates = np.divide(self.births, self.years, out=np.zeros_like(self.years), where=self.years > 0)
        return np.where(self.extrapolated, np.nan, rates @ np.diff(_CUTS))


def observed_counts(population: Population) -> ObservedCounts:
    """The births and woman-years of the surveys, pooled with the weights of the first-birth model."""
    cuts = january_of(population.periods)
    births, years = np.zeros((2, len(cuts), len(_CUTS)))
    by_parity = np.zeros((len(cuts), TOP_PARITY + 1))
    babies = deliveries = 0.0
    early = young = 0
    for sample, scale in zip(population.samples, population.scales[:, 0], strict=True):
        lives = first_birth_spells(sample)
        pieces = Pieces.of(lives._replace(stop=lives.limit)).split(np.zeros_like(lives.born), cuts)
        pieces = pieces.split(lives.born, 12 * _CUTS)
        lived = scale * lives.weight[pieces.spell] * (pieces.stop - pieces.start) / (12 * TICKS)
        years += _crosstab(pieces.classes, lived, years.shape)
        history = sample.survey.require_births("period rates")
        of_members = sample.members[history.mother]
        mother, date = history.mother[of_members], history.date[of_members]
        period = np.searchsorted(cuts, date) - 1
        age = np.searchsorted(12 * _CUTS, date - sample.survey.born[mother]) - 1
        weight, seen = scale * sample.weight[mother], (period >= 0) & (age >= 0)
        births += _crosstab((period[seen], age[seen]), weight[seen], births.shape)
        parity = np.minimum(history.order[of_members] - 1, TOP_PARITY)
        by_parity += _crosstab(
            (period[seen], parity[seen]), history.opens_delivery[of_members][seen], by_parity.shape
        )
        babies += weight.sum()
        deliveries += weight[history.opens_delivery[of_members]].sum()
        early += int((period < 0).sum())
        young += int((age < 0).sum())
    fertile = _CUTS < END_AGE
    twins = min(babies / deliveries - 1, 1)
    return ObservedCounts(births[:, fertile], years[:, fertile], by_parity, twins, early, young)


def _crosstab(places: tuple[np.ndarray, ...], weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(places, shape), weights, math.prod(shape)).reshape(shape)


def observed_progression(
    first: Cells, later: Cells, periods: int, closure: int
) -> Float[np.ndarray, "period parity"]:
    """Period progression ratios without a model: a life table for each parity, of the period's own rates.

    That of first births goes by age, and the others by duration alone. A class that
    nobody was seen in has no births, and a ratio is unknown if that class lies within the first five years.
    """

    def progression(
        cells: Cells, places: tuple[np.ndarray, ...], months: np.ndarray, needed: int
    ) -> np.ndarray:
        shape = (periods, TOP_PARITY + 1, len(months))
        births, exposure = (
            _crosstab(places, sums.sum(axis=1), shape) for sums in (cells.births, cells.exposure)
        )
        monthly = np.divide(births, exposure, out=np.zeros(shape), where=exposure > 0)
        ratio = 1 - np.prod((1 - np.minimum(monthly, 1)) ** months, axis=-1)
        return np.where((exposure[..., :needed] > 0).all(axis=-1), ratio, np.nan)

    age, parity, period, _ = first.classes
    by_age = progression(first, (period, parity, age), 12 * np.diff(FIRST_BIRTH_AGES, append=END_AGE), 1)
    _, parity, period, duration = later.classes
    months = np.diff(np.minimum(DURATIONS, closure), append=closure)
    by_duration = progression(later, (period, parity, duration), months, (DURATIONS < 60).sum())
    return np.column_stack([by_age[:, 0], by_duration[:, 1:]])


def preference_table(population: Population) -> pd.DataFrame:
    """The population's rows of want_no_more.csv."""
    rows = [row for sample in population.samples for row in wanting_no_more(sample)]
    return pd.DataFrame(rows, columns=["survey", "year", "parity", "share", "share_se", "n"])


def wanting_no_more(sample: Sample) -> Iterator[dict[str, Any]]:
    """The share at each parity, of women in a union who are childless or gave birth in the past year."""
    survey = sample.survey
    desire, marital = survey.traits.get("desire"), survey.traits.get("marital")
    if desire is None or marital is None or desire.labels != CLASSES["desire"]:
        return
    births = survey.require_births("fertility preferences")
    recent = survey.parity == 0
    recent[births.mother[survey.interview[births.mother] - births.date <= RECENT_MONTHS]] = True
    eligible = sample.members & recent & marital.among("in union")
    if survey.programme != "wfs":
        eligible &= desire.among("more", "undecided", "no more", "sterilised")
    stops = desire.among("no more", "sterilised")
    design = Design.of(survey)
    keys: dict[str, Any] = {"survey": survey.survey, "year": sample.year}
    for parity in range(TOP_PARITY + 1):
        women = np.flatnonzero(eligible & (np.minimum(survey.parity, TOP_PARITY) == parity))
        if len(women):
            weight = sample.weight[women] / sample.weight[women].sum()
            share = float(np.average(stops[women], weights=weight))
            se = design.standard_error(women, weight * (stops[women] - share)) if 0 < share < 1 else np.nan
            yield keys | {"parity": parity, "share": share, "share_se": se, "n": len(women)}
