"""The sampler `auto`: independence Metropolis from a mixture that importance sampling has adapted.

Independent proposals need no chain to wait for another step, so thousands are drawn and weighed in
one vectorised pass. What remains in sequence is BlackJAX's accept-or-reject decision. The mixture has
components at every mode, so a chain crosses between modes in one step.

The chains visit outlying values more often than the posterior would: `tilting.py` says why, and
`thinning.py` undoes it.

A run can stop after any pass of its adaptation, and be taken up by another call. The posteriors of a tile
must all adapt, or all walk the same number of steps; `drivers.py` sees to that.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key

from fertjax.inference import proposal as mixtures
from fertjax.inference import tilting
from fertjax.inference.chains import Run, Task, key_from
from fertjax.inference.lockstep import shared
from fertjax.inference.mode import Modes
from fertjax.inference.proposal import Mixture
from fertjax.inference.target import Count, Points, Quantities, Scalar, Target
from fertjax.inference.tilting import Tilt
from fertjax.inference.xla_hints import as_one_kernel, no_inline

Recorded = Float[Array, "quantity+1 chain slot"]

ADAPTING = -1
NO_LIMIT = np.iinfo(np.int32).max
MOST_ADAPTATION_EFFORT = 4
FEWEST_REFITS = 2
MOST_REFITS = 12
GOOD_EFFICIENCY = 0.42
"""Of importance sampling from the mixture. Below it, refitting goes on and the chains take more steps."""
STATES_PER_DRAW = 3
MOST_THINNING = 8
BURN_IN_SHARE = 0.024


class ChainEnds(NamedTuple):
    """No proposal depends on a chain's position, so only its quantities and its weight are carried."""

    latest: Float[Array, "quantity+1 chain"]
    """As in `WeightedStates.recorded`."""
    log_weight: Float[Array, " chain"]


class Stage(NamedTuple):
    """How far a run has come, and how far this call takes it."""

    is_adapting: Bool[Array, ""]
    passes: Count
    last_pass: Count
    only_proposes: Bool[Array, ""]
    """Whether the run wants only the weighted proposals of its last pass, after which it need not refit."""

    @classmethod
    def first(cls, resumes: Bool[np.ndarray, " batch"]) -> "Stage":
        passes = np.zeros(len(resumes), np.int32)
        return cls._make((~resumes, passes, passes + NO_LIMIT, np.zeros_like(resumes)))

    @classmethod
    def proposing(cls, count: int, last_pass: int) -> "Stage":
        passes, everyone = np.zeros(count, np.int32), np.ones(count, bool)
        return cls._make((everyone, passes, passes + last_pass, everyone))


class Tuning(NamedTuple):
    mixture: Mixture
    tilt: Tilt
    spacing: Count
    """The steps for each recorded state, at an effort of 1. The poorer the mixture, the more."""
    ends: ChainEnds
    resumes: Bool[Array, ""]
    """Whether a run carries the chains on from `ends`, where it would otherwise adapt and start afresh."""
    stage: Stage


class Output(NamedTuple):
    """What stays on the device."""

    recorded: Recorded
    proposals: Float[Array, "quantity+1 point"]
    """The quantities of the last pass of adaptation, and then the log of each point's importance weight."""


class _State(NamedTuple):
    tuning: Tuning
    output: Output
    block: Count
    """`ADAPTING` while the mixture is refitted. Then it is frozen, and this counts the blocks of steps."""
    passes: Count


