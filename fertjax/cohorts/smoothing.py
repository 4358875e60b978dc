"""Join a population's samples into one series of single-year cohorts: average, interpolate, smooth.

Each step is linear, so a matrix serves every bootstrap replicate.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.cohorts.progression import clip_factors
from fertjax.cohorts.samples import FACTORS, TOP, CohortSample
from fertjax.cohorts.settings import PAPER_SPAN, Settings
from fertjax.runtime.errors import InputError

MOST_YEARS = 300
TREND_YEARS = 10
RARE = 0.05
"""Where fewer than this share of a cohort reach a parity, its unknown ratio is held at the last known one."""


class CohortSeries(NamedTuple):
    """`factors` is what total fertility is made from, and is NaN throughout a cohort that has none.

    The draws are the estimate, the replicates, and last the estimate at half the span.
    `values` lacks the ratios that were only held level. `used` marks the samples' points that went in, and
    `last_observed` is each factor's youngest cohort that needed no projection.
    """

    cohort: Int[np.ndarray, " cohort"]
    values: Float[np.ndarray, "draw cohort factor"]
    factors: Float[np.ndarray, "draw cohort factor"]
    used: Bool[np.ndarray, "point factor"]
    last_observed: Float[np.ndarray, " factor"]
    span: float


@lru_cache(maxsize=128)
def lowess_matrix(size: int, span: float) -> Float[np.ndarray, "size size"]:
    """Cleveland's running line with tricube weights and no robustness steps, for equally spaced points."""
    neighbours = int(span * size + 1e-10)
    if neighbours < 4:  # The farthest has no weight, and a line passes through the other two.
        return np.eye(size)
    offset = np.arange(size) - np.arange(size)[:, None]
    reach = np.sort(np.abs(offset), axis=1)[:, neighbours - 1, None]
    weight = np.clip(1 - (np.abs(offset) / reach) ** 3, 0, None) ** 3
    weight /= weight.sum(axis=1, keepdims=True)
    centre = (weight * offset).sum(axis=1, keepdims=True)
    spread = (weight * (offset - centre) ** 2).sum(axis=1, keepdims=True)
    return weight * (1 - centre * (offset - centre) / spread)


def interpolation_matrix(
    points: Float[np.ndarray, " point"], at: Float[np.ndarray, " cohort"]
) -> Float[np.ndarray, "cohort point"]:
    """Weights that average each cohort's points and interpolate linearly, level beyond the ends."""
    cohorts, inverse, count = np.unique(points, return_inverse=True, return_counts=True)
    lines = np.stack([np.interp(at, cohorts, unit) for unit in np.eye(len(cohorts))], axis=1)
    return lines[:, inverse] / count[inverse]


def _extrapolate(known: Float[np.ndarray, "known point"], before: int, after: int) -> np.ndarray:
    """Extrapolate a series from each end, with the slope of its nearest years: ten, or twice the gap."""

    def beyond(rows: np.ndarray, gap: int) -> np.ndarray:
        near = rows[-1 - max(TREND_YEARS, 2 * gap) :]
        time = np.arange(len(near)) - (len(near) - 1) / 2
        slope = time @ near / (time @ time or 1)
        return rows[-1] + np.arange(1, gap + 1)[:, None] * slope

    return np.vstack([beyond(known[::-1], before)[::-1], known, beyond(known, after)])


