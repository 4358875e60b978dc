"""Fertility rates, mean parity and the median birth interval, by the conventions of the DHS reports."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.design import Design
from fertjax.data.histories import UNKNOWN, BirthHistories, Births
from fertjax.data.selection import Mask

FIRST_AGE, END_AGE, END_OF_GFR = 15, 50, 45
INTERVAL_MONTHS = 60
LEAST_EXPOSURE = 1.0
"""The woman-years that a rate needs."""
SHORT_SURVEY_AGE = 47
"""A survey whose women are all younger was not meant to reach 49."""
FEW_WOMEN = 100
"""Among fewer, an age may be absent by chance."""
FEW_FIRST_BIRTHS = 20
"""Fewer give no mean age."""
STRAY_SHARE = 0.2
"""A last age with this share of the women of a usual age, or less, holds only those who had a birthday."""
ORDERS = {"2+": (2, 99), "2-3": (2, 3), "4-6": (4, 6), "7+": (7, 99)}
_Z = 1.959964


class Estimate(NamedTuple):
    """`n` is the denominator, in women, woman-years or births, and `weighted_n` the same with weights."""

    measure: str
    ages: str | None
    orders: str | None
    estimate: float
    se: float
    n: float
    weighted_n: float


class Domain(NamedTuple):
    """The women of one group. `factor` is 1 except in an ever-married sample."""

    survey: BirthHistories
    design: Design
    members: Mask
    weight: Float[np.ndarray, " woman"]
    factor: Float[np.ndarray, " woman"]


class _Ratio(NamedTuple):
    value: float
    influence: Float[np.ndarray, " member"]
    n: float
    weighted_n: float


def _ratio(domain: Domain, numerator: np.ndarray, denominator: np.ndarray) -> _Ratio:
    weight = domain.weight[domain.members]
    inflated = denominator * domain.factor[domain.members]
    total = float(weight @ inflated) or np.nan
    value = float(weight @ numerator) / total
    influence = weight * (numerator - value * inflated) / total
    return _Ratio(value, influence, float(denominator.sum()), float(np.nan_to_num(total)))


def _estimate(domain: Domain, measure: str, low: int, end: int, ratio: _Ratio) -> Estimate:
    se = domain.design.standard_error(np.flatnonzero(domain.members), ratio.influence)
    ages = f"{low}-{end - 1}" if end > low + 1 else str(low)
    return Estimate(measure, ages, None, ratio.value, se, ratio.n, ratio.weighted_n)


def oldest_age_at_risk(survey: BirthHistories, months: tuple[int, int]) -> int:
    """The highest age of the rates, in these months before the interview."""
    women = np.bincount(survey.age)
    oldest = int((survey.interview - survey.born).max() - months[0]) // 12
    if len(women) > SHORT_SURVEY_AGE or women[-1] > STRAY_SHARE * np.median(women[women > 0]):
        return oldest
    return min(oldest, len(women) - 2)


class Window:
    """A domain's births and woman-years from `nearest` to `farthest` months before each woman's interview."""

    def __init__(self, domain: Domain, nearest: int | np.ndarray, farthest: int | np.ndarray) -> None:
        survey, members = domain.survey, domain.members
        births = survey.require_births("fertility rates")
        age_months = (survey.interview - survey.born).astype(np.int64)
        entry_age, exit_age = age_months - farthest, age_months - nearest + 1
        age_at_birth = births.date - survey.born[births.mother]
        counted = (age_at_birth >= entry_age[births.mother]) & (age_at_birth < exit_age[births.mother])
        counted &= members[births.mother]
        self.domain, self.entry_age, self.exit_age = domain, entry_age[members], exit_age[members]
        self.age_at_birth = age_at_birth[counted] // 12
        self.row = (np.cumsum(members) - 1)[births.mother[counted]]

    def births(self, low: int, end: int) -> Float[np.ndarray, " member"]:
        """Each woman's, from the age `low` until the age `end`."""
        is_inside = (self.age_at_birth >= low) & (self.age_at_birth < end)
        return np.bincount(self.row, is_inside, len(self.entry_age))

    def exposure(self, low: int, end: int) -> Float[np.ndarray, " member"]:
        """Each woman's years between those ages."""
        return np.maximum(np.minimum(self.exit_age, 12 * end) - np.maximum(self.entry_age, 12 * low), 0) / 12

    def rate(self, low: int, end: int) -> _Ratio:
        """Births per woman-year between those ages."""
        return _ratio(self.domain, self.births(low, end), self.exposure(low, end))


def period_rates(domain: Domain, months: tuple[int, int], width: int) -> Iterator[Estimate]:
    """Births per woman-year in these months before each woman's interview, which is month 0."""
    survey, window = domain.survey, Window(domain, *months)

    def rate_at(low: int) -> _Ratio:
        rate = window.rate(low, low + width)
        if rate.n >= LEAST_EXPOSURE and low <= oldest:
            return rate
        return rate._replace(value=np.nan, influence=rate.influence * np.nan)

    lows, oldest = range(FIRST_AGE, END_AGE, width), oldest_age_at_risk(survey, months)
    rates = [rate_at(low) for low in lows]
    for low, rate in zip(lows, rates, strict=True):
        yield _estimate(domain, "asfr", low, low + width, rate)
    # An age that nobody has reached has no rate; the totals then say at which age they stop.
    n_groups = max((k + 1 for k, rate in enumerate(rates) if not np.isnan(rate.value)), default=len(rates))
    values, influences, n, weighted_n = (np.array(part) for part in zip(*rates[:n_groups], strict=True))
    end = FIRST_AGE + n_groups * width
    total = _Ratio(width * values.sum(), width * influences.sum(axis=0), n.sum(), weighted_n.sum())
    yield _estimate(domain, "tfr", FIRST_AGE, end, total)
    # The DHS reports count births before age 15 in the general rate, and the package DHS.rates does not.
    for measure, youngest in (("gfr", 0), ("gfr_from_15", FIRST_AGE)):
        general = _ratio(domain, window.births(youngest, END_AGE), window.exposure(FIRST_AGE, END_OF_GFR))
        yield _estimate(domain, measure, FIRST_AGE, END_OF_GFR, general)
    middle = np.array(lows[:n_groups]) + width / 2
    level = values.sum() or np.nan
    mean_age = middle @ values / level
    mean = total._replace(value=mean_age, influence=(middle - mean_age) @ influences / level)
    yield _estimate(domain, "mean_age_at_birth", FIRST_AGE, end, mean)


