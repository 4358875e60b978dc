"""The unconstrained coordinates that the samplers move in. They change the speed, never the posterior.

The likelihood is nearly Gaussian in a share of stoppers, and in the overdispersion 1 / theta, but both
end at zero. A logarithm would bend the ridge that joins them. So each is a softplus: logarithmic within
a standard error of zero, where the prior rules, and linear beyond. Zero is a fair first guess for all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from fertjax.inference.target import Scalar

OVERDISPERSION_SCALE = 0.3
LARGEST_SCALE = 0.5


class Positive(NamedTuple):
    """A positive parameter at a coordinate."""

    value: Scalar
    log: Scalar
    log_jacobian: Scalar
    """Of the map from the coordinate to the value's logarithm; the odds share theirs out among them."""


def scales_for(
    counts: Float[np.ndarray, "survey parity"], targets: Sequence[int], parameters: Sequence[str]
) -> Float[np.ndarray, "survey dim"]:
    """About one standard error for the odds and the overdispersion; a first guess for the others."""
    n = counts.sum(axis=1) + 1
    odds = [np.minimum(np.sqrt(counts[:, k] + 1) / n, LARGEST_SCALE) for k in targets]
    known = {"lam": (counts @ np.arange(counts.shape[1]) + 1) / n, "theta": OVERDISPERSION_SCALE / np.sqrt(n)}
    return np.stack([*odds, *(known.get(name, np.ones_like(n)) for name in parameters)], axis=1)


def exponential(z: Scalar, scale: Scalar) -> Positive:
    """For the mean, and any parameter of which nothing more is known."""
    return Positive(scale * jnp.exp(z), jnp.log(scale) + z, jnp.zeros_like(z))


def odds_at(zs: Sequence[Scalar], scales: Sequence[Scalar]) -> list[Positive]:
    """The odds of stopping at each target.

    The softpluses act as competing hazards, so the share left over is exp(-their sum). Where nearly all
    women stop, that share's posterior has a short tail in the hazards, and a very long one in the odds.
    """
    if not zs:
        return []
    softpluses = [_softplus(z) for z in zs]
    hazard = sum(scale * softplus for scale, softplus in zip(scales, softpluses, strict=True))
    gain = jnp.expm1(hazard) / hazard
    log_gain = jnp.log(gain)
    found = []
    for z, scale, softplus in zip(zs, scales, softpluses, strict=True):
        log = jnp.log(softplus)
        log_jacobian = z - softplus - log + (hazard - log_gain) / len(zs)
        found.append(Positive(gain * scale * softplus, log_gain + jnp.log(scale) + log, log_jacobian))
    return found


def shape_at(z: Scalar, scale: Scalar) -> Positive:
    """Theta. Below about 1 the map turns logarithmic again, as the posterior's tail there is long."""
    softplus = _softplus(z)
    overdispersion = jnp.expm1(scale * softplus)
    log = -jnp.log(overdispersion)
    return Positive(1 / overdispersion, log, z - (1 - scale) * softplus + log)


def _softplus(z: Scalar) -> Scalar:
    # One branch for both terms, so that the gradient is right at exactly zero too.
    above = z > 0
    return jnp.where(above, z, 0) + jnp.log1p(jnp.exp(jnp.where(above, -z, z)))
