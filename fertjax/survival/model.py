"""The time from one birth to the next, in quarters of a year. docs/mechanisms.md describes it.

After a birth a mother is infecund for a while, and may wait longer still (spacing). Then she is exposed to
conception, unless she is postponing, which she reconsiders from time to time. She may instead have stopped
for good. Those who postpone or have stopped can still conceive, by failure. All can become sterile.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from fertjax.data.populations import END_AGE, FIRST_AGE
from fertjax.survival.parameters import FECUNDABILITY_AGES, RETURN_KNOTS, STERILITY_AGES, Biology
from fertjax.survival.timeline import linear_basis

GESTATION, STEP, STEPS = 9, 3, 72
"""Step `j` holds the births from `GESTATION + STEP * j` months after the last. None comes later."""
AGE_STEP = 2
AGES = np.arange(FIRST_AGE, END_AGE, AGE_STEP) + AGE_STEP / 2
"""The middles of the classes of a mother's age at the birth that opens an interval."""
CONCEPTIONS = STEP * (np.arange(STEPS) + 0.5)
"""The months from that birth to the middle of each step's conceptions."""
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
NODE_WEIGHTS /= NODE_WEIGHTS.sum()
ROUNDING = 0.2
"""Of the corners in the curve of infecundity, in log time."""
STRAY = 1e-3
"""The share of intervals that may have any length, so that no wrong date is impossible."""
FAILURE_AGE = 25
"""The rate of failure is stated at this age, and follows fecundability at the others."""

Shares = Float[Array, "step order date node"]

_QUARTERS = FIRST_AGE + np.arange(4 * (END_AGE - FIRST_AGE) + STEPS) / 4
"""The ages at which quarters begin."""
_OPENING = (4 * (AGES - FIRST_AGE)).astype(int)
_REACHED = np.arange(STEPS)[:, None] + _OPENING


class Waiting(NamedTuple):
    """The behaviour that decides how long an interval is, for intervals that open at each date."""

    log_infecundity: Float[Array, " date"]
    spacing: Float[Array, " date"]
    postponement: Float[Array, "step date"]


class Births(NamedTuple):
    """The probability of the next birth in each step. A kind of mother is a class of age and of fecundity."""

    going_on: Float[Array, "step order*date kind"]
    """The orders are the first interval, and the later ones."""
    stopped: Float[Array, "step 1 kind"]


def next_births(biology: Biology, waiting: Waiting) -> Births:
    fecundability, still_fecund = _by_age(biology)
    frailty = jnp.exp(biology.frailty_sd * _constant(NODES))
    rate = STEP * (fecundability[:, :, None] * frailty).reshape(STEPS, 1, -1)
    still_fecund = still_fecund.repeat(len(NODES), axis=1)[:, None]
    at_failure_age = biology.log_fecundability[FECUNDABILITY_AGES.tolist().index(FAILURE_AGE)]
    failing = biology.failure * jnp.exp(-at_failure_age) * rate
    fecund, ready = _readiness(biology, waiting)
    going_on = _conceptions(biology, ready, waiting.postponement, -jnp.expm1(-rate), -jnp.expm1(-failing))
    # Failures are few, so one infecundity serves for all dates.
    stopped = _first_events(jnp.tile(fecund.mean(axis=(1, 2)), len(AGES))[:, None] * failing)
    return Births._make((1 - 2 * STRAY) * one * still_fecund + STRAY / STEPS for one in (going_on, stopped))


def _by_age(biology: Biology) -> tuple[Float[Array, "step age"], Float[Array, "step age"]]:
    """At each step: the fecundability, and the chance of not having become sterile since the birth."""
    middles = _QUARTERS + 1 / 8
    fecundability = jnp.exp(_constant(linear_basis(middles, FECUNDABILITY_AGES)) @ biology.log_fecundability)
    sterility = jnp.exp(_constant(linear_basis(middles, STERILITY_AGES)) @ biology.log_sterility) / 4
    return fecundability[_REACHED], jnp.exp(-_running_sum(sterility[_REACHED]))


