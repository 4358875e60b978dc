"""One chain of the pooled sampler: Metropolis within Gibbs, centred and non-centred moves interwoven.

A sweep moves every survey by itself; then every group, carrying its surveys along; then the
coefficients and standard deviations, carrying everything along; and last, in `regression`, all but the
surveys. The last is quick where surveys are large, and the two before it where they are small or alike,
so no funnel holds the chain. Each is accepted by the true likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key, UInt32

from fertjax.inference.chains import key_from
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling import chart, regression
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.pooling.normals import decide, log_normal, normal_from, propose
from fertjax.mixture.pooling.state import (
    Guides,
    Problem,
    State,
    Steps,
    combine,
    expected,
    plus,
    spread,
    totals,
)

SLOTS = 50
"""The draws that one call records."""
TURNS = ((False, 0.0), (True, 0.0), (True, -0.5))
"""A survey's steps in a sweep: whether along the ridge, and the log of a factor on the tuned step size."""
ACCEPTANCE = 0.35
CAREFUL_EVERY, CAREFUL_SHRINK = 3, -1.0
"""Steps tuned to the bulk are too long for a curved tail, so some sweeps take shorter ones."""


class Plan(NamedTuple):
    seed: UInt32[Array, ""]
    thin: Int[Array, ""]
    gain: Float[Array, ""]
    """How fast the step sizes adapt. Zero freezes them."""


class Trace(NamedTuple):
    """Recorded states, with a leading axis of slots; the surveys' whole effects stand for their offsets."""

    coefficients: Any
    sd: Any
    offsets: tuple[Any, ...]
    effects: Any
    evidence: Any


