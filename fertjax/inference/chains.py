"""What every sampler shares: its inputs, its outputs, its random numbers and its starting points."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Array, Float, Int, Key, UInt32

from fertjax.inference.arrays import AnyArray
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.mode import Modes

OVERDISPERSION = 1.5
"""Chains start this many standard deviations wide, so that R-hat has disagreement to find."""
ROUND_SEED_STEP = 0x9E3779B9


class Task(NamedTuple):
    """One round of work on one posterior."""

    seed: UInt32[Array, ""]
    effort: Int[Array, ""]
    """1 in the first round, and doubling."""
    starts: Float[Array, "dim chain"]
    tuning: Any
    """What the sampler learned in the last round."""


class Run(NamedTuple):
    """The outcome of a round."""

    states: Any
    """By quantity, chain and step: a local sampler's draws, or the default sampler's weighted states."""
    tuning: Any
    divergences: Int[Array, ""]
    evaluations: Int[Array, ""]
    computed: Int[Array, ""]
    """The same, with those that a chain made in vain while it waited for the others under `vmap`."""
    steps: Int[Array, ""]
    """The turns of the program's loops, each of which must wait for the last."""


class Sampler(Protocol):
    """A hashable program that runs one round on one posterior: it adapts, freezes, and then keeps draws."""

    def first_tuning(self, modes: Modes) -> Any:
        """The tuning of each posterior's first round, from the normal approximations."""

    def __call__(self, data: Any, task: Task) -> Run: ...


def take(tree: Any, rows: Any) -> Any:
    """Some posteriors of a batch."""
    return jax.tree.map(lambda array: array[rows], tree)


def put(tree: Any, rows: Any, values: Any) -> None:
    """Overwrite some posteriors of a batch."""
    for array, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[rows] = value


def joined(trees: Sequence[Any], axis: int = 0) -> Any:
    """Batches, one after another."""

    def join(*parts: Any) -> Any:
        is_on_device = isinstance(parts[0], DeviceRows)
        return DeviceRows.joined(parts, axis) if is_on_device else np.concatenate(parts, axis)

    return jax.tree.map(join, *trees)


def generator() -> str:
    """Philox is a few fused operations, where JAX's default generator is a loop that is slow to compile."""
    # Before 0.12, JAX cannot shard Philox's multiplication.
    cannot_shard = jax.__version_info__ < (0, 12) and jax.sharding.get_abstract_mesh().manual_axes
    return "threefry2x32" if cannot_shard else "philox2x32"


def key_from(seed: UInt32[Array, ""]) -> Key[Array, ""]:
    if generator() == "philox2x32":
        return jax.random.wrap_key_data(seed[None], impl=generator())
    return jax.random.key(seed, impl=generator())


def later_seeds(seeds: UInt32[np.ndarray, " batch"], turn: Any) -> UInt32[np.ndarray, " batch"]:
    """Other seeds for each further round or run of the same posteriors."""
    return seeds + (turn * ROUND_SEED_STEP).astype(np.uint32)


def after_thinning(
    old: Float[AnyArray, "chain draw ..."], new: Float[AnyArray, "chain half ..."]
) -> Float[AnyArray, "chain draw ..."]:
    """Every other old draw, ending with the last, and then the new ones: as many as there were."""
    first = 2 if old.shape[1] % 2 else 1
    return joined([old[:, first::2], new], axis=1)


def modes_in_turn(modes: Modes, count: int) -> tuple[Float[np.ndarray, "batch count dim"], np.ndarray]:
    """Deal each posterior's modes out to `count` chains or components. Returns positions and covariances."""
    chosen = np.arange(len(modes.share))[:, None], np.arange(count) % modes.sampled[:, None]
    return modes.position[chosen], modes.covariance[chosen]


def starting_points(
    modes: Modes, seeds: UInt32[np.ndarray, " batch"], chains: int
) -> Float[np.ndarray, "batch dim chain"]:
    """Overdispersed about the modes, with a chain or more in each."""
    position, covariance = modes_in_turn(modes, chains)
    noise = np.array([np.random.default_rng(seed).normal(size=position.shape[1:]) for seed in seeds])
    jumps = (np.linalg.cholesky(covariance) @ noise[..., None])[..., 0]
    return (position + OVERDISPERSION * jumps).swapaxes(1, 2)
