"""What a fit has learned of each posterior, kept with it so that runs under other priors can start there."""

from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from fertjax.inference.proposal import COMPONENTS, Mixture
from fertjax.inference.target import Target
from fertjax.inference.tilting import Tilt

LAYOUT = 1
"""Raise it when the packed rows or the samplers' coordinates change. Stored rows of another are ignored."""

Packed = Float[np.ndarray, "batch value"]


class Learned(NamedTuple):
    """The adapted proposal, and each mode's quantities and share."""

    mixture: Mixture
    tilt: Tilt
    modes: Float[np.ndarray, "batch start quantity"]
    shares: Float[np.ndarray, "batch start"]

    def packed(self) -> Packed:
        return np.hstack([part.reshape(len(part), -1) for part in jax.tree.leaves(self)], dtype=float)

    @classmethod
    def blank(cls, count: int, target: Target) -> "Learned":
        """Zeros, in the shapes that this target has."""
        dim, starts = target.dim, target.search.starts
        mixture = Mixture._make(np.zeros((count, COMPONENTS, *[dim] * rank)) for rank in range(3))
        modes = np.zeros((count, starts, len(target.names)))
        return cls(mixture, Tilt.flat(count, target), modes, np.zeros((count, starts)))

    @classmethod
    def unpacked(cls, rows: Any, target: Target) -> "Learned | None":
        """None if there are no rows, or if they are not those of this target."""
        parts, structure = jax.tree.flatten(cls.blank(1, target))
        ends = np.cumsum([prod(part.shape) for part in parts])
        if rows is None or rows.shape[1] != ends[-1]:
            return None
        columns = zip(np.split(rows, ends[:-1], axis=1), parts, strict=True)
        return jax.tree.unflatten(structure, [one.reshape(-1, *part.shape[1:]) for one, part in columns])
