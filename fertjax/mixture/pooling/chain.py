"""One chain of the pooled sampler: Metropolis within Gibbs, centred and non-centred moves interwoven.

A sweep has four moves: each survey by itself; each group together with its surveys; the coefficients and
standard deviations with the standardised offsets fixed (non-centred); and, in `regression`, everything but
the surveys' effects (centred). The centred move mixes well where surveys are large, and the two before it
where they are small or alike, so no funnel traps the chain. All target the exact posterior.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key, UInt32

from fertjax.inference.chains import key_from
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling import regression, softplus
from fertjax.mixture.pooling.links import Links, LogLikelihood
from fertjax.mixture.pooling.normals import Block, PerGroup, accept, log_normal, normal_from, propose
from fertjax.mixture.pooling.state import (
    Approximations,
    Problem,
    State,
    Steps,
    add_pooled,
    group_sums,
    linear_predictor,
    matvec,
    per_member,
)

SLOTS = 50
"""The draws that one call records."""
MOVE_IS_ALONG_RIDGE = (False, True, True)
MOVE_LOG_FACTORS = (0.0, 0.0, -0.5)
"""A survey's three moves in a sweep. Each factor multiplies the tuned step size."""
ACCEPTANCE = 0.35
SHORT_STEPS_EVERY = 3
SHORT_LOG_FACTOR = -1.0
"""Steps tuned to the bulk are too long for a curved tail, so some sweeps take shorter ones."""


class Plan(NamedTuple):
    seed: UInt32[Array, ""]
    thin: Int[Array, ""]
    gain: Float[Array, ""]
    """How fast the step sizes adapt. Zero freezes them."""


class Trace(NamedTuple):
    """Recorded states, with a leading axis of slots; surveys have their effects in place of their offsets."""

    coefficients: Any
    sd: Any
    offsets: tuple[Any, ...]
    effects: Any
    loglik: Any


