"""The true cohort and period values, counted in a large population that is followed to age 50."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.data.dating import PERIOD_YEARS, period_label
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.simulation.lives import Lives, simulate_births
from fertjax.simulation.settings import Settings
from fertjax.simulation.women import END_AGE, FIRST_AGE, Conditions, draw_women

YEARS_BEFORE = 20
TOP = 15
"""Higher parities share this one's rates in the life table, and have no rows of their own."""

SPAN = END_AGE - FIRST_AGE
_DURATIONS = np.array([0, *range(10, 24, 2), *range(24, 72, 3), *range(72, 181, 12)]) + 1
_DURATION_CLASS = np.maximum(np.searchsorted(_DURATIONS, np.arange(SPAN + 1), side="right") - 1, 0)
_BATCH = 100_000
_NO_INTERVALS = dict.fromkeys(("median_interval", "b30", "b60"), np.nan)
Row = dict[str, Any]


class Tally(NamedTuple):
    """Sums over the population. The first axis is rural, then urban."""

    completed: Float[np.ndarray, "2 cohort final_parity"]
    at_target: Float[np.ndarray, "2 cohort"]
    exposure: Float[np.ndarray, "2 period age parity duration"]
    deliveries: Float[np.ndarray, "2 period age parity duration"]
    births: Float[np.ndarray, "2 period age parity duration"]


