"""The pooled sampler's programs: BlackJAX's Hamiltonian Monte Carlo, and the likelihood's curvature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, UInt32

from fertjax.inference.chains import key_from
from fertjax.inference.lockstep import shared
from fertjax.inference.target import Count, Scalar, Vector
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling.likelihood import LogLikelihood
from fertjax.mixture.pooling.problem import Effects, Problem, State
from fertjax.mixture.pooling.whitening import Position, Whitening, to_state

SLOTS = 25
"""The most draws that one call records."""
ACCEPTANCE = 0.75
LONGEST_STEP = 1.3
"""Times the tuned one. Each iteration draws its step from the triangular distribution below this, since
only a short step gets a chain out of a narrow corner."""
DURATION_FACTORS = (0.3, 1.5)
"""Each iteration draws the factor of its duration between these. Short ones renew the energy cheaply."""


class Plan(NamedTuple):
    seed: UInt32[Array, ""]
    draws: Count
    thin: Count
    gain: Scalar
    """How fast the step size adapts. Zero freezes it."""
    duration: Scalar
    """Of a trajectory, in the sampler's coordinates."""
    most_steps: Count

    @classmethod
    def of(cls, seed: int, draws: int, thin: int, gain: float, duration: float, most_steps: int) -> "Plan":
        counts, reals = map(np.int32, (draws, thin)), map(np.float64, (gain, duration))
        return cls._make((np.uint32(seed), *counts, *reals, np.int32(most_steps)))


class Tally(NamedTuple):
    log_step: Scalar
    steps: Int[Array, ""]
    divergences: Int[Array, ""]


@dataclass(frozen=True)
class Chain:
    """Runs one chain. Returns its last position, its tally, and a state in each slot that it filled."""

    loglik: LogLikelihood
    dtype: str
    """That of the likelihood. All else is in float64, as standard deviations may differ a thousandfold."""
    one_kernel = True

    def __call__(
        self, problem: Problem, whitening: Whitening, position: Position, log_step: Scalar, plan: Plan
    ) -> tuple[Position, Tally, State]:
        from blackjax.mcmc import hmc

        start, unravel = ravel_pytree(position)
        kernel, key, surveys = hmc.build_kernel(), key_from(plan.seed), _cast(problem.surveys, self.dtype)

        def logdensity(vector: Vector) -> Scalar:
            state, log_prior = to_state(problem, whitening, unravel(vector))
            effects = jax.lax.stop_gradient(state.effects)
            of_surveys = no_inline(jax.vmap(self.loglik.with_gradient, in_axes=-1))
            values, gradients = of_surveys(effects.astype(self.dtype), surveys)
            tangent = jnp.where(problem.present, jnp.stack(gradients), 0) * (state.effects - effects)
            total = log_prior + jnp.where(problem.present, values.astype(float), 0).sum() + tangent.sum()
            return jnp.where(jnp.isfinite(total), total, -jnp.inf)

        def iterate(index: Count, carry: tuple[Any, Tally]) -> tuple[Any, Tally]:
            point, tally = carry
            step_key, duration_key, move_key = jax.random.split(jax.random.fold_in(key, index), 3)
            step = jnp.exp(tally.log_step) * LONGEST_STEP * jnp.sqrt(jax.random.uniform(step_key, (), float))
            duration = plan.duration * jax.random.uniform(duration_key, (), float, *DURATION_FACTORS)
            # Iteration 0 stays put and only finds the density, which is then compiled once.
            moves = index > 0
            steps = shared(jnp.clip(moves * jnp.ceil(duration / step), 1, plan.most_steps).astype(jnp.int32))
            step = moves * jnp.minimum(step, duration / steps)
            point, info = kernel(move_key, point, logdensity, step, jnp.ones_like(start), steps)
            log_step = tally.log_step + moves * plan.gain * (info.acceptance_rate - ACCEPTANCE)
            return point, Tally(
                jnp.minimum(log_step, 0), tally.steps + steps, tally.divergences + info.is_divergent
            )

        def state_at(vector: Vector) -> State:
            return to_state(problem, whitening, unravel(vector))[0]

        def record(slot: Count, carry: tuple[Any, Tally, State]) -> tuple[Any, Tally, State]:
            point, tally, trace = carry
            first, end = jnp.where(slot > 0, slot * thin + 1, 0), (slot + 1) * thin + 1
            point, tally = jax.lax.fori_loop(first, end, iterate, (point, tally))
            return (
                point,
                tally,
                jax.tree.map(
                    lambda slots, one: slots.at[slot].set(one.astype(slots.dtype)),
                    trace,
                    state_at(point.position),
                ),
            )

        thin, zero = shared(plan.thin), jnp.zeros((), jnp.int32)
        empty = jax.tree.map(
            lambda like: jnp.zeros((SLOTS, *like.shape), jnp.float32), jax.eval_shape(state_at, start)
        )
        first = hmc.HMCState(start, jnp.array(-jnp.inf, float), jnp.zeros_like(start))
        point, tally, trace = jax.lax.fori_loop(
            zero, shared(plan.draws), record, (first, Tally(log_step, zero, zero), empty)
        )
        return unravel(point.position), tally, trace


class Local(NamedTuple):
    """Each survey's log likelihood at a point, with its gradient and its Fisher information."""

    value: Float[Any, " survey"]
    gradient: Effects
    information: Float[Any, "effect effect survey"]


@dataclass(frozen=True)
class Curvature:
    loglik: LogLikelihood
    dtype: str

    def __call__(self, surveys: Any, effects: Effects) -> Local:
        of_surveys = jax.vmap(self.loglik.with_information, in_axes=-1, out_axes=-1)
        return Local(*of_surveys(*_cast((effects, surveys), self.dtype)))


def _cast(arrays: Any, dtype: str) -> Any:
    return jax.tree.map(lambda array: array.astype(dtype) if array.dtype.kind == "f" else array, arrays)
