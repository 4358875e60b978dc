"""The differences in total fertility between the groups of one country."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.cohorts.intervals import with_wider_interval
from fertjax.cohorts.samples import PopulationName
from fertjax.data.pairs import pairs_within

_COLUMNS = ["other", "cohort", "difference", "difference_lo", "difference_hi"]


class TotalFertility(NamedTuple):
    """A population's draws, as in `CohortSeries`."""

    population: PopulationName
    cohort: Int[np.ndarray, " cohort"]
    draws: Float[np.ndarray, "draw cohort"]


def group_differences(totals: Sequence[TotalFertility]) -> list[pd.DataFrame]:
    """For each population, its total fertility less that of each group that it is compared with.

    The groups of a survey share its replicates, so the intervals allow for the clusters that they share.
    """
    parts: list[list[pd.DataFrame]] = [[] for _ in totals]
    for place, other_place in pairs_within([one.population.area for one in totals]):
        one, other = totals[place], totals[other_place]
        cohort, columns, other_columns = np.intersect1d(one.cohort, other.cohort, return_indices=True)
        if not len(cohort):
            continue
        # If either has no replicates, only the estimate and that at half the span are left.
        draws = slice(None) if len(one.draws) == len(other.draws) else [0, -1]
        difference = one.draws[draws][:, columns] - other.draws[draws][:, other_columns]
        table = {"other": other.population.name, "cohort": cohort}
        parts[place].append(pd.DataFrame(table | with_wider_interval("difference", difference)))
    empty = pd.DataFrame(columns=_COLUMNS)
    return [pd.concat(rows).dropna(subset="difference") if rows else empty for rows in parts]
