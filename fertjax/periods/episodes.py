"""Split birth histories into episodes on three clocks: duration, age and period.

Time is counted in whole ticks, so that splitting loses nothing. An episode is open on the left and closed
on the right: a birth at exactly 18 months belongs to 9-18.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.periods.populations import END_AGE, FIRST_AGE, Sample
from fertjax.periods.settings import Settings

TICKS = 6
"""In a month. An interval that opens in the month of the interview lasts one tick."""

TOP = 10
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

    def split(self, zero: Int[np.ndarray, " spell"], cuts: Sequence[float] | np.ndarray) -> "Pieces":
        """Cut where a clock that starts at `zero` shows these months. Time before the first is left out."""
        edges = np.append(np.round(TICKS * np.asarray(cuts)), _NEVER).astype(np.int32)
        zero = zero[self.spell]
        first = np.maximum(np.searchsorted(edges, self.start - zero, side="right") - 1, 0)
        count = np.where(self.stop > self.start, np.searchsorted(edges, self.stop - zero) - first, 0)
        row = np.repeat(np.arange(len(count)), count)
        place = np.arange(len(row)) + (first + count - np.cumsum(count))[row]
        zero = zero[row]
        limit = np.minimum(self.limit[row], zero + edges[1:][place])
        return Pieces(
            self.spell[row],
            np.maximum(self.start[row], zero + edges[place]),
            np.minimum(self.stop[row], limit),
            limit,
            (*(own[row] for own in self.classes), place.astype(np.int8)),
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
    return FIRST_BIRTH_AGES if not later else SINGLE_AGES if extended else AGES


def month_of(year: Sequence[int] | int) -> Int[np.ndarray, "..."]:
    """The century month of January."""
    return 12 * (np.asarray(year) - 1900) + 1


def ticks(months: np.ndarray) -> Int[np.ndarray, "..."]:
    """The records' 16 bits would overflow."""
    return TICKS * months.astype(np.int32)


def first_birth_spells(sample: Sample) -> Spells:
    """From the 12th birthday. The single women whom an ever-married sample lacks are childless throughout."""
    survey, women = sample.survey, np.flatnonzero(sample.members)
    births = survey.require_births("period rates")
    stop, eldest = survey.interview.copy(), births.order == 1
    stop[births.mother[eldest]] = births.date[eldest]
    born, limit = ticks(survey.born[women]), ticks(survey.interview[women])
    start, birth = born + TICKS * 12 * FIRST_AGE, survey.parity[women] > 0
    spells = Spells(
        women,
        np.zeros(len(women), np.int8),
        born,
        start,
        ticks(stop[women]),
        limit,
        birth,
        sample.weight[women],
    )
    if sample.factor is None:
        return spells
    single = spells._replace(
        stop=limit, birth=np.zeros_like(birth), weight=spells.weight * (sample.factor[women] - 1)
    )
    return Spells(*map(np.concatenate, zip(spells, single.take(single.weight > 0), strict=True)))


def interval_spells(sample: Sample) -> Spells:
    """From each delivery to the next or to the interview. Parity counts children, so twins skip one."""
    survey = sample.survey
    births = survey.require_births("period rates")
    last_born = np.roll(births.opens_delivery, -1) & sample.members[births.mother]
    woman, opened = births.mother[last_born], ticks(births.date[last_born])
    closed = np.diff(woman, append=-1) == 0
    limit = ticks(survey.interview[woman])
    return Spells(
        woman,
        np.minimum(births.order[last_born], TOP).astype(np.int8),
        ticks(survey.born[woman]),
        np.minimum(opened, limit - 1),
        np.where(closed, np.roll(opened, -1), limit),
        limit,
        closed,
        sample.weight[woman],
    )


def split(spells: Spells, periods: range, later: bool, settings: Settings) -> Episodes:
    """The episodes of the model of first or of `later` births.

    A birth shortens its episode, so the authors' midpoints depend on the outcome, which fakes a trend. Unless
    `paper` is set, the midpoint is that of the episode as it would have run without the birth.

    The extended model takes the middle of the duration class and of the year. No main effect follows the rate
    within a class, so the trends in duration would do so, and fake a change that depends on the date.
    """
    pieces = Pieces.of(spells).split(np.zeros_like(spells.born), month_of(periods))
    pieces = pieces.split(spells.born, 12 * age_cuts(later, settings.extended))
    if later:
        pieces = pieces.split(spells.start, DURATIONS)
    spell = pieces.spell
    parity, weight = spells.parity[spell], spells.weight[spell]
    date = pieces.start + (pieces.stop if settings.paper else pieces.limit)
    elapsed = date - 2 * spells.start[spell] if later else np.ones_like(date)
    if later and settings.extended:
        month = 2 * TICKS
        elapsed = (month * MIDPOINTS).astype(np.int32)[pieces.classes[2]]
        date += 6 * month - (date - month) % (12 * month)
    return Episodes(
        spells.woman[spell],
        (pieces.classes[1], parity, pieces.classes[0], pieces.classes[2] if later else np.zeros_like(parity)),
        elapsed,
        date,
        weight * (pieces.stop == np.where(spells.birth, spells.stop, _NEVER)[spell]),
        weight * ((pieces.stop - pieces.start) / TICKS),
    )