def mean_age_at_first_birth(domain: Domain, months: tuple[int, int]) -> Iterator[Estimate]:
    """The mean of the schedule of first births per woman, in these months. The histories must be whole."""
    survey = domain.survey
    if survey.history_months is not None:
        return
    births = survey.require_births("first births")
    eldest = Births(*(column[births.order == 1] for column in births))
    domain = domain._replace(survey=replace(survey, births=eldest), members=domain.members & survey.complete)
    window = Window(domain, *months)
    ages = range(FIRST_AGE, min(oldest_age_at_risk(survey, months) + 1, END_AGE))
    rates = {age + 0.5: rate for age in ages if (rate := window.rate(age, age + 1)).n >= LEAST_EXPOSURE}
    first_births = window.births(FIRST_AGE, END_AGE)
    if first_births.sum() < FEW_FIRST_BIRTHS or not (level := sum(rate.value for rate in rates.values())):
        return
    mean_age = sum(age * rate.value for age, rate in rates.items()) / level
    influence = np.zeros(domain.members.sum())
    for age, rate in rates.items():
        influence += (age - mean_age) / level * rate.influence
    mean = _Ratio(mean_age, influence, first_births.sum(), domain.weight[domain.members] @ first_births)
    yield _estimate(domain, "mean_age_at_first_birth", FIRST_AGE, ages.stop, mean)


def mean_parities(domain: Domain) -> Iterator[Estimate]:
    """Children ever born by five-year age group, at 40-49 and at 15-49."""
    age, parity = domain.survey.age[domain.members], domain.survey.parity[domain.members]
    oldest = int(domain.survey.age.max())
    reach = oldest + 1 if oldest < SHORT_SURVEY_AGE and len(domain.survey) >= FEW_WOMEN else END_AGE
    fives = [(low, low + 5) for low in range(FIRST_AGE, END_AGE, 5)]
    forties = [(40, END_AGE)] if reach != 45 else []  # It would repeat 40-44.
    for low, end in (*fives, *forties, (FIRST_AGE, END_AGE)):
        aged = (age >= low) & (age < end)
        yield _estimate(
            domain,
            "mean_ceb",
            low,
            min(end, reach) if low < reach else end,
            _ratio(domain, parity * aged, aged),
        )


class Intervals(NamedTuple):
    """Births that close an interval. Twins each count, with the interval and order of their delivery."""

    mother: Int[np.ndarray, " birth"]
    months: Int[np.ndarray, " birth"]
    order: Int[np.ndarray, " birth"]


def closed_intervals(survey: BirthHistories) -> Intervals:
    """Return the intervals closed in the five years to the interview, by women with complete histories."""
    births = survey.require_births("birth intervals")
    delivery = np.flatnonzero(births.opens_delivery)[np.cumsum(births.opens_delivery) - 1]
    order = births.order[delivery]
    by_dates = births.date - births.date[delivery - 1]
    months = np.where(births.reported_gap != UNKNOWN, births.reported_gap, by_dates)
    recent = survey.interview[births.mother] - births.date < INTERVAL_MONTHS
    counted = recent & (order > 1) & survey.complete[births.mother]
    if survey.history_months is not None:
        # The earlier births are not listed, so only the file's own intervals are unbiased.
        unlisted = survey.parity - np.bincount(births.mother, minlength=len(survey))
        order, counted = (
            np.maximum(order + unlisted[births.mother], 2),
            recent & (births.reported_gap != UNKNOWN),
        )
    return Intervals(births.mother[counted], months[counted], order[counted])


def median_intervals(domain: Domain, intervals: Intervals) -> Iterator[Estimate]:
    """The median, interpolated within its month, with Woodruff's standard error."""
    for orders, (low, high) in ORDERS.items():
        counted = domain.members[intervals.mother] & (intervals.order >= low) & (intervals.order <= high)
        mother, months = intervals.mother[counted], intervals.months[counted]
        weight = domain.weight[mother]
        median = se = np.nan
        if len(months):
            median = _quantile(months, weight, 0.5)
            below = np.clip(median - months, 0, 1)
            spread = _Z * domain.design.standard_error(mother, weight * (below - 0.5) / weight.sum())
            if 0 < spread < 0.5:
                lower, upper = (_quantile(months, weight, share) for share in (0.5 - spread, 0.5 + spread))
                se = (upper - lower) / (2 * _Z)
        yield Estimate("median_interval", None, orders, median, se, len(months), float(weight.sum()))


def _quantile(months: Int[np.ndarray, " birth"], weight: Float[np.ndarray, " birth"], share: float) -> float:
    """An interval of k completed months is spread evenly from k to k + 1."""
    shares = np.bincount(months, weight) / weight.sum()
    month = int(np.searchsorted(np.cumsum(shares), share))
    return float(month + (share - shares[:month].sum()) / shares[month])
