"""Start the chains of a pooled model, tune them, freeze them, and run them on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from fertjax.inference.chains import joined, take
from fertjax.inference.drivers import ModeSearch
from fertjax.inference.hardware import Hardware
from fertjax.inference.mode import laplace_covariance
from fertjax.inference.programs import Program
from fertjax.mixture.pooling.approximations import Quadratic, approximate, concave, refit
from fertjax.mixture.pooling.chain import SLOTS, Chain, Plan, Trace
from fertjax.mixture.pooling.links import Anchored, AnchoredPosterior, Links, LogLikelihood
from fertjax.mixture.pooling.state import Approximations, Problem, State, Steps, pad_to_lanes
from fertjax.mixture.settings import Settings
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

WINDOWS = ((50, 1), (100, 1), (100, 2), (200, 2))
"""The draws and thinning of each window of the warm-up. After each, the approximations are refitted."""
LAST_WINDOW = (50, 4)
WARM_UP_SWEEPS = sum(draws * thin for draws, thin in (*WINDOWS, LAST_WINDOW))
GAIN = 0.3
LAST_GAIN = 0.05
ANCHOR_SD = 1.5
FIRST_STEP = 0.5
STANDSTILL = -30.0
"""Added to the logarithm of a step size."""
FIRST_DRAWS = 100


def chain_program(loglik: LogLikelihood, hardware: Hardware, chains: int, double: bool) -> Program:
    """A core for each chain; or on the batched path, all side by side on one device."""
    chain = Chain(loglik, loglik.links, "float64" if double else "float32")
    return Program(chain, hardware.devices[:1], chains if hardware.is_batched else 1, True)


@dataclass
class Sampler:
    """Chains under way. Every array of `state` and `steps` has a leading axis of chains."""

    links: Links
    problem: Problem
    quadratic: Quadratic
    approx: Approximations
    state: State
    steps: Steps
    rng: np.random.Generator
    call: Any = None
    """The compiled program."""
    sweeps: int = 0

    def warm_up(self, bar: Progress) -> None:
        """Tune the approximations and the step sizes. Nothing adapts after this."""
        # The first proposal is always accepted, so it must not carry a survey out of its starting mode.
        steps, self.steps = self.steps, jax.tree.map(lambda step: step + STANDSTILL, self.steps)
        self.state, _, _ = self.call(*self.arguments(1, 0.0))
        self.steps = steps
        for draws, thin in WINDOWS:
            trace = self.run(draws, thin, bar, GAIN)
            effects = np.concatenate(trace.effects).transpose(2, 0, 1)
            self.quadratic = refit(self.quadratic, effects, np.concatenate(trace.loglik).T)
            self.approx = approximate(self.links, self.quadratic, effects)
        self.run(*LAST_WINDOW, bar, LAST_GAIN)
        self.steps = jax.tree.map(lambda step: np.broadcast_to(step.mean(axis=0), step.shape), self.steps)

    def run(self, draws: int, thin: int, bar: Progress, gain: float = 0.0) -> Trace:
        """Every `thin`-th sweep, in arrays that start with the chain and the draw."""
        traces = []
        for _ in range(ceil(draws / SLOTS)):
            self.state, self.steps, trace = self.call(*self.arguments(thin, gain))
            self.sweeps += SLOTS * thin
            bar.advance(SLOTS * thin)
            traces.append(trace)
        whole = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, -draws:], *traces)
        count = len(self.quadratic.centre)
        sizes = map(len, self.problem.parents)
        offsets = tuple(level[..., :size] for level, size in zip(whole.offsets, sizes, strict=True))
        effects, loglik = whole.effects[..., :count], whole.loglik[..., :count]
        return Trace(whole.coefficients, whole.sd, offsets, effects, loglik)

    def arguments(self, thin: int, gain: float) -> tuple[Any, ...]:
        """The arguments of the program's next call."""
        chains = len(self.state.sd)
        surveys = jax.tree.map(lambda x: pad_to_lanes(x, 0, "edge"), self.problem.surveys)
        design = {name: getattr(self.problem, name) for name in ("terms", "groups", "parents")}
        problem = self.problem._replace(surveys=surveys, **jax.tree.map(pad_to_lanes, design))
        seeds = self.rng.integers(2**32, size=chains, dtype=np.uint32)
        plan = Plan(seeds, np.full(chains, thin, np.int32), np.full(chains, gain))  # type: ignore[arg-type]
        copies = jax.tree.map(lambda x: np.broadcast_to(x, (chains, *x.shape)), (problem, self.approx))
        return *copies, self.state, self.steps, plan


