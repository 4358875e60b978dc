"""From a sampler's states to stored draws and their diagnostics.

Unbatched, NumPy does it. On the batched path compiled programs thin and diagnose the states, and the
draws stay on the device as `DeviceRows`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from fertjax.inference.analysis import analyse
from fertjax.inference.arrays import AnyArray
from fertjax.inference.chains import joined, take
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.diagnostics import worst_diagnostics
from fertjax.inference.hardware import Hardware
from fertjax.inference.thinning import Thin, Thinned, WeightedStates
from fertjax.inference.tiles import Tiled

RUNS_STEP = 4
"""Lengthened chains are padded to a power of this many runs, so that few programs are compiled."""


class Lane(NamedTuple):
    """One posterior's row of a call's result."""

    array: Any
    place: int


class Stored(NamedTuple):
    draws: Float[AnyArray, "batch quantity chain draw"]
    rhat: Float[np.ndarray, " batch"]
    ess_bulk: Float[np.ndarray, " batch"]
    ess_tail: Float[np.ndarray, " batch"]
    error: Float[np.ndarray, " batch"]
    sd_gap: Float[np.ndarray, " batch"]
    """As in `Thinned`; zero for a local sampler."""
    imprecise: Bool[np.ndarray, " batch"]
    """Which were to be lengthened, and still have a summary that may move with the seed."""

    @classmethod
    def of(cls, thinned: Any, diagnostics: dict[str, np.ndarray]) -> "Stored":
        return cls(**thinned._asdict(), **diagnostics, imprecise=np.zeros(len(thinned.draws), bool))


class Measured(NamedTuple):
    """One posterior's chains, whose Monte Carlo error decides whether they go on."""

    error: float
    result: WeightedStates | Stored
    """NumPy makes the draws only once the chains have ended. A program has made them along with the error."""


class Store:
    """For draws of one shape."""

    def __init__(self, thin: Thin, hardware: Hardware, cache: Path | None) -> None:
        self.hardware, self._thin, self._cache = hardware, thin, cache
        self._thin_tile = Tiled(thin, hardware, cache, as_given=True)
        self._diagnose = Tiled(worst_diagnostics, hardware, cache, as_given=True)
        # Chains of several runs are large enough to keep one device busy by themselves.
        self._alone = hardware.first_device()
        self._thin_long: dict[int, Tiled] = {}
        self._diagnose_long = Tiled(worst_diagnostics, self._alone, cache, as_given=True, widths=(1,))

    def of_draws(self, lanes: Sequence[Lane]) -> Stored:
        """A local sampler's states are its draws."""
        if not self.hardware.is_batched:
            return self._on_host([Thinned(array[place], 0.0, 0.0) for array, place in lanes])

        def of_tile(draws: jax.Array) -> Stored:
            return self._diagnosed(Thinned(draws, None, None), self._diagnose)

        return self._by_tile(of_tile, lanes)

    def measure(self, chains: Sequence[Sequence[Lane]]) -> list[Measured]:
        """Each posterior's chains are one run of the default sampler, or several in turn."""
        if not self.hardware.is_batched:
            states = [self._thin.states(tuple(array[place] for array, place in runs)) for runs in chains]
            return [Measured(one.relative_error(), one) for one in states]

        def of_tile(states: jax.Array) -> Stored:
            return self._diagnosed(self._thin_tile.start((states,)), self._diagnose)

        is_long = np.array([len(runs) > 1 for runs in chains])
        parts = self._thin_tile.map(self._of_long_chains, [runs for runs in chains if len(runs) > 1])
        if not is_long.all():
            parts.append(self._by_tile(of_tile, [runs[0] for runs in chains if len(runs) == 1]))
        stored, rows = joined(parts), np.argsort(np.argsort(~is_long, kind="stable"))
        return [Measured(stored.error[row], take(stored, slice(row, row + 1))) for row in rows]

    def of_ended(self, chains: Sequence[Measured]) -> Stored:
        if self.hardware.is_batched:
            return joined([one.result for one in chains])
        return self._on_host([self._thin.thinned(states, error) for error, states in chains])  # type: ignore[arg-type]

    def _on_host(self, each: Sequence[Thinned]) -> Stored:
        thinned = Thinned(*map(np.array, zip(*each, strict=True)))
        return Stored.of(thinned, analyse(worst_diagnostics, None, thinned.draws))

    def _by_tile(self, work: Any, lanes: Sequence[Lane]) -> Stored:
        """Do the work on each array that the lanes lie in, and pick their rows from the results."""
        arrays = {id(lane.array): lane.array for lane in lanes}
        first_rows = dict(zip(arrays, np.cumsum([0, *map(len, arrays.values())]), strict=False))
        results = joined(self._diagnose.map(work, list(arrays.values())))
        return take(results, np.array([first_rows[id(array)] + place for array, place in lanes]))

    def _of_long_chains(self, runs: Sequence[Lane]) -> Stored:
        slots = RUNS_STEP
        while slots < len(runs):
            slots *= RUNS_STEP
        program = self._thin_long.setdefault(
            slots, Tiled(self._thin, self._alone, self._cache, as_given=True, widths=(1,))
        )
        arrays = [self._on_first_device(lane) for lane in runs]
        padded = (*arrays, *[arrays[-1]] * (slots - len(runs)))
        return self._diagnosed(program.start(padded, np.array([len(runs)])), self._diagnose_long)

    def _on_first_device(self, lane: Lane) -> jax.Array:
        device, row = divmod(lane.place, len(lane.array) // len(self.hardware.devices))
        (shard,) = (
            one for one in lane.array.addressable_shards if one.device == self.hardware.devices[device]
        )
        return jax.device_put(jax.lax.dynamic_slice_in_dim(shard.data, row, 1), self.hardware.devices[0])

    def _diagnosed(self, thinned: Thinned, diagnose: Tiled) -> Stored:
        draws, errors = DeviceRows.of(thinned.draws), (thinned.error, thinned.sd_gap)
        errors, diagnostics = self.hardware.meter.fetch((errors, diagnose.start(thinned.draws)))
        error, sd_gap = np.zeros((2, len(draws))) if thinned.error is None else errors
        return Stored.of(Thinned(draws, error, sd_gap), diagnostics)
