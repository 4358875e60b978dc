"""What the optimiser and the samplers need to know of a model."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Int

Vector = Float[Array, " dim"]
Scalar = Float[Array, ""]
Rows = Int[np.ndarray, " row"]
"""Some posteriors of a batch."""
Count = Int[Array, ""]
Points = Float[Array, "dim point"]
"""Many positions. They lie along the last axis, so that every operation is elementwise across them."""
Quantities = Float[Array, "quantity point"]


class SearchPlan(NamedTuple):
    """How the search for modes treats a target."""

    dimensions: int
    """The search moves this many of the first coordinates. The others must be roughly standard normal."""
    starts: int = 1
    pulls: tuple[tuple[int, int, float], ...] = ()
    """A start, a positive quantity and a power. From that start the search climbs the density times the
    quantity to that power, and so reaches an end of the posterior that may hold mass without being a peak."""
    smallest_gain: float = 1e-6
    """Of the log density, in a step that counts as progress."""
    modal: tuple[int, ...] = ()
    """The quantities in which modes differ, if there can be several."""
    skewed: int | None = None
    """A positive quantity that may span powers of ten, so that its summary is judged by relative errors."""
    limits: tuple[tuple[int, int, float], ...] = ()
    """A start, a quantity and a value. Above it, that climb only follows another's, and is not waited for."""
    restarts: int = 1
    """A search ends roughly if it had to go far, and another from where it ended sharpens the result."""


class Target(Protocol):
    """One posterior over unconstrained coordinates. It is hashable; all numbers travel in `data`."""

    @property
    def dim(self) -> int:
        """The number of coordinates."""

    @property
    def search(self) -> SearchPlan:
        """How its modes are sought."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the `quantities`."""

    @property
    def portable(self) -> bool:
        """Whether none of its code is the user's, so that its repr identifies it from one run to the next."""

    def starts(self, data: Any) -> Float[np.ndarray, "batch start dim"]:
        """Where the search for modes begins, for a batch's data in NumPy."""

    def evaluate(self, points: Points, data: Any) -> tuple[Float[Array, " point"], Quantities]:
        """The log density up to a constant, and the values to store, on which convergence is judged.

        Where the density cannot be computed it is minus infinity.
        """


def logdensities(target: Target, points: Points, data: Any) -> Float[Array, " point"]:
    """The log density at many positions."""
    return target.evaluate(points, data)[0]


def logdensity(target: Target, position: Vector, data: Any) -> Scalar:
    """The log density at one position."""
    return logdensities(target, position[:, None], data)[0]


def stored(
    target: Target, positions: Float[Array, "dim chain draw"], data: Any
) -> Float[Array, "quantity chain draw"]:
    """The quantities of every draw. Seven digits are enough to keep, whatever the sampler needed."""
    _, values = target.evaluate(positions.reshape(len(positions), -1), data)
    return values.reshape(-1, *positions.shape[1:]).astype(np.float32)
