"""Progression ratios, intervals and total fertility, counted alike in the data and in their replica."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.data.dating import PERIOD_YEARS, january_of, years_of
from fertjax.data.populations import END_AGE, FIRST_AGE
from fertjax.inference.chains import take
from fertjax.survival.histories import Histories

PROGRESSION, INTERVAL, FERTILITY = MEASURES = "progression ratio", "median interval", "total fertility"
TOP_PARITY = 6
"""Intervals from this parity on are taken together."""
FOLLOW_UP = 120
"""The months within which a next birth counts. Of a first birth, the ratio is that by `FIRST_BIRTH_AGE`."""
FIRST_BIRTH_AGE = 30
SPAN_YEARS = 2 * PERIOD_YEARS
"""Intervals are grouped by the decade in which they open."""
FEWEST_INTERVALS, FEWEST_FOLLOWED, FEWEST_WOMAN_YEARS = 100, 50, 30
TOLERANCES = {PROGRESSION: 0.04, INTERVAL: 3.0, FERTILITY: 0.4}
"""In shares, months and children. A gap is a miss if it passes this, and so many standard errors."""
STANDARD_ERRORS = 2.5
DESIGN_EFFECT = 1.5
"""On the variances, which are otherwise those of women drawn one by one."""
KEYS = ["measure", "parity", "first_year", "last_year"]


class _Count(NamedTuple):
    measure: str
    parity: float
    first_year: int
    last_year: int
    value: float
    se: float


class _Spells(NamedTuple):
    """Each lasts so many `months`, and without its birth would have been `seen` for so many."""

    months: Int[np.ndarray, " spell"]
    is_birth: Bool[np.ndarray, " spell"]
    weight: Float[np.ndarray, " spell"]
    seen: Int[np.ndarray, " spell"]


def check_table(observed: Histories, replica: Histories, first_year: int, last_year: int) -> pd.DataFrame:
    """A row for each figure that the data show well enough, between these years."""
    seen, fitted = (_fertility(one, first_year, last_year) for one in (observed, replica))
    is_used = seen.exposure >= FEWEST_WOMAN_YEARS
    tables = [
        pd.DataFrame(
            [*_progression(one, first_year, last_year), *rates.totals(is_used)], columns=_Count._fields
        )
        for one, rates in ((observed, seen), (replica, fitted))
    ]
    table = tables[0].merge(tables[1], on=KEYS, suffixes=("", "_fitted"))
    table = table.rename(columns={"value": "observed", "se": "observed_se", "value_fitted": "fitted"})
    noise = np.hypot(table["observed_se"], table.pop("se_fitted"))
    allowed = np.maximum(table["measure"].map(TOLERANCES), STANDARD_ERRORS * noise)
    is_off = (table["fitted"] - table["observed"]).abs() > allowed
    return table.assign(missed=is_off).astype({"parity": "Int64"})


def _progression(histories: Histories, first_year: int, last_year: int) -> Iterator[_Count]:
    women, deliveries = histories
    seen = women.interview[deliveries.mother] - deliveries.date
    intervals = _Spells(histories.durations, deliveries.is_closed, women.weight[deliveries.mother], seen)
    opened, parities = years_of(deliveries.date), np.minimum(deliveries.parity, TOP_PARITY)
    is_mother, age = np.zeros(len(women.born), bool), women.interview - women.born
    childless_age = age.copy()
    is_mother[deliveries.mother] = True
    childless_age[deliveries.mother[deliveries.is_first]] = histories.mothers_ages[deliveries.is_first]
    of_women = _Spells(
        np.append(childless_age, age),
        np.append(is_mother, np.zeros_like(is_mother)),
        np.append(women.weight, women.single),
        np.tile(age, 2),
    )
    twentieth_year = np.tile(years_of(women.born) + 20, 2)
    for start in range(first_year - first_year % SPAN_YEARS, last_year + 1, SPAN_YEARS):
        years = start, start + SPAN_YEARS - 1
        chosen = (twentieth_year // SPAN_YEARS == start // SPAN_YEARS) & (of_women.weight > 0)
        if curve := _kaplan_meier(take(of_women, chosen), 12 * FIRST_BIRTH_AGE):
            yield _Count(PROGRESSION, 0, *years, curve.share[-1], curve.se)
        in_span = np.flatnonzero(opened // SPAN_YEARS == start // SPAN_YEARS)
        for parity in range(1, TOP_PARITY + 1):
            rows = in_span[parities[in_span] == parity]
            if curve := _kaplan_meier(take(intervals, rows), FOLLOW_UP):
                yield _Count(PROGRESSION, parity, *years, curve.share[-1], curve.se)
                if curve.births >= FEWEST_INTERVALS / 2:
                    yield _Count(INTERVAL, parity, *years, *curve.median())


class _Curve(NamedTuple):
    share: Float[np.ndarray, " month+1"]
    """Of the women, those who have had the birth before each month."""
    se: float
    """Of the last share."""
    births: float
    """Their effective number."""

    def median(self) -> tuple[float, float]:
        """Of the closed intervals, and its standard error from the spread of the middle fifth."""
        months = np.arange(len(self.share)) - 0.5
        low, middle, high = np.interp(np.array([0.4, 0.5, 0.6]) * self.share[-1], self.share, months)
        return middle, (high - low) / 0.2 * np.sqrt(0.25 / self.births)


def _kaplan_meier(spells: _Spells, end: int) -> _Curve | None:
    """None unless enough spells could be seen to the end. The standard error is Greenwood's."""
    months, is_birth, weight, seen = spells
    if len(months) < FEWEST_INTERVALS or (seen >= end).sum() < FEWEST_FOLLOWED:
        return None
    months = months.clip(0, end)
    births, censored = (np.bincount(months, weight * flags, end + 1) for flags in (is_birth, ~is_birth))
    at_risk = ((births + censored)[::-1].cumsum()[::-1] - censored / 2)[:end]
    per_spell = DESIGN_EFFECT * (weight**2).sum() / weight.sum()
    at_risk = np.maximum(at_risk, 1e-9)
    hazard = (births[:end] / at_risk).clip(max=1 - 1e-9)
    share = 1 - np.append(1, np.cumprod(1 - hazard))
    variance = (1 - share[-1]) ** 2 * per_spell * (hazard / (at_risk * (1 - hazard))).sum()
    return _Curve(share, np.sqrt(variance), births[:end].sum() / per_spell)


