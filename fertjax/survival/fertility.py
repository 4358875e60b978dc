"""The children that a woman would have if she lived her whole life under one set of conditions."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from fertjax.survival import first_births, parameters
from fertjax.survival.model import (
    AGE_STEP,
    AGES,
    GESTATION,
    NODE_WEIGHTS,
    NODES,
    STEP,
    STEPS,
    Waiting,
    next_births,
)
from fertjax.survival.parameters import CONSTANTS, PARITIES, TRENDS, Parameters
from fertjax.survival.timeline import Timeline

Mothers = Float[Array, "state node age"]

MOST_BIRTHS = 20
LATER = CONSTANTS + TRENDS
CONDITIONS = LATER + len(first_births.AGE_KNOTS) + 1
"""The parameters of later births at one date, the log rates of first births, and last the share of twins."""

_YEARS_APART = (GESTATION + STEP * np.arange(STEPS) + (STEP - 1) / 2) / 12
_CLASSES_AHEAD = np.arange(len(AGES)) - np.arange(len(AGES))[:, None]
_LANDING = np.maximum(1 - np.abs(_CLASSES_AHEAD - _YEARS_APART[:, None, None] / AGE_STEP), 0)
"""By step: the share of a class of age, spread evenly over its years, that is then in each class."""


def at_date(timeline: Timeline, year: float) -> Float[np.ndarray, "condition-1 estimate"]:
    """The matrix that gives a date's conditions, but for twins, from the estimates."""
    of_first_births = np.kron(np.eye(len(first_births.AGE_KNOTS)), timeline.basis(np.array([year])))
    return block_diag(parameters.at_date(timeline, year), of_first_births)


def completed_fertility(conditions: Float[Array, " condition"]) -> Float[Array, ""]:
    """Follows mothers from birth to birth, by age, fecundity, and whether they have stopped."""
    (biology, behaviour), twins = Parameters.of(conditions[:LATER]), conditions[-1]
    postponement = jnp.broadcast_to(behaviour.postponement, (STEPS, 1))
    births = next_births(biology, Waiting(behaviour.log_infecundity, behaviour.spacing, postponement))
    by_step = jnp.concatenate(births, axis=1).reshape(STEPS, 3, len(AGES), len(NODES))
    moves = jnp.einsum("jsan,jab->snab", by_step, _LANDING.astype(np.float32))
    if_first, if_later = moves[::2], moves[1:]
    stopping = -jnp.expm1(-behaviour.stopping[np.minimum(np.arange(MOST_BIRTHS), PARITIES - 1), 0])

    mothers = NODE_WEIGHTS.astype(np.float32)[:, None] * _first_births(conditions[LATER:-1])
    first = jnp.stack([mothers, 0 * mothers])

    def next_deliveries(mothers: Mothers, stops: Array, moves: Array) -> Mothers:
        going_on, stopped = mothers
        return (jnp.stack([going_on * (1 - stops), stopped + going_on * stops])[..., None] * moves).sum(
            axis=2
        )

    def next_parity(coming: tuple[Mothers, Mothers], stops: Array) -> tuple[tuple[Mothers, Mothers], Array]:
        """`coming` are the deliveries from the parity below, and those of twins from two below."""
        deliveries, with_twins = coming
        following = next_deliveries((1 - twins) * deliveries + with_twins, stops, if_later)
        return (following, twins * deliveries), deliveries.sum()

    second = next_deliveries((1 - twins) * first, stopping[0], if_first)
    later = jax.lax.scan(next_parity, (second, twins * first), stopping[1:])[1]
    return (1 + twins) * (first.sum() + later.sum())


def _first_births(log_rates: Float[Array, " knot"]) -> Float[Array, " age"]:
    """The share of all women who become mothers in each class of age."""
    rates = jnp.exp(first_births.AGE_BASIS.astype(np.float32) @ log_rates).reshape(-1, AGE_STEP).sum(axis=1)
    return jnp.exp(rates - jnp.cumsum(rates)) * -jnp.expm1(-rates)


def value_and_gradient(conditions: Float[Array, " condition"]) -> tuple[Array, Float[Array, " condition"]]:
    return jax.value_and_grad(completed_fertility)(conditions)
