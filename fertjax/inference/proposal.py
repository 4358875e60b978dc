"""A mixture of multivariate t densities, and its fit to importance-weighted draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key

from fertjax.inference.linalg import cholesky_and_inverse
from fertjax.inference.target import Points, Scalar, Vector
from fertjax.inference.xla_hints import as_one_kernel, no_inline

COMPONENTS = 6
DEGREES = 4
"""Degrees of freedom. Even, so that a chi-square draw is the logarithm of a product of uniforms."""
MEMORY = 0.6
"""The share of the evidence behind a component that survives each refit."""
LEAST_EVIDENCE = 10.0
LEAST_SHARE = 0.02
LEAST_EFFICIENCY = 0.05
FIRST_OFFSET = 0.8
POWERS = 0.7 ** np.arange(8)


class Mixture(NamedTuple):
    """`evidence` is the effective number of draws behind each component."""

    evidence: Float[Array, " component"]
    mean: Float[Array, "component dim"]
    covariance: Float[Array, "component dim dim"]


class Proposal(NamedTuple):
    """A mixture made ready to draw from."""

    share: Float[Array, " component"]
    mean: Float[Array, "component dim"]
    root: Float[Array, "component dim dim"]
    inverse_root: Float[Array, "component dim dim"]
    height: Float[Array, " component"]


def around(mode: Float[np.ndarray, "batch dim"], covariance: Float[np.ndarray, "batch dim dim"]) -> Mixture:
    """First mixtures, with components to either side of the mode along its most uncertain directions."""
    variances, directions = np.linalg.eigh(covariance)
    axes = (directions * np.sqrt(variances)[:, None, :]).swapaxes(1, 2)[:, ::-1]
    component = np.arange(COMPONENTS)
    offsets = axes[:, component // 2 % mode.shape[1]] * np.where(component % 2, 1, -1)[:, None]
    evidence = np.full((len(mode), COMPONENTS), LEAST_EVIDENCE)
    spread = np.repeat(covariance[:, None], COMPONENTS, axis=1)
    return Mixture(evidence, mode[:, None] + FIRST_OFFSET * offsets, spread)  # type: ignore[arg-type]


@as_one_kernel
def prepare(mixture: Mixture) -> Proposal:
    """Factorise the components."""
    root, inverse_root = jax.vmap(cholesky_and_inverse)(mixture.covariance)
    share = mixture.evidence / mixture.evidence.sum()
    share = LEAST_SHARE + (1 - COMPONENTS * LEAST_SHARE) * share
    log_height = jnp.log(share) - jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    return Proposal(share, mixture.mean, root, inverse_root, jnp.exp(log_height - log_height.max()))


def draw(key: Key[Array, ""], proposal: Proposal, count: int) -> Points:
    """Independent draws."""
    dim, dtype = proposal.mean.shape[1], proposal.mean.dtype
    normal_key, uniform_key = jax.random.split(key)
    pick, *uniforms = jax.random.uniform(uniform_key, (1 + DEGREES // 2, count), jnp.float32)
    product = 1 - uniforms[0]
    for uniform in uniforms[1:]:
        product *= 1 - uniform
    stretch = jax.lax.rsqrt(-2 / DEGREES * jnp.log(product))
    noise = (jax.random.normal(normal_key, (dim, count), jnp.float32) * stretch).astype(dtype)
    candidates = proposal.mean[:, :, None] + sum(proposal.root[:, :, e, None] * noise[e] for e in range(dim))
    points, edge = candidates[0], proposal.share[0]
    for k in range(1, COMPONENTS):
        points, edge = jnp.where(pick >= edge, candidates[k], points), edge + proposal.share[k]
    return points


@no_inline
def densities(proposal: Proposal, points: Points) -> Float[Array, "component point"]:
    """Each component's part of the density, up to one constant. Its power needs no logarithm."""
    centred = [row - proposal.mean[:, d, None] for d, row in enumerate(points)]
    distance = sum(
        sum(proposal.inverse_root[:, d, e, None] * centred[e] for e in range(d + 1)) ** 2
        for d in range(len(points))
    )
    base = DEGREES / (DEGREES + distance)
    power, half = divmod(DEGREES + len(points), 2)
    return proposal.height[:, None] * base**power * (jnp.sqrt(base) if half else 1)


def total(parts: Float[Array, "component point"]) -> Float[Array, " point"]:
    """The sum over components, as a product: XLA's CPU reductions along a leading axis are slow."""
    return jnp.matmul(jnp.ones(COMPONENTS, parts.dtype), parts)


def refit(
    mixture: Mixture,
    points: Points,
    parts: Float[Array, "component point"],
    log_weights: Float[Array, " point"],
) -> tuple[Mixture, Scalar]:
    """One step of online EM. Also gives the weights' efficiency, their effective number over their number."""
    # Where a few draws hold all the weight, flatten the weights, and so move only part of the way.
    tempered = jnp.exp(POWERS.astype(points.dtype)[:, None] * (log_weights - log_weights.max()))
    mass = tempered.sum(axis=1)
    effective = mass**2 / (tempered**2).sum(axis=1)
    level = jnp.minimum((effective < LEAST_EFFICIENCY * len(log_weights)).sum(), len(POWERS) - 1)
    weights = tempered[level] * (effective[level] / mass[level])

    owned = jnp.where(weights > 0, weights * parts / total(parts), 0)
    origin = mixture.mean[0]
    x = jnp.vstack([jnp.ones_like(weights), points - origin[:, None]])
    moments = jnp.einsum("kdn,en->kde", owned[:, None] * x, x)
    updated = jax.vmap(_absorb, (0, 0, None))(mixture, moments, origin)
    usable = jnp.isfinite(moments).all()
    refitted = jax.tree.map(lambda new, old: jnp.where(usable, new, old), updated, mixture)
    return refitted, effective[0] / len(weights)


def _absorb(component: Mixture, moments: Float[Array, "dim+1 dim+1"], origin: Vector) -> Mixture:
    """Pool a component with the weight and the first two moments, about `origin`, of its new draws."""
    kept = jnp.maximum(MEMORY * component.evidence, LEAST_EVIDENCE)
    evidence = kept + moments[0, 0]
    old = component.mean - origin
    mean = (kept * old + moments[0, 1:]) / evidence
    square = (kept * (component.covariance + jnp.outer(old, old)) + moments[1:, 1:]) / evidence
    return Mixture(evidence, origin + mean, square - jnp.outer(mean, mean))
