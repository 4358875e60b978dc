"""The centred moves: with every survey's effects held still, what remains is a linear mixed model.

Nested groups can be integrated out one level at a time, so neither the standard deviations nor the
coefficients are slowed by conditioning on the groups' offsets.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key

from fertjax.mixture.pooling.normals import accept, noise, normal_from, square_matvec
from fertjax.mixture.pooling.state import (
    Problem,
    State,
    add_pooled,
    group_sums,
    linear_predictor,
    matvec,
    per_member,
)

PerBlock = Float[Array, "level block"]

SD_SWEEPS = 2


class _Message(NamedTuple):
    """The likelihood of the coefficients from each group's surveys, as a normal's natural parameters."""

    precision: Float[Array, "term term pooled group"]
    shift: Float[Array, "term pooled group"]


def update(
    key: Key[Array, ""], problem: Problem, state: State, log_steps: PerBlock, block_of: np.ndarray
) -> tuple[State, PerBlock]:
    """New standard deviations, coefficients and offsets, and the acceptance rate of the first."""
    sd_key, *keys = jax.random.split(key, 2 + len(problem.groups))
    survey_offsets = state.offsets[-1]
    shared = linear_predictor(problem, state)
    effects = (shared + survey_offsets[: len(block_of)]) * problem.present
    residuals = effects - matvec(state.coefficients[:, :, None], problem.terms)
    sd, rates = _update_sd(sd_key, problem, state.sd, residuals, log_steps, block_of)

    top, below, _ = _integrate_groups(problem, _sums(problem, problem.terms, effects), sd[:, block_of])
    prior = problem.prior_sd.T**-2
    conditional = normal_from(
        top.precision + jnp.eye(len(prior))[:, :, None] * prior, top.shift + prior * problem.prior_mean.T
    )
    white = noise(keys[0], conditional.mean.shape)
    coefficients = conditional.mean + square_matvec(conditional.colour, white)

    offsets, inherited = [], jnp.zeros((len(block_of), 1))
    for key, parent, (message, variance) in zip(keys[1:], problem.parents, below, strict=True):
        inherited = per_member(inherited, parent)
        row = message.precision[0]
        explained = matvec(row[None], coefficients[:, :, None])[0] + row[0] * inherited
        mean = variance * (message.shift[0] - explained)
        offsets.append(mean + jnp.sqrt(variance) * noise(key, mean.shape))
        inherited += offsets[-1]
    state = state._replace(coefficients=coefficients.T, sd=sd, offsets=(*offsets, survey_offsets))
    survey_offsets = add_pooled(survey_offsets, shared - linear_predictor(problem, state)) * problem.present
    return state._replace(offsets=(*offsets, survey_offsets)), rates


def _update_sd(
    key: Key[Array, ""],
    problem: Problem,
    sd: PerBlock,
    residuals: Array,
    log_steps: PerBlock,
    block_of: np.ndarray,
) -> tuple[PerBlock, PerBlock]:
    """A random walk in each logarithm in turn. Blocks are independent, and move side by side."""
    levels, blocks = sd.shape
    sums = _sums(problem, problem.terms[:1], residuals)
    squares = (residuals**2).sum(axis=1)
    members = np.arange(blocks)[:, None] == block_of

    def logdensity(sd: PerBlock) -> Float[Array, " block"]:
        effect_sd = sd[:, block_of]
        of_surveys = -problem.terms[0].sum() * jnp.log(effect_sd[-1]) - squares / effect_sd[-1] ** 2 / 2
        prior = jnp.log(sd) - (sd / problem.prior_scale) ** 2 / 2
        _, _, of_groups = _integrate_groups(problem, sums, effect_sd)
        return jnp.where(members, of_surveys + of_groups, 0).sum(axis=1) + prior.sum(axis=0)

    def step(index: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        sd, before, rates = carry
        jump_key, accept_key = jax.random.split(jax.random.fold_in(key, index))
        moving = (jnp.arange(levels) == (index - 1) % levels)[:, None] & (index > 0)
        trial = sd * jnp.exp(jnp.where(moving, jnp.exp(log_steps) * noise(jump_key, (blocks,)), 0))
        after = logdensity(trial)
        accepted, rate = accept(accept_key, before, after)
        return jnp.where(accepted, trial, sd), jnp.where(accepted, after, before), rates + moving * rate

    # Step 0 stays put and only finds the density, which is then compiled once.
    first = (sd, jnp.full(blocks, -jnp.inf), jnp.zeros_like(sd))
    sd, _, rates = jax.lax.fori_loop(0, 1 + SD_SWEEPS * levels, step, first)
    return sd, rates / SD_SWEEPS


def _sums(problem: Problem, terms: Float[Array, "term survey"], values: Array) -> _Message:
    """The message of each narrowest group, were the surveys' standard deviation 1."""
    products = (terms[:, None, None] * terms[:, None], terms[:, None] * values)
    if not problem.groups:
        return _Message(*(part.sum(axis=-1, keepdims=True) for part in products))
    return _Message(*(group_sums(part, problem.groups[-1], len(problem.parents[-1])) for part in products))


def _integrate_groups(
    problem: Problem, sums: _Message, sd: Float[Array, "level pooled"]
) -> tuple[_Message, list[tuple[_Message, Array]], Float[Array, " pooled"]]:
    """Integrate the groups out, narrowest first.

    Returns the message of all surveys; each level's messages with its offsets' conditional variances;
    and the logarithm of the integrals at coefficients of zero.
    """
    message = _Message(*(part / sd[-1, :, None] ** 2 for part in sums))
    below: list[tuple[_Message, Array]] = []
    log_integral = jnp.zeros(sd.shape[1])
    for level in reversed(range(len(problem.groups))):
        prior = sd[level, :, None] ** 2
        row, shift = message.precision[0], message.shift[0]
        variance = prior / (1 + prior * row[0])
        below.insert(0, (message, variance))
        log_integral += (variance * shift**2 - jnp.log1p(prior * row[0])).sum(axis=1) / 2
        parts = (message.precision - variance * row * row[:, None], message.shift - variance * row * shift)
        if level:
            wider = len(problem.parents[level - 1])
            message = _Message(*(group_sums(part, problem.parents[level], wider) for part in parts))
        else:
            message = _Message(*(part.sum(axis=-1, keepdims=True) for part in parts))
    return _Message(*(part[..., 0] for part in message)), below, log_integral
