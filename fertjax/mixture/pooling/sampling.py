"""The chains of a pooled model, under way."""

from collections.abc import Sequence

import jax
import numpy as np

from fertjax.inference.chains import joined, take
from fertjax.mixture.pooling.chain import SLOTS, LogSteps, Plan
from fertjax.mixture.pooling.problem import Problem, State
from fertjax.mixture.pooling.programs import Programs
from fertjax.mixture.pooling.whitening import Whitening, to_position
from fertjax.runtime.progress import Progress

MOST_STEPS = 200
DURATION = 2.3
"""Of a trajectory. A standard normal forgets its start after pi / 2; wider directions want longer."""
CALL_ITERATIONS = 100
"""About the most between two checkpoints."""


class Sampler:
    """Each chain has a position in its coordinates, and step sizes."""

    def __init__(self, problem: Problem, programs: Programs, chains: int, seed: int) -> None:
        self.problem, self.programs, self.random = problem, programs, np.random.default_rng(seed)
        self.gradients = 0
        self.sweeps = 0
        """The iterations of each chain, with the warm-up."""
        self.iterations = self.divergences = 0
        """Of all chains, since the step size was fixed."""
        self.log_steps = [LogSteps.first(problem)] * chains
        self.has_long_ridges = False
        """Whether its coordinates need the shear."""

    def restart(self, states: Sequence[State], whitenings: Sequence[Whitening]) -> None:
        """Put each chain at its state, in new coordinates."""
        self.whitenings = whitenings
        self._positions = [
            to_position(self.problem, whitening, jax.tree.map(np.float64, state))
            for whitening, state in zip(whitenings, states, strict=True)
        ]

    def run(
        self,
        draws: int,
        thin: int,
        bar: Progress,
        gain: float = 0.0,
        most_steps: int = MOST_STEPS,
        fetch: bool = True,
    ) -> State:
        """Every `thin`-th iteration, in arrays that start with the chain and the draw.

        `fetch` is as in `Programs.advance`.
        """
        traces, per_call = [], max(1, min(SLOTS, CALL_ITERATIONS // thin))
        for done in range(0, draws, per_call):
            count = min(per_call, draws - done)
            seeds = self.random.integers(2**32, size=len(self.log_steps))
            plans = [Plan.of(seed, count, thin, gain, DURATION, most_steps) for seed in seeds]
            chains = list(zip(self.whitenings, self._positions, self.log_steps, plans, strict=True))
            positions, tally, trace = self.programs.advance(chains, count, fetch)
            self._positions = [take(positions, chain) for chain in range(len(chains))]
            self.log_steps = [take(tally.log_steps, chain) for chain in range(len(chains))]
            self.gradients += int(tally.steps.sum())
            self.sweeps += count * thin
            self.iterations += count * thin * len(chains)
            self.divergences += int(tally.divergences.sum())
            traces.append(trace)
            bar.advance(count * thin)
        return joined(traces, axis=1)
