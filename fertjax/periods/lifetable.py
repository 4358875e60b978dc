"""The multistate life table: one woman lives from 12 to 50 under a period's rates.

Histories are dated by month, and the month of a birth counts in full as exposure. A fitted monthly rate is
therefore the chance of a birth in a month, and the table compounds it as such, three months at a step.

A schedule holds the log monthly rates of first birth by age; then three parts, by age, by parity from 1 and
by duration, whose sum is the log monthly rate of a later birth. That of the extended model has single years
of age, and ends with a coefficient for each of the `PATTERNS`, which are added to that sum.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.data.populations import END_AGE, FIRST_AGE
from fertjax.periods.episodes import AGES, DURATIONS, FIRST_BIRTH_AGES, SINGLE_AGES, TOP_PARITY
from fertjax.periods.interactions import PATTERNS

STEP = 3
SAME_STEP = 1 / 3
"""Of the nine pairs of months within an age step and a duration step, three sum to a step or less."""

Table = dict[str, Float[Array, "..."]]
_State = tuple[Array, Array, Array]
_STEP_AGES = np.arange(12 * FIRST_AGE, 12 * END_AGE, STEP) / 12


def duration_edges(closure: int) -> np.ndarray:
    """The bounds of the duration classes of a table in which intervals close after so many months."""
    return np.append(DURATIONS[closure > DURATIONS], closure)


def life_table(schedule: Float[Array, " rate"], twins: Any, closure: int) -> Table:
    """The indicators of one period. `twins` is the share of deliveries that add two to parity.

    Arrays by parity start at 0 for `ppr`, and otherwise at 1. The last entry is for `TOP_PARITY` and up.
    """
    first_births, closed = _project_cohort(schedule, twins, closure)
    mothers = first_births.sum()
    within = jnp.pad(jnp.cumsum(closed, axis=1), ((0, 0), (1, 0)))
    leaving = within[:, -1]
    opened = _arrivals(mothers, leaving, twins)
    # A woman reaches a parity if she stays there for a time, or passes it with twins.
    reached = opened + twins * jnp.concatenate([mothers[None], leaving[:-2], jnp.zeros(1)])
    padtfr = (1 + twins) * (mothers + leaving.sum())
    from_top = padtfr - reached[:-1].sum()
    at_top = leaving[-2] + twins * leaving[-3]
    reached = jnp.concatenate([jnp.ones(1), reached[:-1], at_top[None]])
    surviving = 1 - within.sum(axis=0) / opened.sum()
    edges = duration_edges(closure)
    by_parity = jax.vmap(_interval_indicators)(opened, within)
    return {
        "padtfr": padtfr,
        # The births of a step fall in its first, second and third month.
        "mean_age_first_birth": first_births @ (_STEP_AGES + 2 / 12) / mothers,
        "ppr_1plus": 1 - mothers / padtfr,
        **_interval_indicators(opened.sum(), within.sum(axis=0)),
        "ppr": jnp.append(reached[1:] / reached[:-1], jnp.where(at_top > 0, 1 - at_top / from_top, jnp.nan)),
        **{f"{name}_by_parity": values for name, values in by_parity.items()},
        "rate": -12 * jnp.diff(jnp.log(surviving[edges // STEP])) / np.diff(edges),
    }


@dataclass(frozen=True)
class JacobianAndTable:
    """The derivatives of the indicators with respect to a schedule, and the indicators."""

    closure: int

    def __call__(self, schedule: Float[Array, " rate"], twins: Any) -> tuple[Table, Table]:
        return jax.jacfwd(lambda logs: (life_table(logs, twins, self.closure),) * 2, has_aux=True)(schedule)


def _chance(monthly: Array) -> Array:
    """The chance of a birth within a step."""
    return 1 - (1 - jnp.minimum(monthly, 1)) ** STEP


def _arrivals(first: Array, leaving: Float[Array, " parity"], twins: Any) -> Float[Array, " parity"]:
    """The intervals that these deliveries open, by parity."""
    moving = jnp.concatenate([first[None], leaving])
    arriving = (1 - twins) * jnp.append(moving, 0) + twins * jnp.append(0, moving)
    return jnp.append(arriving[: TOP_PARITY - 1], arriving[TOP_PARITY - 1 :].sum())


def _monthly_rates(schedule: Array) -> tuple[Array, Float[Array, "age parity duration"], np.ndarray]:
    """The rates of first births and of later ones, and the lower bounds of the latter's age classes."""
    extended = len(schedule) > len(FIRST_BIRTH_AGES) + len(AGES) + TOP_PARITY + len(DURATIONS)
    ages = SINGLE_AGES if extended else AGES
    ends = np.cumsum([len(FIRST_BIRTH_AGES), len(ages), TOP_PARITY, len(DURATIONS)])
    first, age, parity, duration, added = jnp.split(schedule, ends)
    later = age[:, None, None] + parity[:, None] + duration
    return jnp.exp(first), jnp.exp(later + PATTERNS @ added if extended else later), ages


def _project_cohort(schedule: Array, twins: Any, closure: int) -> tuple[Array, Float[Array, "parity step"]]:
    """Per woman: first births by step of age, and the intervals closed by parity and step of duration."""
    first, later, ages = _monthly_rates(schedule)
    childless = jnp.cumprod(1 - _chance(first[np.searchsorted(FIRST_BIRTH_AGES, _STEP_AGES, "right") - 1]))
    first_births = -jnp.diff(childless, prepend=1)
    later = later[np.searchsorted(ages, _STEP_AGES, "right") - 1]
    later = SAME_STEP * later + (1 - SAME_STEP) * jnp.concatenate([later[1:], 0 * later[:1]])
    # No woman has two births in a step: the slight risk of the first step is moved into the second.
    chances = _chance(jnp.concatenate([2 * later[..., :1], later], axis=-1))
    duration = np.append(0, np.searchsorted(DURATIONS, np.arange(2 * STEP, closure, STEP), "right"))

    def step(state: _State, at_age: tuple[Array, Array]) -> tuple[_State, None]:
        waiting, closed, earlier = state
        chance, new_mothers = at_age
        births = waiting * chance[:, duration]
        leaving = births.sum(axis=1)
        entering = _arrivals(new_mothers, SAME_STEP * leaving + (1 - SAME_STEP) * earlier, twins)
        return (jnp.hstack([entering[:, None], (waiting - births)[:, :-1]]), closed + births, leaving), None

    empty = jnp.zeros((TOP_PARITY, len(duration)))
    (_, closed, _), _ = jax.lax.scan(step, (empty, empty, empty[:, 0]), (chances, first_births))
    return first_births, jnp.pad(closed, ((0, 0), (1, 0)))


def _interval_indicators(opened: Array, within: Float[Array, " edge"]) -> Table:
    """The indicators of birth intervals, from those opened and those closed by the end of each step."""
    half = within[-1] / 2
    step = jnp.maximum((within < half).sum() - 1, 0)
    # Births thin out within a step, so a straight line would put the median late.
    before, middle, after = (jnp.log1p(-count / opened) for count in (within[step], half, within[step + 1]))
    steps = step + (middle - before) / (after - before)
    by_30, by_60 = within[30 // STEP], within[60 // STEP]
    return {
        # An interval of m months by its dates lasts from m - 1/2 to m + 1/2.
        "median_closed": STEP * steps + 0.5,
        "B30": by_30 / opened,
        "b30_30": (by_60 - by_30) / (opened - by_30),
        "B60": by_60 / opened,
        "b60_60": (within[-1] - by_60) / (opened - by_60),
    }
