"""Children whom the oldest women leave out."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from fertjax.data.measures import Domain
from fertjax.data.quality.index import DatedBirths, Index, product_index

LIMIT = 95
EARLY_AGE = 30
"""Births before this age are the longest ago, and so the likeliest to be left out."""


def omission(domain: Domain, births: DatedBirths | None) -> Iterator[Index | None]:
    """The oldest age group's children per 100 of the next group's: all of them, and those born early."""
    survey = domain.survey
    yield _oldest_against_next("omission_ceb", "children ever born", domain, survey.parity)
    if births is not None:
        is_early = births.date - survey.born[births.mother] < 12 * EARLY_AGE
        early = np.bincount(births.mother[is_early], minlength=len(survey))
        yield _oldest_against_next("omission_early_births", f"births by age {EARLY_AGE}", domain, early)


def _oldest_against_next(
    measure: str, what: str, domain: Domain, children: Float[np.ndarray, " woman"]
) -> Index | None:
    low = 45 if domain.survey.age.max() >= 47 else 40
    age = domain.survey.age
    women = np.flatnonzero(domain.members & (age >= low - 5) & (age < low + 5))
    is_oldest, children, factor = age[women] >= low, children[women], domain.factor[women]
    terms = [
        (children * is_oldest, 1.0),
        (factor * is_oldest, -1.0),
        (children * ~is_oldest, -1.0),
        (factor * ~is_oldest, 1.0),
    ]
    oldest, younger = f"{low}-{low + 4}", f"{low - 5}-{low - 1}"
    index = product_index(measure, domain, women, terms, f"{oldest} against {younger}")
    if index is None or not index.is_beyond(LIMIT):
        return index
    fault = (
        f"women aged {oldest} report {100 - index.estimate:.0f}% fewer {what} than those aged {younger}: "
        "either the oldest omit children, which hides a decline, or fertility rose"
    )
    return index._replace(fault=fault)
