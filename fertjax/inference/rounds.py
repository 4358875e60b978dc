"""Sample a batch of posteriors in rounds, each with twice the effort, until every one has converged."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from fertjax.inference.agreement import MissesMass
from fertjax.inference.analysis import analyse
from fertjax.inference.arrays import AnyArray
from fertjax.inference.chains import Sampler, Task, joined, later_seeds, put, starting_points, take
from fertjax.inference.device_rows import empty_rows
from fertjax.inference.diagnostics import worst_diagnostics
from fertjax.inference.drivers import Driver, ModeSearch
from fertjax.inference.hardware import Hardware
from fertjax.inference.independence import Independence
from fertjax.inference.learned import Learned, Packed
from fertjax.inference.local import Nuts, RandomWalk
from fertjax.inference.mode import Modes, distinct_modes
from fertjax.inference.storing import Store
from fertjax.inference.target import Rows, Target
from fertjax.inference.thinning import Thin
from fertjax.inference.tiles import Tiled
from fertjax.inference.xla_hints import may_be_one_kernel
from fertjax.runtime.threads import thread_pool

GLOBAL_SAMPLER = "auto"
LOCAL_SAMPLERS = {"nuts": Nuts, "rwmh": RandomWalk}
SAMPLERS = (GLOBAL_SAMPLER, *LOCAL_SAMPLERS)
MOST_RHAT = 1.01
LEAST_ESS = 400
UNSETTLED_RHAT = 1.1
"""Above it, chains have not yet found the same distribution, and more draws alone will hardly help."""
# ArviZ repeats the diagnostics in another precision, and must reach the same verdict.
MARGIN = 1e-4
REFERENCE_ROUNDS = 3
"""The budget of the global sampler, where it only checks a local one."""
CROSSING_ROUNDS = 4
"""A local sampler that still misses a mode after this many would need hours, so it stops."""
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

    draws: Float[AnyArray, "batch quantity chain draw"]
    """Of NumPy, or on the batched path `DeviceRows`."""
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
    learned: Packed
    """Empty unless the global sampler ran."""

    @classmethod
    def empty(cls, draws: Float[AnyArray, "batch quantity chain draw"], learned: int = 0) -> "Samples":
        count = len(draws)
        rhat, bulk, tail = np.full((3, count), np.nan)
        divergences, evaluations, rounds = np.zeros((3, count), np.int64)
        missed, imprecise = np.zeros((2, count), bool)
        rest = divergences, evaluations, rounds, missed, imprecise, np.zeros((count, learned))
        return cls(draws, rhat, bulk, tail, *rest)

    @classmethod
    def diagnosed(
        cls, draws: Float[AnyArray, "batch quantity chain draw"], hardware: Hardware | None = None
    ) -> "Samples":
        """With R-hat and the effective sample sizes filled in."""
        return cls.empty(draws)._replace(**analyse(worst_diagnostics, hardware, draws))

    @property
    def mixed(self) -> Bool[np.ndarray, " batch"]:
        """Which meet the thresholds of R-hat and ESS."""
        least = np.minimum(self.ess_bulk, self.ess_tail)
        return (self.rhat < MOST_RHAT - MARGIN) & (least >= LEAST_ESS * (1 + 10 * MARGIN))

    @property
    def converged(self) -> Bool[np.ndarray, " batch"]:
        """Which have mixed, with no divergence and nothing missed."""
        return self.mixed & (self.divergences == 0) & ~self.missed

    def checked_against(self, reference: "Samples", engine: "Engine") -> "Samples":
        """With `missed` filled in. Only a reference that has mixed can tell."""
        arguments = self.draws, self.mixed & (self.divergences == 0), reference.draws
        found = analyse(MissesMass(engine.target.search.modal), engine.hardware, *arguments)
        return self._replace(missed=reference.mixed & found["missed"])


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

    @property
    def learned_values(self) -> int:
        """The length of a row of `Samples.learned`."""
        return Learned.blank(1, self.target).packed().size if GLOBAL_SAMPLER in self.samplers else 0

    def kernel(self, sampler: str) -> Sampler:
        if sampler == GLOBAL_SAMPLER:
            return Independence(self.target, self.chains, self.draws)
        return LOCAL_SAMPLERS[sampler](self.target, self.chains, self.draws, may_be_one_kernel(self.target))

    def modes(self, batch: Batch, cache: Path | None = None) -> Modes:
        """Each posterior's modes, with no sampler compiled."""
        with thread_pool(self.hardware.threads) as pool:
            return Runner(self, pool, cache).modes(batch)

    @contextmanager
    def running(self, batch: Batch, cache: Path | None = None) -> Iterator["Runner"]:
        """Hold the threads, and begin to compile the first programs side by side, the slowest first."""
        with thread_pool(self.hardware.threads) as pool:
            runner = Runner(self, pool, cache)
            for program, count, example in reversed(runner.first_calls(batch)):
                pool.submit(program.load, count, example)
            yield runner