@dataclass(frozen=True)
class Chain:
    """Runs one chain for `SLOTS` draws. `loglik` takes one survey's effects and its data."""

    loglik: LogLikelihood
    links: Links
    dtype: str
    """That of the likelihood. All else is in float64, as standard deviations may differ a thousandfold."""

    def __call__(
        self, problem: Problem, approx: Approximations, state: State, steps: Steps, plan: Plan
    ) -> tuple[State, Steps, Trace]:
        key = key_from(plan.seed)
        problem = problem._replace(surveys=jax.tree.map(self._surveys_last, problem.surveys))

        def sweep(index: Array, carry: tuple[State, Steps]) -> tuple[State, Steps]:
            state, steps = carry
            is_short = index % SHORT_STEPS_EVERY == 0
            taken = jax.tree.map(lambda step: step + jnp.where(is_short, SHORT_LOG_FACTOR, 0), steps)
            state, rates = self._sweep(jax.random.fold_in(key, index), problem, approx, state, taken)
            gain = jnp.where(is_short, 0, plan.gain)
            steps = jax.tree.map(lambda step, rate: step + gain * (rate - ACCEPTANCE), steps, rates)
            capped = jax.tree.map(lambda step: jnp.minimum(step, 0), steps)
            return state, capped._replace(sd=steps.sd)

        def record(carry: tuple[State, Steps], slot: Array) -> tuple[tuple[State, Steps], Trace]:
            state, steps = jax.lax.fori_loop(slot * plan.thin, (slot + 1) * plan.thin, sweep, carry)
            effects = add_pooled(state.offsets[-1], linear_predictor(problem, state))
            draw = Trace(state.coefficients, state.sd, state.offsets[:-1], effects, state.loglik)
            return (state, steps), draw

        (state, steps), trace = jax.lax.scan(record, (state, steps), jnp.arange(SLOTS, dtype=jnp.int32))
        return state, steps, trace

    def _sweep(
        self, key: Key[Array, ""], problem: Problem, approx: Approximations, state: State, steps: Steps
    ) -> tuple[State, Steps]:
        survey_key, scale_key, centred_key, *keys = jax.random.split(key, 3 + len(problem.groups))
        state, (survey_rate, ridge_rate) = self._move_surveys(survey_key, problem, approx, state, steps)
        rates = []
        for level, key in enumerate(keys):
            state, rate = self._move_groups(key, problem, approx, state, steps.offsets[level], level)
            rates.append(rate)
        state, scale_rate = self._move_non_centred(scale_key, problem, approx, state, steps.non_centred)
        state, sd_rate = regression.update(centred_key, problem, state, steps.sd, self.links.block_of)
        return state, Steps((*rates, survey_rate), ridge_rate, scale_rate, sd_rate)

    def _surveys_last(self, array: Array) -> Array:
        return jnp.moveaxis(array, 0, -1).astype(self.dtype if array.dtype.kind == "f" else array.dtype)

    def _log_likelihoods(self, problem: Problem, effects: Block) -> PerGroup:
        values = no_inline(jax.vmap(self.loglik, in_axes=-1))(effects.astype(self.dtype), problem.surveys)
        return jnp.where(problem.present, values.astype(float), 0)

    def _move_surveys(
        self, key: Key[Array, ""], problem: Problem, approx: Approximations, state: State, steps: Steps
    ) -> tuple[State, Array]:
        """Two proposals take turns: one suits a survey dominated by its prior, and one a large sample."""
        offsets = state.offsets[-1]
        block_of = self.links.block_of
        base = add_pooled(jnp.zeros_like(offsets), linear_predictor(problem, state))
        prior_precision = jnp.pad(state.sd[-1, block_of] ** -2, (0, len(offsets) - len(block_of)))
        precision = approx.precision + jnp.diag(prior_precision)[:, :, None]
        conditional = normal_from(precision, approx.gradient_at(base))

        def given_group(key: Key[Array, ""], offsets: Array, shrink: Array) -> tuple[Array, Array]:
            return propose(key, conditional, offsets, steps.offsets[-1] + shrink)

        def along_ridge(key: Key[Array, ""], offsets: Array, shrink: Array) -> tuple[Array, Array]:
            logs = no_inline(partial(softplus.logs_of, self.links, xp=jnp))(base + offsets)
            position, before = no_inline(partial(softplus.to_coordinates, xp=jnp))(logs, approx.log_scale)
            trial, hastings = propose(key, approx.ridge, position, steps.ridge + shrink)
            logs, after = no_inline(partial(softplus.from_coordinates, xp=jnp))(trial, approx.log_scale)
            return softplus.effects_of(self.links, logs, jnp) - base, hastings + sum(after - before)

        def step(carry: tuple[Array, Array], move: Any) -> tuple[tuple[Array, Array], Array]:
            offsets, loglik = carry
            key, is_ridge, shrink = move
            jump_key, accept_key = jax.random.split(key)
            trial, hastings = jax.lax.cond(is_ridge, along_ridge, given_group, jump_key, offsets, shrink)
            proposed = self._log_likelihoods(problem, base + trial)
            before = loglik + log_normal(offsets, prior_precision)
            after = proposed + log_normal(trial, prior_precision)
            accepted, rate = accept(accept_key, before, after + hastings)
            return jax.tree.map(partial(jnp.where, accepted), (trial, proposed), carry), rate

        keys = jax.random.split(key, len(MOVE_LOG_FACTORS))
        moves = (keys, np.array(MOVE_IS_ALONG_RIDGE), np.array(MOVE_LOG_FACTORS))
        (offsets, loglik), rates = jax.lax.scan(step, (offsets, state.loglik), moves)
        return state._replace(offsets=(*state.offsets[:-1], offsets), loglik=loglik), rates[:2]

    def _move_groups(
        self,
        key: Key[Array, ""],
        problem: Problem,
        approx: Approximations,
        state: State,
        log_step: Array,
        level: int,
    ) -> tuple[State, Array]:
        jump_key, accept_key = jax.random.split(key)
        offsets, group = state.offsets[level], problem.groups[level]
        pooled, count = offsets.shape
        base = add_pooled(state.offsets[-1], linear_predictor(problem, state, without=level))
        prior_precision = state.sd[level, self.links.block_of] ** -2
        precision = group_sums(approx.precision[:pooled, :pooled], group, count)
        shift = group_sums(approx.gradient_at(base)[:pooled], group, count)
        conditional = normal_from(precision + jnp.diag(prior_precision)[:, :, None], shift)
        trial, hastings = propose(jump_key, conditional, offsets, log_step)
        proposed = self._log_likelihoods(problem, add_pooled(base, per_member(trial, group)))
        before = group_sums(state.loglik, group, count) + log_normal(offsets, prior_precision)
        after = group_sums(proposed, group, count) + log_normal(trial, prior_precision)
        accepted, rate = accept(accept_key, before, after + hastings)
        moved = (*state.offsets[:level], jnp.where(accepted, trial, offsets), *state.offsets[level + 1 :])
        loglik = jnp.where(per_member(accepted, group), proposed, state.loglik)
        return state._replace(offsets=moved, loglik=loglik), rate

    def _move_non_centred(
        self, key: Key[Array, ""], problem: Problem, approx: Approximations, state: State, log_step: Array
    ) -> tuple[State, Array]:
        """With offsets counted in standard deviations, the effects are linear in all hyperparameters.

        A standard deviation may turn negative, which mirrors its offsets: its prior is a folded normal.
        """
        jump_key, accept_key = jax.random.split(key)
        block_of = self.links.block_of
        pooled, terms = state.coefficients.shape
        sd = state.sd[:, block_of, None]
        by_level = [*map(per_member, state.offsets, problem.groups), state.offsets[-1][:pooled]]
        columns = jnp.concatenate(
            [jnp.broadcast_to(problem.terms[:, None], (terms, *by_level[0].shape)), jnp.stack(by_level) / sd]
        ).swapaxes(0, 1)
        # Where each effect's multiplier of each column stands among the hyperparameters.
        coefficient_places = np.arange(pooled * terms).reshape(pooled, terms)
        sd_places = pooled * terms + np.arange(state.sd.size).reshape(state.sd.shape)
        places = np.hstack([coefficient_places, sd_places[:, block_of].T])
        selection = jnp.asarray(np.eye(places.max() + 1)[places.ravel()])

        def stacked(coefficients: Array, sd: Array) -> Array:
            return jnp.concatenate([coefficients.ravel(), sd.ravel()])[:, None]

        base = state.offsets[-1].at[:pooled].set(0)
        gradient = approx.gradient_at(base)[:pooled]
        weighted = approx.precision[:pooled, :pooled, None] * columns
        gram = jnp.einsum("acs,abds->acbd", columns, weighted).reshape(len(selection), -1)
        mean = stacked(problem.prior_mean, jnp.zeros_like(state.sd))
        prior_precision = stacked(problem.prior_sd, problem.prior_scale)[:, 0] ** -2
        precision = selection.T @ gram @ selection + jnp.diag(prior_precision)
        shift = selection.T @ (columns * gradient[:, None]).sum(axis=-1).reshape(-1, 1)
        conditional = normal_from(precision[:, :, None], shift + prior_precision[:, None] * mean)
        position = stacked(state.coefficients, state.sd)
        trial, hastings = propose(jump_key, conditional, position, log_step)
        proposed = self._log_likelihoods(problem, add_pooled(base, matvec(columns, trial[places.T])))
        before = state.loglik.sum() + log_normal(position - mean, prior_precision)
        after = proposed.sum() + log_normal(trial - mean, prior_precision)
        accepted, rate = accept(accept_key, before, after + hastings)

        signed = trial[pooled * terms :].reshape(state.sd.shape)
        factors = signed[:, block_of, None] / sd
        offsets = jax.tree.map(lambda old, by: old.at[:pooled].multiply(by), state.offsets, tuple(factors))
        moved = State(trial[: pooled * terms].reshape(pooled, terms), jnp.abs(signed), offsets, proposed)
        return jax.tree.map(partial(jnp.where, accepted[0]), moved, state), rate