class _Rates(NamedTuple):
    """The exposure is in years, and `per_birth` is the variance of a weighted birth."""

    starts: range
    births: Float[np.ndarray, "period age"]
    exposure: Float[np.ndarray, "period age"]
    per_birth: float

    def totals(self, is_used: Bool[np.ndarray, "period age"]) -> Iterator[_Count]:
        """Over the ages that are used, so an early period's is that of young women only."""
        for start, births, exposure, used in zip(
            self.starts, self.births, self.exposure, is_used, strict=True
        ):
            if used.any():
                rates = births[used] / np.maximum(exposure[used], 1)
                se = np.sqrt(self.per_birth * (rates / np.maximum(exposure[used], 1)).sum())
                yield _Count(FERTILITY, np.nan, start, start + PERIOD_YEARS - 1, rates.sum(), se)


def _fertility(histories: Histories, first_year: int, last_year: int) -> _Rates:
    women, deliveries = histories
    starts = range(first_year - first_year % PERIOD_YEARS, last_year + 1, PERIOD_YEARS)
    edges, birthdays = (
        january_of([*starts, starts[-1] + PERIOD_YEARS]),
        12 * np.arange(FIRST_AGE, END_AGE + 1),
    )
    weight = women.weight[deliveries.mother] * deliveries.babies
    births = np.histogram2d(
        deliveries.date + 0.5, histories.mothers_ages + 0.5, (edges, birthdays), weights=weight
    )[0]
    # Women of one month of birth and of interview have the same exposure.
    lives = pd.Series(women.weight + women.single).groupby([women.born, women.interview]).sum()
    born, interview = (lives.index.get_level_values(level).to_numpy()[:, None] for level in (0, 1))
    exposure = [
        lives.to_numpy()
        @ (
            np.minimum(born + birthdays[1:], np.minimum(interview + 0.5, end))
            - np.maximum(born + birthdays[:-1], begin)
        ).clip(0)
        for begin, end in pairwise(edges)
    ]
    return _Rates(starts, births, np.array(exposure) / 12, DESIGN_EFFECT * (weight**2).sum() / weight.sum())