class Runner:
    """An engine with its threads and its programs, which are loaded when first needed."""

    def __init__(self, engine: Engine, pool: Executor, cache: Path | None) -> None:
        self.engine, self.pool, target, hardware = engine, pool, engine.target, engine.hardware
        store = Store(Thin(engine.draws, target.search.skewed), hardware, cache)
        cache = cache if target.portable else None
        self.search = ModeSearch(target, hardware, cache)
        self.drivers = {
            (sampler, double): Driver(engine.kernel(sampler), store, double, cache)
            for sampler in engine.samplers
            for double in (False, True)
        }

    def first_calls(self, batch: Batch) -> list[tuple[Tiled, int, tuple[Any, ...]]]:
        """Of the search and of each sampler: the program, its number of posteriors, and example arguments."""
        target, data, dim = self.engine.target, take(batch.data, slice(1)), self.engine.target.dim
        modes = Modes(np.zeros((1, 1, dim)), np.eye(dim)[None, None], np.ones((1, 1)), np.ones((1, 1, 1)))
        wanted = [(self.search.program, len(batch.seeds), self.search.arguments(data, target.starts(data)))]
        for (_, double), driver in self.drivers.items():
            starts, tuning = np.zeros((1, dim, self.engine.chains)), driver.kernel.first_tuning(modes)
            task = Task._make((batch.seeds[:1], np.ones(1, np.int32), starts, tuning))
            wanted.append((driver.program, (batch.double == double).sum(), (data, task)))
        return [
            (program, len(program.calls(np.arange(count))[0]), example)
            for program, count, example in wanted
            if count
        ]

    @property
    def origins(self) -> dict[str, int]:
        """How many programs of the search and the samplers were compiled, and how many were found."""
        programs = [self.search.program, *(driver.program for driver in self.drivers.values())]
        return Counter(loaded.origin for program in programs for loaded in program.loaded.values())

    def modes(self, batch: Batch) -> Modes:
        """Each posterior's modes, with the normal approximation at each."""
        tasks = self._tasks(np.arange(len(batch.seeds)))
        return joined(list(self.map(lambda rows: self.modes_of_call(take(batch, rows)), tasks)))

    def modes_of_call(self, batch: Batch) -> Modes:
        """The same in the calling thread, which may be one of the pool's."""
        target = self.engine.target
        peaks = self.search(batch.data, target.starts(batch.data))
        for _ in range(target.search.restarts):
            peaks = self.search(batch.data, np.asarray(peaks.position))
        return distinct_modes(peaks)

    def sample(
        self, batch: Batch, tick: Callable[[int], None] = lambda _: None, modes: Modes | None = None
    ) -> Samples:
        """`tick` is called with each further count of finished posteriors. Their order changes no result.

        On the batched path the draws are `DeviceRows`.
        """
        modes = modes or self.modes(batch)
        if len(self.engine.samplers) == 1:
            return self._converge(self.engine.sampler, batch, modes, None, tick)
        briefly = batch.without_lengthening()._replace(
            most_rounds=np.full_like(batch.most_rounds, REFERENCE_ROUNDS)
        )
        reference = self._converge(GLOBAL_SAMPLER, briefly, modes, None, lambda _: None)
        samples = self._converge(self.engine.sampler, batch, modes, reference, tick)
        return samples._replace(learned=reference.learned)

    def _converge(
        self, sampler: str, batch: Batch, modes: Modes, reference: Samples | None, tick: Callable[[int], None]
    ) -> Samples:
        tuning = jax.tree.map(np.array, self.engine.kernel(sampler).first_tuning(modes))
        starts = starting_points(modes, batch.seeds, self.engine.chains)
        samples = Samples.empty(empty_rows((len(starts), *self.engine.shape), self.engine.hardware))

        def run_round(rows: Rows) -> Rows:
            done, driver = samples.rounds[rows], self.drivers[sampler, bool(batch.double[rows[0]])]
            seeds, effort = later_seeds(batch.seeds[rows], done), (2**done).astype(np.int32)
            task = Task._make((seeds, effort, starts[rows], take(tuning, rows)))
            run, stored = driver.round(take(batch.data, rows), task, batch.lengthen[rows])
            latest = Samples.empty(stored.draws)._replace(
                **{name: getattr(stored, name) for name in ("rhat", "ess_bulk", "ess_tail", "imprecise")},
                divergences=np.asarray(run.divergences),
                evaluations=samples.evaluations[rows] + run.evaluations,
                rounds=done + 1,
            )
            if reference is not None:
                latest = latest.checked_against(take(reference, rows), self.engine)
            put((samples, tuning), rows, (latest, run.tuning))
            cannot_cross = latest.missed & (latest.rounds >= CROSSING_ROUNDS)
            return rows[~latest.converged & ~cannot_cross & (latest.rounds < batch.most_rounds[rows])]

        pending = np.arange(len(starts))
        while len(pending):
            is_double, left = batch.double[pending], []
            tasks = [*self._tasks(pending[~is_double], sampler), *self._tasks(pending[is_double], sampler)]
            for rows, unfinished in zip(tasks, self.map(run_round, tasks), strict=True):
                left.append(unfinished)
                tick(len(rows) - len(unfinished))
            pending = np.concatenate(left)
        if sampler != GLOBAL_SAMPLER:
            return samples
        return samples._replace(
            learned=Learned(tuning.mixture, tuning.tilt, modes.quantities, modes.share).packed()
        )

    def map(self, work: Callable[[Rows], Any], tasks: list[Rows]) -> Iterator[Any]:
        """On the batched path a task has threads of its own, and the caller's must be free for Ctrl-C."""
        return map(work, tasks) if self.engine.hardware.is_batched else self.pool.map(work, tasks)

    def _tasks(self, rows: Rows, sampler: str = GLOBAL_SAMPLER) -> list[Rows]:
        """Share the rows out among the threads, in whole calls. On the batched path they stay together."""
        hardware = self.engine.hardware
        wanted = min(ROWS_PER_TASK, len(rows) // (8 * hardware.threads)) if sampler == GLOBAL_SAMPLER else 1
        size = len(hardware.devices) * max(1, wanted // len(hardware.devices))
        if hardware.is_batched:
            size = max(len(rows), 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]
