"""The monthly process of conception and birth, for many women at once.

In each month of a union a woman who is neither pregnant, infecund after a birth nor sterile conceives with
probability `fecundability x age factor`, times `failure` if any mechanism holds her back. Stepping through
every month would waste most steps, so the process is thinned: each woman jumps a geometric number of months
to her next chance at her peak fecundability, and the other factors decide whether it is taken.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.histograms import MAX_PARITY
from fertjax.simulation.scenarios import Settings

FIRST_AGE, END_AGE = 12 * 12, 50 * 12
"""In months: unions start from the first, and every birth comes before the second."""

GESTATION = 9
NEVER = 30_000
STERILITY_SD = 4
UNION_SHAPE, POSTPARTUM_SHAPE = 4, 4
UNION_PER_YEAR_OF_LEAD = 0.04


class Women(NamedTuple):
    """What is fixed for life. Dates are century months.

    A woman meets each mechanism as it stands `months_ahead` of the actual date. She stops at her `target`
    while the share of stoppers exceeds her `stopping_threshold`.
    """

    born: Int[np.ndarray, " woman"]
    union: Int[np.ndarray, " woman"]
    sterile: Int[np.ndarray, " woman"]
    fecundability: Float[np.ndarray, " woman"]
    months_ahead: Float[np.ndarray, " woman"]
    stopping_threshold: Float[np.ndarray, " woman"]
    target: Int[np.ndarray, " woman"]

    def at_target(
        self, settings: Settings, parity: np.ndarray, month: np.ndarray
    ) -> Bool[np.ndarray, " woman"]:
        """Who is a stopper in this month, and has the children that she wants."""
        share = settings.share("stopping", month + self.months_ahead)
        return (parity >= self.target) & (self.stopping_threshold < share)


class Lives(NamedTuple):
    """Deliveries, sorted by mother and date, and each woman's state at the end."""

    mother: Int[np.ndarray, " delivery"]
    date: Int[np.ndarray, " delivery"]
    babies: Int[np.ndarray, " delivery"]
    parity: Int[np.ndarray, " woman"]
    curtailed: Bool[np.ndarray, " woman"]
    spacing_until: Int[np.ndarray, " woman"]


def draw_women(
    settings: Settings,
    born: Int[np.ndarray, " woman"],
    urban: Bool[np.ndarray, " woman"],
    cluster_effect: Float[np.ndarray, " woman"],
    random: np.random.Generator,
) -> Women:
    """Return the women. Where the standard normal `cluster_effect` is high, change is early, union late."""
    size = len(born)
    spread = UNION_PER_YEAR_OF_LEAD * settings.cluster_spread
    delay = (12 * settings.union_age - FIRST_AGE) * np.exp(spread * cluster_effect - spread**2 / 2)
    union = born + FIRST_AGE + random.gamma(UNION_SHAPE, delay / UNION_SHAPE).round()
    sterile = born + (12 * random.normal(settings.sterility_age, STERILITY_SD, size)).round()
    variance = settings.heterogeneity**2
    frailty = random.gamma(1 / variance, variance, size) if variance > 1e-12 else np.ones(size)
    targets = np.array(settings.targets) / sum(settings.targets)
    return Women(
        born=born,
        union=np.where(random.random(size) < settings.never_in_union, NEVER, union).astype(np.int64),
        sterile=np.where(random.random(size) < settings.sterile, born, sterile).astype(np.int64),
        fecundability=np.clip(settings.fecundability * frailty, 1e-9, 1),
        months_ahead=12 * (settings.urban_lead * urban + settings.cluster_spread * cluster_effect),
        stopping_threshold=random.random(size),
        target=1 + random.choice(len(targets), size, p=targets),
    )


def simulate_births(
    settings: Settings, women: Women, end: Int[np.ndarray, " woman"], random: np.random.Generator
) -> Lives:
    """Return each woman's deliveries and final state, following her until the month `end`, inclusive."""
    size = len(end)
    fecund_until = women.born + END_AGE - GESTATION
    last_chance = np.minimum(np.minimum(fecund_until, women.sterile) - 1, end - GESTATION)
    decline_months = END_AGE - GESTATION - 12 * settings.decline_age
    now = women.union - 1
    parity = np.zeros(size, np.int64)
    curtailed, postponing = np.zeros((2, size), bool)
    spacing_until, decided = np.full((2, size), -NEVER)
    deliveries = [np.zeros((3, 0), np.int32)]
    active = np.arange(size)

    def happens(mechanism: str, who: np.ndarray, month: np.ndarray) -> Bool[np.ndarray, " who"]:
        return random.random(len(who)) < settings.share(mechanism, month + women.months_ahead[who])

    while len(active):
        now[active] += random.geometric(women.fecundability[active])
        active = active[now[active] <= last_chance[active]]
        who = active[random.random(len(active)) * decline_months < fecund_until[active] - now[active]]
        month = now[who]
        if settings.postponement:
            # Each month she reconsiders with probability 1 / postponement_months; her last decision counts.
            latest = month + 1 - random.geometric(1 / settings.postponement_months, len(who))
            reconsiders = latest > decided[who]
            postponing[who[reconsiders]] = happens("postponement", who[reconsiders], latest[reconsiders])
            decided[who] = month
        avoiding = curtailed[who] | (month <= spacing_until[who]) | (postponing[who] & (parity[who] > 0))
        if settings.stopping:
            avoiding |= Women(*(trait[who] for trait in women)).at_target(settings, parity[who], month)
        who = who[~avoiding | (random.random(len(who)) < settings.failure)]

        birth = now[who] + GESTATION
        babies = 1 + (random.random(len(who)) < settings.twins)
        deliveries.append(np.array([who, birth, babies], np.int32))
        parity[who] += babies
        curtailed[who] |= happens("curtailment", who, birth)
        spaces = happens("spacing", who, birth)
        spacing_until[who] = birth + np.where(spaces, round(settings.spacing_months), 0)
        infecund = random.gamma(POSTPARTUM_SHAPE, settings.postpartum_months / POSTPARTUM_SHAPE, len(who))
        now[who] = birth + random.poisson(infecund)
        finished = (parity[who] >= MAX_PARITY - 1) | (curtailed[who] & (settings.failure == 0))
        now[who[finished]] = NEVER
    mother, date, babies = np.concatenate(deliveries, axis=1)
    order = np.argsort(mother, kind="stable")
    return Lives(mother[order], date[order], babies[order], parity, curtailed, spacing_until)
