"""Start the chains of a pooled model, tune them, freeze them, and run them on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from fertjax.inference.hardware import Hardware
from fertjax.inference.mode import FindMode, laplace_covariance
from fertjax.inference.programs import Program
from fertjax.inference.rounds import take
from fertjax.mixture.pooling.chain import SLOTS, Chain, Plan, Trace
from fertjax.mixture.pooling.guides import Quadratic, concave, guides_from, refit
from fertjax.mixture.pooling.links import Alone, Anchored, Evidence, Links
from fertjax.mixture.pooling.state import Guides, Problem, State, Steps, filled
from fertjax.runtime.workers import thread_pool

WINDOWS = ((50, 1), (100, 1), (100, 2), (200, 2))
"""The draws and the thinning of each window of the warm-up, after which the guides are fitted again."""
LAST_WINDOW = (50, 4)
WARM_UP_SWEEPS = sum(draws * thin for draws, thin in (*WINDOWS, LAST_WINDOW))
GAIN, LAST_GAIN = 0.3, 0.05
ANCHOR_SD = 1.5
FIRST_STEP = 0.5
FIRST_DRAWS = 100


def programs(evidence: Evidence, hardware: Hardware, chains: int, double: bool) -> tuple[Program, Program]:
    """The search for each survey's mode, and the chains: a core for each, or all on one GPU."""
    device = hardware.devices[:1]
    chain = Chain(evidence, evidence.links, "float64" if double else "float32")
    return (
        Program(FindMode(Alone(evidence)), device, hardware.sizes.tile, double=True),  # type: ignore[arg-type]
        Program(chain, device, 1 if hardware.is_cpu else chains, True),
    )


@dataclass
class Chains:
    """Chains under way. Every array of `state` and `steps` has a leading axis of chains."""

    links: Links
    problem: Problem
    quadratic: Quadratic
    guides: Guides
    state: State
    steps: Steps
    rng: np.random.Generator
    call: Any = None
    """The compiled program."""
    tick: Callable[[int], None] = lambda _: None
    sweeps: int = 0

    def warm_up(self) -> None:
        """All adaptation happens here."""
        for draws, thin in WINDOWS:
            trace = self.run(draws, thin, GAIN)
            effects = np.concatenate(trace.effects).transpose(2, 0, 1)
            self.quadratic = refit(self.quadratic, effects, np.concatenate(trace.evidence).T)
            self.guides = guides_from(self.links, self.quadratic, effects)
        self.run(*LAST_WINDOW, LAST_GAIN)
        self.steps = jax.tree.map(lambda step: np.broadcast_to(step.mean(axis=0), step.shape), self.steps)

    def run(self, draws: int, thin: int, gain: float = 0.0) -> Trace:
        """Record every `thin`-th sweep, in arrays that start with the chain and the draw."""
        traces = []
        for _ in range(-(-draws // SLOTS)):
            self.state, self.steps, trace = self.call(*self.arguments(thin, gain))
            self.sweeps += SLOTS * thin
            self.tick(SLOTS * thin)
            traces.append(trace)
        whole = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, -draws:], *traces)
        count, sizes = len(self.quadratic.centre), map(len, self.problem.parents)
        offsets = tuple(one[..., :size] for one, size in zip(whole.offsets, sizes, strict=True))
        return Trace(
            whole.coefficients, whole.sd, offsets, whole.effects[..., :count], whole.evidence[..., :count]
        )

    def arguments(self, thin: int, gain: float) -> tuple[Any, ...]:
        """Those of the next call."""
        chains = len(self.state.sd)
        surveys = jax.tree.map(lambda x: filled(x, 0, "edge"), self.problem.surveys)
        problem = Problem._make((surveys, *jax.tree.map(filled, self.problem[1:4]), *self.problem[4:]))
        seeds = self.rng.integers(2**32, size=chains, dtype=np.uint32)
        plan = Plan(seeds, np.full(chains, thin, np.int32), np.full(chains, gain))  # type: ignore[arg-type]
        copies = jax.tree.map(lambda x: np.broadcast_to(x, (chains, *x.shape)), (problem, self.guides))
        return *copies, self.state, self.steps, plan


