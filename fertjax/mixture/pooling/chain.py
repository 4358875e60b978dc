"""The pooled sampler's programs: BlackJAX's Hamiltonian Monte Carlo, and the likelihood's curvature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, Key, UInt32

from fertjax.inference.chains import key_from
from fertjax.inference.lockstep import shared
from fertjax.inference.target import Count, Scalar, Vector
from fertjax.mixture.pooling.density import Density, cast_floats
from fertjax.mixture.pooling.group_moves import move_groups
from fertjax.mixture.pooling.likelihood import LogLikelihood
from fertjax.mixture.pooling.problem import Effects, Problem, State
from fertjax.mixture.pooling.ridges import group_of_surveys
from fertjax.mixture.pooling.whitening import Position, Whitening

SLOTS = 25
"""The most draws that one call records."""
ACCEPTANCE = 0.75
FIRST_STEP, FIRST_GROUP_STEP = 0.1, 0.3
LONGEST_STEP = 1.3
"""Times the tuned one. Each iteration draws its step from the triangular distribution below this, since
only a short step gets a chain out of a narrow corner."""
DURATION_FACTORS = (0.3, 1.5)
"""Each iteration draws the factor of its duration between these. Short ones renew the energy cheaply."""
GROUP_STEPS = (12, 36)
"""A move of the groups draws its number of steps between these."""
SHORTEST_GROUP_STEP = 0.15
"""Times the tuned one. Each group draws its step between the two, evenly in the logarithm."""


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


class LogSteps(NamedTuple):
    """The tuned step sizes."""

    joint: Scalar
    groups: Float[Array, " group"]

    @classmethod
    def first(cls, problem: Problem) -> "LogSteps":
        return cls._make(
            (np.log(FIRST_STEP), np.full(problem.tiers[-2].group_count, np.log(FIRST_GROUP_STEP)))
        )


class Tally(NamedTuple):
    log_steps: LogSteps
    steps: Int[Array, ""]
    divergences: Int[Array, ""]


Carry = tuple[Any, Tally]
"""With BlackJAX's state."""


def _tuned(log_step: Float[Array, "*group"], gain: Scalar, acceptance: Float[Array, "*group"]) -> Array:
    return jnp.minimum(log_step + gain * (acceptance - ACCEPTANCE), 0)


def _move_groups(
    key: Key[Array, ""], density: Density, position: Position, tally: Tally, gain: Scalar
) -> tuple[Position, Tally]:
    """Each group of the middle tier moves with its surveys."""
    log_steps, (shared_tier, groups, surveys) = tally.log_steps, position.tiers
    start, unravel = ravel_pytree((groups, surveys))
    group_of_coordinates = jnp.append(
        jnp.tile(jnp.arange(groups.shape[1]), len(groups)),
        jnp.tile(group_of_surveys(density.problem), len(surveys)),
    )

    def placed(vector: Vector) -> Position:
        return position._replace(tiers=(shared_tier, *unravel(vector)))

    size_key, steps_key, move_key = jax.random.split(key, 3)
    factors = SHORTEST_GROUP_STEP ** jax.random.uniform(size_key, log_steps.groups.shape)
    steps = shared(jax.random.randint(steps_key, (), *GROUP_STEPS, jnp.int32))
    end, acceptance = move_groups(
        move_key,
        start,
        lambda vector: density.of_groups(placed(vector)),
        group_of_coordinates,
        jnp.exp(log_steps.groups) * factors,
        steps,
    )
    log_steps = log_steps._replace(groups=_tuned(log_steps.groups, gain, acceptance))
    return placed(end), tally._replace(log_steps=log_steps, steps=tally.steps + steps + 1)


@dataclass(frozen=True)
class Chain:
    """Runs one chain. Returns its last position, its tally, and a state in each slot that it filled."""

    loglik: LogLikelihood
    dtype: str
    one_kernel = True

    def __call__(
        self, problem: Problem, whitening: Whitening, position: Position, log_steps: LogSteps, plan: Plan
    ) -> tuple[Position, Tally, State]:
        from blackjax.mcmc import hmc

        start, unravel = ravel_pytree(position)
        kernel, key = hmc.build_kernel(), key_from(plan.seed)
        density = Density.of(self.loglik, self.dtype, problem, whitening)
        # Only long ridges repay the second kind of move.
        moves_groups = whitening.shear is not None and problem.tiers[-2].group is not None

        def logdensity(vector: Vector) -> Scalar:
            return density.total(unravel(vector))

        def unevaluated(vector: Vector) -> Any:
            return hmc.HMCState(vector, jnp.array(-jnp.inf, float), jnp.zeros_like(vector))

        def move_jointly(key: Key[Array, ""], moves: Bool[Array, ""], point: Any, tally: Tally) -> Carry:
            """Unless it `moves`, it only finds the density, which is then compiled once."""
            step_key, duration_key, move_key = jax.random.split(key, 3)
            log_step = tally.log_steps.joint
            step = jnp.exp(log_step) * LONGEST_STEP * jnp.sqrt(jax.random.uniform(step_key, (), float))
            duration = plan.duration * jax.random.uniform(duration_key, (), float, *DURATION_FACTORS)
            steps = shared(jnp.clip(moves * jnp.ceil(duration / step), 1, plan.most_steps).astype(jnp.int32))
            step = moves * jnp.minimum(step, duration / steps)
            point, info = kernel(move_key, point, logdensity, step, jnp.ones_like(start), steps)
            log_steps = tally.log_steps._replace(
                joint=_tuned(log_step, moves * plan.gain, info.acceptance_rate)
            )
            return point, Tally(log_steps, tally.steps + steps, tally.divergences + info.is_divergent)

        def iterate(index: Count, carry: Carry) -> Carry:
            own_key, (point, tally) = jax.random.fold_in(key, index), carry
            if not moves_groups:
                return move_jointly(own_key, index > 0, point, tally)
            keys = jax.random.split(own_key, 3)
            moved, tally = _move_groups(keys[2], density, unravel(point.position), tally, plan.gain)
            # The density that BlackJAX keeps is out of date after that move. Turn 0 finds it anew.
            carry = unevaluated(ravel_pytree(moved)[0]), tally
            return jax.lax.fori_loop(
                0, 2, lambda turn, carry: move_jointly(keys[turn], turn > 0, *carry), carry
            )

        def state_at(vector: Vector) -> State:
            return density.state(unravel(vector))[0]

        def record(slot: Count, carry: tuple[Any, Tally, State]) -> tuple[Any, Tally, State]:
            point, tally, trace = carry
            first, end = jnp.where(slot > 0, slot * thin + 1, int(moves_groups)), (slot + 1) * thin + 1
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
        point, tally, trace = jax.lax.fori_loop(
            zero, shared(plan.draws), record, (unevaluated(start), Tally(log_steps, zero, zero), empty)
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
        return Local(*of_surveys(*cast_floats((effects, surveys), self.dtype)))
