"""Hamiltonian Monte Carlo for each group by itself, with the hyperparameters held still.

Given those, the groups are independent. So all go along their trajectories together, but each has its own
step size and its own verdict, and one that is in a narrow corner holds up no other. BlackJAX's kernel has
one energy and one verdict for all coordinates, so it cannot do this.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from fertjax.inference.target import Count, Vector

PerGroup = Float[Array, " group"]


class _Point(NamedTuple):
    position: Vector
    momentum: Vector
    gradient: Vector
    logdensities: PerGroup


def move_groups(
    key: Key[Array, ""],
    position: Vector,
    logdensities: Callable[[Vector], PerGroup],
    group: Int[Any, " dim"],
    step_sizes: PerGroup,
    steps: Count,
) -> tuple[Vector, PerGroup]:
    """The next position, and each group's probability of acceptance. It takes `steps + 1` gradients."""
    momentum_key, verdict_key = jax.random.split(key)

    def leapfrog(point: _Point, sizes: Vector) -> _Point:
        momentum = point.momentum + sizes / 2 * point.gradient
        position = point.position + sizes * momentum
        values, pull_back = jax.vjp(logdensities, position)
        (gradient,) = pull_back(jnp.ones_like(values))
        return _Point(position, momentum + sizes / 2 * gradient, gradient, values)

    def step(index: Count, carry: tuple[_Point, PerGroup]) -> tuple[_Point, PerGroup]:
        # Step 0 stays put and only finds the density, which is then compiled once.
        point = leapfrog(carry[0], (index > 0) * step_sizes[group])
        return point, jnp.where(index > 0, carry[1], point.logdensities)

    def energies(momentum: Vector, values: PerGroup) -> PerGroup:
        return jax.ops.segment_sum(momentum**2 / 2, group, len(values)) - values

    momentum, unknown = jax.random.normal(momentum_key, position.shape), jnp.zeros_like(step_sizes)
    start = _Point(position, momentum, jnp.zeros_like(position), unknown)
    end, at_start = jax.lax.fori_loop(0, steps + 1, step, (start, unknown))
    gain = energies(momentum, at_start) - energies(end.momentum, end.logdensities)
    acceptance = jnp.where(jnp.isfinite(gain), jnp.exp(jnp.minimum(gain, 0)), 0)
    is_accepted = jax.random.uniform(verdict_key, acceptance.shape) < acceptance
    return jnp.where(is_accepted[group], end.position, position), acceptance
