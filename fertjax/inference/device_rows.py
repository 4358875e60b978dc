"""Draws that stay on the device from one program to the next.

A program leaves its results in the order of its call. The next may want other posteriors, from several
calls, so the host notes where each row lies and the device gathers them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from fertjax.inference.hardware import Hardware, split_among
from fertjax.inference.meter import Meter


@dataclass(frozen=True, eq=False)
class DeviceRows:
    """Stands for an array. Indexing its leading axes, by arrays or slices, moves no data."""

    sources: np.ndarray
    """The device array that holds each row."""
    places: Int[np.ndarray, "*row"]
    row_shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, array: Array, count: int | None = None, axes: int = 1) -> "DeviceRows":
        """The first `count` along the first axis. So many leading `axes` can be indexed."""
        sources = np.empty(array.shape[:axes], object)
        sources.fill(array)
        places = np.arange(sources.size).reshape(sources.shape)
        return cls(sources, places, array.shape[axes:], array.dtype)[:count]

    @classmethod
    def sent(cls, array: np.ndarray, hardware: Hardware) -> "DeviceRows":
        size, parts = hardware.equal_call(len(array)), []
        for start in range(0, len(array), size):
            block = array[np.arange(start, start + size).clip(max=len(array) - 1)]
            hardware.meter.count_sent(block.nbytes)
            with jax.enable_x64(True):
                parts.append(cls.of(jax.device_put(block, split_among(hardware.devices))))
        return cls.joined(parts)[: len(array)]

    @staticmethod
    def joined(parts: Sequence["DeviceRows"], axis: int = 0) -> "DeviceRows":
        sources = np.concatenate([part.sources for part in parts], axis)
        places = np.concatenate([part.places for part in parts], axis)
        return replace(parts[0], sources=sources, places=places)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.places.shape, *self.row_shape

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> "DeviceRows":
        return replace(self, sources=self.sources[index], places=self.places[index])

    def __setitem__(self, index: Any, rows: "DeviceRows") -> None:
        self.sources[index], self.places[index] = rows.sources, rows.places

    def gathered(self, size: int, devices: tuple[Any, ...], meter: Meter) -> Array:
        """As one array, filled up to `size` along its first axis and split among the devices."""
        shape, first = (size, *self.shape[1:]), self.sources.flat[0]
        is_in_order = (self.places.ravel() == np.arange(self.places.size)).all()
        with jax.enable_x64(True):
            if first.shape == shape and is_in_order and all(one is first for one in self.sources.flat):
                return jax.device_put(first, split_among(devices))
            filled = self[np.arange(size).clip(max=len(self) - 1)]
            return jax.device_put(filled._copied(devices[0], meter), split_among(devices))

    def _copied(self, device: Any, meter: Meter) -> Array:
        result = jnp.zeros(self.shape, self.dtype, device=device)
        sources, places = self.sources.ravel(), self.places.ravel()
        identities = np.array([id(source) for source in sources])
        for identity in np.unique(identities):
            targets = np.flatnonzero(identities == identity)
            source = jax.device_put(sources[targets[0]], device)
            # The indices are padded to one of two lengths, so that few programs are compiled.
            rows_in_source, rows_in_result = source.size // prod(self.row_shape), len(places)
            length = rows_in_source if len(targets) <= rows_in_source < rows_in_result else rows_in_result
            indices = np.full((2, length), rows_in_result, np.int32)  # A target out of range is dropped.
            indices[:, : len(targets)] = targets, places[targets]
            with meter.loading:
                copy = _copier(self.shape, source.shape, indices.shape, self.row_shape, self.dtype, device)
            result = meter.run(copy, [result, source, indices])
        return result

    def blocks(self, hardware: Hardware) -> list[Array]:
        """In order, as the calls of an analysis take them. The last is filled up."""
        size = hardware.equal_call(len(self))
        parts = (self[start : start + size] for start in range(0, len(self), size))
        return [part.gathered(size, hardware.devices, hardware.meter) for part in parts]

    def compacted(self, hardware: Hardware) -> "DeviceRows":
        """The same rows in arrays of their own, so that those which they came in can be freed."""
        return self.joined([self.of(block) for block in self.blocks(hardware)])[: len(self)]

    def fetched(self, hardware: Hardware) -> np.ndarray:
        return np.concatenate(hardware.meter.fetch(self.blocks(hardware)))[: len(self)]


def empty_rows(shape: tuple[int, ...], hardware: Hardware, axes: int = 1) -> Any:
    """Room for rows of float32: an array of NumPy, or on the batched path `DeviceRows`."""
    if not hardware.is_batched:
        return np.empty(shape, np.float32)
    sources, places = np.empty(shape[:axes], object), np.zeros(shape[:axes], int)
    return DeviceRows(sources, places, shape[axes:], np.dtype(np.float32))


def compacted(rows: Any, hardware: Hardware) -> Any:
    """As `DeviceRows.compacted`. An array of NumPy is compact already."""
    return rows.compacted(hardware) if isinstance(rows, DeviceRows) and len(rows) else rows


@cache
def _copier(
    shape: tuple[int, ...],
    source_shape: tuple[int, ...],
    index_shape: tuple[int, ...],
    row_shape: tuple[int, ...],
    dtype: np.dtype,
    device: Any,
) -> Any:
    """A compiled program that copies rows of a source into a result, in place."""

    def copy(result: Array, source: Array, indices: Int[Array, "2 row"]) -> Array:
        targets, places = indices
        rows = source.reshape(-1, *row_shape).take(places, axis=0, mode="clip")
        return result.reshape(-1, *row_shape).at[targets].set(rows, mode="drop").reshape(shape)

    spec = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
    arguments = spec(shape, dtype), spec(source_shape, dtype), spec(index_shape, np.int32)
    return jax.jit(copy, donate_argnums=0).lower(*arguments).compile()
