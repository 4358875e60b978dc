"""The posterior mode by optax's L-BFGS, and the normal approximation around it."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Points, Scalar, Target, Vector, logdensities
from fertjax.inference.xla_hints import as_one_kernel, no_inline

MAX_ITERATIONS = 400
STEP_LENGTHS = np.array([8, 4, 2, 1.4, 1, 0.7, 0.5, 0.3, 0.15, 0.06, 0.02, 5e-3, 1e-3, 1e-4, 1e-5, 1e-6])
LONGEST_MOVE = 1.0
SMALLEST_GAIN = 1e-6
DIFFERENCE = 2e-4
WIDEST_SD = 2.5


class Mode(NamedTuple):
    position: Vector
    hessian: Float[Array, "dim dim"]
    logdensity: Scalar


class _Search(NamedTuple):
    position: Vector
    logdensity: Scalar
    memory: Any
    stalls: Array
    iteration: Array


@dataclass(frozen=True)
class FindMode:
    """The program that climbs one posterior, in float64."""

    target: Target

    def __call__(self, data: Any, start: Vector) -> Mode:
        import optax

        lbfgs = optax.scale_by_lbfgs(memory_size=10)
        shifts = np.hstack([np.eye(len(start)), -np.eye(len(start))])

        # The search runs over the coordinates' inverse sinh, which brings a far mode within a few steps.
        @no_inline
        def density(points: Points, data: Any) -> Float[Array, " point"]:
            return logdensities(self.target, _sinh(points), data)

        # Central differences reuse the density's few fused kernels; autodiff compiles a hundred more.
        def gradient(position: Vector) -> Vector:
            return _slope(density(position[:, None] + DIFFERENCE * shifts, data))

        def climb(search: _Search) -> _Search:
            direction, memory = as_one_kernel(lbfgs.update)(
                -gradient(search.position), search.memory, search.position
            )
            direction = direction * jnp.minimum(1, LONGEST_MOVE / jnp.abs(direction).max())
            # All step lengths are tried at once: optax's own line searches take far longer to compile.
            trials = optax.apply_updates(search.position[:, None], -direction[:, None] * STEP_LENGTHS)
            values = density(trials, data)
            best = jnp.argmax(values)
            better = values[best] > search.logdensity
            stalled = ~(values[best] > search.logdensity + SMALLEST_GAIN)
            # A failed step means that the remembered curvature misleads.
            fresh = lbfgs.init(search.position)
            return _Search(
                jnp.where(better, trials[:, best], search.position),
                jnp.maximum(values[best], search.logdensity),
                jax.tree.map(partial(jnp.where, better), memory, fresh),
                jnp.where(stalled, search.stalls + 1, 0),
                search.iteration + 1,
            )

        start = jnp.arcsinh(start)
        search = _Search(start, jnp.array(-jnp.inf), lbfgs.init(start), jnp.array(0), jnp.array(0))
        search = jax.lax.while_loop(lambda s: (s.stalls < 4) & (s.iteration < MAX_ITERATIONS), climb, search)
        hessian = _slope(jax.lax.map(gradient, search.position + DIFFERENCE * shifts.T))
        # The gradient is zero at the mode, so the chain rule has one term.
        stretch = jnp.cosh(search.position)
        return Mode(_sinh(search.position), hessian / jnp.outer(stretch, stretch), search.logdensity)


def _sinh(x: Array) -> Array:
    return (jnp.exp(x) - jnp.exp(-x)) / 2


def _slope(values: Float[Array, "twice ..."]) -> Float[Array, "dim ..."]:
    above, below = jnp.split(values, 2)
    return (above - below) / (2 * DIFFERENCE)


def laplace_covariance(hessian: Float[np.ndarray, "batch dim dim"]) -> Float[np.ndarray, "batch dim dim"]:
    """Invert the curvature, giving a flat or wrongly curved direction a wide but finite spread."""
    curvature = -np.nan_to_num(hessian + hessian.swapaxes(1, 2), nan=0, posinf=0, neginf=0) / 2
    values, vectors = np.linalg.eigh(curvature)
    variances = 1 / np.maximum(np.abs(values), WIDEST_SD**-2)
    return np.einsum("bij,bj,bkj->bik", vectors, variances, vectors)
