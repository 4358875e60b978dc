"""A population's women and deliveries, with its surveys joined. Dates are century months."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.design import Design
from fertjax.data.histories import BirthHistories
from fertjax.data.populations import Population, Sample

MOST_CLUSTERS = 10_000
"""Of one survey."""


class Women(NamedTuple):
    """`single` is the weight of the childless women whom an ever-married sample lacks beside this one."""

    born: Int[np.ndarray, " woman"]
    interview: Int[np.ndarray, " woman"]
    weight: Float[np.ndarray, " woman"]
    single: Float[np.ndarray, " woman"]
    cluster: Int[np.ndarray, " woman"]


class Deliveries(NamedTuple):
    """Sorted by mother and date. Each opens an interval, at the `parity` that it brings her to."""

    mother: Int[np.ndarray, " delivery"]
    date: Int[np.ndarray, " delivery"]
    parity: Int[np.ndarray, " delivery"]

    @property
    def is_first(self) -> Bool[np.ndarray, " delivery"]:
        return np.diff(self.mother, prepend=-1) != 0

    @property
    def is_closed(self) -> Bool[np.ndarray, " delivery"]:
        """Whether another delivery ends its interval."""
        return np.diff(self.mother, append=-1) == 0

    @property
    def babies(self) -> Int[np.ndarray, " delivery"]:
        return np.where(self.is_first, self.parity, np.diff(self.parity, prepend=0))


class Histories(NamedTuple):
    women: Women
    deliveries: Deliveries

    @property
    def durations(self) -> Int[np.ndarray, " delivery"]:
        """The months from each delivery to the next, or else to the interview."""
        mother, date, _ = self.deliveries
        return np.where(self.deliveries.is_closed, np.roll(date, -1), self.women.interview[mother]) - date

    @property
    def mothers_ages(self) -> Int[np.ndarray, " delivery"]:
        """In months."""
        return self.deliveries.date - self.women.born[self.deliveries.mother]

    @property
    def twinning(self) -> float:
        """The further babies of an average delivery."""
        return float(
            np.average(self.deliveries.babies, weights=self.women.weight[self.deliveries.mother]) - 1
        )


def histories_of(population: Population) -> tuple[Histories, Design]:
    """With the design of all its surveys, each of which keeps strata of its own."""
    women: list[Women] = []
    deliveries, strata = [], [np.zeros(0, int)]
    for sample in population.samples:
        design, earlier = _design(sample.survey), np.concatenate(strata)
        deliveries.append(_deliveries(sample, sum(len(one.born) for one in women)))
        women.append(_women(sample, design.cluster + len(earlier)))
        strata.append(design.stratum + earlier.max(initial=-1) + 1)
    histories = Histories(
        Women._make(map(np.concatenate, zip(*women, strict=True))),
        Deliveries._make(map(np.concatenate, zip(*deliveries, strict=True))),
    )
    return histories, Design(histories.women.cluster, np.concatenate(strata))


def _design(survey: BirthHistories) -> Design:
    design = Design.with_variance(survey)
    if len(design.stratum) <= MOST_CLUSTERS:
        return design
    # Sums of clusters within a stratum estimate the same variance, and take less memory.
    order, width = (
        np.argsort(design.stratum, kind="stable"),
        max(MOST_CLUSTERS // (design.stratum.max() + 1), 2),
    )
    joined = design.stratum * width + np.argsort(order) % width
    _, first, number = np.unique(joined, return_index=True, return_inverse=True)
    return Design(number[design.cluster], design.stratum[first])


def _women(sample: Sample, cluster: Int[np.ndarray, " woman"]) -> Women:
    survey, members = sample.survey, sample.members
    weight = sample.weight[members].astype(float)
    single = 0 * weight if sample.factor is None else weight * (sample.factor[members] - 1)
    born, interview = (dates[members].astype(np.int32) for dates in (survey.born, survey.interview))
    return Women(born, interview, weight, single, cluster[members])


def _deliveries(sample: Sample, first_woman: int) -> Deliveries:
    births = sample.survey.require_births("the mechanisms")
    is_last_born = np.roll(births.opens_delivery, -1) & sample.members[births.mother]
    mother = first_woman + (np.cumsum(sample.members) - 1)[births.mother]
    return Deliveries._make(
        column[is_last_born].astype(np.int32) for column in (mother, births.date, births.order)
    )
