"""Whether two surveys agree on the years that both have seen."""

import numpy as np
from jaxtyping import Float

from fertjax.data.histories import year_of
from fertjax.data.measures import FIRST_AGE, Domain, Window
from fertjax.data.quality.index import FEWEST, Index, degrees_of_freedom

MONTHS = 60
END_AGE = 40
LIMITS = (90, 110)


def overlap(earlier: Domain, later: Domain) -> Index | None:
    """Fertility in the five years before the earlier survey: by the later one, per 100 by the earlier.

    It is summed over the ages that both surveys saw throughout, which must be two five-year groups at least.
    """
    last_month = int(earlier.survey.interview.min()) - 1
    first_month = last_month - MONTHS + 1
    both = earlier, later
    youngest = max(last_month - int(domain.survey.born.max()) for domain in both) // 12
    oldest = min(first_month - int(domain.survey.born.min()) for domain in both) // 12
    lows = [low for low in range(FIRST_AGE, END_AGE, 5) if youngest <= low and low + 4 <= oldest]
    if len(lows) < 2:
        return None
    (before, error_before, _), (after, error_after, births) = (
        _partial_fertility(domain, first_month, last_month, lows) for domain in both
    )
    if not (before > 0 and after > 0 and len(births) >= FEWEST):
        return None
    estimate = 100 * after / before
    se = estimate * float(np.hypot(error_before / before, error_after / after))
    when = f"{year_of(first_month)}-{year_of(last_month)}"
    ages = f"ages {lows[0]}-{lows[-1] + 4}"
    detail = f"against {earlier.survey.survey}, {when}, {ages}"
    freedom = min(map(degrees_of_freedom, both))
    index = Index("overlap", estimate, se, len(births), births.sum(), freedom, detail)
    if not any(map(index.is_beyond, LIMITS)):
        return index
    fault = (
        f"it disagrees with {earlier.survey.survey} on {when}: {after:.2f} births per woman at {ages}, "
        f"against {before:.2f}. Misdated or omitted births, or different coverage, can pass for a trend"
    )
    return index._replace(fault=fault)


def _partial_fertility(
    domain: Domain, first_month: int, last_month: int, lows: list[int]
) -> tuple[float, float, Float[np.ndarray, " birth"]]:
    """Births per woman over these age groups, their standard error, and the weights of the births."""
    interview = domain.survey.interview.astype(int)
    window = Window(domain, interview - last_month, interview - first_month)
    rates = [window.rate(low, low + 5) for low in lows]
    women = np.flatnonzero(domain.members)
    se = domain.design.standard_error(women, 5 * np.sum([rate.influence for rate in rates], axis=0))
    births = np.repeat(domain.weight[women], window.births(lows[0], lows[-1] + 5).astype(int))
    return 5 * sum(rate.value for rate in rates), se, births
