"""Chains of NUTS under way: started, run in short calls on every core or on a GPU, and tuned together."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import jax
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState
from jaxtyping import Float

from fertjax.inference.chains import take
from fertjax.inference.custom.approach import approach
from fertjax.inference.custom.centring import Centring
from fertjax.inference.custom.density import Density, Point
from fertjax.inference.custom.kernel import SLOTS, Plan, Trace, run_chain
from fertjax.inference.custom.metric import Metric, diagonal_from, low_rank_estimator
from fertjax.inference.hardware import Hardware
from fertjax.inference.xla_hints import cpu_options
from fertjax.runtime.progress import Progress

DIAGONAL_WINDOWS = (10, 15, 15, 20)
LOW_RANK_WINDOWS = (25, 50, 100)
"""The iterations of each window of the warm-up. After each, all chains' draws give a new metric."""
STEP_SIZE_WINDOW = 50
WARM_UP = sum(DIAGONAL_WINDOWS) + sum(LOW_RANK_WINDOWS)
FEWEST_CENTRING_DRAWS = 60
FIRST_STEP_SIZE = 0.1
SPREAD = 0.5
"""Chains start up to this far from the start, in each unconstrained coordinate."""
MOST_DROP = 4
"""Of the log density, for each coordinate. A chain that starts lower is moved closer in."""


class Chains:
    """Every array of the state has a leading axis of chains. All share the metric and the step size."""

    def __init__(self, density: Density, count: int, seed: int, hardware: Hardware, pool: Executor) -> None:
        self._random, self._hardware, self._pool = np.random.default_rng(seed), hardware, pool
        self._density, self._count = density, count
        self.centring = Centring.neutral(density.parameters)
        self.metric = Metric.diagonal(np.ones(density.parameters.origin.size))
        self.step_size, self.gradients = FIRST_STEP_SIZE, 0
        program = pool.submit(self._compile)
        self._low_rank = pool.submit(low_rank_estimator, len(self.metric.scale))
        self._points = self._first_points()
        slopes = np.sqrt((self._points.gradient**2).mean(axis=0))
        self.metric = Metric.diagonal(1 / np.sqrt(np.maximum(slopes, 1)))
        self._program = program.result()

    def _compile(self) -> Any:
        """On a CPU it runs one chain; on the batched path, all side by side."""
        hardware, origin = self._hardware, self._density.parameters.origin
        function = partial(run_chain, self._density.value_and_gradient)
        own: Any = np.uint32(0), Point(origin, np.float64(0), origin), take(self._averaging(), 0)
        if hardware.is_batched:
            function, own = jax.vmap(function, (None, 0, 0, 0)), _stacked([own] * self._count)
        options = cpu_options(True, hardware.is_batched, compile_quickly=False) if hardware.is_cpu else None
        with jax.enable_x64(True), jax.default_device(hardware.devices[0]):
            return jax.jit(function).lower(self._plan(1, None), *own).compile(options)

    def _first_points(self) -> Point:
        """Each chain approaches the posterior by itself, so that R-hat can see two modes beside the start."""
        offsets = self._random.uniform(-SPREAD, SPREAD, (self._count, len(self.metric.scale)))
        offsets[1::2] = -offsets[:-1:2]
        starts = [self._towards(self._density.start, offset) for offset in offsets]
        centres = [approach(self._density, start, self._random) for start in starts]
        return _stacked([self._towards(*pair) for pair in zip(centres, offsets, strict=True)])

    def _towards(self, start: Point, offset: Float[np.ndarray, " dim"]) -> Point:
        while True:
            point = self._density.at(start.position + offset)
            if point.is_usable and point.logdensity > start.logdensity - MOST_DROP * len(offset):
                return point
            offset = offset / 2

    def warm_up(self, acceptance: float, bar: Progress) -> None:
        for iterations in DIAGONAL_WINDOWS:
            self._adapt(self.run(iterations, bar, acceptance=acceptance), diagonal_from)
        for iterations in LOW_RANK_WINDOWS:
            self.learn_metric(self.run(iterations, bar, acceptance=acceptance))

    def learn_metric(self, trace: Trace) -> None:
        self._adapt(trace, self._low_rank.result())

    def _adapt(self, trace: Trace, estimator: Callable[..., Metric]) -> None:
        if trace.is_divergent.size >= FEWEST_CENTRING_DRAWS:
            self.centring = self.centring.fitted(
                np.concatenate(trace.position), np.concatenate(trace.gradient)
            )
        positions, _, gradients = self.centring.to_sampler(Point(trace.position, 0, trace.gradient))
        self.metric = estimator(positions, gradients, self.metric)

    def run(self, iterations: int, bar: Progress, thin: int = 1, acceptance: float | None = None) -> Trace:
        """Every `thin`-th point, and the divergences and steps of all iterations, by chain.

        Given an acceptance rate to aim at, the step size adapts.
        """
        averaging, traces = self._averaging(), []
        for done in range(0, iterations, SLOTS):
            length = min(SLOTS, iterations - done)
            start = self.centring.to_sampler(self._points)
            end, averaging, trace = self._call(self._plan(length, acceptance), start, averaging)
            self._points, trace = self.centring.to_model(end), take(trace, np.s_[:, :length])
            positions, _, gradients = self.centring.to_model(Point(trace.position, 0, trace.gradient))
            is_kept = (done + 1 + np.arange(length)) % thin == 0
            traces.append(trace._replace(position=positions[:, is_kept], gradient=gradients[:, is_kept]))
            self.gradients += int(trace.steps.sum())
            bar.advance(length)
        self.step_size = float(np.exp(np.median(averaging.log_step_size_avg)))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *traces)

    def _plan(self, iterations: int, acceptance: float | None) -> Plan:
        values = np.int32(iterations), np.bool(acceptance is not None), np.float64(acceptance or 0)
        return Plan._make((self.centring, self.metric, *values))

    def _averaging(self) -> Any:
        """BlackJAX's state of dual averaging, about the present step size."""
        log = np.full(self._count, np.log(self.step_size))
        return DualAveragingAdaptationState(log, log, np.ones(self._count, int), 0 * log, log + np.log(2))

    def _call(self, plan: Plan, points: Point, averaging: Any) -> Any:
        own = self._random.integers(2**32, size=self._count, dtype=np.uint32), points, averaging

        def call(arguments: Any) -> Any:
            with jax.enable_x64(True), jax.default_device(self._hardware.devices[0]):
                return jax.device_get(self._program(plan, *arguments))

        if self._hardware.is_batched:
            return call(own)
        return _stacked(list(self._pool.map(call, [take(own, chain) for chain in range(self._count)])))


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)
