"""Choose a chain's stored draws so that its outlying values are represented in due proportion.

A few draws from a thin tail or a minor mode can decide a standard deviation, and their number among 2,000
independent draws is a matter of luck. Two steps remove most of that luck, and leave the posterior exact:

1. The chains sample the posterior times a *tilt*, which grows with a state's distance from the mean.
2. The stored draws are a systematic sample of the chains' states, in order of that distance, with
   probabilities inverse to the tilt.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Quantities

TILT_SLOPE = 0.4
MOST_TILT = 64.0


class Moments(NamedTuple):
    """Rough ones of each quantity. They shape the tilt, and never the posterior."""

    mean: Float[Array, " quantity"]
    precision: Float[Array, " quantity"]
    """One over the variance; zero while that is unknown."""

    @classmethod
    def unknown(cls, batch: int, quantities: int) -> "Moments":
        return cls._make(np.zeros((2, batch, quantities)))


def outlyingness(quantities: Any, moments: Moments) -> Any:
    """The sum of the squared z-scores of the quantities along the first axis, in NumPy or JAX."""
    return sum(
        precision * (row - mean) ** 2 for row, mean, precision in zip(quantities, *moments, strict=True)
    )


def tilt(outlyingness: Any, quantities: int) -> Any:
    """With true moments and no cap, the tilted part of the density would have a mass of `TILT_SLOPE`."""
    return (1 + TILT_SLOPE / quantities * outlyingness).clip(max=MOST_TILT)


def updated(moments: Moments, quantities: Quantities, weights: Float[Array, " point"]) -> Moments:
    """The moments of one pass of weighted proposals. Those that cannot be had stay as they were."""
    weights = jnp.where(weights > 0, weights, 0)
    values, weights = jnp.where(weights > 0, quantities, 0), weights / weights.sum()
    mean = values @ weights
    precision = 1 / ((values - mean[:, None]) ** 2 @ weights)
    usable = jnp.isfinite(precision) & jnp.isfinite(mean)
    return Moments(jnp.where(usable, mean, moments.mean), jnp.where(usable, precision, moments.precision))


def balanced_draws(
    states: Float[np.ndarray, "batch quantity chain state"], moments: Moments, draws: int
) -> Float[np.ndarray, "batch quantity chain draw"]:
    """Take `draws` of each chain's states, and keep them in the order of time."""
    batch, quantities, chains, _ = states.shape
    # The chains' grids interleave, so that together they are one even grid.
    shares = (np.arange(draws) + (np.arange(chains)[:, None] + 0.5) / chains) / draws
    stored = np.empty((batch, quantities, chains, draws), np.float32)
    for row in range(batch):
        with np.errstate(over="ignore", invalid="ignore"):
            distances = outlyingness(states[row], Moments._make(np.float32(part[row]) for part in moments))
        for chain, distance in enumerate(np.nan_to_num(distances)):
            order = distance.argsort()
            cumulative = np.cumsum(1 / tilt(distance[order], quantities), dtype=float)
            chosen = order[cumulative.searchsorted(shares[chain] * cumulative[-1])]
            stored[row, :, chain] = states[row, :, chain].take(np.sort(chosen), axis=1)
    return stored
