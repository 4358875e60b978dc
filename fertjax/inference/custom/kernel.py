"""A short run of one chain of BlackJAX's NUTS. All that changes between runs is an argument."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc import hmc, nuts
from jaxtyping import Array, Bool, Float, Int, UInt32

from fertjax.inference.chains import key_from
from fertjax.inference.custom.centring import Centring
from fertjax.inference.custom.density import Point, ValueAndGradient
from fertjax.inference.custom.metric import Metric
from fertjax.inference.target import Count, Scalar, Vector

SLOTS = 25
"""The most iterations of one call. Between calls, progress is shown and a signal is heard."""
MOST_DOUBLINGS = 10


class Plan(NamedTuple):
    """What the chains of one call share."""

    centring: Centring
    metric: Metric
    iterations: Count
    is_adapting: Bool[Array, ""]
    acceptance: Scalar
    """The rate at which the adaptation of the step size aims."""


class Trace(NamedTuple):
    """Of each iteration."""

    position: Float[Array, "*slot dim"]
    gradient: Float[Array, "*slot dim"]
    is_divergent: Bool[Array, "*slot"]
    steps: Int[Array, "*slot"]


def run_chain(
    density: ValueAndGradient, plan: Plan, seed: UInt32[Array, ""], start: Point, averaging: Any
) -> tuple[Point, Any, Trace]:
    """NUTS moves in whitened coordinates about `start`, so that its own metric is the identity.

    The points are in the coordinates of `plan.centring`.
    """
    metric, kernel, key = plan.metric, nuts.build_kernel(), key_from(seed)
    _, adapt, _ = dual_averaging_adaptation(plan.acceptance)

    def position_of(white: Vector) -> Vector:
        return start.position + metric.scale * metric.stretched(white)

    def evaluate(white: Vector) -> tuple[Scalar, Vector]:
        position = plan.centring.model_position(position_of(white))
        _, value, gradient = plan.centring.to_sampler(Point(position, *density(position)))
        # BlackJAX takes minus infinity for a divergence, and would accept plus infinity.
        return jnp.where(jnp.isfinite(value), value, -jnp.inf), metric.stretched(metric.scale * gradient)

    whitened = jax.custom_vjp(lambda white: evaluate(white)[0])
    whitened.defvjp(evaluate, lambda gradient, weight: (weight * gradient,))

    def iterate(index: Count, carry: tuple[Any, Any, Trace]) -> tuple[Any, Any, Trace]:
        state, averaging, trace = carry
        step_size = jnp.exp(jnp.where(plan.is_adapting, averaging.log_step_size, averaging.log_step_size_avg))
        identity = jnp.ones_like(state.position)
        state, info = kernel(
            jax.random.fold_in(key, index), state, whitened, step_size, identity, MOST_DOUBLINGS
        )
        adapted = adapt(averaging, info.acceptance_rate)
        averaging = jax.tree.map(lambda new, old: jnp.where(plan.is_adapting, new, old), adapted, averaging)
        latest = Trace(state.position, state.logdensity_grad, info.is_divergent, info.num_integration_steps)
        return state, averaging, jax.tree.map(lambda whole, one: whole.at[index].set(one), trace, latest)

    vectors = jnp.zeros((SLOTS, len(start.position)))
    trace = Trace(vectors, vectors, jnp.zeros(SLOTS, bool), jnp.zeros(SLOTS, int))
    state = hmc.HMCState(vectors[0], start.logdensity, metric.stretched(metric.scale * start.gradient))
    state, averaging, trace = jax.lax.fori_loop(0, plan.iterations, iterate, (state, averaging, trace))
    trace = trace._replace(
        position=jax.vmap(position_of)(trace.position),
        gradient=jax.vmap(metric.stretched, (0, None))(trace.gradient, -1) / metric.scale,
    )
    last = plan.iterations - 1
    return Point(trace.position[last], state.logdensity, trace.gradient[last]), averaging, trace
