"""Compile the pooled sampler's programs, and call them for all chains. Each call is a checkpoint."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from fertjax.inference.arrays import AnyArray
from fertjax.inference.chains import joined, take
from fertjax.inference.checkpoints import folder_for, load_piece, save_piece
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.programs import Loaded, Program
from fertjax.mixture.pooling.approximations import Quadratic, whitening_for
from fertjax.mixture.pooling.chain import Chain, Curvature, Local, LogSteps, Plan, Tally
from fertjax.mixture.pooling.likelihood import LogLikelihood
from fertjax.mixture.pooling.problem import Effects, Problem, State
from fertjax.mixture.pooling.whitening import Position, Whitening
from fertjax.mixture.settings import Settings
from fertjax.runtime.cache import cache_folder

Arguments = tuple[Whitening, Position, LogSteps, Plan]
"""Of one chain: all that `Chain` takes after the problem."""


class Programs:
    """A core for each chain; or on the batched path, all chains side by side on one device."""

    def __init__(
        self,
        loglik: LogLikelihood,
        problem: Problem,
        settings: Settings,
        double: bool,
        pool: Executor,
        checkpoints: Path | None,
    ) -> None:
        hardware, dtype = settings.hardware, "float64" if double else "float32"
        self._problem, self._pool, self.calls, self.resumed = problem, pool, 0, 0
        self._hardware = hardware
        self._sent_whitenings: list[Whitening] = []
        self._fixed: tuple[Problem, Whitening]
        self._rows = settings.chains if hardware.is_batched else 1
        cache = cache_folder("programs") if loglik.model.portable else None

        def load(function: Any, example: Any, quickly: bool = False) -> Loaded:
            program = Program(
                function,
                hardware.devices[:1],
                self._rows,
                double=True,
                as_given=True,
                compile_quickly=quickly,
            )
            return program.load(_stacked([example]), cache, hardware.meter)

        effects = np.zeros((len(loglik.links.effect_blocks), len(problem.present)))
        self._load_chain = partial(load, Chain(loglik, dtype))
        self._chain = pool.submit(self._load_chain, (problem, *_example(problem, effects)))
        self._curvature = pool.submit(
            load, Curvature(loglik, dtype), (problem.surveys, effects), quickly=True
        )
        run = repr(
            (loglik, dtype, self._rows, settings.chains, settings.draws, settings.seed, hardware.describe())
        )
        self._folder = folder_for(checkpoints, run, problem) if loglik.model.portable else None

    def advance(self, chains: Sequence[Arguments], draws: int, fetch: bool) -> tuple[Position, Tally, State]:
        """What `Chain` returns, stacked, with the first `draws` of its trace.

        Without `fetch`, the batched path leaves the trace on the device as `DeviceRows`.
        """
        position, tally, trace = self._next_call(chains, fetch)
        if fetch or not self._hardware.is_batched:
            return position, tally, take(trace, np.s_[:, :draws])
        return position, tally, jax.tree.map(partial(self._kept_on_device, draws), trace)

    def _next_call(self, chains: Sequence[Arguments], fetch: bool) -> tuple[Position, Tally, State]:
        """A run that resumes makes the same calls, and finds their results."""
        self.calls += 1
        (_, position, log_steps, _), leaf = chains[0], np.zeros(())
        state = State(leaf, (leaf,) * (len(position.tiers) - 1), leaf)
        structure: Any = jax.tree.structure((position, Tally._make((log_steps, leaf, leaf)), state))
        if stored := load_piece(self._folder, str(self.calls), structure.num_leaves):
            self.resumed += 1
            return jax.tree.unflatten(structure, stored)
        # Few fits need the shear, so only they pay for compiling and running it.
        is_plain = chains[0][0].shear is None
        program = self._chain.result() if is_plain else self._load_chain((self._problem, *chains[0]))
        meter = self._hardware.meter
        if self._hardware.is_batched:
            fixed = self._fixed_on_device([chain[0] for chain in chains], program)
            result = self._pool.submit(program.start, *fixed, *_stacked([one[1:] for one in chains])).result()
        else:
            result = self._map(program, [(self._problem, *chain) for chain in chains])
        position, tally = meter.fetch(result[:2])
        self._count(tally.steps)
        trace = meter.fetch(result[2]) if fetch else result[2]
        if self._folder is not None:
            save_piece(self._folder, str(self.calls), jax.tree.leaves((position, tally, meter.fetch(trace))))
        return position, tally, trace

    def _fixed_on_device(self, whitenings: list[Whitening], program: Loaded) -> tuple[Problem, Whitening]:
        """The problem and the chains' coordinates, which are sent again only when those change."""
        if list(map(id, whitenings)) != list(map(id, self._sent_whitenings)):
            fixed = _stacked([(self._problem, whitening) for whitening in whitenings])
            self._hardware.meter.count_sent(sum(leaf.nbytes for leaf in jax.tree.leaves(fixed)))
            with jax.enable_x64(True):
                self._fixed = jax.device_put(fixed, program.program.sharding)
            self._sent_whitenings = whitenings
        return self._fixed

    def _count(self, gradients: Int[np.ndarray, " chain"]) -> None:
        """Each gradient evaluates the density of every survey, and of the blank ones that fill the lanes."""
        present, total = self._problem.present, gradients.sum(dtype=np.int64)
        steps = gradients.max() if self._hardware.is_batched else total
        self._hardware.meter.count(useful=total * present.sum(), computed=total * len(present), steps=steps)

    def _kept_on_device(self, draws: int, slots: Float[AnyArray, "chain slot ..."]) -> DeviceRows:
        """The slots that were filled, in an array of their own. Those of a checkpoint are sent first."""
        devices, meter = self._hardware.devices[:1], self._hardware.meter
        if isinstance(slots, np.ndarray):
            meter.count_sent(slots.nbytes)
            slots = jax.device_put(slots, devices[0])
        filled = DeviceRows.of(slots, axes=2)[:, :draws]
        return DeviceRows.of(filled.gathered(len(filled), devices, meter), axes=2)

    def local(self, points: Sequence[Effects]) -> Local:
        """At each point, stacked. It is zero for the blank surveys, and so is a derivative that overflows."""
        found = self._map(
            self._curvature.result(), [(self._problem.surveys, one.astype(float)) for one in points]
        )
        value, *derivatives = (np.where(self._problem.present, array, 0).astype(float) for array in found)
        return Local(value, *(np.nan_to_num(array, posinf=0, neginf=0) for array in derivatives))

    def _map(self, program: Loaded, arguments: Sequence[Any]) -> Any:
        tiles = [arguments[first : first + self._rows] for first in range(0, len(arguments), self._rows)]
        return joined(list(self._pool.map(lambda tile: program(*_stacked(tile)), tiles)))


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)


def _example(problem: Problem, effects: Effects) -> Arguments:
    """Of the right shapes, which is all that compiling needs."""
    flat = Quadratic(np.zeros((*effects.T.shape, len(effects))), effects.T)
    whitening = whitening_for(problem, flat, problem.prior_scale[None])
    position = Position(problem.prior_scale, tuple(tier.shift for tier in whitening.tiers))
    return whitening, position, LogSteps.first(problem), Plan.of(0, 1, 1, 0, 1, 1)