def smooth_series(samples: Sequence[CohortSample], settings: Settings) -> CohortSeries:
    """A population's series. It has replicates only if all its samples have them."""
    points = np.concatenate([sample.cohort for sample in samples])
    if np.ptp(points) > MOST_YEARS:
        raise InputError(
            f"{samples[0].population.name}: its cohorts run from {points.min():g} to {points.max():g}, past "
            f"the limit of {MOST_YEARS} years; is one mistyped?"
        )
    draws = min(len(sample.values) for sample in samples)
    estimates = np.concatenate([sample.values[:draws] for sample in samples], axis=1)
    projected = np.concatenate([sample.projected for sample in samples])
    used = _usable(estimates[0], np.concatenate([sample.women for sample in samples]), settings.min_women)
    last_observed = np.where(used & ~projected[:, None], points[:, None], -np.inf).max(axis=0)
    # The paper's mean of the class 6+ is an observed one, so a projected mean only carries it further.
    used[:, TOP] &= ~projected | (points > last_observed[TOP])
    first, last = int(np.ceil(points.min())), int(np.floor(points.max()))
    cohort = np.arange(min(first, last), last + 1)
    span = _span(samples, points, settings)
    values = np.full((draws + 1, len(cohort), FACTORS), np.nan)
    known = np.zeros((len(cohort), FACTORS), bool)
    for factor in np.flatnonzero(used.any(axis=0)):
        cohorts = points[used[:, factor]]
        inside = (cohort >= min(np.ceil(cohorts.min()), np.floor(cohorts.max()))) & (cohort <= cohorts.max())
        if not inside.any():
            continue
        matrix = interpolation_matrix(cohorts, cohort[inside])
        margins = int(inside.argmax()), int(inside[::-1].argmax())
        if factor == TOP:
            matrix, inside = _extrapolate(matrix, *margins), np.ones(len(cohort), bool)
            margins = 0, 0
        crude = estimates[:, used[:, factor], factor] @ matrix.T
        half_span = lowess_matrix(len(matrix), span / 2) @ crude[0]
        smooth = np.vstack([crude @ lowess_matrix(len(matrix), span).T, half_span])
        smooth = smooth if factor == TOP else _rescale_overshoot(smooth)
        values[..., factor], known[:, factor] = np.pad(smooth, ((0, 0), margins), mode="edge"), inside
    values = clip_factors(values, max(sample.cap for sample in samples))
    factors = _complete_factors(values, known)
    return CohortSeries(cohort, np.where(known, values, np.nan), factors, used, last_observed, span)


def _rescale_overshoot(ratios: Float[np.ndarray, "draw cohort"]) -> Float[np.ndarray, "draw cohort"]:
    """Rescale a smooth that overshoots 1 linearly, from [low, high] to [low, 1].

    Cutting it off would level its first years, and so erase that parity from the onset of the decline.
    """
    low, high = ratios.min(axis=1, keepdims=True), ratios.max(axis=1, keepdims=True)
    return ratios - np.maximum(high - 1, 0) * (ratios - low) / np.maximum(high - low, 1e-12)


def _usable(estimates: np.ndarray, women: np.ndarray, fewest: int) -> Bool[np.ndarray, "point factor"]:
    """The values with enough women behind them; or all of a parity's, if none has."""
    enough = ~np.isnan(estimates) & (women >= fewest)
    return np.where(enough.any(axis=0), enough, ~np.isnan(estimates))


def _span(samples: Sequence[CohortSample], points: np.ndarray, settings: Settings) -> float:
    """A table with one ratio for every single year is a series already, and by default is not smoothed."""
    if settings.span is not None:
        return float(settings.span)
    is_series = all(sample.source == "table" for sample in samples) and (np.diff(np.sort(points)) == 1).all()
    return 0.0 if is_series else PAPER_SPAN


def _complete_factors(values: np.ndarray, known: np.ndarray) -> Float[np.ndarray, "draw cohort factor"]:
    """The factors, or NaN for a cohort in which an unknown one concerns more than a few women."""
    absent = np.isnan(values[0])
    filled = np.where(absent, [0] * TOP + [TOP], values)
    reaching = np.cumprod(np.c_[np.ones(len(known)), filled[0, :, :TOP]], axis=1)
    harmless = known | (reaching <= np.where(absent, 1e-12, RARE))
    return np.where(harmless.all(axis=1, keepdims=True), filled, np.nan)