@dataclass(frozen=True)
class Independence:
    """The program that runs one round on one posterior."""

    target: Target
    chains: int
    draws: int

    @property
    def steps(self) -> int:
        """The steps that each chain takes in one pass. Those beyond `draws` add up to the burn-in."""
        return self.draws + int(np.ceil(BURN_IN_SHARE * self.draws))

    def first_tuning(self, modes: Modes) -> Tuning:
        return self.tuning_from(mixtures.around(modes), Tilt.flat(len(modes.share), self.target))

    def tuning_from(self, mixture: Mixture, tilt: Tilt) -> Tuning:
        """For runs that begin by adapting these."""
        batch = len(mixture.mean)
        latest = np.zeros((batch, len(self.target.names) + 1, self.chains))
        ends, resumes = ChainEnds._make((latest, latest[:, 0])), np.zeros(batch, bool)
        return Tuning._make((mixture, tilt, np.ones(batch, np.int32), ends, resumes, Stage.first(resumes)))

    def __call__(self, data: Any, task: Task) -> Run:
        """One loop serves both phases, so that the costly kernels are compiled once."""
        size, key = self.chains * self.steps, key_from(task.seed)
        allowance = jnp.minimum(task.effort, MOST_ADAPTATION_EFFORT)

        def advance(state: _State) -> _State:
            draw_key, accept_key = _subkeys(key, state.passes)
            tuning, block = state.tuning, shared(state.block)
            proposal = mixtures.prepare(tuning.mixture)
            points = no_inline(partial(mixtures.draw, count=size))(draw_key, proposal)
            # The starting points are weighed as the first proposals, which the empty chains must accept.
            opening = (block == 0) & ~tuning.resumes & (np.arange(self.steps) == 0)
            points = no_inline(_with_starts)(points, opening, task.starts)
            parts = mixtures.densities(proposal, points)
            logdensity, quantities = no_inline(self.target.evaluate)(points, data)
            features = tilting.features(self.target, quantities)
            log_weights, tilt = _log_weights(logdensity, mixtures.total(parts), features, tuning.tilt)

            def adapt() -> _State:
                weights, efficiency = mixtures.tempered_weights(log_weights)
                spacing = jnp.ceil((GOOD_EFFICIENCY / jnp.nan_to_num(efficiency)) ** 2)
                is_done = stage.only_proposes & (state.passes + 1 >= stage.last_pass)

                def refitted() -> tuple[Mixture, Tilt]:
                    return (
                        mixtures.refit(tuning.mixture, points, parts, weights),
                        tuning.tilt.refitted(self.target, features, weights / tilt),
                    )

                any_goes_on = shared((~is_done).astype(jnp.int32)) > 0
                mixture, new_tilt = jax.lax.cond(any_goes_on, refitted, lambda: (tuning.mixture, tuning.tilt))
                adapted = tuning._replace(
                    mixture=mixture,
                    tilt=new_tilt,
                    spacing=jnp.clip(spacing, 1, MOST_THINNING).astype(jnp.int32),
                )
                refits = allowance * jnp.where(efficiency >= GOOD_EFFICIENCY, FEWEST_REFITS, MOST_REFITS)
                adapts_again = stage.only_proposes | (state.passes + 1 < refits)
                following = jnp.where(adapts_again, ADAPTING, 0).astype(jnp.int32)
                output = state.output._replace(proposals=_weighted_proposals(quantities, log_weights, tilt))
                return state._replace(tuning=adapted, output=output, block=following)

            def sample() -> _State:
                offers = jnp.vstack([quantities, 1 / tilt]).reshape(-1, self.chains, self.steps)
                by_chain = log_weights.reshape(self.chains, -1)
                ends, recorded = _walk(
                    accept_key, tuning.ends, state.output.recorded, offers, by_chain, block, thin(state)
                )
                output = state.output._replace(recorded=recorded)
                return state._replace(tuning=tuning._replace(ends=ends), output=output, block=state.block + 1)

            return jax.lax.cond(block == ADAPTING, adapt, sample)._replace(passes=state.passes + 1)

        def thin(state: _State) -> Count:
            return shared(task.effort * state.tuning.spacing)

        def goes_on(state: _State) -> Bool[Array, ""]:
            has_passes_left = shared(stage.last_pass - state.passes) > 0
            return has_passes_left & (shared(state.block) < STATES_PER_DRAW * thin(state))

        stage, (latest, log_weight) = task.tuning.stage, task.tuning.ends
        ends = ChainEnds(latest.astype(jnp.float32), jnp.where(task.tuning.resumes, log_weight, -jnp.inf))
        rows = len(self.target.names) + 1
        shapes = (rows, self.chains, STATES_PER_DRAW * self.steps), (rows, size)
        empty = Output(*(jnp.zeros(shape, jnp.float32) for shape in shapes))
        first_block = jnp.where(stage.is_adapting, ADAPTING, 0).astype(jnp.int32)
        state = _State(task.tuning._replace(ends=ends), empty, first_block, stage.passes)
        state = jax.lax.while_loop(goes_on, advance, state)

        after_burn_in = state.output.recorded[:, :, -STATES_PER_DRAW * self.draws :]
        tuning = state.tuning._replace(
            stage=stage._replace(is_adapting=state.block == ADAPTING, passes=state.passes)
        )
        passes = state.passes - stage.passes
        steps = passes + jnp.maximum(state.block, 0) * self.steps
        output = state.output._replace(recorded=after_burn_in)
        return Run(output, tuning, jnp.int32(0), passes * size, passes * size, steps)


