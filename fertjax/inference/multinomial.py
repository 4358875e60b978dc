"""Multinomial samples, in NumPy or inside a program.

`jax.random.multinomial` rejects and retries, and a tile waits for its unluckiest sample in every class, which
doubles a study's time. Here each count is a quantile at one uniform number, so all take the same work.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray, is_numpy

Numbers = Float[AnyArray, "*shape"]

LARGEST_SUMMED_MEAN, TERMS = 12, 40
"""Up to this mean the probabilities are summed. Those beyond the last term add up to under 1e-10."""


def multinomial(seed: Any, size: Any, shares: Float[AnyArray, "draw class"]) -> Float[AnyArray, "draw class"]:
    """A sample of `size` from each row. NumPy and JAX give different ones for a seed."""
    if is_numpy(shares):
        return np.random.default_rng(seed).multinomial(int(size), shares)
    import jax
    import jax.numpy as jnp

    def next_class(left: Numbers, own: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        level, chance = own
        count = binomial_quantile(level, left, chance)
        return left - count, count

    in_this_or_later = jax.lax.cumsum(shares.T, reverse=True)
    chances = jnp.where(in_this_or_later > 0, shares.T / in_this_or_later, 0)
    levels = jax.random.uniform(jax.random.key(seed), chances.shape, shares.dtype, minval=2**-53)
    return jax.lax.scan(next_class, jnp.full(len(shares), size, shares.dtype), (levels, chances))[1].T


def binomial_quantile(level: Numbers, size: Numbers, chance: Numbers) -> Numbers:
    """Exact for a small mean. Otherwise its distribution function is right to within 0.001."""
    import jax.numpy as jnp

    is_mirrored = chance > 0.5
    level, chance = (jnp.where(is_mirrored, 1 - one, one) for one in (level, chance))
    is_small = size * chance <= LARGEST_SUMMED_MEAN
    count = jnp.where(is_small, _by_summing(level, size, chance), _by_cornish_fisher(level, size, chance))
    count = jnp.clip(count, 0, size)
    return jnp.where(is_mirrored, size - count, count)


def _by_summing(level: Numbers, size: Numbers, chance: Numbers) -> Numbers:
    import jax
    import jax.numpy as jnp

    odds = chance / (1 - chance)

    def add_term(k: Any, state: tuple[Numbers, Numbers, Numbers]) -> tuple[Numbers, Numbers, Numbers]:
        probability, unreached, count = state
        unreached -= probability
        return probability * odds * (size - k) / (k + 1), unreached, count + (unreached > 0)

    first = jnp.exp(size * jnp.log1p(-chance)), level, jnp.zeros_like(level)
    return jax.lax.fori_loop(0, TERMS, add_term, first, unroll=4)[2]


def _by_cornish_fisher(level: Numbers, size: Numbers, chance: Numbers) -> Numbers:
    """The expansion to the fourth cumulant, with Sheppard's correction for the rounding."""
    import jax.numpy as jnp
    from jax.scipy.special import ndtri

    z, variance_of_one, asymmetry = ndtri(level), chance * (1 - chance), 1 - 2 * chance
    sd = jnp.sqrt(size * variance_of_one)
    skew = asymmetry * (z**2 - 1) / 6
    kurtosis = (1 - 6 * variance_of_one) * (z**3 - 3 * z) / 24 - asymmetry**2 * (2 * z**3 - 5 * z) / 36
    return jnp.round(size * chance + sd * z + skew + (kurtosis - z / 24) / sd)
