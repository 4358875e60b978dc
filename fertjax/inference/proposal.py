"""A mixture of multivariate t densities, and its fit to importance-weighted draws."""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key

from fertjax.inference.chains import modes_in_turn
from fertjax.inference.linalg import cholesky_and_inverse
from fertjax.inference.mode import Modes
from fertjax.inference.target import Points, Scalar, Vector
from fertjax.inference.xla_hints import as_one_kernel, no_inline

COMPONENTS = 6
DEGREES = 6
"""Degrees of freedom. Even, so that a chi-square draw is the logarithm of a product of uniforms."""
MEMORY = 0.4
"""The share of the evidence behind a component that survives each refit."""
LEAST_EVIDENCE = 10.0
LEAST_SHARE = 0.02
LEAST_EFFICIENCY = 0.05
FIRST_OFFSET = 0.5
WAYPOINTS = np.array([1 / 3, 2 / 3])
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


def around(modes: Modes) -> Mixture:
    """First mixtures, with components at every mode and on the way from the largest to the farthest."""
    mean, covariance = modes_in_turn(modes, COMPONENTS)
    gaps = mean - mean[:, :1]
    rows, farthest = np.arange(len(mean)), (gaps**2).sum(axis=2).argmax(axis=1)
    gap = gaps[rows, farthest]
    along_gap = gap[:, :, None] * gap[:, None] / (1 + len(WAYPOINTS)) ** 2
    between = (covariance[:, 0] + covariance[rows, farthest]) / 2 + along_gap
    for slot, part_way in enumerate(WAYPOINTS, COMPONENTS - len(WAYPOINTS)):
        is_spare = modes.sampled <= slot
        mean[is_spare, slot] = (mean[:, 0] + part_way * gap)[is_spare]
        covariance[is_spare, slot] = between[is_spare]

    # Components at one mode must differ, or no refit could part them. Each moves along one of the first axes.
    component = np.arange(COMPONENTS)
    axis, side = component // 2 % mean.shape[2], np.where((component + component // 2) % 2, 1, -1)
    direction = covariance[:, component, axis] / np.sqrt(covariance[:, component, axis, axis])[..., None]
    evidence = np.full((len(mean), COMPONENTS), LEAST_EVIDENCE)
    return Mixture._make((evidence, mean + FIRST_OFFSET * side[:, None] * direction, covariance))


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
    shape = (1 + DEGREES // 2 + dim, count)
    uniforms = no_inline(partial(jax.random.uniform, shape=shape, dtype=jnp.float32))(key)
    pick, noise = uniforms[0], _standard_t(uniforms[1:]).astype(dtype)
    edges = jnp.cumsum(proposal.share)

    def picked(values: Float[Array, "component dim"]) -> Points:
        chosen = values[0, :, None]
        for k in range(1, COMPONENTS):
            chosen = jnp.where(pick >= edges[k - 1], values[k, :, None], chosen)
        return chosen

    return picked(proposal.mean) + sum(picked(proposal.root[:, :, e]) * noise[e] for e in range(dim))


@no_inline
def _standard_t(uniforms: Float[Array, "uniform point"]) -> Points:
    """The first rows make a chi-square draw, and each of the rest a normal one."""
    chi_square = -2 * jnp.log(reduce(jnp.multiply, 1 - uniforms[: DEGREES // 2]))
    # The uniforms are multiples of 2^-23 from zero. Half a step centres them, and keeps -1 out.
    normals = 2**0.5 * jax.lax.erf_inv(2 * uniforms[DEGREES // 2 :] - (1 - 2**-23))
    return normals * jnp.sqrt(DEGREES / chi_square)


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


def tempered_weights(log_weights: Float[Array, " point"]) -> tuple[Float[Array, " point"], Scalar]:
    """Weights that sum to their effective number, and the efficiency: that number over the points'.

    Where a few points hold all the weight, the weights are flattened, so that a refit moves only part way.
    """
    tempered = jnp.exp(POWERS.astype(log_weights.dtype)[:, None] * (log_weights - log_weights.max()))
    mass = tempered.sum(axis=1)
    effective = mass**2 / (tempered**2).sum(axis=1)
    level = jnp.minimum((effective < LEAST_EFFICIENCY * len(log_weights)).sum(), len(POWERS) - 1)
    return tempered[level] * (effective[level] / mass[level]), effective[0] / len(log_weights)


def refit(
    mixture: Mixture, points: Points, parts: Float[Array, "component point"], weights: Float[Array, " point"]
) -> Mixture:
    """One step of online EM."""
    owned = jnp.where(weights > 0, weights * parts / total(parts), 0)
    origin = mixture.mean[0]
    x = _with_intercept(points, origin)
    moments = jnp.einsum("kdn,en->kde", owned[:, None] * x, x)
    return _absorb_all(mixture, moments, origin)


@no_inline
def _with_intercept(points: Points, origin: Vector) -> Float[Array, "dim+1 point"]:
    return jnp.vstack([jnp.ones_like(points[0]), points - origin[:, None]])


@as_one_kernel
def _absorb_all(mixture: Mixture, moments: Float[Array, "component dim+1 dim+1"], origin: Vector) -> Mixture:
    updated = jax.vmap(_absorb, (0, 0, None))(mixture, moments, origin)
    usable = jnp.isfinite(moments).all()
    return jax.tree.map(lambda new, old: jnp.where(usable, new, old), updated, mixture)


def _absorb(component: Mixture, moments: Float[Array, "dim+1 dim+1"], origin: Vector) -> Mixture:
    """Pool a component with the weight and the first two moments, about `origin`, of its new draws."""
    kept, weight = jnp.maximum(MEMORY * component.evidence, LEAST_EVIDENCE), moments[0, 0]
    evidence = kept + weight
    centre = moments[0, 1:] / jnp.maximum(weight, 1e-20)
    scatter = moments[1:, 1:] - jnp.outer(moments[0, 1:], centre)
    # The old covariance is never added to a squared mean, which far from the origin would round it away.
    gap = origin + centre - component.mean
    between = kept * weight / evidence * jnp.outer(gap, gap)
    covariance = (kept * component.covariance + scatter + between) / evidence
    return Mixture(evidence, component.mean + weight / evidence * gap, covariance)
