"""Run the search for modes, and one round of a sampler, on many posteriors.

Unbatched, each posterior is one call. On the batched path the work is cut into stages, and between them the
posteriors are dealt out afresh: those that have finished give up their places, and a tile holds only
posteriors that have the same thing to do. Only the small state of the tuning passes through the host.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from fertjax.inference.chains import Run, Sampler, Task, joined, put, take
from fertjax.inference.hardware import Hardware
from fertjax.inference.independence import FEWEST_REFITS, NO_LIMIT, Independence, Stage
from fertjax.inference.lengthening import lengthened
from fertjax.inference.mode import FindModes, Peaks, Search
from fertjax.inference.packing import PackedTree
from fertjax.inference.storing import Lane, Store, Stored
from fertjax.inference.target import Rows, Target
from fertjax.inference.tiles import Tiled


class ModeSearch:
    """Climbs each posterior from each of its starts."""

    def __init__(self, target: Target, hardware: Hardware, cache: Path | None) -> None:
        self.kernel, self.hardware = FindModes(target), hardware
        self.program = Tiled(self.kernel, hardware, cache)

    def arguments(self, data: Any, starts: Float[np.ndarray, "batch start dim"]) -> tuple[Any, ...]:
        """Those of the program's first call."""
        if not self.hardware.is_batched:
            return data, starts
        return data, starts, take(_first_state(self.kernel), np.zeros(len(starts), int))

    def __call__(self, data: Any, starts: Float[np.ndarray, "batch start dim"]) -> Peaks:
        arguments, pending, peaks = self.arguments(data, starts), np.arange(len(starts)), None
        steps_taken = np.zeros(len(starts), int)

        def climb(rows: Rows) -> tuple[Peaks, Search | None]:
            found, search = self.program.fetch(self.program.start(*take(arguments, rows)), len(rows))
            steps = found.steps - steps_taken[rows]
            self.program.count(
                steps * self.kernel.points_per_step, steps * self.kernel.points_per_step, steps
            )
            steps_taken[rows] = found.steps
            return found, search

        while len(pending):
            calls = self.program.calls(pending)
            rows, (found, search) = np.concatenate(calls), joined(self.program.map(climb, calls))
            if search is None:
                return found
            peaks = peaks or jax.tree.map(np.empty_like, found)
            put(peaks, rows, found)
            put(arguments[2], rows, search)
            pending = np.sort(rows[~search.is_finished])
        assert peaks is not None
        return peaks


@cache
def _first_state(kernel: FindModes) -> Search:
    with jax.enable_x64(True):
        return jax.tree.map(lambda x: np.asarray(x)[None], jax.jit(kernel.begin)())


@dataclass(frozen=True)
class _Packing:
    """A sampler that returns its states, and then the rest of its `Run` packed."""

    function: Sampler

    @property
    def one_kernel(self) -> bool:
        return getattr(self.function, "one_kernel", False)

    def __call__(self, data: Any, task: Task) -> tuple[Any, PackedTree]:
        run = self.function(data, task)
        return run.states, PackedTree.of_one(run._replace(states=None))


class Driver:
    """One sampler at one precision."""

    def __init__(self, kernel: Sampler, store: Store, double: bool, cache: Path | None) -> None:
        self.kernel, self.store, self.hardware = kernel, store, store.hardware
        self.program = Tiled(_Packing(kernel), self.hardware, cache, double=double)

    def round(self, data: Any, task: Task, lengthen: Bool[np.ndarray, " batch"]) -> tuple[Run, Stored]:
        """The tuning and counts of a round, and the draws to store, with their diagnostics."""
        if isinstance(self.kernel, Independence):
            return lengthened(self._adapt_and_walk, self.store, data, task, lengthen)
        run = self._run(data, task, np.arange(len(task.seed)), task.effort)
        return run, self.store.of_draws(run.states)

    def call(self, data: Any, task: Task) -> Run:
        """One call of the program. The states stay where `Tiled.start` left them."""
        states, rest = self.program.start(data, task)
        run = self.program.fetch(rest, len(task.seed)).unpacked()
        self.program.count(run.evaluations, run.computed, run.steps)
        return run._replace(states=states)

    def _run(self, data: Any, task: Task, rows: Rows, kinds: Any, keep: bool = True) -> Run:
        """Of these rows, in their order. If the states are kept, they are a list with a `Lane` for each."""

        def work(some: Rows) -> tuple[Run, list[Lane]]:
            run = self.call(*take((data, task), some))
            states = run.states.recorded if isinstance(self.kernel, Independence) else run.states
            return run._replace(states=None), [
                Lane(states, place) for place in range(len(some) if keep else 0)
            ]

        calls = self.program.calls(rows, kinds if self.hardware.is_batched else None)
        runs, lanes = zip(*self.program.map(work, calls), strict=True)
        order, flat = np.argsort(np.concatenate(calls)), [lane for some in lanes for lane in some]
        return take(joined(runs), order)._replace(states=[flat[k] for k in order] if keep else None)

    def _adapt_and_walk(self, data: Any, task: Task) -> Run:
        """One run of the default sampler."""
        everyone = np.arange(len(task.seed))
        tuning = jax.tree.map(np.array, task.tuning._replace(stage=Stage.first(task.tuning.resumes)))
        task, stage, evaluations = task._replace(tuning=tuning), tuning.stage, np.zeros(len(everyone), int)
        while self.hardware.is_batched and stage.is_adapting.any():
            rows = np.flatnonzero(stage.is_adapting)
            stage.last_pass[:] = np.maximum(stage.passes + 1, FEWEST_REFITS)
            run = self._run(data, task, rows, kinds=None, keep=False)
            put(tuning, rows, run.tuning)
            evaluations[rows] += run.evaluations
        stage.last_pass[:] = NO_LIMIT
        run = self._run(data, task, everyone, kinds=task.effort * tuning.spacing)
        return run._replace(evaluations=run.evaluations + evaluations)
