"""Sample a batch of posteriors in rounds, each with twice the effort, until every one has converged."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from fertjax.inference.agreement import misses_mass
from fertjax.inference.chains import Sampler, Task, later_seeds, put, starting_points, take
from fertjax.inference.diagnostics import diagnose
from fertjax.inference.hardware import Hardware
from fertjax.inference.independence import Independence
from fertjax.inference.lengthening import Lengthened, lengthened_draws
from fertjax.inference.local import Nuts, RandomWalk
from fertjax.inference.mode import FindModes, Modes, distinct_modes
from fertjax.inference.programs import Loaded, Program
from fertjax.inference.target import Rows, Target
from fertjax.inference.xla_hints import may_be_one_kernel
from fertjax.runtime.threads import thread_pool

GLOBAL_SAMPLER = "auto"
LOCAL_SAMPLERS = {"nuts": Nuts, "rwmh": RandomWalk}
SAMPLERS = (GLOBAL_SAMPLER, *LOCAL_SAMPLERS)
MOST_RHAT = 1.01
LEAST_ESS = 400
# ArviZ repeats the diagnostics in another precision, and must reach the same verdict.
MARGIN = 1e-4
REFERENCE_ROUNDS = 3
"""The budget of the global sampler, where it only checks a local one."""
CROSSING_ROUNDS = 4
"""A local sampler that still misses a mode after this many would need hours, so it stops."""
DIAGNOSED_VALUES = 150_000
"""As many as fit a core's cache are diagnosed together, so that threads wait less for Python's lock."""
ROWS_PER_TASK = 8
"""A thread takes at least this many posteriors at a time, if there are enough, to spend less in Python."""


class Batch(NamedTuple):
    """Posteriors to sample, along the first axis of every array."""

    data: Any
    seeds: UInt32[np.ndarray, " batch"]
    most_rounds: Int[np.ndarray, " batch"]
    double: Bool[np.ndarray, " batch"]
    """Which are sampled in float64."""
    lengthen: Bool[np.ndarray, " batch"]
    """Which have their chains lengthened until their summary has small errors."""

    def without_lengthening(self) -> "Batch":
        """For runs that need converge and no more."""
        return self._replace(lengthen=np.zeros_like(self.lengthen))


class Samples(NamedTuple):
    """The draws of each posterior's last round, and its worst diagnostics."""

    draws: Float[np.ndarray, "batch quantity chain draw"]
    rhat: Float[np.ndarray, " batch"]
    ess_bulk: Float[np.ndarray, " batch"]
    ess_tail: Float[np.ndarray, " batch"]
    divergences: Int[np.ndarray, " batch"]
    evaluations: Int[np.ndarray, " batch"]
    rounds: Int[np.ndarray, " batch"]
    missed: Bool[np.ndarray, " batch"]
    """Whether a local sampler's draws lack a part of the posterior that the global sampler found."""
    imprecise: Bool[np.ndarray, " batch"]
    """Whether the summary may move with the seed, though the chains were lengthened."""

    @classmethod
    def empty(cls, draws: Float[np.ndarray, "batch quantity chain draw"]) -> "Samples":
        rhat, bulk, tail = np.full((3, len(draws)), np.nan)
        divergences, evaluations, rounds = np.zeros((3, len(draws)), np.int64)
        return cls(
            draws, rhat, bulk, tail, divergences, evaluations, rounds, *np.zeros((2, len(draws)), bool)
        )

    @classmethod
    def diagnosed(cls, draws: Float[np.ndarray, "batch quantity chain draw"]) -> "Samples":
        """With R-hat and the effective sample sizes filled in."""
        samples = cls.empty(draws)
        size = max(DIAGNOSED_VALUES // prod(draws.shape[1:]), 1)
        for rows in (slice(start, start + size) for start in range(0, len(draws), size)):
            series = np.ascontiguousarray(draws[rows]).reshape(-1, *draws.shape[2:])
            rhat, bulk, tail = (values.reshape(-1, draws.shape[1]) for values in diagnose(series))
            samples.rhat[rows] = rhat.max(axis=1)
            samples.ess_bulk[rows], samples.ess_tail[rows] = bulk.min(axis=1), tail.min(axis=1)
        return samples

    @property
    def mixed(self) -> Bool[np.ndarray, " batch"]:
        """Which meet the thresholds of R-hat and ESS."""
        least = np.minimum(self.ess_bulk, self.ess_tail)
        return (self.rhat < MOST_RHAT - MARGIN) & (least >= LEAST_ESS * (1 + 10 * MARGIN))

    @property
    def converged(self) -> Bool[np.ndarray, " batch"]:
        """Which have mixed, with no divergence and nothing missed."""
        return self.mixed & (self.divergences == 0) & ~self.missed

    def checked_against(self, reference: "Samples", modal: Sequence[int]) -> "Samples":
        """With `missed` filled in. Only a reference that has mixed can tell."""
        rows = zip(self.draws, self.mixed & (self.divergences == 0), reference.draws, strict=True)
        return self._replace(missed=reference.mixed & np.array([misses_mass(*row, modal) for row in rows]))


@dataclass(frozen=True)
class Engine:
    """All that decides the compiled programs, but for the precisions that a batch asks for."""

    target: Target
    sampler: str
    chains: int
    draws: int
    hardware: Hardware

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of one posterior's draws."""
        return len(self.target.names), self.chains, self.draws

    @property
    def samplers(self) -> tuple[str, ...]:
        """Those that run, in turn. Where there may be several modes, the global one checks a local one."""
        is_checked = self.sampler != GLOBAL_SAMPLER and self.target.search.starts > 1
        return (GLOBAL_SAMPLER, self.sampler) if is_checked else (self.sampler,)

    def kernel(self, sampler: str) -> Sampler:
        if sampler == GLOBAL_SAMPLER:
            return Independence(self.target, self.chains, self.draws)
        one_kernel = self.hardware.sizes.tile == 1 and may_be_one_kernel(self.target)
        return LOCAL_SAMPLERS[sampler](self.target, self.chains, self.draws, one_kernel)

    def programs(self, batch: Batch) -> dict[Any, tuple[Program, tuple[Any, ...]]]:
        """The search for modes, and each sampler by name and precision, with example arguments."""
        devices, tile, dim = self.hardware.devices, self.hardware.sizes.tile, self.target.dim
        data = take(batch.data, slice(1))
        modes = Modes(np.zeros((1, 1, dim)), np.eye(dim)[None, None], np.ones((1, 1)), np.ones((1, 1, 1)))
        search = Program(FindModes(self.target), devices, tile, double=True)
        programs: dict[Any, Any] = {"search": (search, (data, self.target.starts(data)))}
        for sampler in self.samplers:
            kernel, starts = self.kernel(sampler), np.zeros((1, dim, self.chains))
            task = Task._make((batch.seeds[:1], np.ones(1, np.int32), starts, kernel.first_tuning(modes)))
            for double in np.unique(batch.double).tolist():
                programs[sampler, double] = (Program(kernel, devices, tile, double), (data, task))
        return programs

    def modes(self, batch: Batch, cache: Path | None = None) -> Modes:
        """Each posterior's modes, with no sampler compiled."""
        with self.running(batch, cache, only_search=True) as runner:
            return runner.modes(batch)

    @contextmanager
    def running(
        self, batch: Batch, cache: Path | None = None, only_search: bool = False
    ) -> Iterator["Runner"]:
        """Hold the threads, and begin to compile the programs side by side, the slowest first."""
        cache = cache if self.target.portable else None
        with thread_pool(self.hardware.threads) as pool:
            loads = {
                name: pool.submit(program.load, example, cache)
                for name, (program, example) in reversed(self.programs(batch).items())
                if name == "search" or not only_search
            }
            yield Runner(self, pool, loads)


@dataclass(frozen=True)
class Runner:
    """An engine whose programs are loaded, or will be soon."""

    engine: Engine
    pool: Executor
    loads: dict[Any, Future[Loaded]]

    def modes(self, batch: Batch) -> Modes:
        """Each posterior's modes, with the normal approximation at each."""
        target = self.engine.target
        peaks = self._climb(batch, target.starts(batch.data))
        for _ in range(target.search.restarts):
            peaks = self._climb(batch, peaks.position)
        return distinct_modes(peaks)

    def _climb(self, batch: Batch, starts: Float[np.ndarray, "batch start dim"]) -> Any:
        search, tasks = self.loads["search"].result(), self._tasks(np.arange(len(starts)))
        peaks = self.pool.map(lambda rows: search(take(batch.data, rows), starts[rows]), tasks)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *peaks)

    def sample(
        self, batch: Batch, tick: Callable[[int], None] = lambda _: None, modes: Modes | None = None
    ) -> Samples:
        """`tick` is called with each further count of finished posteriors. Their order changes no result."""
        modes, reference = modes or self.modes(batch), None
        if len(self.engine.samplers) > 1:
            briefly = batch.without_lengthening()._replace(
                most_rounds=np.full_like(batch.most_rounds, REFERENCE_ROUNDS)
            )
            reference = self._converge(GLOBAL_SAMPLER, briefly, modes, None, lambda _: None)
        return self._converge(self.engine.sampler, batch, modes, reference, tick)

    def _converge(
        self, sampler: str, batch: Batch, modes: Modes, reference: Samples | None, tick: Callable[[int], None]
    ) -> Samples:
        kernel = self.engine.kernel(sampler)
        tuning = jax.tree.map(np.array, kernel.first_tuning(modes))
        starts = starting_points(modes, batch.seeds, self.engine.chains)
        samples = Samples.empty(np.empty((len(starts), *self.engine.shape), np.float32))

        def run_round(rows: Rows) -> Rows:
            done, advance = samples.rounds[rows], self.loads[sampler, bool(batch.double[rows[0]])].result()
            seeds, effort = later_seeds(batch.seeds[rows], done), (2**done).astype(np.int32)
            data = take(batch.data, rows)
            task = Task._make((seeds, effort, starts[rows], take(tuning, rows)))
            run = advance(data, task)
            stored = Lengthened(run.states, np.zeros(len(rows), int), np.zeros(len(rows), bool))
            if isinstance(kernel, Independence):
                stored = lengthened_draws(kernel, advance, data, task, run, batch.lengthen[rows])
            latest = Samples.diagnosed(stored.draws)._replace(
                divergences=run.divergences,
                evaluations=samples.evaluations[rows] + run.evaluations + stored.further_evaluations,
                rounds=done + 1,
                imprecise=stored.imprecise,
            )
            if reference is not None:
                latest = latest.checked_against(take(reference, rows), self.engine.target.search.modal)
            put((samples, tuning), rows, (latest, run.tuning))
            cannot_cross = latest.missed & (latest.rounds >= CROSSING_ROUNDS)
            return rows[~latest.converged & ~cannot_cross & (latest.rounds < batch.most_rounds[rows])]

        pending = np.arange(len(starts))
        while len(pending):
            is_double, left = batch.double[pending], []
            tasks = [*self._tasks(pending[~is_double], sampler), *self._tasks(pending[is_double], sampler)]
            for rows, unfinished in zip(tasks, self.pool.map(run_round, tasks), strict=True):
                left.append(unfinished)
                tick(len(rows) - len(unfinished))
            pending = np.concatenate(left)
        return samples

    def _tasks(self, rows: Rows, sampler: str = GLOBAL_SAMPLER) -> list[Rows]:
        """Share the rows out among the threads, in whole calls of a program."""
        hardware = self.engine.hardware
        per_call = hardware.sizes.tile * len(hardware.devices)
        wanted = min(ROWS_PER_TASK, len(rows) // (8 * hardware.threads)) if sampler == GLOBAL_SAMPLER else 1
        size = per_call * max(1, wanted // per_call)
        return [rows[start : start + size] for start in range(0, len(rows), size)]