@dataclass(frozen=True)
class Chain:
    """The program. `evidence` takes one survey's effects and its data."""

    evidence: Callable[..., Any]
    links: Links
    dtype: str
    """That of the likelihood. All else is in float64, as standard deviations may differ a thousandfold."""

    def __call__(
        self, problem: Problem, guides: Guides, state: State, steps: Steps, plan: Plan
    ) -> tuple[State, Steps, Trace]:
        key = key_from(plan.seed)
        problem = problem._replace(surveys=jax.tree.map(self._laid_out, problem.surveys))

        def sweep(index: Array, carry: tuple[State, Steps]) -> tuple[State, Steps]:
            state, steps = carry
            careful = index % CAREFUL_EVERY == 0
            taken = jax.tree.map(lambda step: step + careful * CAREFUL_SHRINK, steps)
            state, rates = self._sweep(jax.random.fold_in(key, index), problem, guides, state, taken)
            gain = jnp.where(careful, 0, plan.gain)
            steps = jax.tree.map(lambda step, rate: step + gain * (rate - ACCEPTANCE), steps, rates)
            capped = jax.tree.map(lambda step: jnp.minimum(step, 0), steps)
            return state, capped._replace(sd=steps.sd)

        def record(carry: tuple[State, Steps], slot: Array) -> tuple[tuple[State, Steps], Trace]:
            state, steps = jax.lax.fori_loop(slot * plan.thin, (slot + 1) * plan.thin, sweep, carry)
            effects = plus(state.offsets[-1], expected(problem, state))
            return (state, steps), Trace(
                state.coefficients, state.sd, state.offsets[:-1], effects, state.evidence
            )

        (state, steps), trace = jax.lax.scan(record, (state, steps), jnp.arange(SLOTS, dtype=jnp.int32))
        return state, steps, trace

    def _sweep(
        self, key: Key[Array, ""], problem: Problem, guides: Guides, state: State, steps: Steps
    ) -> tuple[State, Steps]:
        own_key, stretch_key, centred_key, *keys = jax.random.split(key, 3 + len(problem.groups))
        state, (own_rate, ridge_rate) = self._move_surveys(own_key, problem, guides, state, steps)
        rates = []
        for level, key in enumerate(keys):
            state, rate = self._move_groups(key, problem, guides, state, steps.offsets[level], level)
            rates.append(rate)
        state, stretch_rate = self._stretch(stretch_key, problem, guides, state, steps.stretch)
        state, sd_rate = regression.update(
            centred_key, problem, state, steps.sd, np.array(self.links.block_of)
        )
        return state, Steps((*rates, own_rate), ridge_rate, stretch_rate, sd_rate)

    def _laid_out(self, array: Array) -> Array:
        return jnp.moveaxis(array, 0, -1).astype(self.dtype if array.dtype.kind == "f" else array.dtype)

    def _weigh(self, problem: Problem, effects: Float[Array, "effect survey"]) -> Float[Array, " survey"]:
        found = no_inline(jax.vmap(self.evidence, in_axes=-1))(effects.astype(self.dtype), problem.surveys)
        return jnp.where(problem.present, found.astype(float), 0)

    def _move_surveys(
        self, key: Key[Array, ""], problem: Problem, guides: Guides, state: State, steps: Steps
    ) -> tuple[State, Array]:
        """Two proposals take turns: one suits a survey that its group rules, and one a large sample."""
        own, block_of = state.offsets[-1], np.array(self.links.block_of)
        base = plus(jnp.zeros_like(own), expected(problem, state))
        prior = jnp.pad(state.sd[-1, block_of] ** -2, (0, len(own) - len(block_of)))
        guide = normal_from(
            guides.precision + jnp.diag(prior)[:, :, None], guides.shift - combine(guides.precision, base)
        )

        def given_group(key: Key[Array, ""], own: Array, shrink: Array) -> tuple[Array, Array]:
            return propose(key, guide, own, steps.offsets[-1] + shrink)

        def along_ridge(key: Key[Array, ""], own: Array, shrink: Array) -> tuple[Array, Array]:
            logs = no_inline(partial(chart.logs_of, self.links, xp=jnp))(base + own)
            position, before = no_inline(partial(chart.straighten, xp=jnp))(logs, guides.log_scale)
            trial, hastings = propose(key, guides.straight, position, steps.straight + shrink)
            logs, after = no_inline(partial(chart.bend, xp=jnp))(trial, guides.log_scale)
            return chart.effects_of(self.links, logs, jnp) - base, hastings + sum(after - before)

        def step(carry: tuple[Array, Array], turn: Any) -> tuple[tuple[Array, Array], Array]:
            (own, evidence), (key, is_ridge, shrink) = carry, turn
            jump_key, accept_key = jax.random.split(key)
            trial, hastings = jax.lax.cond(is_ridge, along_ridge, given_group, jump_key, own, shrink)
            found = self._weigh(problem, base + trial)
            before, after = evidence + log_normal(own, prior), found + log_normal(trial, prior)
            accepted, rate = decide(accept_key, before, after + hastings)
            return (jnp.where(accepted, trial, own), jnp.where(accepted, found, evidence)), rate

        turns = (jax.random.split(key, len(TURNS)), *map(np.array, zip(*TURNS, strict=True)))
        (own, evidence), rates = jax.lax.scan(step, (own, state.evidence), turns)
        return state._replace(offsets=(*state.offsets[:-1], own), evidence=evidence), rates[:2]

    def _move_groups(
        self, key: Key[Array, ""], problem: Problem, guides: Guides, state: State, log_step: Array, level: int
    ) -> tuple[State, Array]:
        jump_key, accept_key = jax.random.split(key)
        offsets, group = state.offsets[level], problem.groups[level]
        pooled, count = offsets.shape
        base = plus(state.offsets[-1], expected(problem, state, without=level))
        prior = state.sd[level, np.array(self.links.block_of)] ** -2
        guide = normal_from(
            totals(guides.precision[:pooled, :pooled], group, count) + jnp.diag(prior)[:, :, None],
            totals((guides.shift - combine(guides.precision, base))[:pooled], group, count),
        )
        trial, hastings = propose(jump_key, guide, offsets, log_step)
        found = self._weigh(problem, plus(base, spread(trial, group)))
        before = totals(state.evidence, group, count) + log_normal(offsets, prior)
        after = totals(found, group, count) + log_normal(trial, prior)
        accepted, rate = decide(accept_key, before, after + hastings)
        moved = (*state.offsets[:level], jnp.where(accepted, trial, offsets), *state.offsets[level + 1 :])
        evidence = jnp.where(spread(accepted, group), found, state.evidence)
        return state._replace(offsets=moved, evidence=evidence), rate

    def _stretch(
        self, key: Key[Array, ""], problem: Problem, guides: Guides, state: State, log_step: Array
    ) -> tuple[State, Array]:
        """With offsets counted in standard deviations, the effects are linear in all hyperparameters.

        A standard deviation may turn negative, which mirrors its offsets: its prior is a folded normal.
        """
        jump_key, accept_key = jax.random.split(key)
        block_of, own = np.array(self.links.block_of), state.offsets[-1]
        (pooled, terms), sd = state.coefficients.shape, state.sd[:, block_of, None]
        each = [*map(spread, state.offsets, problem.groups), own[:pooled]]
        columns = jnp.concatenate(
            [jnp.broadcast_to(problem.terms[:, None], (terms, *each[0].shape)), jnp.stack(each) / sd]
        ).swapaxes(0, 1)
        # Where each effect's multiplier of each column stands among the hyperparameters.
        places = np.hstack(
            [
                np.arange(pooled * terms).reshape(pooled, terms),
                pooled * terms + np.arange(state.sd.size).reshape(state.sd.shape)[:, block_of].T,
            ]
        )
        ties = jnp.asarray(np.eye(places.max() + 1)[places.ravel()])

        def flat(coefficients: Array, sd: Array) -> Array:
            return jnp.concatenate([coefficients.ravel(), sd.ravel()])[:, None]

        base = own.at[:pooled].set(0)
        pull = (guides.shift - combine(guides.precision, base))[:pooled]
        weighted = guides.precision[:pooled, :pooled, None] * columns
        gram = jnp.einsum("acs,abds->acbd", columns, weighted).reshape(len(ties), -1)
        mean = flat(problem.prior_mean, jnp.zeros_like(state.sd))
        prior = flat(problem.prior_sd, problem.prior_scale)[:, 0] ** -2
        guide = normal_from(
            (ties.T @ gram @ ties + jnp.diag(prior))[:, :, None],
            ties.T @ (columns * pull[:, None]).sum(axis=-1).reshape(-1, 1) + prior[:, None] * mean,
        )
        position = flat(state.coefficients, state.sd)
        trial, hastings = propose(jump_key, guide, position, log_step)
        found = self._weigh(problem, plus(base, combine(columns, trial[places.T])))
        before = state.evidence.sum() + log_normal(position - mean, prior)
        accepted, rate = decide(accept_key, before, found.sum() + log_normal(trial - mean, prior) + hastings)

        signed = trial[pooled * terms :].reshape(state.sd.shape)
        factors = signed[:, block_of, None] / sd
        offsets = tuple(one.at[:pooled].multiply(by) for one, by in zip(state.offsets, factors, strict=True))
        moved = State(trial[: pooled * terms].reshape(pooled, terms), jnp.abs(signed), offsets, found)
        return jax.tree.map(lambda new, old: jnp.where(accepted[0], new, old), moved, state), rate
