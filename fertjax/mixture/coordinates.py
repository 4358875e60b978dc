"""The unconstrained coordinates that the samplers move in. They change the speed, never the posterior.

Think of the counts as Poisson, with `stoppers[k]` women who stop at target k and `others` who aim at no
target. The data pin `others * f(k) + stoppers[k]` to within a standard error of the count at k. In the
paper's parameters a large survey's posterior is therefore a thin, curved sheet. These coordinates flatten it:

1. The family's parameters come first, as logarithms or nearly so.
2. `others` is counted in standard deviations from its conditional mode, given the family's parameters.
3. So is each of `stoppers`, given all of the above.

Each depends only on those before it, so the Jacobian is a product, however rough the modes are.
The total number of women becomes one more parameter, independent of the shares, and is not stored.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Scalar

NEWTON_STEPS = 4
BARRIER = 0.7
"""Roughly the prior's power of each target's stoppers. It keeps their conditional mode above zero."""
KNEE = 0.5
"""The standard deviations above zero at which the stoppers turn from exponential to linear in their z."""

PerPoint = Float[Array, " point"]
ByTarget = Float[Array, "target point"]


class Positive(NamedTuple):
    """A positive parameter, and its logarithm."""

    value: Scalar
    log: Scalar


class Scales(NamedTuple):
    """What one survey's coordinates take from its histogram."""

    mean: Scalar
    standard_error: Scalar
    """Roughly that of log(lam), and of 1 / theta."""
    ridge_slope: Scalar
    women: Scalar
    elsewhere: Scalar
    """The women in classes that hold no target."""
    at_targets: Float[Array, "target 1"]
    """The women in each target's class. Targets that share a class divide it equally."""
    of_closed_class: Float[Array, "target 1"]
    """Each target's part of its class, if that is closed; else zero."""
    of_open_class: Float[Array, "target 1"]


def family_at(
    zs: Float[Array, "parameter point"], scales: Scales, names: Sequence[str]
) -> tuple[list[PerPoint], PerPoint]:
    """The family's parameters, and the log Jacobian of the map to their logarithms, up to a constant."""
    values = {name: jnp.exp(z) for name, z in zip(names, zs, strict=True)}
    values["lam"] = scales.mean * jnp.exp(scales.standard_error * zs[0])
    if "theta" not in names:
        return list(values.values()), jnp.zeros_like(zs[0])
    # The likelihood is nearly Gaussian in 1 / theta, which ends at zero. A softplus is logarithmic within a
    # standard error of zero, where the prior rules, and linear beyond. Above 1 it turns logarithmic again.
    z = zs[names.index("theta")]
    softplus = _softplus(z)
    theta = values["theta"] = 1 / jnp.expm1(scales.standard_error * softplus)
    # A thin tail fits as well with a lower mean and a wider spread. This straightens that ridge.
    values["lam"] *= theta / (theta + scales.ridge_slope)
    return list(values.values()), z - (1 - scales.standard_error) * softplus + jnp.log(theta)


def family_coordinates(
    lam: Float[np.ndarray, "survey start"],
    overdispersion: Float[np.ndarray, "survey start"],
    scales: Scales,
) -> tuple[Float[np.ndarray, "survey start"], Float[np.ndarray, "survey start"]]:
    """The inverse of `family_at` for `lam` and `theta`, in NumPy."""
    softplus = np.log1p(overdispersion) / scales.standard_error[:, None]
    along_ridge = lam * (1 + scales.ridge_slope[:, None] * overdispersion)
    z_lam = np.log(along_ridge / scales.mean[:, None]) / scales.standard_error[:, None]
    return z_lam, softplus + np.log(-np.expm1(-softplus))


def odds_at(
    zs: Float[Array, "1+target point"], log_masses: ByTarget, scales: Scales
) -> tuple[ByTarget, PerPoint]:
    """The odds of stopping at each target, from the coordinates of `others` and of the `stoppers`.

    `log_masses` is the family's log probability of each target's class. Also returns the log Jacobian of the
    map to the odds' logarithms, with the log density of the total number of women added.
    """
    others, stoppers, log_jacobian = women_at(zs, log_masses, scales)
    # A gamma density for the total turns the multinomial likelihood into the Poisson one. Any shape is
    # exact; the default prior of the three shares adds 3 to the women.
    total, shape = others + sum(stoppers), scales.women + 3
    return stoppers / others, log_jacobian + shape * jnp.log(total / shape) - (total - shape)


def women_at(
    zs: Float[Array, "1+target point"], log_masses: ByTarget, scales: Scales
) -> tuple[PerPoint, ByTarget, PerPoint]:
    """The others, the stoppers, and the log Jacobian of the map to their logarithms, up to a constant."""
    closed = scales.of_closed_class * jnp.exp(log_masses)
    masses = closed + scales.of_open_class * jnp.maximum(1 - sum(closed), 0)
    counts = scales.at_targets
    others_mode, sd_of_log = _others_mode(masses, counts, scales.elsewhere, scales.women)
    others = others_mode * jnp.exp(sd_of_log * zs[0])

    # The stoppers' mode, that of BARRIER log(s) + count log(expected + s) - s, and its SDs from zero.
    expected = others * masses
    surplus = counts + BARRIER - expected
    larger_root = (jnp.abs(surplus) + jnp.sqrt(surplus**2 + 4 * BARRIER * expected)) / 2
    mode = jnp.where(surplus > 0, larger_root, BARRIER * expected / larger_root)
    mode_in_sds = jnp.sqrt(BARRIER + counts * (mode / (mode + expected)) ** 2)

    # A softplus makes the stoppers linear in z where they are well above zero, and exponential near it.
    linear = (mode_in_sds - 0.5 / mode_in_sds + zs[1:]) / KNEE
    softplus = _softplus(linear)
    stoppers = mode / mode_in_sds * KNEE * softplus
    slopes_of_logs = jnp.exp(linear - softplus) / softplus
    return others, stoppers, jnp.log(sd_of_log * reduce(jnp.multiply, slopes_of_logs))


def _others_mode(
    masses: ByTarget, counts: Array, elsewhere: Scalar, women: Scalar
) -> tuple[PerPoint, PerPoint]:
    """The mode of `others` with the stoppers at theirs, and the standard deviation of its logarithm.

    The classes without a target suggest a number, and any target's class that it would overfill lowers it.
    The slope of the log density is concave, so Newton's method descends to the mode without overshooting.
    """
    mass_elsewhere = jnp.maximum(1 - sum(masses), 0)

    def newton_step(_: Array, state: tuple[PerPoint, PerPoint]) -> tuple[PerPoint, PerPoint]:
        others, _ = state
        expected = others * masses
        surplus = counts + BARRIER - expected
        root = jnp.sqrt(surplus**2 + 4 * BARRIER * expected)
        slope = elsewhere + 1 - others * mass_elsewhere - sum(root - surplus) / 2
        curvature = others * mass_elsewhere + sum(expected * (root - surplus + 2 * BARRIER) / root) / 2
        return others * (1 + slope / curvature), curvature

    more_than_all = 1.05 * women + 10
    highest = (elsewhere + 1) / jnp.maximum(mass_elsewhere, (elsewhere + 1) / more_than_all)
    others, curvature = jax.lax.fori_loop(0, NEWTON_STEPS, newton_step, (highest, highest))
    return others, 1 / jnp.sqrt(curvature)


def _softplus(z: Scalar) -> Scalar:
    # One branch for both terms, so that the gradient is right at exactly zero too.
    above = z > 0
    return jnp.where(above, z, 0) + jnp.log1p(jnp.exp(jnp.where(above, -z, z)))
