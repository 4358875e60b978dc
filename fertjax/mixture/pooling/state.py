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
    """The surveys' own come last, and go on to hold the effects that are not pooled."""
    evidence: Float[Array, " survey"]
    """The log likelihood at these effects."""


class Normal(NamedTuple):
    mean: Float[Array, "dim group"]
    whiten: Float[Array, "dim dim group"]
    colour: Float[Array, "dim dim group"]
    """The inverse of `whiten`: a square root of the covariance."""


class Guides(NamedTuple):
    """What the warm-up learns of each survey. It shapes proposals, and never the posterior."""

    precision: Float[Array, "effect effect survey"]
    """With `shift`, a quadratic likeness of the log likelihood."""
    shift: Float[Array, "effect survey"]
    log_scale: Float[Array, "dim survey"]
    straight: Normal
    """A likeness of the posterior in the coordinates of `chart`, which `log_scale` defines."""


class Steps(NamedTuple):
    """The logarithm of each move's step size; or each move's chance of acceptance."""

    offsets: tuple[Float[Array, " group"], ...]
    straight: Float[Array, " survey"]
    stretch: Float[Array, " 1"]
    sd: Float[Array, "level block"]


def filled(array: np.ndarray, axis: int = -1, mode: Any = "constant") -> np.ndarray:
    """With blank surveys or empty groups up to a multiple of `LANES`. Neither bears on the posterior."""
    widths = np.zeros((array.ndim, 2), int)
    widths[axis, 1] = -array.shape[axis] % LANES
    return np.pad(array, widths, mode)


def expected(problem: Problem, state: State, without: int | None = None) -> Float[Array, "pooled survey"]:
    """The regression line and the groups' offsets, but for one level's."""
    total = combine(state.coefficients[:, :, None], problem.terms)
    for level, group in enumerate(problem.groups):
        if level != without:
            total = total + spread(state.offsets[level], group)
    return total


def plus(own: Float[Array, "effect survey"], shared: Float[Array, "pooled survey"]) -> Array:
    """Add to the pooled effects."""
    return own + jnp.pad(shared, ((0, len(own) - len(shared)), (0, 0)))


def combine(matrix: Float[Array, "row column ..."], vector: Float[Array, "column ..."]) -> Array:
    """A product for each survey, unrolled since XLA's CPU reductions along a leading axis are slow."""
    return sum(matrix[:, column] * vector[column] for column in range(len(vector)))  # type: ignore[return-value]


def totals(values: Float[Array, "... member"], group: Int[Array, " member"], count: int) -> Array:
    """Sums within groups."""
    sums = jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), group, count, mode="promise_in_bounds")
    return jnp.moveaxis(sums, 0, -1)


def spread(values: Float[Array, "... group"], group: Int[Array, " member"]) -> Array:
    """Each member's copy of its group's value."""
    return values.at[..., group].get(mode="promise_in_bounds")
