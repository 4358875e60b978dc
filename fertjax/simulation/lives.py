"""The monthly process of conception and birth, for many women at once.

In each month of a union a woman who is neither pregnant, infecund after a birth nor sterile conceives with
probability `fecundability x age factor`, times `failure` if any mechanism holds her back. Stepping through
every month would waste most steps, so the process is thinned: each woman jumps a geometric number of months
to her next chance at her peak fecundability, and the other factors decide whether it is taken.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from fertjax.data.histograms import MAX_PARITY
from fertjax.simulation.women import END_AGE, NEVER, Conditions, Women, unit_gamma

GESTATION = 9
POSTPARTUM_SHAPE = 4
LOSS_MONTHS = 4
"""In which a woman cannot conceive again after conceiving a pregnancy that she loses."""

INFANT_DEATH_MONTHS = 6
"""The mean age at death of the children who die while nursing."""


class Lives(NamedTuple):
    """Deliveries, sorted by mother and date, and each woman's state at the end.

    `infant_death` is the month in which the child dies while nursing, or `NEVER`.
    """

    mother: Int[np.ndarray, " delivery"]
    date: Int[np.ndarray, " delivery"]
    babies: Int[np.ndarray, " delivery"]
    infant_death: Int[np.ndarray, " delivery"]
    parity: Int[np.ndarray, " woman"]
    curtailed: Bool[np.ndarray, " woman"]
    spacing_until: Int[np.ndarray, " woman"]


def simulate_births(
    conditions: Conditions, women: Women, end: Int[np.ndarray, " woman"], random: np.random.Generator
) -> Lives:
    """Return each woman's deliveries and final state, following her until the month `end`, inclusive."""
    settings = conditions.settings
    process = _Process(conditions, women, random)
    fecund_until = women.born + END_AGE - GESTATION
    last_chance = np.minimum(np.minimum(fecund_until, women.sterile) - 1, end - GESTATION)
    decline_months = END_AGE - GESTATION - 12 * settings.decline_age
    now, active = process.now, np.arange(len(end))
    deliveries = [np.zeros((4, 0), np.int32)]
    while len(active):
        now[active] += random.geometric(women.fecundability[active])
        active = active[now[active] <= last_chance[active]]
        who = active[random.random(len(active)) * decline_months < fecund_until[active] - now[active]]
        if settings.union_end:
            who = who[women.in_union(now[who], who)]
        avoiding = process.avoiding(who)
        who = who[~avoiding | (random.random(len(who)) < settings.failure)]
        if settings.pregnancy_loss:
            lost = random.random(len(who)) < settings.pregnancy_loss
            now[who[lost]] += LOSS_MONTHS
            who = who[~lost]
        deliveries.append(process.deliver(who))
    mother, date, babies, infant_death = np.concatenate(deliveries, axis=1)
    order = np.argsort(mother, kind="stable")
    by_delivery = (column[order] for column in (mother, date, babies, infant_death))
    return Lives._make([*by_delivery, process.parity, process.curtailed, process.spacing_until])


class _Process:
    """The state of every woman. `now` is the last month that she has lived through."""

    def __init__(self, conditions: Conditions, women: Women, random: np.random.Generator) -> None:
        self.conditions, self.settings = conditions, conditions.settings
        self.women, self.random = women, random
        size = len(women.born)
        self.now = women.first_union.astype(np.int64) - 1
        self.parity = np.zeros(size, np.int64)
        self.curtailed = np.zeros(size, bool)
        self.spacing_until = np.full(size, -NEVER)
        self.postponing = {name: np.zeros(size, bool) for name in ("postponement", "first_postponement")}
        self.decided = {name: np.full(size, -NEVER) for name in self.postponing}

    def avoiding(self, who: Int[np.ndarray, " who"]) -> Bool[np.ndarray, " who"]:
        """Whether any mechanism holds these women back now."""
        month, parity = self.now[who], self.parity[who]
        avoiding = self.curtailed[who] | (month <= self.spacing_until[who])
        avoiding |= self._postpones("postponement", who) & (parity > 0)
        avoiding |= self._postpones("first_postponement", who) & (parity == 0)
        if self.settings.stopping:
            avoiding |= self.women.at_target(self.conditions, parity, month, who)
        if self.settings.childlessness:
            avoiding |= self.women.stays_childless(self.conditions, parity, month, who)
        return avoiding

    def deliver(self, who: Int[np.ndarray, " who"]) -> Int[np.ndarray, "4 who"]:
        """Take women who conceive now through birth and infecundity. Returns their deliveries."""
        settings, random = self.settings, self.random
        birth = self.now[who] + GESTATION
        babies = 1 + (random.random(len(who)) < settings.twins)
        self.parity[who] += babies
        self.curtailed[who] |= self._happens("curtailment", who, birth)
        spaces = self._happens("spacing", who, birth)
        wait = (settings.spacing_months * unit_gamma(settings.spacing_spread, len(who), random)).round()
        nursing = self.conditions.level("postpartum_months", birth, self.women.months_ahead[who])
        infecund = random.poisson(random.gamma(POSTPARTUM_SHAPE, nursing / POSTPARTUM_SHAPE))
        death = np.full(len(who), NEVER)
        if settings.infant_mortality:
            age = random.geometric(1 / (1 + INFANT_DEATH_MONTHS), len(who)) - 1
            death = np.where(self._happens("infant_mortality", who, birth), birth + age, NEVER)
        self.spacing_until[who] = np.minimum(birth + np.where(spaces, wait, 0), death)
        self.now[who] = np.minimum(birth + infecund, death)
        finished = (self.parity[who] >= MAX_PARITY - 1) | (self.curtailed[who] & (settings.failure == 0))
        self.now[who[finished]] = NEVER
        return np.array([who, birth, babies, death], np.int32)

    def _happens(self, name: str, who: np.ndarray, month: np.ndarray) -> Bool[np.ndarray, " who"]:
        return self.random.random(len(who)) < self.conditions.level(name, month, self.women.months_ahead[who])

    def _postpones(self, name: str, who: np.ndarray) -> Bool[np.ndarray, " who"]:
        """Each month she reconsiders with probability 1 / postponement_months. The last time counts."""
        if getattr(self.settings, name):
            month = self.now[who]
            latest = month + 1 - self.random.geometric(1 / self.settings.postponement_months, len(who))
            reconsiders = latest > self.decided[name][who]
            deciding = who[reconsiders]
            self.postponing[name][deciding] = self._happens(name, deciding, latest[reconsiders])
            self.decided[name][who] = month
        return self.postponing[name][who]