@no_inline
def _weighted_proposals(
    quantities: Quantities, log_weights: Float[Array, " point"], tilt: Float[Array, " point"]
) -> Float[Array, "quantity+1 point"]:
    """With the tilt undone, and near zero, where float32 keeps the digits of a census's weights."""
    return jnp.vstack([quantities, log_weights - log_weights.max() - jnp.log(tilt)]).astype(jnp.float32)


@no_inline
def _log_weights(
    logdensity: Float[Array, " point"],
    proposed: Float[Array, " point"],
    features: tilting.Features,
    tilt: Tilt,
) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
    """The log of the tilted posterior's density over the proposal's, and the tilt."""
    tilts = tilt.at(features)
    ratio = logdensity + jnp.log(tilts / proposed)
    return jnp.where(jnp.isfinite(ratio), ratio, -jnp.inf), tilts


@no_inline
def _subkeys(key: Key[Array, ""], index: Count) -> Key[Array, " 2"]:
    return jax.random.split(jax.random.fold_in(key, index))


def _with_starts(points: Points, opening: Bool[Array, " step"], starts: Float[Array, "dim chain"]) -> Points:
    return jnp.where(opening, starts[:, :, None], points.reshape(*starts.shape, -1)).reshape(points.shape)


def _walk(
    key: Key[Array, ""],
    ends: ChainEnds,
    recorded: Recorded,
    offers: Float[Array, "quantity+1 chain step"],
    log_weights: Float[Array, "chain step"],
    block: Count,
    thin: Count,
) -> tuple[ChainEnds, Recorded]:
    """Take the chains through a block of proposals, and record every `thin`-th step.

    `thin` blocks fill one stretch of slots between them.
    """
    count, steps = log_weights.shape

    @as_one_kernel
    def decide(key: Key[Array, ""], current: Array, log_weights: Array, block: Count, thin: Count) -> Any:
        log_weight, visited = jax.vmap(_metropolis)(jax.random.split(key, count), current, log_weights)
        step = (jnp.arange(steps, dtype=jnp.int32) + 1) * thin - 1 - block % thin * steps
        # A slot whose step comes in a later block gets the last step for now.
        return log_weight, visited[:, jnp.clip(step, 0, steps - 1)], step >= 0, block // thin * steps

    log_weight, chosen, due, first = decide(key, ends.log_weight, log_weights, block, thin)
    taken = jnp.take_along_axis(offers, jnp.maximum(chosen, 0)[None], axis=2, mode="promise_in_bounds")
    taken = jnp.where(chosen < 0, ends.latest[:, :, None], taken.astype(jnp.float32))
    stretch = jnp.where(due, taken, jax.lax.dynamic_slice_in_dim(recorded, first, steps, axis=2))
    recorded = jax.lax.dynamic_update_slice_in_dim(recorded, stretch, first, axis=2)
    return ChainEnds(taken[:, :, -1], log_weight), recorded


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
