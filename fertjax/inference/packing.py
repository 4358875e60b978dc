"""Pass many small arrays to a program, or from it, as a few: each costs a transfer."""

from dataclasses import dataclass, field
from itertools import accumulate
from math import prod
from typing import Any

import jax
import numpy as np

from fertjax.inference.arrays import namespace

LARGEST_PACKED = 1000
"""Values for each posterior. A larger array goes by itself, and is not copied."""


def _groups(leaves: list[Any]) -> list[list[int]]:
    groups: dict[tuple[Any, int], list[int]] = {}
    for place, leaf in enumerate(leaves):
        is_small = prod(leaf.shape[1:]) <= LARGEST_PACKED
        groups.setdefault((leaf.dtype, -1 if is_small else place), []).append(place)
    return list(groups.values())


def pack(tree: Any) -> list[np.ndarray]:
    """The arrays of each type side by side, with a row for each posterior."""
    rows = [leaf.reshape(len(leaf), prod(leaf.shape[1:])) for leaf in jax.tree.leaves(tree)]
    xp = namespace(rows[0])
    return [xp.hstack([rows[k] for k in group]) if group[1:] else rows[group[0]] for group in _groups(rows)]


def unpack(packed: Any, shapes: Any) -> Any:
    """The tree that was packed, given the shapes and types of its arrays."""
    leaves, structure = jax.tree.flatten(shapes)
    arrays = {}
    for array, group in zip(packed, _groups(leaves), strict=True):
        ends = list(accumulate(prod(leaves[k].shape[1:]) for k in group))
        for k, start, end in zip(group, [0, *ends], ends, strict=False):
            arrays[k] = array[:, start:end].reshape(len(array), *leaves[k].shape[1:])
    return jax.tree.unflatten(structure, [arrays[k] for k in range(len(leaves))])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PackedTree:
    """A tree as a program returns it, with what the host needs to unpack it."""

    arrays: list[Any]
    structure: Any = field(metadata={"static": True})
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...] = field(metadata={"static": True})

    @classmethod
    def of_one(cls, tree: Any) -> "PackedTree":
        """Of one posterior, inside a program."""
        leaves, structure = jax.tree.flatten(tree)
        arrays = [array[0] for array in pack([leaf[None] for leaf in leaves])]
        return cls(arrays, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    def unpacked(self) -> Any:
        """Of a batch, on the host."""
        shapes = [jax.ShapeDtypeStruct((1, *shape), dtype) for shape, dtype in self.leaves]
        return jax.tree.unflatten(self.structure, unpack(self.arrays, shapes))
