"""Lengthen the default sampler's chains where a summary would otherwise move with the seed.

R-hat and the effective sample size judge ranks, and cannot feel a thin tail that decides a standard
deviation. So the Monte Carlo errors of the summary are measured, and only a posterior that needs more
states gets them.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.chains import Run, Task, later_seeds, put, take
from fertjax.inference.independence import Independence
from fertjax.inference.programs import Loaded
from fertjax.inference.thinning import WeightedStates

MOST_RELATIVE_ERROR = 0.055
AIMED_RELATIVE_ERROR = 0.045
POOR_PROPOSAL_ERROR = 0.12
"""Above it, the proposal has not learned some tail, and adapting again pays better than going on."""
MOST_RESTARTS = 4
MOST_GROWTH = 4
"""An error that rests on a few states is rough, so it is measured again before the chains grow further."""
MOST_EVALUATIONS = 600_000
FIRST_RUN_NUMBER = 100
"""Further runs are numbered from here, so that none has the seed of a round."""


@dataclass
class _Chains:
    """One posterior's chains, as the runs that make them up."""

    runs: list[Float[np.ndarray, "quantity+1 chain state"]]
    skewed: int | None
    planned: int = 1
    """The runs that they are to have when they are next judged; zero if they are to start afresh."""
    restarts: int = 0

    def states(self) -> WeightedStates:
        return WeightedStates(np.concatenate(self.runs, axis=2), self.skewed)

    def plan(self, error: float) -> None:
        if error > POOR_PROPOSAL_ERROR and self.restarts < MOST_RESTARTS:
            self.planned, self.restarts = 0, self.restarts + 1
        elif error > MOST_RELATIVE_ERROR:
            self.planned = ceil(len(self.runs) * min((error / AIMED_RELATIVE_ERROR) ** 2, MOST_GROWTH))

    def add(self, run: Float[np.ndarray, "quantity+1 chain state"]) -> None:
        if not self.planned:
            self.runs, self.planned = [], 1
        self.runs.append(run)


def steady_draws(
    kernel: Independence, advance: Loaded, data: Any, task: Task, run: Run, wanted: Bool[np.ndarray, " batch"]
) -> tuple[Float[np.ndarray, "batch quantity chain draw"], Int[np.ndarray, " batch"]]:
    """The draws to store from a round of a batch, and the further evaluations that they took.

    `run.tuning` gains what is learned on the way.
    """
    chains = [_Chains([states], kernel.target.search.skewed) for states in run.states]
    draws = np.empty((len(chains), len(kernel.target.names), kernel.chains, kernel.draws), np.float32)
    evaluations = np.zeros(len(chains), int)

    def is_finished(row: int) -> bool:
        """Also stores the draws of one that is."""
        one = chains[row]
        may_go_on = wanted[row] and evaluations[row] + run.evaluations[row] < MOST_EVALUATIONS
        if may_go_on and len(one.runs) != one.planned:
            return False
        states = one.states()
        if may_go_on:
            one.plan(states.relative_error())
            if len(one.runs) != one.planned:
                return False
        draws[row] = states.draws(kernel.draws)
        return True

    rows, number = list(range(len(chains))), FIRST_RUN_NUMBER
    while rows := [row for row in rows if not is_finished(row)]:
        resumes = np.array([chains[row].planned > 0 for row in rows])
        tasks = take(task._replace(tuning=run.tuning), rows)
        seeds = later_seeds(tasks.seed, np.array(number))
        further = advance(
            take(data, rows), tasks._replace(seed=seeds, tuning=tasks.tuning._replace(resumes=resumes))
        )
        put(run.tuning, rows, further.tuning._replace(resumes=False))
        for row, states in zip(rows, further.states, strict=True):
            chains[row].add(states)
        evaluations[rows] += further.evaluations
        number += 1
    return draws, evaluations
