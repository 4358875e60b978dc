"""Sample a batch of posteriors in rounds, each with twice the effort, until every one has converged."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from fertjax.inference.chains import Sampler, Task
from fertjax.inference.diagnostics import diagnose
from fertjax.inference.hardware import Hardware
from fertjax.inference.independence import Independence
from fertjax.inference.local import Nuts, RandomWalk
from fertjax.inference.mode import FindMode, laplace_covariance
from fertjax.inference.programs import Program
from fertjax.inference.target import Target
from fertjax.inference.xla_hints import KNOWN_RELEASE
from fertjax.runtime.workers import thread_pool

SAMPLERS = ("auto", "nuts", "rwmh")
MOST_RHAT = 1.01
LEAST_ESS = 400
# ArviZ repeats the diagnostics in another precision, and must reach the same verdict.
MARGIN = 1e-4


class Batch(NamedTuple):
    """Posteriors to sample, along the first axis of every array."""

    data: Any
    seeds: UInt32[np.ndarray, " batch"]
    most_rounds: Int[np.ndarray, " batch"]


class Samples(NamedTuple):
    """The draws of each posterior's last round, and its worst diagnostics."""

    draws: Float[np.ndarray, "batch quantity chain draw"]
    rhat: Float[np.ndarray, " batch"]
    ess_bulk: Float[np.ndarray, " batch"]
    ess_tail: Float[np.ndarray, " batch"]
    divergences: Int[np.ndarray, " batch"]
    evaluations: Int[np.ndarray, " batch"]
    rounds: Int[np.ndarray, " batch"]

    @classmethod
    def empty(cls, draws: Float[np.ndarray, "batch quantity chain draw"]) -> "Samples":
        return cls(draws, *np.full((3, len(draws)), np.nan), *np.zeros((3, len(draws)), dtype=np.int64))

    @property
    def mixed(self) -> Bool[np.ndarray, " batch"]:
        """Which meet the thresholds of R-hat and ESS."""
        least = np.minimum(self.ess_bulk, self.ess_tail)
        return (self.rhat < MOST_RHAT - MARGIN) & (least >= LEAST_ESS * (1 + 10 * MARGIN))


def take(tree: Any, rows: Any) -> Any:
    """Some posteriors of a batch."""
    return jax.tree.map(lambda array: array[rows], tree)


def put(tree: Any, rows: Any, values: Any) -> None:
    """Overwrite some posteriors of a batch."""
    for array, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[rows] = value


@dataclass(frozen=True)
class Engine:
    """All that decides the compiled programs."""

    target: Target
    sampler: str
    chains: int
    draws: int
    double: bool
    hardware: Hardware

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of one posterior's draws."""
        return len(self.target.names), self.chains, self.draws

    def kernel(self) -> Sampler:
        if self.sampler == "auto":
            return Independence(self.target, self.chains, self.draws)
        kind = Nuts if self.sampler == "nuts" else RandomWalk
        # XLA cannot put every operation into one kernel, and a user's function may hold any.
        one_kernel = self.hardware.sizes.tile == 1 and self.target.portable and KNOWN_RELEASE
        return kind(self.target, self.chains, self.draws, one_kernel)

    def programs(self, batch: Batch) -> list[tuple[Program, tuple[Any, ...]]]:
        """The search for the mode and the sampler, each with arguments of the right shapes."""
        devices, sizes, dim = self.hardware.devices, self.hardware.sizes, self.target.dim
        data, mode, spread = take(batch.data, slice(1)), np.zeros((1, dim)), np.eye(dim)[None]
        tuning = self.kernel().first_tuning(mode, spread)
        task = Task._make((batch.seeds[:1], np.ones(1, np.int32), mode, spread, tuning))
        return [
            (Program(FindMode(self.target), devices, sizes.tile, double=True), (data, mode)),
            (Program(self.kernel(), devices, sizes.tile, self.double), (data, task)),
        ]

    @contextmanager
    def running(self, batch: Batch, cache: Path | None = None) -> Iterator["Runner"]:
        """Compile both programs side by side, and hold a thread for each core."""
        with thread_pool(self.hardware.threads) as pool:
            programs, cache = self.programs(batch), cache if self.target.portable else None
            climb, advance = pool.map(lambda pair: pair[0].load(pair[1], cache), programs)
            yield Runner(self, pool, climb, advance, programs[0][0].rows)


@dataclass(frozen=True)
class Runner:
    """An engine with its programs loaded."""

    engine: Engine
    pool: Executor
    climb: Callable[..., Any]
    advance: Callable[..., Any]
    size: int
    """The posteriors that one call takes."""

    def modes(
        self, batch: Batch
    ) -> tuple[Float[np.ndarray, "batch dim"], Float[np.ndarray, "batch dim dim"]]:
        """The MAP, and the covariance of the normal approximation there."""
        arguments = (batch.data, np.zeros((len(batch.seeds), self.engine.target.dim)))
        tiles = _tiles(np.arange(len(batch.seeds)), self.size)
        found = self.pool.map(lambda rows: self.climb(*take(arguments, rows)), tiles)
        mode = jax.tree.map(lambda *parts: np.concatenate(parts), *found)
        return mode.position, laplace_covariance(mode.hessian)

    def sample(self, batch: Batch, tick: Callable[[int], None] = lambda _: None) -> Samples:
        """`tick` is called with each further count of finished posteriors. Their order changes no result."""
        mode, covariance = self.modes(batch)
        root = np.linalg.cholesky(covariance)
        tuning = jax.tree.map(np.array, self.engine.kernel().first_tuning(mode, covariance))
        samples = Samples.empty(np.empty((len(mode), *self.engine.shape), np.float32))

        def run_round(rows: Int[np.ndarray, " row"]) -> Int[np.ndarray, " unfinished"]:
            done = samples.rounds[rows]
            seeds = batch.seeds[rows] + (done * 0x9E3779B9).astype(np.uint32)
            task = Task(seeds, (2**done).astype(np.int32), mode[rows], root[rows], take(tuning, rows))  # type: ignore[arg-type]
            run = self.advance(take(batch.data, rows), task)
            rhat, bulk, tail = (part.reshape(len(rows), -1) for part in diagnose(np.concatenate(run.draws)))
            worst = (rhat.max(axis=1), bulk.min(axis=1), tail.min(axis=1))
            latest = Samples(
                run.draws, *worst, run.divergences, samples.evaluations[rows] + run.evaluations, done + 1
            )
            put((samples, tuning), rows, (latest, run.tuning))
            return rows[
                ~(latest.mixed & (latest.divergences == 0)) & (latest.rounds < batch.most_rounds[rows])
            ]

        pending = np.arange(len(mode))
        while len(pending):
            tiles, left = _tiles(pending, self.size), []
            for rows, unfinished in zip(tiles, self.pool.map(run_round, tiles), strict=True):
                left.append(unfinished)
                tick(len(rows) - len(unfinished))
            pending = np.concatenate(left)
        return samples


def _tiles(rows: Int[np.ndarray, " row"], size: int) -> list[Int[np.ndarray, " tile"]]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]
