"""Ages and dates that were rounded, or guessed."""

import calendar
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from fertjax.data.dating import years_of
from fertjax.data.histories import year_of
from fertjax.data.measures import END_AGE, Domain, oldest_age_at_risk
from fertjax.data.quality.index import LEVEL, DatedBirths, Index, product_index

WHIPPLE_LIMIT = 125
"""From which the United Nations call ages rough."""

MONTH_LIMIT = 150
"""Above what the seasons do to births."""

WHIPPLE_FROM_AGE = 23
CHILD_AGES = (3, 22)
MONTHS = 12


def women_ages(domain: Domain) -> Index | None:
    """Whipple's index of the women's ages."""
    survey, women = domain.survey, np.flatnonzero(domain.members)
    oldest = int(survey.age.max())
    if survey.births is not None:
        oldest = min(oldest, oldest_age_at_risk(survey, (0, 0)))
    span = max(WHIPPLE_FROM_AGE, int(survey.age.min())), min(oldest, END_AGE - 1)
    return _whipple("heaping_women_ages", "the women's ages", domain, women, survey.age[women], *span)


def birth_years(domain: Domain, births: DatedBirths) -> Iterator[Index | None]:
    """Whipple's index of the children's ages and of their years of birth."""
    youngest, oldest = CHILD_AGES
    mother, ages = births.mother, births.months_ago // 12
    yield _whipple("heaping_child_ages", "the children's ages", domain, mother, ages, youngest, oldest)
    began, years = year_of(domain.survey.interview.min()), years_of(births.date)
    yield _whipple("heaping_birth_years", "the years of birth", domain, mother, years, began - 25, began - 1)


def _whipple(
    measure: str,
    what: str,
    domain: Domain,
    women: Int[np.ndarray, " row"],
    values: Int[np.ndarray, " row"],
    low: int,
    high: int,
) -> Index | None:
    """500 times the share that end in 0 or 5, over whole blocks of five with such a value in the middle."""
    low, high = low + (3 - low) % 5, high - (high - 2) % 5
    inside = (values >= low) & (values <= high)
    terms = [(5 * (values[inside] % 5 == 0), 1.0), (np.ones(inside.sum()), -1.0)]
    index = product_index(measure, domain, women[inside], terms, f"{low}-{high}")
    if index is None or not index.is_beyond(WHIPPLE_LIMIT):
        return index
    fault = (
        f"{what} are heaped on multiples of five (Whipple's index {index.estimate:.0f}, where 100 is none), "
        "which moves births between age groups and periods"
    )
    if measure != "heaping_women_ages":
        fault += ", and can mimic or hide a shift of births at the health section's cut-off"
    return index._replace(fault=fault)


def birth_months(domain: Domain, births: DatedBirths) -> Index | None:
    """The births of the commonest month, per 100 of an average month.

    The month of the interview is a candidate too: an age given in whole years puts a birth there.
    """
    # The month of the interview itself is only half over.
    earlier = births.months_ago > 0
    mother, month = births.mother[earlier], (births.date[earlier] - 1) % MONTHS + 1
    commonest = int(np.bincount(month, minlength=1).argmax())
    candidates = {
        calendar.month_name[commonest]: month == commonest,
        "the month of the interview": births.months_ago[earlier] % MONTHS == 0,
    }
    name = max(candidates, key=lambda name: candidates[name].sum())
    terms = [(MONTHS * candidates[name], 1.0), (np.ones(len(mother)), -1.0)]
    index = product_index("heaping_birth_months", domain, mother, terms, name)
    if index is None or not index.is_beyond(MONTH_LIMIT, LEVEL / MONTHS):
        return index
    fault = (
        f"births are heaped on {name}, which has {index.estimate:.0f} for every 100 in an average month; "
        "many dates are guesses, and intervals will heap on whole years"
    )
    return index._replace(fault=fault)
