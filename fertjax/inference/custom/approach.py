"""Bring a start close to the posterior, by a short run of mean-field variational inference.

From far away, NUTS gathers speed and overshoots, and a mixture has many minor modes to strand it in. Adam
moves gently. Unlike a search for the mode, this does not shrink a group's standard deviation to zero.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray
from fertjax.inference.custom.density import Density, Point
from fertjax.inference.target import Vector

STEPS = 600
FIRST_RATE, LAST_RATE = 0.1, 0.005
FIRST_SD = 0.05
MEMORY = 0.9
"""Of Adam's mean squared gradient. A longer one would keep the huge first gradients, and stall."""


_ADAM = optax.adam(optax.cosine_decay_schedule(FIRST_RATE, STEPS, LAST_RATE / FIRST_RATE), b2=MEMORY)

Normal = Float[AnyArray, "2 dim"]
"""The approximation's means, and the logarithms of its standard deviations."""


def approach(density: Density, start: Point, random: np.random.Generator) -> Point:
    """The approximation's mean; or the start, if that is higher."""
    normal = np.stack([start.position, np.full(len(start.position), np.log(FIRST_SD))])
    with jax.enable_x64(True):
        state = _ADAM.init(normal)
        for _ in range(STEPS):
            noise = random.normal(size=normal.shape[1])
            point = density.at(normal[0] + noise * np.exp(normal[1]))
            if point.is_usable:
                moved, state = _step(normal, state, noise, point.gradient)
                normal = np.asarray(moved)
    found = density.at(normal[0])
    return found if found.is_usable and found.logdensity > start.logdensity else start


@jax.jit
def _step(normal: Normal, state: Any, noise: Vector, gradient: Vector) -> tuple[Normal, Any]:
    """Up the evidence lower bound, from the gradient of the log density at one draw."""
    of_log_sd = gradient * noise * jnp.exp(normal[1]) + 1
    changes, state = _ADAM.update(-jnp.stack([gradient, of_log_sd]), state)
    return normal + changes, state
