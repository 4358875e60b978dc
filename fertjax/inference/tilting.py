"""A factor on the posterior that makes the chains visit its tails more often.

A thin tail or a minor mode can decide a standard deviation, and plain draws reach it only by luck. So the
chains sample the posterior times a *tilt*, which grows with the squared distance from the mean. A state's
weight is one over its tilt, which leaves the posterior exact whatever the tilt is.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Quantities, Target

Features = Float[Array, "feature point"]

TAILS_MASS = 0.4
"""What the tilt adds to the posterior's mass of 1, in equal parts for the quantities."""
SKEWED_MASS = (0.2, 0.2)
"""What it adds further for a skewed quantity, and for its logarithm."""
MOST_TILT = 1e4


class Tilt(NamedTuple):
    """Its value is 1 + sum(slope * (feature - centre) ** 2)."""

    centre: Float[Array, " feature"]
    slope: Float[Array, " feature"]

    @classmethod
    def flat(cls, batch: int, target: Target) -> "Tilt":
        return cls._make(np.zeros((2, batch, len(_masses(target)))))

    def at(self, features: Features) -> Float[Array, " point"]:
        terms = (slope * (row - centre) ** 2 for row, centre, slope in zip(features, *self, strict=True))
        return jnp.minimum(1 + sum(terms), MOST_TILT)

    def refitted(self, target: Target, features: Features, weights: Float[Array, " point"]) -> "Tilt":
        """From one pass of weighted proposals. A feature whose moments cannot be had stays as it was."""
        weights = jnp.where(weights > 0, weights, 0)
        values, weights = jnp.where(weights > 0, features, 0), weights / weights.sum()
        mean = values @ weights
        slope = _masses(target).astype(mean.dtype) / ((values - mean[:, None]) ** 2 @ weights)
        usable = jnp.isfinite(slope) & jnp.isfinite(mean)
        return Tilt(jnp.where(usable, mean, self.centre), jnp.where(usable, slope, self.slope))


def features(target: Target, quantities: Quantities) -> Features:
    """The quantities, and the logarithm of the skewed one."""
    skewed = target.search.skewed
    return quantities if skewed is None else jnp.vstack([quantities, jnp.log(quantities[skewed])])


def _masses(target: Target) -> Float[np.ndarray, " feature"]:
    masses = np.full(len(target.names), TAILS_MASS / len(target.names))
    if target.search.skewed is None:
        return masses
    masses[target.search.skewed] += SKEWED_MASS[0]
    return np.append(masses, SKEWED_MASS[1])
