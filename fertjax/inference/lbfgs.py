"""Minimise many functions in step and within bounds, where the host gathers each value from several calls.

optax's L-BFGS corrects a first guess at each Hessian. Each step then goes to the minimum of the quadratic
approximation within the bounds, as in L-BFGS-B.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from fertjax.inference.bounded import Vector, within_bounds
from fertjax.inference.chains import put, take
from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import load_on_one_device

Points = Float[np.ndarray, "problem dim"]
Matrices = Float[np.ndarray, "problem dim dim"]
PerProblem = Float[np.ndarray, " problem"]
Objective = Callable[[Int[np.ndarray, " problem"], Points], tuple[PerProblem, Points]]
"""From the numbers of some problems and a point for each, to their values and gradients."""

MEMORY = 30
BACKTRACKING, SHORTEST_STEP = 0.3, 1e-3
LEAST_CURVATURE = 0.2
"""Powell's damping: one step may lower the curvature along it to this share, and no further."""


class Minima(NamedTuple):
    position: Points
    value: PerProblem
    gradient: Points
    decrement: PerProblem
    """Twice the fall that a further Newton step promises."""


class Lbfgs:
    def __init__(self, low: Vector, high: Vector, hardware: Hardware) -> None:
        self._low, self._high, point = low, high, np.zeros((1, len(low)))
        self._blank = load_on_one_device(_blank_memory, hardware, 1, (point,))(point)
        self._learn = load_on_one_device(_learn, hardware, hardware.tile, (self._blank, point, point))

    def minimise(
        self, objective: Objective, start: Points, guesses: Matrices, evaluations: int, tolerance: PerProblem
    ) -> Minima:
        """A problem ends once its decrement is under its tolerance, or no step lowers its value."""
        moved, roots, hessians = np.arange(len(start)), np.linalg.cholesky(guesses), guesses.copy()
        inverse_roots, memory = np.linalg.inv(roots), self._blank.repeat(len(start), axis=0)
        best = Minima(start.copy(), *objective(moved, start), np.zeros(len(start)))
        direction, length = np.zeros_like(start), np.ones(len(start))
        for done in range(evaluations + 1):
            for row in moved:
                room = self._low - best.position[row], self._high - best.position[row]
                direction[row], length[row] = within_bounds(hessians[row], -best.gradient[row], *room), 1
            best.decrement[:] = -np.vecdot(direction, best.gradient)
            rows = np.flatnonzero((best.decrement >= tolerance) & (length > SHORTEST_STEP))
            if done == evaluations or not len(rows):
                break
            steps = length[rows, None] * direction[rows]
            trial = (best.position[rows] + steps).clip(self._low, self._high)
            value, gradient = objective(rows, trial)
            # Near the end, rounding can hide a fall.
            is_better = value < best.value[rows] + tolerance[rows] / 4
            length[rows[~is_better]] *= BACKTRACKING
            if not len(moved := rows[is_better]):
                continue
            changes = _damped(hessians[moved], steps[is_better], gradient[is_better] - best.gradient[moved])
            put(best[:3], moved, take((trial, value, gradient), is_better))
            # L-BFGS works in coordinates in which the guess is the identity.
            scaled = _times(roots[moved].mT, steps[is_better]), _times(inverse_roots[moved], changes)
            memory[moved], inverses = self._learn(memory[moved], *scaled)
            hessians[moved] = roots[moved] @ np.linalg.solve(inverses, roots[moved].mT)
        return best


def _times(matrices: Matrices, vectors: Points) -> Points:
    return np.asarray(np.vecdot(matrices, vectors[:, None]))


def _damped(hessians: Matrices, steps: Points, changes: Points) -> Points:
    """The changes in the gradients, mixed with the expected ones as far as keeps the Hessians positive."""
    expected = _times(hessians, steps)
    ratio = np.vecdot(steps, changes) / np.vecdot(steps, expected)
    share = (1 - LEAST_CURVATURE) / (1 - np.minimum(ratio, LEAST_CURVATURE))
    return np.asarray(expected + share[:, None] * (changes - expected))


def _transformation() -> Any:
    import optax

    return optax.scale_by_lbfgs(MEMORY, scale_init_precond=False)


def _blank_memory(origin: Float[Array, " dim"]) -> Float[Array, " memory"]:
    """One vector, so that a stored program can be loaded without importing optax."""
    lbfgs = _transformation()
    return ravel_pytree(lbfgs.update(origin, lbfgs.init(origin), origin)[1])[0]


def _learn(
    memory: Float[Array, " memory"], step: Float[Array, " dim"], change: Float[Array, " dim"]
) -> tuple[Float[Array, " memory"], Float[Array, "dim dim"]]:
    """The memory with one more step and its change in the gradient, and its inverse Hessian."""
    lbfgs = _transformation()
    state = ravel_pytree(lbfgs.init(step))[1](memory)
    _, state = lbfgs.update(state.updates + change, state, state.params + step)
    # An update that does not move learns nothing, and only multiplies by the inverse.
    inverse = jax.vmap(lambda unit: lbfgs.update(unit, state, state.params)[0])(jnp.eye(len(step)))
    return ravel_pytree(state)[0], inverse