def initial_sampler(
    links: Links,
    problem: Problem,
    mode: Float[np.ndarray, "survey effect"],
    hessian: np.ndarray,
    anchor: np.ndarray,
    ends: Float[np.ndarray, "end effect survey"],
    chains: int,
    seed: int,
) -> Sampler:
    """Overdispersed chains: around each survey's mode, and with hyperparameters from their prior.

    The first chains start at the `ends` instead, wherever those are not NaN.
    """
    rng = np.random.default_rng(seed)
    count, dim = mode.shape
    pooled = len(problem.prior_mean)
    covariance = laplace_covariance(hessian)
    precision = concave(np.linalg.inv(covariance) - np.eye(dim) / ANCHOR_SD**2)
    quadratic = Quadratic(anchor + mode, mode / ANCHOR_SD**2, precision)
    noise = rng.normal(size=(count, max(chains, FIRST_DRAWS), dim))
    draws = quadratic.centre[:, None] + noise @ np.linalg.cholesky(covariance).swapaxes(1, 2)
    effects = draws[:, :chains].transpose(1, 2, 0).copy()
    effects[: len(ends)] = np.where(np.isfinite(ends), ends, effects[: len(ends)])
    coefficients = np.zeros((chains, *problem.prior_mean.shape))
    coefficients[:, :, 0] = effects[:, :pooled].mean(axis=2)
    effects[:, :pooled] -= coefficients[:, :, :1]
    sd = problem.prior_scale * rng.uniform(0.3, 2, (chains, *problem.prior_scale.shape))
    offsets = (*(np.zeros((chains, pooled, len(parent))) for parent in problem.parents), effects)
    # With no likelihood yet, each survey accepts the first proposal that has one.
    loglik = np.full((chains, count), -np.inf)
    state = State._make((coefficients, sd, *jax.tree.map(pad_to_lanes, (offsets, loglik))))
    shapes = (tuple(level[:, 0] for level in state.offsets), state.loglik, sd[:, 0, :1], sd)
    steps = Steps._make(jax.tree.map(lambda like: np.full(like.shape, np.log(FIRST_STEP)), shapes))
    return Sampler(links, problem, quadratic, approximate(links, quadratic, draws), state, steps, rng)


def example_sampler(links: Links, problem: Problem, anchor: np.ndarray, chains: int) -> Sampler:
    """Chains of the right shapes, which is all that compiling needs."""
    count, dim = anchor.shape
    hessian = np.tile(-np.eye(dim), (count, 1, 1))
    return initial_sampler(links, problem, 0 * anchor, hessian, anchor, anchor.T[None], chains, seed=0)


@contextmanager
def start_sampler(
    loglik: LogLikelihood,
    problem: Problem,
    anchor: Float[np.ndarray, "survey effect"],
    ends: Float[np.ndarray, "end effect survey"],
    settings: Settings,
    double: bool,
    cache: Path | None,
) -> Iterator[Sampler]:
    """Compile both programs side by side, and yield the sampler. `anchor` is a first guess at the effects."""
    links, chains, hardware = loglik.links, settings.chains, settings.hardware
    program = chain_program(loglik, hardware, chains, double)
    search = ModeSearch(AnchoredPosterior(loglik), hardware.first_device(), cache)  # type: ignore[arg-type]
    data = Anchored._make((problem.surveys, anchor, np.full(anchor.shape, ANCHOR_SD)))
    anchored = (data, np.zeros_like(anchor[:, None]))
    example = example_sampler(links, problem, anchor, chains)

    def map_tiles(function: Any, rows: int, *arguments: Any) -> Any:
        tiles = [slice(start, start + rows) for start in range(0, len(jax.tree.leaves(arguments)[0]), rows)]
        return joined(list(pool.map(lambda tile: function(*take(arguments, tile)), tiles)))

    with thread_pool(hardware.threads) as pool:
        loading = pool.submit(program.load, example.arguments(1, 0.0), cache, hardware.meter)
        mode = map_tiles(search, len(anchor) if hardware.is_batched else 1, *anchored)
        loaded = loading.result()
        sampler = initial_sampler(
            links, problem, mode.position[:, 0], mode.hessian[:, 0], anchor, ends, chains, settings.seed
        )
        sampler.call = lambda *arguments: map_tiles(loaded, program.rows, *arguments)
        yield sampler