def placed(
    links: Links,
    problem: Problem,
    mode: Float[np.ndarray, "survey effect"],
    hessian: np.ndarray,
    anchor: np.ndarray,
    chains: int,
    seed: int,
) -> Chains:
    """Chains that start apart: around each survey's own mode, and with hyperparameters from their prior."""
    rng = np.random.default_rng(seed)
    (count, dim), pooled = mode.shape, len(problem.prior_mean)
    covariance = laplace_covariance(hessian)
    precision = concave(np.linalg.inv(covariance) - np.eye(dim) / ANCHOR_SD**2)
    quadratic = Quadratic(anchor + mode, mode / ANCHOR_SD**2, precision)
    noise = rng.normal(size=(count, max(chains, FIRST_DRAWS), dim))
    draws = quadratic.centre[:, None] + noise @ np.linalg.cholesky(covariance).swapaxes(1, 2)
    effects = draws[:, :chains].transpose(1, 2, 0).copy()
    coefficients = np.zeros((chains, *problem.prior_mean.shape))
    coefficients[:, :, 0] = effects[:, :pooled].mean(axis=2)
    effects[:, :pooled] -= coefficients[:, :, :1]
    sd = problem.prior_scale * rng.uniform(0.3, 2, (chains, *problem.prior_scale.shape))
    offsets = (*(np.zeros((chains, pooled, len(parent))) for parent in problem.parents), effects)
    # With no likelihood yet, each survey accepts the first proposal that has one.
    state = State._make(
        (coefficients, sd, *jax.tree.map(filled, (offsets, np.full((chains, count), -np.inf))))
    )
    shapes = (tuple(one[:, 0] for one in state.offsets), state.evidence, sd[:, 0, :1], sd)
    steps = Steps._make(jax.tree.map(lambda like: np.full(like.shape, np.log(FIRST_STEP)), shapes))
    return Chains(links, problem, quadratic, guides_from(links, quadratic, draws), state, steps, rng)


def unplaced(links: Links, problem: Problem, anchor: np.ndarray, chains: int) -> Chains:
    """Chains of the right shapes, which is all that compiling needs."""
    count, dim = anchor.shape
    return placed(links, problem, 0 * anchor, np.tile(-np.eye(dim), (count, 1, 1)), anchor, chains, 0)


@contextmanager
def started(
    evidence: Evidence,
    problem: Problem,
    anchor: Float[np.ndarray, "survey effect"],
    hardware: Hardware,
    double: bool,
    chains: int,
    seed: int,
    cache: Path | None,
) -> Iterator[Chains]:
    """Compile both programs side by side, and place the chains. `anchor` is a first guess at the effects."""
    search, program = programs(evidence, hardware, chains, double)
    anchored = (Anchored(problem.surveys, anchor, np.full(anchor.shape, ANCHOR_SD)), np.zeros_like(anchor))  # type: ignore[arg-type]
    example = unplaced(evidence.links, problem, anchor, chains)

    def shared_out(load: Any, rows: int, *arguments: Any) -> Any:
        tiles = [slice(start, start + rows) for start in range(0, len(jax.tree.leaves(arguments)[0]), rows)]
        function = load.result()
        found = list(pool.map(lambda tile: function(*take(arguments, tile)), tiles))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *found)

    with thread_pool(hardware.threads) as pool:
        advance = pool.submit(program.load, example.arguments(1, 0.0), cache)
        mode = shared_out(pool.submit(search.load, anchored, cache), search.rows, *anchored)
        advance.result()
        running = placed(evidence.links, problem, mode.position, mode.hessian, anchor, chains, seed)
        running.call = lambda *arguments: shared_out(advance, program.rows, *arguments)
        yield running
