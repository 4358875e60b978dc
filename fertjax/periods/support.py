"""What a class must rest on: a real decline, and enough births."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from fertjax.data.dating import PERIOD_YEARS, period_label
from fertjax.periods.pathways import PARITIES

TAIL = 0.025
FEWEST_LATER_BIRTHS = 100
"""In the first period and in the last, whose intervals the classes compare."""

FEWEST_HIGH_BIRTHS = 25
HIGH_PARITIES = slice(7, 10)
"""The curvature ratio, and so the class of stopping, needs the progression from these in the last period."""


class Periods(NamedTuple):
    """One population's periods, in order. What a table does not say is NaN.

    `displaced` is the share of a period's births that displacement may have moved across its edges.
    """

    start: Int[np.ndarray, " period"]
    padtfr: Float[np.ndarray, " period"]
    padtfr_se: Float[np.ndarray, " period"]
    extrapolated: Float[np.ndarray, " period"]
    displaced: Float[np.ndarray, " period"]
    births: Float[np.ndarray, "period parity"]


class Support(NamedTuple):
    """The columns of pathways.csv that say what its classes rest on, and then the faults that they show."""

    decline_start: float = np.nan
    decline_end: float = np.nan
    decline: float = np.nan
    decline_lo: float = np.nan
    decline_hi: float = np.nan
    decline_extrapolated: float = np.nan
    decline_displaced: float = np.nan
    passing_peak: float = np.nan
    p_no_decline: float = np.nan
    births_8_to_10: float = np.nan
    no_decline: str = ""
    few_births: str = ""
    few_high_births: str = ""
    cut_short: str = ""


FAULTS = ("no_decline", "few_births", "few_high_births", "cut_short")


def start_of_decline(padtfr: Float[np.ndarray, " period"]) -> int:
    """The highest period before the last, other than a passing peak, which tops both of its neighbours.

    Displaced and heaped births make such peaks. After a real rise, a neighbour is nearly as high.
    """
    is_passing = np.append(False, (padtfr[1:-1] > padtfr[:-2]) & (padtfr[1:-1] > padtfr[2:]))
    return int(np.where(is_passing | np.isnan(padtfr[:-1]), -np.inf, padtfr[:-1]).argmax())


def support_of(periods: Periods, min_decline: float) -> Support:
    """The fall to the last period, and the births behind the classes."""
    support = _decline(periods, min_decline)
    later = periods.births[[0, -1], 1:PARITIES].sum(axis=1)
    high = periods.births[-1, HIGH_PARITIES].sum()
    if later.min() < FEWEST_LATER_BIRTHS:
        which = ("first", "last")[int(later.argmin())]
        text = (
            f"the {which} period has too few later births ({later.min():.0f} of the {FEWEST_LATER_BIRTHS} "
            "needed)"
        )
        support = support._replace(few_births=f"no class: {text}")
    elif high < FEWEST_HIGH_BIRTHS:
        text = f"too few births of orders 8 to 10 ({high:.0f} of the {FEWEST_HIGH_BIRTHS} needed)"
        support = support._replace(few_high_births=f"no class of stopping: the last period has {text}")
    return support._replace(births_8_to_10=high)


def _decline(periods: Periods, min_decline: float) -> Support:
    candidates = len(periods.start) - 1
    if not candidates:
        return Support(no_decline="no decline can be seen in one period")
    ends = [start_of_decline(periods.padtfr), -1]
    fall = float(periods.padtfr[ends[0]] - periods.padtfr[-1])
    # Periods rest on different births, and barely covary.
    error = float(np.hypot(*periods.padtfr_se[ends])) or np.nan
    margin = -ndtri(TAIL) * error
    displaced = float(np.nansum(periods.displaced[ends] * periods.padtfr[ends]))
    peak = int(np.nan_to_num(periods.padtfr[:-1]).argmax())
    support = Support(
        decline_start=periods.start[ends[0]],
        decline_end=periods.start[-1],
        decline=fall,
        decline_lo=fall - margin,
        decline_hi=fall + margin,
        decline_extrapolated=periods.extrapolated[ends].max(),
        decline_displaced=displaced,
        passing_peak=periods.start[peak] if peak != ends[0] else np.nan,
        p_no_decline=ndtr((min_decline - fall + displaced) / error),
    )
    # The start was chosen for being high, which Bonferroni's correction allows for.
    noise = np.nan_to_num(-ndtri(TAIL / candidates) * error)
    if fall <= 0:
        reason = "no decline: total fertility is no lower in the last period"
    elif fall < min_decline:
        reason = (
            f"no decline: total fertility fell by {fall:.2f}, and a pathway needs {min_decline:g} "
            "(--min-decline)"
        )
    elif fall <= noise:
        reason = f"no decline beyond sampling error, though total fertility fell by {fall:.2f}"
    elif fall - displaced < max(min_decline, noise):
        reason = (
            f"no decline beyond displaced births, which can explain {displaced:.2f} of a fall of {fall:.2f}"
        )
    else:
        return support
    if peak != ends[0]:
        when = period_label(int(periods.start[peak]))
        reason += f"; a passing peak of {periods.padtfr[peak]:.1f} in {when} is set aside"
    return support._replace(no_decline=reason)


def displaced_shares(starts: Sequence[int], displacement: pd.DataFrame) -> Float[np.ndarray, " period"]:
    """For each period, the largest share of its births that one survey moved across its edges.

    `displacement` has the flagged rows of quality.csv. If a share s of a year's births moves, the index is
    100 (1 + s) / (1 - s). Those births cross an edge as far as it lies within a year of the cut-off.
    """
    index, cut_off = (displacement[name].to_numpy(float)[:, None] for name in ("estimate", "cut_off"))
    edges = np.array(starts), np.array(starts) + PERIOD_YEARS
    crossing = sum(np.maximum(1 - np.abs(cut_off - edge), 0) for edge in edges)
    return np.max((index - 100) / (index + 100) * crossing / PERIOD_YEARS, axis=0, initial=0)
