"""Progression ratios from counts of women, and the Brass-Juarez projection (the paper's equation 1)."""

import numpy as np
from jaxtyping import Float

from fertjax.cohorts.samples import TOP


def cumulative_counts(
    by_parity: Float[np.ndarray, "*batch 7"], later_births: Float[np.ndarray, " *batch"]
) -> Float[np.ndarray, "*batch 8"]:
    """The women with at least 0, 1 ... 6 children, and then their births from the sixth on."""
    at_least = np.cumsum(by_parity[..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate([at_least, later_births[..., None]], axis=-1)


def ratios(totals: Float[np.ndarray, "*batch 8"]) -> Float[np.ndarray, "*batch factor"]:
    """The six progression ratios, and the births from the sixth on per woman who has six."""
    return safe_divide(totals[..., 1:], totals[..., :-1])


def safe_divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def project(
    now: Float[np.ndarray, "*batch group factor"], earlier: Float[np.ndarray, "*batch group factor"]
) -> Float[np.ndarray, "*batch group-1 factor"]:
    """The completed ratios of all age groups but the last, which is the oldest and counts as complete.

    `earlier` holds each group's ratios five years before the survey, at the age that the next younger group
    has now: PPR(30-34, t+10) = PPR(40-44, t) * PPR(35-39, t)/PPR(40-44, t-5) * PPR(30-34, t)/PPR(35-39, t-5).
    """
    change = safe_divide(now[..., :-1, :], earlier[..., 1:, :])
    return now[..., -1:, :] * np.cumprod(change[..., ::-1, :], axis=-2)[..., ::-1, :]


def clip_factors(factors: Float[np.ndarray, "*batch factor"], cap: int) -> Float[np.ndarray, "*batch factor"]:
    """The ratios cut to 0-1, and the mean to 6-`cap`: a projection or a smooth may pass these limits."""
    return np.clip(factors, [0] * TOP + [TOP], [1] * TOP + [cap])


def as_factors(draws: Float[np.ndarray, "draw *rest"], cap: int) -> Float[np.ndarray, "draw *rest"]:
    """Draws of `ratios` as clipped factors, in which the last is the mean parity of the class 6+."""
    factors = clip_factors(np.concatenate([draws[..., :TOP], draws[..., TOP:] + (TOP - 1)], axis=-1), cap)
    # A replicate that drew no woman of some parity takes the estimate there, which is draw 0.
    return np.where(np.isnan(factors) | np.isnan(factors[:1]), factors[:1], factors)
