"""A population with its five-year periods."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fertjax.data import populations
from fertjax.data.dating import PERIOD_YEARS
from fertjax.data.histories import BirthHistories, year_of
from fertjax.data.populations import FIRST_AGE, check_span, pool_surveys
from fertjax.data.selection import Selection

YEARS_BEFORE = 20
"""A period is reported if its midpoint lies between so long before the first survey, and the last."""

PAPER_ORIGIN = 1960
EVERYONE = Selection((), ())


class Population(populations.Population):
    """The samples that are fitted together, and their periods."""

    @property
    def reported(self) -> range:
        """The first years of the periods that get a life table."""
        years = [sample.year for sample in self.samples]
        first = int(np.ceil((min(years) - YEARS_BEFORE) / PERIOD_YEARS - 0.5)) * PERIOD_YEARS
        if min(years) >= PAPER_ORIGIN + 2 * PERIOD_YEARS:
            first = max(first, PAPER_ORIGIN)
        return range(first, int(max(years) - PERIOD_YEARS / 2) + 1, PERIOD_YEARS)

    @property
    def periods(self) -> range:
        """The first years of the periods of the regressions. Earlier exposure is not used."""
        first = FIRST_AGE + min(year_of(sample.survey.born[sample.members].min()) for sample in self.samples)
        last = max(year_of(sample.survey.interview.max()) for sample in self.samples)
        origin = min(max(PAPER_ORIGIN, first - first % PERIOD_YEARS), self.reported.start)
        return range(origin, last + 1, PERIOD_YEARS)

    @property
    def scales(self) -> Float[np.ndarray, "sample 2"]:
        """Factors that weigh the surveys equally: by women for first births, by births for later ones."""
        parities = [sample.survey.parity[sample.members] for sample in self.samples]
        sizes = np.array([(len(parity), max(parity.sum(dtype=np.int64), 1)) for parity in parities])
        return sizes.mean(axis=0) / sizes


def merge_surveys(
    surveys: Sequence[BirthHistories], selection: Selection = EVERYONE, weighted: bool = True
) -> tuple[list[Population], list[str]]:
    """The populations, in the order in which they first appear, and a message for each unusable survey."""
    pooled, faults = pool_surveys(surveys, selection, weighted)
    merged = [Population(*one) for one in pooled]
    for population in merged:
        check_span(population.name, PERIOD_YEARS * len(population.periods))
    return merged, faults
