"""Give women like the real ones births from the fitted model, so that it can be judged as the data are."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.populations import FIRST_AGE
from fertjax.survival import first_births
from fertjax.survival.fertility import MOST_BIRTHS
from fertjax.survival.histories import Deliveries, Histories, Women
from fertjax.survival.model import AGES, GESTATION, NODE_WEIGHTS, NODES, STEP, STEPS, Births
from fertjax.survival.pages import DATES, age_class
from fertjax.survival.parameters import PARITIES
from fertjax.survival.timeline import Timeline

NEVER = 1 << 20


class Process(NamedTuple):
    """A fitted model, as tables."""

    timeline: Timeline
    first_birth_rates: Float[np.ndarray, "age date"]
    births: Births
    stopping: Float[np.ndarray, "parity date"]
    twinning: float


def resampled(women: Women, size: int, random: np.random.Generator) -> Women:
    """Equally weighted women, among them those whom an ever-married sample lacks."""
    weight = women.weight + women.single
    rows = random.choice(len(weight), size, p=weight / weight.sum())
    return Women(women.born[rows], women.interview[rows], np.ones(size), np.zeros(size), np.arange(size))


def replicate(process: Process, women: Women, random: np.random.Generator) -> Histories:
    """Each woman keeps her dates of birth and of interview. Half of the interview's month is seen."""
    cumulative = (
        np.concatenate(process.births, axis=1).cumsum(axis=0).reshape(STEPS, -1, len(AGES), len(NODES))
    )
    cumulative = np.ascontiguousarray(np.moveaxis(cumulative, 0, -1))
    last_month = women.interview - random.integers(2, size=len(women.born))
    node = random.choice(len(NODES), len(women.born), p=NODE_WEIGHTS)
    mother, date = np.arange(len(node)), _first_births(process, women.born, random)
    parity, has_stopped, found = np.zeros(len(node), int), np.zeros(len(node), bool), []
    for order in range(MOST_BIRTHS):
        is_seen = date <= last_month[mother]
        mother, date, parity, has_stopped = (one[is_seen] for one in (mother, date, parity, has_stopped))
        parity = parity + 1 + (random.random(len(mother)) < process.twinning)
        found.append((mother, date, parity))
        cell = process.timeline.cell(date, DATES)
        has_stopped |= random.random(len(mother)) < process.stopping[np.minimum(parity, PARITIES) - 1, cell]
        # The columns are first intervals by date, later ones by date, and the mothers who have stopped.
        column = np.where(has_stopped, 2 * DATES, min(order, 1) * DATES + cell)
        chances = cumulative[column, age_class(date - women.born[mother]), node[mother]]
        step = (chances < random.random((len(mother), 1), np.float32)).sum(axis=1)
        date = np.where(
            step < STEPS, date + GESTATION + STEP * step + random.integers(STEP, size=len(step)), NEVER
        )
    columns = np.concatenate(found, axis=1)
    return Histories(women, Deliveries._make(columns[:, np.argsort(columns[0], kind="stable")]))


def _first_births(
    process: Process, born: Int[np.ndarray, " woman"], random: np.random.Generator
) -> Int[np.ndarray, " woman"]:
    date, left = np.full(len(born), NEVER), random.exponential(size=len(born))
    for age, by_date in enumerate(process.first_birth_rates, FIRST_AGE):
        birthday = born + 12 * age
        rate = by_date[process.timeline.cell(birthday + 6, first_births.DATES)]
        is_due = (left >= 0) & (left < rate)
        date[is_due] = birthday[is_due] + (12 * left[is_due] / rate[is_due]).astype(int)
        left -= rate
    return date
