"""Progression ratios from counts of women, and the Brass-Juarez projection (the paper's equation 1)."""

import numpy as np
from jaxtyping import Float

from fertjax.cohorts.samples import TOP


def reached(
    by_parity: Float[np.ndarray, "*batch 7"], later_births: Float[np.ndarray, " *batch"]
) -> Float[np.ndarray, "*batch 8"]:
    """The women with at least 0, 1 ... 6 children, and then their births from the sixth on."""
    at_least = np.cumsum(by_parity[..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate([at_least, later_births[..., None]], axis=-1)


def ratios(totals: Float[np.ndarray, "*batch 8"]) -> Float[np.ndarray, "*batch factor"]:
    """The six progression ratios, and the births from the sixth on per woman who has six."""
    return divided(totals[..., 1:], totals[..., :-1])


def divided(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)


def project(
    now: Float[np.ndarray, "*batch group factor"], earlier: Float[np.ndarray, "*batch group factor"]
) -> Float[np.ndarray, "*batch group-1 factor"]:
    """The completed ratios of all age groups but the last, which is the oldest and counts as complete.

    `earlier` holds each group's ratios five years before the survey, at the age that the next younger group
    has now: PPR(30-34, t+10) = PPR(40-44, t) * PPR(35-39, t)/PPR(40-44, t-5) * PPR(30-34, t)/PPR(35-39, t-5).
    """
    change = divided(now[..., :-1, :], earlier[..., 1:, :])
    return now[..., -1:, :] * np.cumprod(change[..., ::-1, :], axis=-2)[..., ::-1, :]


def as_factors(found: Float[np.ndarray, "*batch factor"]) -> Float[np.ndarray, "*batch factor"]:
    """Put the mean parity of the class 6+ in the last place."""
    return found + (TOP - 1) * (np.arange(TOP + 1) == TOP)


def bounded(factors: Float[np.ndarray, "*batch factor"], cap: int) -> Float[np.ndarray, "*batch factor"]:
    """Keep ratios from 0 to 1, and the mean from 6 to the cap, which a projection or a smooth may leave."""
    return np.clip(factors, [0] * TOP + [TOP], [1] * TOP + [cap])


def steadied(draws: Float[np.ndarray, "draw *rest"]) -> Float[np.ndarray, "draw *rest"]:
    """A replicate that drew nobody at some parity takes the estimate there, which is draw 0."""
    return np.where(np.isnan(draws) | np.isnan(draws[:1]), draws[:1], draws)
