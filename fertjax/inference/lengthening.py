"""Lengthen the default sampler's chains where a summary would otherwise move with the seed.

R-hat and the effective sample size judge ranks, and cannot feel a thin tail that decides a standard
deviation. So the Monte Carlo errors of the summary are measured, and only a posterior that needs more
states gets them.
"""

from math import ceil
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.chains import Run, Task, later_seeds, take
from fertjax.inference.independence import Independence
from fertjax.inference.programs import Loaded
from fertjax.inference.thinning import WeightedStates

MOST_RELATIVE_ERROR = 0.06
AIMED_RELATIVE_ERROR = 0.05
MOST_GROWTH = 4
"""An error that rests on a few states is rough, so it is measured again before the chains grow further."""
MOST_EVALUATIONS = 600_000
FIRST_RUN_NUMBER = 100
"""Further runs are numbered from here, so that none has the seed of a round."""


def steady_draws(
    kernel: Independence, advance: Loaded, data: Any, task: Task, run: Run, wanted: Bool[np.ndarray, " batch"]
) -> tuple[Float[np.ndarray, "batch quantity chain draw"], Int[np.ndarray, " batch"]]:
    """The draws to store from a round of a batch, and the further evaluations that they took."""
    frozen = task._replace(tuning=run.tuning._replace(is_frozen=np.ones(len(wanted), bool)))
    draws, evaluations = [], np.zeros(len(wanted), int)
    for row, recorded in enumerate(run.states):
        states, runs, cost = WeightedStates(recorded, kernel.target.search.skewed), 1, run.evaluations[row]
        while wanted[row] and (error := states.relative_error()) > MOST_RELATIVE_ERROR:
            growth = min((error / AIMED_RELATIVE_ERROR) ** 2, MOST_GROWTH)
            more = min(ceil(runs * (growth - 1)), (MOST_EVALUATIONS - evaluations[row]) // cost)
            if more < 1:
                break
            copies, tasks = take((data, frozen), np.full(more, row))
            seeds = later_seeds(tasks.seed, FIRST_RUN_NUMBER + runs + np.arange(more))
            further = advance(copies, tasks._replace(seed=seeds))
            states = WeightedStates(np.concatenate([states.recorded, *further.states], axis=2), states.skewed)
            runs, cost = runs + more, further.evaluations[0]
            evaluations[row] += further.evaluations.sum()
        draws.append(states.draws(kernel.draws))
    return np.array(draws), evaluations
