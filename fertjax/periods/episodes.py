"""Split birth histories into episodes on three clocks: duration, age and period.

Time is counted in whole ticks, so that splitting loses nothing. An episode is open on the left and closed
on the right: a birth at exactly 18 months belongs to 9-18.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.dating import january_of
from fertjax.data.populations import END_AGE, FIRST_AGE, Sample
from fertjax.periods.settings import Settings

TICKS = 6
"""In a month. An interval that opens in the month of the interview lasts one tick."""

TOP_PARITY = 10
"""This parity and all higher ones form one class."""

DURATIONS = np.array([0, 9, *range(18, 72, 6), *range(72, 145, 12), 180])
MIDPOINTS = np.append((DURATIONS[:-1] + DURATIONS[1:]) / 2, 210)
AGES = np.array([0, *range(15, END_AGE + 1, 5)])
SINGLE_AGES = np.array([0, *range(15, END_AGE + 1)])
FIRST_BIRTH_AGES = np.array([FIRST_AGE, *range(14, 26), 30, 35, 40, 45])
_NEVER = 1 << 28


class Spells(NamedTuple):
    """Times at risk, in ticks. One ends at `stop`, and without its birth would have run to `limit`."""

    woman: Int[np.ndarray, " spell"]
    parity: Int[np.ndarray, " spell"]
    born: Int[np.ndarray, " spell"]
    start: Int[np.ndarray, " spell"]
    stop: Int[np.ndarray, " spell"]
    limit: Int[np.ndarray, " spell"]
    birth: Bool[np.ndarray, " spell"]
    weight: Float[np.ndarray, " spell"]

    def take(self, rows: np.ndarray) -> "Spells":
        """Some of the spells."""
        return Spells(*(column[rows] for column in self))


class Pieces(NamedTuple):
    """Parts of spells, with their class on each clock that has cut them."""

    spell: Int[np.ndarray, " piece"]
    start: Int[np.ndarray, " piece"]
    stop: Int[np.ndarray, " piece"]
    limit: Int[np.ndarray, " piece"]
    classes: tuple[Int[np.ndarray, " piece"], ...] = ()

    @classmethod
    def of(cls, spells: Spells) -> "Pieces":
        """The spells, still whole."""
        return cls(np.arange(len(spells.start)), spells.start, spells.stop, spells.limit)

    def split(self, origin: Int[np.ndarray, " spell"], cuts: Sequence[float] | np.ndarray) -> "Pieces":
        """The pieces, cut at these months since `origin`. Time before the first cut is left out."""
        edges = np.append(np.round(TICKS * np.asarray(cuts)), _NEVER).astype(np.int32)
        origin = origin[self.spell]
        first = np.maximum(np.searchsorted(edges, self.start - origin, side="right") - 1, 0)
        count = np.where(self.stop > self.start, np.searchsorted(edges, self.stop - origin) - first, 0)
        row = np.repeat(np.arange(len(count)), count)
        place = np.arange(len(row)) + (first + count - np.cumsum(count))[row]
        origin = origin[row]
        limit = np.minimum(self.limit[row], origin + edges[1:][place])
        return Pieces(
            self.spell[row],
            np.maximum(self.start[row], origin + edges[place]),
            np.minimum(self.stop[row], limit),
            limit,
            (*(levels[row] for levels in self.classes), place.astype(np.int8)),
        )


class Episodes(NamedTuple):
    """`classes` are those of age, parity, period and duration. `births` and `exposure` (months) are weighted.

    `elapsed` and `date` are the midpoint's duration and century month, in half ticks.
    """

    woman: Int[np.ndarray, " episode"]
    classes: tuple[Int[np.ndarray, " episode"], ...]
    elapsed: Int[np.ndarray, " episode"]
    date: Int[np.ndarray, " episode"]
    births: Float[np.ndarray, " episode"]
    exposure: Float[np.ndarray, " episode"]


def age_cuts(later: bool, extended: bool) -> Int[np.ndarray, " class"]:
    """The lower bounds of the age classes of the model of first or of `later` births."""
    if not later:
        return FIRST_BIRTH_AGES
    return SINGLE_AGES if extended else AGES


def ticks(months: np.ndarray) -> Int[np.ndarray, "..."]:
    """The months in ticks, as 32-bit integers: the records' 16 bits would overflow."""
    return TICKS * months.astype(np.int32)


