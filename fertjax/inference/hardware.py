"""The devices to run on, and the sizes that suit them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fertjax.inference.meter import Meter
from fertjax.runtime.errors import InputError
from fertjax.runtime.options import whole_number
from fertjax.runtime.threads import cores


class Sizes(NamedTuple):
    chains: int
    draws: int
    """Kept in each chain."""
    tile: int
    """Posteriors that one device takes at a time."""
    piece: int
    """Posteriors between two checkpoints."""


# A core is kept busy by one posterior's thousands of proposals, and no posterior then waits for a
# slower one. A GPU wants hundreds of posteriors side by side, and more chains of fewer steps.
CPU_SIZES = Sizes(chains=4, draws=500, tile=1, piece=512)
GPU_SIZES = Sizes(chains=8, draws=250, tile=256, piece=4096)
LARGEST_TILE = 4096


@dataclass(frozen=True)
class Hardware:
    """This process's devices, how many posteriors each takes at a time, and a count of their work."""

    devices: tuple[Any, ...]
    tile: int
    meter: Meter = field(default_factory=Meter, compare=False, repr=False)

    @classmethod
    def choose(cls, device: str | None = None, tile: int | None = None) -> "Hardware":
        """All that JAX sees of a kind; by default, of the best kind."""
        if device not in (None, "cpu", "gpu"):
            raise InputError(f"there is no device {device!r}; choose cpu or gpu")
        if tile is not None:
            tile = whole_number("tile", tile, 1, LARGEST_TILE)
        try:
            devices = tuple(jax.local_devices(backend=device))
        except RuntimeError as error:
            if device != "gpu":
                raise
            raise InputError(
                "JAX sees no GPU. With an NVIDIA card and its driver, install fertjax with the extra `cuda` "
                "(pip install '.[cuda]' in the checkout, or pip install 'jax[cuda12]'); or use --device cpu"
            ) from error
        return cls(devices, tile or (CPU_SIZES if devices[0].platform == "cpu" else GPU_SIZES).tile)

    @property
    def is_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def sizes(self) -> Sizes:
        return CPU_SIZES if self.is_cpu else GPU_SIZES

    @property
    def is_batched(self) -> bool:
        """Whether posteriors go side by side under `vmap`, and their draws are analysed on the device."""
        return self.tile > 1

    @property
    def widths(self) -> tuple[int, ...]:
        """The tiles that programs are compiled for: the whole one, and narrower ones for stragglers."""
        middle = [round(self.tile**0.5)] if self.tile > 8 else []
        return tuple(dict.fromkeys([self.tile, *middle, 1]))

    def equal_call(self, count: int) -> int:
        """The places of the widest call that this many posteriors would fill by half."""
        sizes = [width * len(self.devices) for width in self.widths]
        return next((size for size in sizes if size <= 2 * count), sizes[-1])

    def first_device(self, tile: int | None = None) -> "Hardware":
        """For work that is not shared out."""
        return replace(self, devices=self.devices[:1], tile=tile or self.tile)

    @property
    def threads(self) -> int:
        """Calls in flight. On a CPU each takes a core per device, and one more fills the waits for Python.

        A GPU works on one call while the host prepares the next.
        """
        return -(-cores() // len(self.devices)) + 1 if self.is_cpu else min(cores(), 4)

    def describe(self) -> list[str]:
        return [f"{device.platform}:{device.id} ({device.device_kind})" for device in self.devices]


def split_among(devices: tuple[Any, ...]) -> NamedSharding:
    """An equal part of an array's first axis for each device."""
    return NamedSharding(Mesh(np.array(devices), ("batch",)), PartitionSpec("batch"))
