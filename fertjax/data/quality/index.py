"""An index of data quality: a ratio that is 100 in faultless data, with its design-based error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.measures import Domain

FEWEST = 30
"""The women or births that each count of an index needs."""

LEVEL = 0.0003
"""Of a one-sided test. It is low because a series of surveys is put to a hundred of them."""

Term = tuple[np.ndarray, float]
"""A value for each row, whose weighted total is raised to this power."""


class Index(NamedTuple):
    """`n` counts the women or births behind it. `fault` says what is wrong, if anything is.

    `cut_off` is that of a displacement, as a year with decimals.
    """

    measure: str
    estimate: float
    se: float
    n: float
    weighted_n: float
    degrees_of_freedom: int
    detail: str = ""
    fault: str = ""
    cut_off: float = np.nan

    @property
    def z(self) -> float:
        """The distance from 100 in standard errors, on the log scale."""
        # A fault that every report shares has no sampling error, and so is infinitely far.
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.log(self.estimate / 100) * self.estimate / np.float64(self.se))

    def is_beyond(self, limit: float, level: float = LEVEL) -> bool:
        """Whether it lies past this limit, and further from 100 than sampling error explains."""
        from scipy.special import stdtr

        is_past = self.estimate >= limit if limit > 100 else self.estimate <= limit
        return bool(is_past and stdtr(self.degrees_of_freedom, -abs(self.z)) < level)


class DatedBirths(NamedTuple):
    """The births of a domain's women."""

    mother: Int[np.ndarray, " birth"]
    date: Int[np.ndarray, " birth"]
    months_ago: Int[np.ndarray, " birth"]

    @classmethod
    def of(cls, domain: Domain) -> "DatedBirths | None":
        """None if the survey has no full histories."""
        survey, births = domain.survey, domain.survey.births
        if births is None or survey.history_months is not None:
            return None
        of_members = domain.members[births.mother]
        mother, date = births.mother[of_members], births.date[of_members].astype(int)
        return cls(mother, date, survey.interview[mother] - date)


def degrees_of_freedom(domain: Domain) -> int:
    """The clusters less the strata."""
    stratum = domain.design.stratum
    return max(len(stratum) - int(stratum.max()) - 1, len(stratum) // 2, 1)


def product_index(
    measure: str, domain: Domain, women: Int[np.ndarray, " row"], terms: Sequence[Term], detail: str = ""
) -> Index | None:
    """100 times the product of the terms, or None if one rests on too few. Each row belongs to a woman."""
    if min(np.count_nonzero(values) for values, _ in terms) < FEWEST:
        return None
    weight = domain.weight[women]
    estimate = 100.0
    influence: Float[np.ndarray, " row"] = np.zeros(len(women))
    for values, power in terms:
        weighted = weight * values
        estimate *= weighted.sum() ** power
        influence += power / weighted.sum() * weighted
    se = estimate * domain.design.standard_error(women, influence)
    used = np.any([values for values, _ in terms], axis=0)
    return Index(measure, estimate, se, used.sum(), weight[used].sum(), degrees_of_freedom(domain), detail)