def first_birth_spells(sample: Sample) -> Spells:
    """A spell from each woman's 12th birthday, and childless ones for those an ever-married sample lacks."""
    survey = sample.survey
    births = survey.require_births("period rates")
    women = np.flatnonzero(sample.members)
    eldest = births.order == 1
    stop = survey.interview.copy()
    stop[births.mother[eldest]] = births.date[eldest]
    born = ticks(survey.born[women])
    spells = Spells(
        woman=women,
        parity=np.zeros(len(women), np.int8),
        born=born,
        start=born + TICKS * 12 * FIRST_AGE,
        stop=ticks(stop[women]),
        limit=ticks(survey.interview[women]),
        birth=survey.parity[women] > 0,
        weight=sample.weight[women],
    )
    if sample.factor is None:
        return spells
    weight = spells.weight * (sample.factor[women] - 1)
    single = spells._replace(stop=spells.limit, birth=np.zeros_like(spells.birth), weight=weight)
    return Spells(*map(np.concatenate, zip(spells, single.take(single.weight > 0), strict=True)))


def interval_spells(sample: Sample) -> Spells:
    """A spell from each delivery to the next or the interview. Parity counts children, so twins skip one."""
    survey = sample.survey
    births = survey.require_births("period rates")
    last_born = np.roll(births.opens_delivery, -1) & sample.members[births.mother]
    woman, opened = births.mother[last_born], ticks(births.date[last_born])
    closed = np.diff(woman, append=-1) == 0
    limit = ticks(survey.interview[woman])
    return Spells(
        woman=woman,
        parity=np.minimum(births.order[last_born], TOP_PARITY).astype(np.int8),
        born=ticks(survey.born[woman]),
        start=np.minimum(opened, limit - 1),
        stop=np.where(closed, np.roll(opened, -1), limit),
        limit=limit,
        birth=closed,
        weight=sample.weight[woman],
    )


def split(spells: Spells, periods: range, later: bool, settings: Settings) -> Episodes:
    """The episodes of the model of first or of `later` births.

    A birth shortens its episode, so the authors' midpoints depend on the outcome, which fakes a trend. Unless
    `paper` is set, the midpoint is that of the episode as it would have run without the birth.

    The extended model takes the middle of the duration class and of the year. No main effect follows the rate
    within a class, so the trends in duration would do so, and fake a change that depends on the date.
    """
    pieces = Pieces.of(spells).split(np.zeros_like(spells.born), january_of(periods))
    pieces = pieces.split(spells.born, 12 * age_cuts(later, settings.extended))
    if later:
        pieces = pieces.split(spells.start, DURATIONS)
    spell = pieces.spell
    period, age = pieces.classes[:2]
    duration = pieces.classes[2] if later else np.zeros_like(age)
    date = pieces.start + (pieces.stop if settings.paper else pieces.limit)
    elapsed = date - 2 * spells.start[spell] if later else np.ones_like(date)
    if later and settings.extended:
        month = 2 * TICKS
        elapsed = (month * MIDPOINTS).astype(np.int32)[duration]
        since_january = (date - month) % (12 * month)
        date += 6 * month - since_january
    ends_in_birth = spells.birth[spell] & (pieces.stop == spells.stop[spell])
    return Episodes(
        woman=spells.woman[spell],
        classes=(age, spells.parity[spell], period, duration),
        elapsed=elapsed,
        date=date,
        births=spells.weight[spell] * ends_in_birth,
        exposure=spells.weight[spell] * ((pieces.stop - pieces.start) / TICKS),
    )
