"""What the pooled sampler carries. Surveys and groups lie along the last axis of every array.

The effects of a survey are its regression line, plus an offset from each of its groups, plus its own:

    effects = coefficients @ terms + offsets[0][group] + ... + offsets[-1]

Every offset is normal about zero, with a standard deviation for each level and block of parameters.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

Pooled = Float[Array, "pooled survey"]

LANES = 16
"""XLA's CPU code is eight times quicker on whole vectors; and runs of a like size share one program."""


class Problem(NamedTuple):
    """The data, the design and the hyperpriors. Levels run from the widest groups to the surveys."""

    surveys: Any
    terms: Float[Array, "term survey"]
    """The first is the constant. All are zero for the blanks that fill up the arrays."""
    groups: tuple[Int[Array, " survey"], ...]
    parents: tuple[Int[Array, " group"], ...]
    """For each level of groups, the wider group of each; zero in the widest."""
    prior_mean: Float[Array, "pooled term"]
    prior_sd: Float[Array, "pooled term"]
    prior_scale: Float[Array, "level block"]
    """Of the half-normal prior of each standard deviation."""

    @property
    def present(self) -> Bool[Array, " survey"]:
        return self.terms[0] > 0


class State(NamedTuple):
    coefficients: Float[Array, "pooled term"]
    sd: Float[Array, "level block"]
    offsets: tuple[Float[Array, "effect group"], ...]
    """The surveys' offsets come last, and their further rows are the effects that are not pooled."""
    loglik: Float[Array, " survey"]
    """The log likelihood at these effects."""


class Normal(NamedTuple):
    mean: Float[Array, "dim group"]
    whiten: Float[Array, "dim dim group"]
    colour: Float[Array, "dim dim group"]
    """The inverse of `whiten`: a square root of the covariance."""


class Approximations(NamedTuple):
    """What the warm-up learns of each survey. It shapes proposals, and never the posterior."""

    precision: Float[Array, "effect effect survey"]
    """With `shift`, a quadratic approximation of the log likelihood."""
    shift: Float[Array, "effect survey"]
    log_scale: Float[Array, "dim survey"]
    ridge: Normal
    """A normal approximation of the posterior in the softplus coordinates, which `log_scale` defines."""

    def gradient_at(self, effects: Float[Array, "effect survey"]) -> Float[Array, "effect survey"]:
        """The gradient of the quadratic approximation."""
        return self.shift - matvec(self.precision, effects)


class Steps(NamedTuple):
    """The logarithm of each move's step size; or each move's chance of acceptance."""

    offsets: tuple[Float[Array, " group"], ...]
    ridge: Float[Array, " survey"]
    non_centred: Float[Array, " 1"]
    sd: Float[Array, "level block"]


def pad_to_lanes(array: np.ndarray, axis: int = -1, mode: Any = "constant") -> np.ndarray:
    """The array padded to a multiple of `LANES`. Blank surveys and empty groups leave the posterior alone."""
    widths = np.zeros((array.ndim, 2), int)
    widths[axis, 1] = -array.shape[axis] % LANES
    return np.pad(array, widths, mode)


def linear_predictor(problem: Problem, state: State, without: int | None = None) -> Pooled:
    """The regression line plus the groups' offsets, leaving out those of the level `without`."""
    total = matvec(state.coefficients[:, :, None], problem.terms)
    for level, group in enumerate(problem.groups):
        if level != without:
            total = total + per_member(state.offsets[level], group)
    return total


def add_pooled(effects: Float[Array, "effect survey"], shared: Pooled) -> Array:
    """`effects`, with `shared` added to the rows that are pooled."""
    return effects + jnp.pad(shared, ((0, len(effects) - len(shared)), (0, 0)))


def matvec(matrix: Float[Array, "row column ..."], vector: Float[Array, "column ..."]) -> Array:
    """Each survey's product, unrolled since XLA's CPU reductions along a leading axis are slow."""
    return sum(matrix[:, column] * vector[column] for column in range(len(vector)))  # type: ignore[return-value]


def group_sums(values: Float[Array, "... member"], group: Int[Array, " member"], count: int) -> Array:
    """Sums within groups."""
    sums = jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), group, count, mode="promise_in_bounds")
    return jnp.moveaxis(sums, 0, -1)


def per_member(values: Float[Array, "... group"], group: Int[Array, " member"]) -> Array:
    """Each member's copy of its group's value."""
    return values.at[..., group].get(mode="promise_in_bounds")
