"""The sampler `auto`: independence Metropolis from a mixture that importance sampling has adapted.

Independent proposals need no chain to wait for another step, so thousands are drawn and weighed in
one vectorised pass. What remains in sequence is BlackJAX's accept-or-reject decision.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key

from fertjax.inference import proposal as mixtures
from fertjax.inference.chains import Run, Task, key_from, overdispersed
from fertjax.inference.proposal import Mixture
from fertjax.inference.target import Count, Points, Scalar, Target, logdensities, stored
from fertjax.inference.xla_hints import as_one_kernel, no_inline

ADAPTING = -1
MOST_ADAPTATION_EFFORT = 4
FEWEST_REFITS = 4
MOST_REFITS = 20
GOOD_EFFICIENCY = 0.6
THINNING_POWER = 5
MOST_THINNING = 24


class _ChainStates(NamedTuple):
    position: Float[Array, "dim chain"]
    log_weight: Float[Array, " chain"]
    kept: Float[Array, "dim chain draw"]


class _State(NamedTuple):
    mixture: Mixture
    efficiency: Scalar
    chains: _ChainStates
    block: Count
    """`ADAPTING` while the mixture is refitted. Then it is frozen, and this counts the blocks of steps."""
    passes: Count


@dataclass(frozen=True)
class Independence:
    """The program that runs one round on one posterior."""

    target: Target
    chains: int
    draws: int

    def first_tuning(
        self, mode: Float[np.ndarray, "batch dim"], covariance: Float[np.ndarray, "batch dim dim"]
    ) -> Mixture:
        return mixtures.around(mode, covariance)

    def __call__(self, data: Any, task: Task) -> Run:
        """One loop serves both phases, so that the costly kernels are compiled once."""
        size = self.chains * self.draws
        start_key, key = no_inline(jax.random.split)(key_from(task.seed))
        starts = no_inline(partial(overdispersed, chains=self.chains))(start_key, task.mode, task.root)
        allowance = jnp.minimum(task.effort, MOST_ADAPTATION_EFFORT)

        def advance(state: _State) -> _State:
            draw_key, accept_key = _subkeys(key, state.passes)
            proposal = mixtures.prepare(state.mixture)
            pool = no_inline(partial(mixtures.draw, count=size))(draw_key, proposal)
            # The starting points are weighed as the first proposals, which the empty chains must accept.
            opening = (state.block == 0) & (np.arange(self.draws) == 0)
            pool = no_inline(_with_starts)(pool, opening, starts)
            parts = mixtures.densities(proposal, pool)
            log_weights = no_inline(self._log_weights)(data, pool, mixtures.total(parts))

            def adapt() -> _State:
                mixture, efficiency = mixtures.refit(state.mixture, pool, parts, log_weights)
                efficiency = (state.efficiency + 2 * jnp.nan_to_num(efficiency)) / 3
                refits = allowance * jnp.where(efficiency < GOOD_EFFICIENCY, MOST_REFITS, FEWEST_REFITS)
                block = jnp.where(state.passes + 1 < refits, ADAPTING, 0).astype(jnp.int32)
                return state._replace(mixture=mixture, efficiency=efficiency, block=block)

            def sample() -> _State:
                shaped = pool.reshape(-1, self.chains, self.draws), log_weights.reshape(self.chains, -1)
                chains = _walk(accept_key, state.chains, *shaped, state.block, thinning(state))
                return state._replace(chains=chains, block=state.block + 1)

            return jax.lax.cond(state.block == ADAPTING, adapt, sample)._replace(passes=state.passes + 1)

        def thinning(state: _State) -> Count:
            # Steep, since a poor proposal also means a thin tail that ESS does not see and an SD does.
            steps = jnp.clip(jnp.ceil(state.efficiency**-THINNING_POWER), 2, MOST_THINNING)
            return task.effort * steps.astype(jnp.int32)

        empty = _ChainStates(starts, jnp.full(self.chains, -jnp.inf), jnp.zeros((*starts.shape, self.draws)))
        state = _State(task.tuning, jnp.zeros(()), empty, jnp.int32(ADAPTING), jnp.int32(0))
        state = jax.lax.while_loop(lambda state: state.block <= thinning(state), advance, state)
        return Run(
            stored(self.target, state.chains.kept, data), state.mixture, jnp.int32(0), state.passes * size
        )

    def _log_weights(
        self, data: Any, points: Points, proposed: Float[Array, " point"]
    ) -> Float[Array, " point"]:
        """The log of the posterior's density over the proposal's."""
        ratio = logdensities(self.target, points, data) - jnp.log(proposed)
        return jnp.where(jnp.isfinite(ratio), ratio, -jnp.inf)


@no_inline
def _subkeys(key: Key[Array, ""], index: Count) -> Key[Array, " 2"]:
    return jax.random.split(jax.random.fold_in(key, index))


def _with_starts(pool: Points, opening: Bool[Array, " draw"], starts: Float[Array, "dim chain"]) -> Points:
    return jnp.where(opening, starts[:, :, None], pool.reshape(*starts.shape, -1)).reshape(pool.shape)


def _walk(
    key: Key[Array, ""],
    chains: _ChainStates,
    pool: Float[Array, "dim chain draw"],
    log_weights: Float[Array, "chain draw"],
    block: Count,
    thin: Count,
) -> _ChainStates:
    """Take the chains through a block of proposals. After block 0, the burn-in, keep every `thin`-th step."""
    count, draws = log_weights.shape

    @as_one_kernel
    def decide(key: Key[Array, ""], current: Array, log_weights: Array, block: Count, thin: Count) -> Any:
        offers = (jax.random.split(key, count), current, log_weights)
        log_weight, visited = jax.vmap(_metropolis)(*offers)
        step = (jnp.arange(draws, dtype=jnp.int32) + 1) * thin - 1 - (block - 1) * draws
        # The chain's last step rides along as one more column.
        chosen = visited[:, jnp.append(jnp.clip(step, 0, draws - 1), draws - 1)]
        return log_weight, chosen, (step >= 0) & (step < draws)

    log_weight, chosen, due = decide(key, chains.log_weight, log_weights, block, thin)
    taken = jnp.take_along_axis(pool, jnp.maximum(chosen, 0)[None], axis=2, mode="promise_in_bounds")
    taken = jnp.where(chosen < 0, chains.position[:, :, None], taken)
    return _ChainStates(taken[:, :, -1], log_weight, jnp.where(due, taken[:, :, :-1], chains.kept))


def _metropolis(
    key: Key[Array, ""], current: Scalar, log_weights: Float[Array, " step"]
) -> tuple[Scalar, Int[Array, " step"]]:
    """Which proposal one chain holds after each step; -1 is the point that it came with.

    The kernel's position is a proposal's index, and its density is taken with respect to the proposal
    distribution: that is the importance weight, so no further Hastings term is due.
    """
    from blackjax.mcmc.random_walk import RWState, build_irmh

    kernel = build_irmh()

    def step(state: Any, offer: tuple[Array, Array, Scalar]) -> tuple[Any, Array]:
        step_key, index, log_weight = offer
        state, _ = kernel(step_key, state, lambda _: log_weight, lambda _: index)
        return state, state.position

    steps = len(log_weights)
    offers = (jax.random.split(key, steps), jnp.arange(steps, dtype=jnp.int32), log_weights)
    last, visited = jax.lax.scan(step, RWState(jnp.int32(-1), current), offers)
    return last.logdensity, visited