def _readiness(biology: Biology, waiting: Waiting) -> tuple[Shares, Shares]:
    """The shares of mothers who can conceive again, and of those who can and no longer wait."""
    log_months = _constant(np.log(CONCEPTIONS))[:, None, None, None]
    by_order = biology.first_infecundity * _constant(np.array([1, 0]))[:, None, None]
    log_median = waiting.log_infecundity[:, None] + by_order - biology.frailty_infecundity * _constant(NODES)
    since_median = log_months - log_median
    slopes = jnp.exp(biology.log_return_slopes)
    knots = _constant(RETURN_KNOTS)
    hinges = _ramp(since_median[..., None] - knots) - _ramp(-knots)
    log_hazard = slopes[0] * since_median + (hinges * jnp.diff(slopes)).sum(axis=-1)
    fecund = -jnp.expm1(-jnp.log(2) * jnp.exp(log_hazard.clip(max=4)))
    spacers = _shifted(waiting.spacing[:, None], -biology.frailty_spacing * _constant(NODES))
    return fecund, fecund * (1 - spacers * ndtr((biology.log_wait - log_months) / biology.wait_sd))


def _shifted(share: Float[Array, "..."], log_odds: Float[Array, "..."]) -> Float[Array, "..."]:
    """The share with so much added to its log odds. It is smooth at 0 and 1."""
    odds = share * jnp.exp(log_odds)
    return odds / (odds + 1 - share)


def _ramp(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`max(x, 0)` with its corner rounded, so that the likelihood is smooth."""
    return (x + jnp.sqrt(x**2 + ROUNDING**2)) / 2


def _conceptions(
    biology: Biology,
    ready: Shares,
    postponement: Float[Array, "step date"],
    conceives: Float[Array, "step 1 kind"],
    fails: Float[Array, "step 1 kind"],
) -> Float[Array, "step order*date kind"]:
    """Of the mothers who have not stopped, and if none became sterile."""
    reconsiders = -jnp.expm1(-STEP * jnp.exp(-biology.log_reconsider))
    paused_at_first = _shifted(postponement[:, None], biology.log_early_odds[:, None]).reshape(STEPS, -1)
    postponement = jnp.tile(postponement, 2)
    arriving = jnp.tile(jnp.diff(ready, axis=0, prepend=0).reshape(STEPS, -1, len(NODES)), len(AGES))

    def step(mothers: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        exposed, paused = mothers
        share, paused_at_first, arriving, conceives, fails = now
        arriving_paused = arriving * paused_at_first
        pausing = reconsiders * (share * exposed - (1 - share) * paused)
        exposed, paused = exposed - pausing + arriving - arriving_paused, paused + pausing + arriving_paused
        return (exposed * (1 - conceives), paused * (1 - fails)), exposed * conceives + paused * fails

    by_date = (one[:, :, None] for one in (postponement, paused_at_first))
    nobody = jnp.zeros((arriving.shape[1], conceives.shape[2]), ready.dtype)
    return jax.lax.scan(
        jax.checkpoint(step, prevent_cse=False), (nobody, nobody), (*by_date, arriving, conceives, fails)
    )[1]


def _first_events(hazards: Float[Array, "step ..."]) -> Float[Array, "step ..."]:
    return jnp.exp(hazards - _running_sum(hazards)) * -jnp.expm1(-hazards)


def survivors(births: Float[Array, "step date kind"]) -> Float[Array, "step+1 date kind"]:
    """The probability of no birth in the first 0, 1, 2 ... steps."""
    return 1 - jnp.tensordot(_constant(np.tri(STEPS + 1, STEPS, -1)), births, 1)


def _running_sum(values: Float[Array, "step ..."]) -> Float[Array, "step ..."]:
    """A product with a triangle, which XLA does far faster than `cumsum`."""
    return jnp.tensordot(_constant(np.tri(STEPS)), values, 1)


def _constant(values: np.ndarray) -> Array:
    return jnp.asarray(values, jnp.float32)
