"""Lengthen the default sampler's chains where a summary would otherwise move with the seed.

R-hat and the effective sample size judge ranks, and cannot feel a thin tail that decides a standard
deviation. So the Monte Carlo errors of the summary are measured, and only a posterior that needs more
states gets them.
"""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from jaxtyping import Bool

from fertjax.inference.chains import Run, Task, later_seeds, put, take
from fertjax.inference.storing import Lane, Store, Stored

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

    def __init__(self, run: Lane) -> None:
        self.runs = [run]
        self.planned_runs, self.restarts, self.starts_afresh = 1, 0, False

    @property
    def is_due(self) -> bool:
        """Whether the runs that were planned have been made."""
        return not self.starts_afresh and len(self.runs) >= self.planned_runs

    def plan(self, error: float) -> None:
        # Long chains are worth more than a fresh start, whatever their error.
        if error > POOR_PROPOSAL_ERROR and self.restarts < MOST_RESTARTS and len(self.runs) <= MOST_GROWTH**2:
            self.starts_afresh, self.restarts = True, self.restarts + 1
        elif error > MOST_RELATIVE_ERROR:
            self.planned_runs = ceil(len(self.runs) * min((error / AIMED_RELATIVE_ERROR) ** 2, MOST_GROWTH))

    def add(self, run: Lane) -> None:
        if self.starts_afresh:
            self.runs, self.planned_runs, self.starts_afresh = [], 1, False
        self.runs.append(run)


def lengthened(
    advance: Callable[[Any, Task], Run],
    store: Store,
    data: Any,
    task: Task,
    wanted: Bool[np.ndarray, " batch"],
) -> tuple[Run, Stored]:
    """A round of a batch: its last tuning and all its evaluations, and the draws to store."""
    run = advance(data, task)
    chains = {row: _Chains(lane) for row, lane in enumerate(run.states)}
    run, number, ended = run._replace(states=None), FIRST_RUN_NUMBER, {}
    while True:
        is_spent = ~wanted | (run.evaluations > MOST_EVALUATIONS)
        due = [row for row, one in chains.items() if one.is_due or is_spent[row]]
        for row, measured in zip(
            due, store.measure([chains[row].runs for row in due]) if due else [], strict=True
        ):
            chains[row].plan(measured.error)
            if chains[row].is_due or is_spent[row]:
                ended[row] = measured
                del chains[row]
        if not chains:
            stored = store.of_ended([ended[row] for row in sorted(ended)])
            is_imprecise = (stored.error > NOTED_ERROR) | (stored.sd_gap > NOTED_SD_GAP)
            return run, stored._replace(imprecise=wanted & is_imprecise)
        rows = list(chains)
        tasks = take(task._replace(tuning=run.tuning), rows)
        tuning = tasks.tuning._replace(resumes=np.array([not one.starts_afresh for one in chains.values()]))
        further = advance(
            take(data, rows), tasks._replace(seed=later_seeds(tasks.seed, np.array(number)), tuning=tuning)
        )
        put(run.tuning, rows, further.tuning._replace(resumes=False))
        run.evaluations[rows] += further.evaluations
        for row, lane in zip(rows, further.states, strict=True):
            chains[row].add(lane)
        number += 1
