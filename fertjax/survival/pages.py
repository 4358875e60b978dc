"""Lay a population's intervals out in pages of one fixed shape, so that one program serves any data.

A mother's intervals run down one lane of a page. Mothers with about as many intervals lie side by side, as a
band, and the bands follow each other down the page.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.populations import FIRST_AGE
from fertjax.inference.arrays import AnyArray
from fertjax.survival.histories import Histories
from fertjax.survival.model import AGE_STEP, AGES, CONCEPTIONS, GESTATION, STEP, STEPS
from fertjax.survival.parameters import PARITIES
from fertjax.survival.timeline import Timeline

ROWS, LANES, BANDS = 160, 512, 48
DATES = 12
"""Intervals are classed by the date at which they open."""
STOPPING_LAG = 2.0
"""Stopping after a birth is dated so many years later, when the next child would be conceived."""


class Calendar(NamedTuple):
    """The weights of the knots: at the birth that opens an interval, when it decides stopping, and later."""

    opening: Float[AnyArray, "date knot"]
    stopping: Float[AnyArray, "date knot"]
    steps: Float[AnyArray, "step date knot"]

    @classmethod
    def of(cls, timeline: Timeline) -> "Calendar":
        dates = timeline.grid(DATES)
        years = (dates, dates + STOPPING_LAG, dates + CONCEPTIONS[:, None] / 12)
        return cls._make(timeline.basis(one).astype(np.float32) for one in years)


class Page(NamedTuple):
    outcome: Int[AnyArray, "row lane"]
    """A place in the table by outcome, order, date and age. Closed outcomes come before open ones."""
    undated: Int[AnyArray, "row lane"]
    """A place in the table by outcome and age."""
    stopping: Int[AnyArray, "row lane"]
    """A place in the table by parity and date."""
    weight: Float[AnyArray, "row lane"]
    """The mother's; zero in an empty place."""
    begins_band: Bool[AnyArray, " row"]

    @classmethod
    def blank(cls, count: int) -> "Page":
        """So many empty pages, stacked."""
        shape = (count, ROWS, LANES)
        return cls._make(
            (*np.zeros((3, *shape), np.int32), np.zeros(shape, np.float32), np.zeros(shape[:2], bool))
        )


def age_class(months: Int[np.ndarray, " birth"]) -> Int[np.ndarray, " birth"]:
    return np.clip((months // 12 - FIRST_AGE) // AGE_STEP, 0, len(AGES) - 1)


def pages_of(histories: Histories, timeline: Timeline) -> tuple[Page, Int[np.ndarray, "page band lane"]]:
    """The pages, stacked; and the woman in each lane of each band, or -1."""
    deliveries = histories.deliveries
    firsts = np.flatnonzero(deliveries.is_first)
    counts = np.diff(firsts, append=len(deliveries.mother))
    order = np.argsort(-counts, kind="stable")
    band, lane = np.divmod(np.argsort(order), LANES)
    page, top, number = _places(counts[order][::LANES])

    own = np.cumsum(deliveries.is_first) - 1
    place = page[band[own]], top[band[own]] + np.arange(len(own)) - firsts[own], lane[own]
    pages = Page.blank(page[-1] + 1)
    date, age = timeline.cell(deliveries.date, DATES), age_class(histories.mothers_ages)
    outcome = _outcomes(histories)
    pages.outcome[place] = ((2 * outcome + ~deliveries.is_first) * DATES + date) * len(AGES) + age
    pages.undated[place] = outcome * len(AGES) + age
    pages.stopping[place] = (np.minimum(deliveries.parity, PARITIES) - 1) * DATES + date
    pages.weight[place] = histories.women.weight[deliveries.mother]
    pages.begins_band[page, top] = True
    women = np.full((len(pages.weight), BANDS, LANES), -1, np.int32)
    women[page[band], number[band], lane] = deliveries.mother[firsts]
    return pages, women


def _places(heights: Int[np.ndarray, " band"]) -> Int[np.ndarray, "3 band"]:
    """Each band's page, its first row, and its number on that page."""
    places, page, top, number = [], 0, 0, 0
    for height in heights:
        if top + height > ROWS or number == BANDS:
            page, top, number = page + 1, 0, 0
        places.append((page, top, number))
        top, number = top + height, number + 1
    return np.array(places).T


def _outcomes(histories: Histories) -> Int[np.ndarray, " delivery"]:
    """An open interval has lasted the nearest whole number of steps; half the interview's month is seen."""
    months = histories.durations - GESTATION
    closed, lasted = (
        np.clip(months // STEP, 0, STEPS - 1),
        np.clip(np.floor((months + 0.5) / STEP + 0.5), 0, STEPS),
    )
    return np.where(histories.deliveries.is_closed, closed, STEPS + lasted).astype(np.int32)