def true_tables(
    settings: Settings, years: tuple[int, ...], size: int, random: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Return the tables by name, for periods from 20 years before the first survey and all their cohorts."""
    periods = range((years[0] - YEARS_BEFORE) // PERIOD_YEARS * PERIOD_YEARS, years[-1] + 1, PERIOD_YEARS)
    cohorts = range(periods[0] - END_AGE // 12, periods[-1] + PERIOD_YEARS - FIRST_AGE // 12)
    batches = (np.arange(start, min(size, start + _BATCH)) for start in range(0, size, _BATCH))
    tallies = (_tally(settings, cohorts, periods, batch, size, random) for batch in batches)
    total = reduce(lambda a, b: Tally(*map(np.add, a, b)), tallies)
    rows: dict[str, list[Row]] = {}
    for residence, parts in {"all": [0, 1], "urban": [1], "rural": [0]}.items():
        tally = Tally(*(array[parts].sum(axis=0) for array in total))
        for name, row in (*_cohort_rows(tally, cohorts), *_period_rows(tally, periods, settings.twins)):
            rows.setdefault(name, []).append({PROVENANCE: SYNTHETIC, "residence": residence, **row})
    return {name: pd.DataFrame(table) for name, table in rows.items()}


def _tally(
    settings: Settings,
    cohorts: range,
    periods: range,
    numbers: Int[np.ndarray, " woman"],
    size: int,
    random: np.random.Generator,
) -> Tally:
    """Simulate some of the population's women, whose births are spread evenly over the cohorts."""
    month = numbers * 12 * len(cohorts) // size
    born = 12 * (cohorts[0] - 1900) + 1 + month
    urban = random.random(len(born)) < settings.urban_share
    conditions = Conditions(settings)
    women = draw_women(conditions, born, urban, random.standard_normal(len(born)), random)
    lives = simulate_births(conditions, women, born + END_AGE, random)
    completed, at_target = np.zeros((2, len(cohorts), 3 * TOP)), np.zeros((2, len(cohorts)))
    group = (urban.astype(int), month // 12)
    np.add.at(completed, (*group, lives.parity), 1)
    np.add.at(at_target, group, women.at_target(conditions, lives.parity, born + 45 * 12))
    return Tally(completed, at_target, *_occurrence_and_exposure(lives, born, urban, periods))


def _occurrence_and_exposure(
    lives: Lives, born: Int[np.ndarray, " woman"], urban: Bool[np.ndarray, " woman"], periods: range
) -> Float[np.ndarray, "3 2 period age parity duration"]:
    """Months lived, deliveries and births. `born` is sorted. A month counts under the state at its start."""
    shape = (2, len(periods), TOP + 1, len(_DURATIONS))
    cells = int(np.prod(shape))
    sums = np.zeros((3, SPAN // 12, cells))
    first_month = 12 * (periods[0] - 1900) + 1
    end_month = first_month + 12 * PERIOD_YEARS * len(periods)
    age_at_birth = lives.date - born[lives.mother]
    order = np.argsort(age_at_birth.astype(np.int16), kind="stable")
    ends = np.searchsorted(age_at_birth[order], np.arange(FIRST_AGE, END_AGE + 1))
    parity = np.zeros(len(born), int)
    age_at_last_birth = np.full(len(born), END_AGE)

    def cell(who: Any, age: int) -> Int[np.ndarray, " who"]:
        period = urban[who] * len(periods) + (born[who] + (age - first_month)) // (12 * PERIOD_YEARS)
        duration = _DURATION_CLASS.take(age - age_at_last_birth[who], mode="clip")
        return (period * (TOP + 1) + parity[who]) * len(_DURATIONS) + duration

    for step, age in enumerate(range(FIRST_AGE, END_AGE)):
        low, high = np.searchsorted(born, [first_month - age, end_month - age])
        events = order[ends[step] : ends[step + 1]]
        mothers, babies = lives.mother[events], lives.babies[events]
        in_periods = (mothers >= low) & (mothers < high)
        delivered = cell(mothers[in_periods], age)
        sums[0, step // 12] += np.bincount(cell(slice(low, high), age), minlength=cells)
        np.add.at(sums[1, step // 12], delivered, 1.0)
        np.add.at(sums[2, step // 12], delivered, babies[in_periods].astype(float))
        parity[mothers] = np.minimum(parity[mothers] + babies, TOP)
        age_at_last_birth[mothers] = age
    return np.moveaxis(sums.reshape(3, -1, *shape), 1, 3)


def _ratio(part: Any, whole: Any) -> Any:
    return part / whole if whole > 0 else np.nan


def _cohort_rows(tally: Tally, cohorts: range) -> Iterator[tuple[str, Row]]:
    parities = np.arange(tally.completed.shape[-1])
    for cohort, counts, stopped in zip(cohorts, tally.completed, tally.at_target, strict=True):
        reached = counts[::-1].cumsum()[::-1]
        mean = _ratio(counts @ parities, reached[0])
        summary = {
            "total_fertility": mean,
            "total_fertility_se": _ratio(np.sqrt(counts @ (parities - mean) ** 2), reached[0]),
            "at_target": _ratio(stopped, reached[0]),
        }
        yield "cohorts", {"cohort": cohort, **summary, "reference_size": int(reached[0])}
        for k in range(TOP):
            ppr = _ratio(reached[k + 1], reached[k])
            yield "ppr", {"cohort": cohort, "parity": k, "ppr": ppr, "reference_size": int(reached[k])}


def _period_rows(tally: Tally, periods: range, twins: float) -> Iterator[tuple[str, Row]]:
    ages = np.arange(FIRST_AGE // 12, END_AGE // 12)
    for k, start in enumerate(periods):
        key = {"period": period_label(start), "start": start}
        months = tally.exposure[k].sum(axis=(1, 2))
        rates = 12 * tally.births[k].sum(axis=(1, 2)) / np.where(months > 0, months, np.nan)
        final, opened, closed = life_table(tally.deliveries[k] / np.maximum(tally.exposure[k], 1), twins)
        reached = final[::-1].cumsum()[::-1]
        pooled = _intervals(opened[1:].sum(), closed[1:].sum(axis=0))
        yield "periods", {**key, "tfr": rates.sum(), "padtfr": reached[1:].sum(), **pooled}
        for parity in range(TOP):
            intervals = _intervals(opened[parity], closed[parity]) if parity else _NO_INTERVALS
            ppr = _ratio(reached[parity + 1], reached[parity])
            yield "periods_by_parity", {**key, "parity": parity, "ppr": ppr, **intervals}
        for age, rate in zip(ages, rates, strict=True):
            yield "rates", {**key, "age": age, "rate": rate}


def life_table(
    hazard: Float[np.ndarray, "age parity duration"], twins: float
) -> tuple[Float[np.ndarray, " final"], Float[np.ndarray, " final"], Float[np.ndarray, "final month"]]:
    """Take one woman through a period's monthly probabilities of a delivery.

    Returns her final parity's distribution, the intervals opened at each parity, and those closed by length.
    """
    rows = np.minimum(np.arange(3 * TOP), TOP)
    state, closed = np.zeros((2, len(rows), SPAN + 1))
    opened = np.zeros(len(rows))
    state[0, 0] = 1
    for yearly in hazard:
        monthly = yearly[rows][:, _DURATION_CLASS]
        monthly[0], monthly[-2:] = yearly[0, 0], 0
        for _ in range(12):
            leaving = state * monthly
            closed += leaving
            state[:, 1:] = (state - leaving)[:, :-1]
            moved = leaving.sum(axis=1)
            entering = (1 - twins) * np.roll(moved, 1) + twins * np.roll(moved, 2)
            state[:, 0] = 0
            state[:, 1] += entering
            opened += entering
    return state.sum(axis=1), opened, closed


def _intervals(opened: float, closed: Float[np.ndarray, " month"]) -> Row:
    """An interval of m months by its dates lasts from m - 1/2 to m + 1/2, which the median interpolates."""
    within = closed.cumsum()
    median = np.interp(within[-1] / 2, within, np.arange(len(closed)) + 0.5) if within[-1] > 0 else np.nan
    return {"median_interval": median, "b30": _ratio(within[30], opened), "b60": _ratio(within[60], opened)}
