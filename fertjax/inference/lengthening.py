"""Lengthen the default sampler's chains where a summary would otherwise move with the seed.

R-hat and the effective sample size judge ranks, and cannot feel a thin tail that decides a standard
deviation. So the Monte Carlo errors of the summary are measured, and only a posterior that needs more
states gets them.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.chains import Run, Task, later_seeds, put, take
from fertjax.inference.independence import Independence
from fertjax.inference.programs import Loaded
from fertjax.inference.thinning import WeightedStates

Recorded = Float[np.ndarray, "quantity+1 chain state"]

MOST_RELATIVE_ERROR = 0.055
AIMED_RELATIVE_ERROR = 0.045
POOR_PROPOSAL_ERROR = 0.12
"""Above it, the proposal has not learned some tail, and adapting again pays better than going on."""
MOST_RESTARTS = 4
MOST_GROWTH = 4
"""An error that rests on a few states is rough, so it is measured again before the chains grow further."""
MOST_EVALUATIONS = 600_000
NOTED_ERROR, NOTED_SD_GAP = 0.08, 0.15
"""The user is told of a larger error, and of draws whose SD is further than this from that of the states."""
FIRST_RUN_NUMBER = 100
"""Further runs are numbered from here, so that none has the seed of a round."""


class _Chains:
    """One posterior's chains, as the runs that make them up, and what they need next."""

    def __init__(self, run: Recorded, skewed: int | None) -> None:
        self.runs, self.skewed = [run], skewed
        self.planned_runs, self.restarts, self.starts_afresh = 1, 0, False

    @property
    def is_due(self) -> bool:
        """Whether the runs that were planned have been made."""
        return not self.starts_afresh and len(self.runs) >= self.planned_runs

    def states(self) -> WeightedStates:
        return WeightedStates(np.concatenate(self.runs, axis=2), self.skewed)

    def plan(self, error: float) -> None:
        # Long chains are worth more than a fresh start, whatever their error.
        if error > POOR_PROPOSAL_ERROR and self.restarts < MOST_RESTARTS and len(self.runs) <= MOST_GROWTH**2:
            self.starts_afresh, self.restarts = True, self.restarts + 1
        elif error > MOST_RELATIVE_ERROR:
            self.planned_runs = ceil(len(self.runs) * min((error / AIMED_RELATIVE_ERROR) ** 2, MOST_GROWTH))

    def add(self, run: Recorded) -> None:
        if self.starts_afresh:
            self.runs, self.planned_runs, self.starts_afresh = [], 1, False
        self.runs.append(run)


class Lengthened(NamedTuple):
    draws: Float[np.ndarray, "batch quantity chain draw"]
    further_evaluations: Int[np.ndarray, " batch"]
    imprecise: Bool[np.ndarray, " batch"]
    """Which were to be lengthened, and still have a summary that may move with the seed."""


def lengthened_draws(
    kernel: Independence, advance: Loaded, data: Any, task: Task, run: Run, wanted: Bool[np.ndarray, " batch"]
) -> Lengthened:
    """The draws to store from a round of a batch. `run.tuning` gains what is learned on the way."""
    chains = [_Chains(states, kernel.target.search.skewed) for states in run.states]
    draws = np.empty((len(chains), len(kernel.target.names), kernel.chains, kernel.draws), np.float32)
    evaluations, imprecise = np.zeros(len(chains), int), np.zeros(len(chains), bool)
    rows, number = list(range(len(chains))), FIRST_RUN_NUMBER
    while True:
        for row in rows.copy():
            is_spent = not wanted[row] or evaluations[row] + run.evaluations[row] > MOST_EVALUATIONS
            if not (is_spent or chains[row].is_due):
                continue
            states = chains[row].states()
            error = states.relative_error() if wanted[row] else 0.0
            chains[row].plan(error)
            if is_spent or chains[row].is_due:
                draws[row] = states.draws(kernel.draws)
                is_lost = states.largest_sd_gap(draws[row]) > NOTED_SD_GAP
                imprecise[row] = wanted[row] and (error > NOTED_ERROR or is_lost)
                rows.remove(row)
        if not rows:
            return Lengthened(draws, evaluations, imprecise)
        tasks = take(task._replace(tuning=run.tuning), rows)
        tuning = tasks.tuning._replace(resumes=np.array([not chains[row].starts_afresh for row in rows]))
        further = advance(
            take(data, rows), tasks._replace(seed=later_seeds(tasks.seed, np.array(number)), tuning=tuning)
        )
        put(run.tuning, rows, further.tuning._replace(resumes=False))
        for row, recorded in zip(rows, further.states, strict=True):
            chains[row].add(recorded)
        evaluations[rows] += further.evaluations
        number += 1
