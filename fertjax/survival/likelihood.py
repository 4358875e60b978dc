"""The likelihood of a page of mothers' intervals, closed and open, and its derivatives.

A mother's likelihood is summed over her fecundity and over the birth after which she stopped, by the forward
algorithm of a hidden Markov model. The probabilities of all intervals are tabulated once, and looked up.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from fertjax.survival.model import NODE_WEIGHTS, NODES, Births, Waiting, next_births, survivors
from fertjax.survival.pages import BANDS, Calendar, Page
from fertjax.survival.parameters import PARITIES, Parameters
from fertjax.survival.timeline import KNOTS

Vector = Float[Array, " parameter"]


class Probabilities(NamedTuple):
    """For each cell of a table, or for each interval of a page."""

    going_on: Float[Array, "*cell node"]
    stopped: Float[Array, "*cell node"]
    """Both are those of the interval's outcome."""
    stopping: Float[Array, "*cell"]

    def of(self, page: Page) -> "Probabilities":
        return Probabilities._make(
            table.at[place].get(mode="promise_in_bounds")
            for table, place in zip(self, (page.outcome, page.undated, page.stopping), strict=True)
        )


def births_and_stopping(vector: Vector, calendar: Calendar) -> tuple[Births, Float[Array, "parity date"]]:
    """When the next birth comes, and the probability of stopping, for intervals that open at each date."""
    biology, behaviour = Parameters.of(vector)
    waiting = Waiting(
        calendar.opening @ behaviour.log_infecundity,
        calendar.opening @ behaviour.spacing,
        calendar.steps @ behaviour.postponement,
    )
    return next_births(biology, waiting), -jnp.expm1(-behaviour.stopping @ calendar.stopping.T)


def _tables(vector: Vector, calendar: Calendar) -> Probabilities:
    births, stopping = births_and_stopping(vector, calendar)
    going_on, stopped = (jnp.concatenate([one, survivors(one)]).reshape(-1, len(NODES)) for one in births)
    return Probabilities(going_on, stopped, stopping.ravel())


def _log_probabilities(
    intervals: Probabilities, begins_band: Bool[Array, " row"]
) -> Float[Array, "row lane"]:
    """Of each interval, given the mother's earlier ones."""
    at_first = jnp.asarray(NODE_WEIGHTS, jnp.float32)[:, None]

    def step(before: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        if_going_on, if_stopped, stops, begins = now
        going_on, stopped = jnp.where(begins, at_first, before[0]), jnp.where(begins, 0, before[1])
        going_on, stopped = going_on * (1 - stops) * if_going_on, (stopped + going_on * stops) * if_stopped
        total = reduce(jnp.add, going_on + stopped)
        return (going_on / total, stopped / total), total

    rows = (
        intervals.going_on.swapaxes(1, 2),
        intervals.stopped.swapaxes(1, 2),
        intervals.stopping,
        begins_band,
    )
    nobody = jnp.zeros(rows[0].shape[1:], jnp.float32)
    return jnp.log(jax.lax.scan(jax.checkpoint(step, prevent_cse=False), (nobody, nobody), rows)[1])


def value_and_gradient(vector: Vector, calendar: Calendar, page: Page) -> tuple[Float[Array, " row"], Vector]:
    """The weighted log likelihood comes by row, to be summed in float64."""

    def log_likelihood(vector: Vector) -> tuple[Array, Array]:
        logs = _log_probabilities(_tables(vector, calendar).of(page), page.begins_band)
        by_row = (page.weight * logs).sum(axis=1)
        return by_row.sum(), by_row

    gradient, by_row = jax.grad(log_likelihood, has_aux=True)(vector)
    return by_row, gradient


def scores(vector: Vector, calendar: Calendar, page: Page) -> Float[Array, "band lane parameter"]:
    """The gradient of each mother's log likelihood, without her weight."""
    tables, changes = jax.linearize(lambda vector: _tables(vector, calendar), vector)
    slopes = jax.grad(lambda one: (_log_probabilities(one, page.begins_band) * (page.weight > 0)).sum())(
        tables.of(page)
    )
    band = jnp.cumsum(page.begins_band) - 1
    by_mother = partial(jax.ops.segment_sum, segment_ids=band, num_segments=BANDS, indices_are_sorted=True)

    def along(direction: Vector) -> Float[Array, "band lane"]:
        change = changes(direction).of(page)
        return by_mother((slopes.going_on * change.going_on + slopes.stopped * change.stopped).sum(axis=2))

    # The parameters of stopping come last. They touch only their own small table, and so need no pass each.
    of_waiting, of_stopping = jnp.split(
        jnp.eye(len(vector), dtype=vector.dtype), [len(vector) - PARITIES * KNOTS]
    )
    jacobian = jax.vmap(lambda direction: changes(direction).stopping, out_axes=1)(of_stopping)
    by_stopping = by_mother(slopes.stopping[..., None] * jacobian[page.stopping])
    return jnp.concatenate([jnp.moveaxis(jax.lax.map(along, of_waiting), 0, 2), by_stopping], axis=2)
