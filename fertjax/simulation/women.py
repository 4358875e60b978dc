"""What is fixed for a woman's life: her unions, her fecundity, and her place in each change."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.simulation.settings import Settings

FIRST_AGE, END_AGE = 12 * 12, 50 * 12
"""In months: unions start from the first, and every birth comes before the second."""

NEVER = 30_000
STERILITY_SD = 4
UNION_SHAPE = 4
UNION_PER_YEAR_OF_LEAD = 0.04
UNION_SET_AT = 18 * 12
"""A woman meets `union_age` as it stands when she is this old."""

MOST_UNIONS = 6
"""Nobody remarries after so many."""

Rows = slice | Int[np.ndarray, " who"]
ALL = slice(None)


class Conditions(NamedTuple):
    """The settings, of which those in `held` stay for ever as they are in the given century month."""

    settings: Settings
    held: Mapping[str, float] = {}

    def date(self, name: str, month: np.ndarray, months_ahead: np.ndarray) -> Float[np.ndarray, " woman"]:
        """The date at which women meet a setting, if they are so far ahead of their time."""
        return np.asarray(self.held.get(name, month) + months_ahead)

    def level(self, name: str, month: np.ndarray, months_ahead: np.ndarray) -> Float[np.ndarray, " woman"]:
        """A setting as such women meet it."""
        return self.settings.level(name, self.date(name, month, months_ahead))


class Women(NamedTuple):
    """Dates are century months. A union that does not come, or does not end, has the date `NEVER`.

    A woman meets each change as it stands `months_ahead` of the actual date. She is a stopper while the
    share of stoppers exceeds her `stopping_threshold`, and likewise wants no child. `target_rank` is her
    quantile among the targets.
    """

    born: Int[np.ndarray, " woman"]
    union_starts: Int[np.ndarray, "woman union"]
    union_ends: Int[np.ndarray, "woman union"]
    sterile: Int[np.ndarray, " woman"]
    fecundability: Float[np.ndarray, " woman"]
    months_ahead: Float[np.ndarray, " woman"]
    stopping_threshold: Float[np.ndarray, " woman"]
    target_rank: Float[np.ndarray, " woman"]
    childless_threshold: Float[np.ndarray, " woman"]

    @property
    def first_union(self) -> Int[np.ndarray, " woman"]:
        """The month in which it starts."""
        return self.union_starts[:, 0]

    def in_union(self, month: np.ndarray, who: Rows = ALL) -> Bool[np.ndarray, " who"]:
        """Who is in a union in this month."""
        starts, ends = self.union_starts[who].T, self.union_ends[who].T
        return np.asarray(((starts <= month) & (month < ends)).any(axis=0))

    def at_target(
        self, conditions: Conditions, parity: np.ndarray, month: np.ndarray, who: Rows = ALL
    ) -> Bool[np.ndarray, " who"]:
        """Who is a stopper in this month, and has the children that she wants."""
        ahead = self.months_ahead[who]
        is_stopper = self.stopping_threshold[who] < conditions.level("stopping", month, ahead)
        target = conditions.settings.target(self.target_rank[who], conditions.date("targets", month, ahead))
        return is_stopper & (parity >= target)

    def stays_childless(
        self, conditions: Conditions, parity: np.ndarray, month: np.ndarray, who: Rows = ALL
    ) -> Bool[np.ndarray, " who"]:
        """Who has no child in this month, and wants none."""
        share = conditions.level("childlessness", month, self.months_ahead[who])
        return np.asarray((parity == 0) & (self.childless_threshold[who] < share))


def draw_women(
    conditions: Conditions,
    born: Int[np.ndarray, " woman"],
    urban: Bool[np.ndarray, " woman"],
    cluster_effect: Float[np.ndarray, " woman"],
    random: np.random.Generator,
) -> Women:
    """Return the women. Where the standard normal `cluster_effect` is high, change is early, union late."""
    settings, size = conditions.settings, len(born)
    months_ahead = 12 * (settings.urban_lead * urban + settings.cluster_spread * cluster_effect)
    spread = UNION_PER_YEAR_OF_LEAD * settings.cluster_spread
    union_age = conditions.level("union_age", born + UNION_SET_AT, months_ahead)
    delay = (12 * union_age - FIRST_AGE) * np.exp(spread * cluster_effect - spread**2 / 2)
    union = born + FIRST_AGE + random.gamma(UNION_SHAPE, delay / UNION_SHAPE).round()
    sterile = born + (12 * random.normal(settings.sterility_age, STERILITY_SD, size)).round()
    frailty = unit_gamma(settings.heterogeneity, size, random)
    union = np.where(random.random(size) < settings.never_in_union, NEVER, union)
    sterile = np.where(random.random(size) < settings.sterile, born, sterile)
    stopping_threshold, target_rank = random.random((2, size))
    union_starts, union_ends = _unions(settings, union.astype(np.int64), random)
    return Women(
        born=born,
        union_starts=union_starts,
        union_ends=union_ends,
        sterile=sterile.astype(np.int64),
        fecundability=np.clip(settings.fecundability * frailty, 1e-9, 1),
        months_ahead=months_ahead,
        stopping_threshold=stopping_threshold,
        target_rank=target_rank,
        childless_threshold=random.random(size) if settings.childlessness else np.ones(size),
    )


def unit_gamma(spread: float, size: int, random: np.random.Generator) -> Float[np.ndarray, " size"]:
    """Factors with a mean of 1 and this coefficient of variation."""
    variance = spread**2
    return random.gamma(1 / variance, variance, size) if variance > 1e-12 else np.ones(size)


def _unions(
    settings: Settings, first: Int[np.ndarray, " woman"], random: np.random.Generator
) -> Int[np.ndarray, "2 woman union"]:
    """The months in which each union starts, and ends."""
    if not settings.union_end:
        return np.array([first, np.full(len(first), NEVER)])[..., None]
    monthly = -np.expm1(np.log1p(-settings.union_end) / 12)
    starts, ends = np.empty((2, len(first), MOST_UNIONS), np.int32)
    start = first
    for union in range(MOST_UNIONS):
        end = np.minimum(start + random.geometric(monthly, len(first)).clip(max=NEVER), NEVER)
        starts[:, union], ends[:, union] = start, end
        next_start = np.minimum(end + random.geometric(1 / settings.remarriage_months, len(first)), NEVER)
        start = np.where(random.random(len(first)) < settings.remarriage, next_start, NEVER)
    return np.array([starts, ends])
