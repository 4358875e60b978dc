"""Count what bounds a run on an accelerator: time on the host, transfers, and steps in sequence."""

from threading import Lock
from time import perf_counter
from typing import Any

import jax
import numpy as np


class Stopwatch:
    """The seconds during which at least one thread was inside its block."""

    def __init__(self) -> None:
        self.seconds, self._inside, self._since, self._lock = 0.0, 0, 0.0, Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._since = perf_counter()
            self._inside += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self.seconds += perf_counter() - self._since


class Meter:
    """Of one command, from when its options were read. Any thread may add to it."""

    def __init__(self) -> None:
        self.started, self.running, self.loading = perf_counter(), Stopwatch(), Stopwatch()
        self.calls = self.transfers = self.bytes_to_host = self.bytes_to_device = 0
        self.evaluations = self.useful_evaluations = self.steps = 0
        self._lock = Lock()

    def run(self, executable: Any, arguments: list[Any]) -> Any:
        """Call a compiled program, and leave its results on the device."""
        self.count_sent(sum(array.nbytes for array in arguments if isinstance(array, np.ndarray)))
        with self._lock:
            self.calls += 1
        with self.running:
            return jax.block_until_ready(executable(*arguments))

    def count_sent(self, size: int) -> None:
        with self._lock:
            self.bytes_to_device += size

    def fetch(self, results: Any) -> Any:
        """Bring a program's results to the host, in one round trip."""
        arrays, structure = jax.tree.flatten(results)
        if isinstance(arrays[0], np.ndarray):
            return results
        # From a GPU, `device_get` starts all the copies at once. A CPU has none to make.
        is_on_cpu = next(iter(arrays[0].devices())).platform == "cpu"
        arrays = list(map(np.asarray, arrays)) if is_on_cpu else jax.device_get(arrays)
        with self._lock:
            self.transfers += 1
            self.bytes_to_host += sum(array.nbytes for array in arrays)
        return jax.tree.unflatten(structure, arrays)

    def count(self, *, useful: Any, computed: Any, steps: Any) -> None:
        """The evaluations of a density that were needed, those that were made, and the turns of loops."""
        with self._lock:
            self.useful_evaluations += int(useful)
            self.evaluations += int(computed)
            self.steps += int(steps)

    def report(self) -> dict[str, Any]:
        """The entry `work` of `run.json`, which docs/performance.md explains."""
        seconds = perf_counter() - self.started
        return {
            "seconds": round(seconds, 3),
            "host_seconds": round(seconds - self.running.seconds, 3),
            "host_share": round(1 - self.running.seconds / seconds, 4),
            "program_calls": self.calls,
            "transfers_to_host": self.transfers,
            "megabytes_to_host": round(self.bytes_to_host / 1e6, 2),
            "megabytes_to_device": round(self.bytes_to_device / 1e6, 2),
            "sequential_steps": self.steps,
            "density_evaluations": self.evaluations,
            "useful_share": round(self.useful_evaluations / self.evaluations, 4)
            if self.evaluations
            else None,
        }
