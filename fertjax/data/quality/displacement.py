"""Births moved back across the cut-off of a survey's health section, which spares the interviewer work."""

from collections.abc import Sequence

import numpy as np

from fertjax.data.dating import january_of
from fertjax.data.histories import year_of
from fertjax.data.measures import Domain
from fertjax.data.quality.index import LEVEL, DatedBirths, Index, product_index

LIMIT = 110
USUAL_YEARS, USUAL_LEVEL = 5, 0.005
"""Most DHS put the cut-off in January, five years before fieldwork began. That test is less strict."""

OTHER_YEARS = (2, 3, 4, 6, 7)
CHILD_AGES = (2, 3, 5)
"""Other surveys ask about the children under such an age."""

# By years from the cut-off. The outer two are three years apart, so their cube root is one year's trend.
_POWERS = {-2: -1 / 3, -1: 1.0, 0: -1.0, 1: 1 / 3}


def displacement(domain: Domain, births: DatedBirths) -> Index | None:
    """The births of the year before a cut-off, per 100 of the year after it, net of the trend.

    The index is for the usual cut-off, unless another shows clearer displacement.
    """
    first_year = year_of(domain.survey.interview.min())
    fieldwork = 1900 + float(np.median(domain.survey.interview)) / 12

    def at(cut_off: str, year: float, months_after: np.ndarray, level: float) -> Index | None:
        years_after = months_after // 12
        near = (years_after >= min(_POWERS)) & (years_after <= max(_POWERS))
        terms = [(years_after[near] == step, power) for step, power in _POWERS.items()]
        index = product_index("displacement", domain, births.mother[near], terms, cut_off)
        index = index and index._replace(cut_off=year)
        if index is None or not index.is_beyond(LIMIT, level):
            return index
        fault = (
            f"births seem displaced to before {cut_off}: net of the trend, the year before has "
            f"{index.estimate:.0f} for every 100 in the year after. That lowers recent fertility and raises "
            "that of the years before, and so can pass for a decline"
        )
        return index._replace(fault=fault)

    def at_january(years: int, level: float) -> Index | None:
        year = first_year - years
        return at(f"January {year}", year, births.date - january_of(year), level)

    usual = at_january(USUAL_YEARS, USUAL_LEVEL)
    others = [at_january(years, LEVEL) for years in OTHER_YEARS]
    for age in CHILD_AGES:
        others.append(
            at(f"the last {age} years", round(fieldwork - age, 2), 12 * age - 1 - births.months_ago, LEVEL)
        )
    flagged = [index for index in (usual, *others) if index is not None and index.fault]
    return max(flagged, key=lambda index: index.z, default=usual)


def with_heaping(index: Index, heaping: Sequence[Index]) -> Index:
    """A year that births are rounded to looks like one that they are displaced into: the message says so."""
    if index.fault and any(one.fault for one in heaping):
        return index._replace(
            fault=f"{index.fault}. Its dates are heaped too, which alone can give this pattern"
        )
    return index
