"""The paper's indicators of each change between cohorts, and the pattern that they trace."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.cohorts.progression import safe_divide
from fertjax.cohorts.samples import FACTORS

PATTERNS = ("CD", "CDm", "CU", "GD", "GU", "other")
NO_DECLINE = len(PATTERNS)
ROUNDING = 1e-12
MAIN_SHARE = 0.6
LEAST_SHIFT = 1.0
"""The parities by which the modal parity must move, over the whole decline, to have a direction."""


class Indicators(NamedTuple):
    """Each is NaN where total fertility did not fall."""

    modal_parity: Float[np.ndarray, " *batch"]
    cv: Float[np.ndarray, " *batch"]


class Classification(NamedTuple):
    """For each draw. `pattern` is an index into `PATTERNS`, or `NO_DECLINE`.

    `start`, `end` and `trough` are indices of cohorts; the onset is the change into `start + 1`.
    """

    pattern: Int[np.ndarray, " draw"]
    start: Int[np.ndarray, " draw"]
    end: Int[np.ndarray, " draw"]
    decline: Float[np.ndarray, " draw"]
    onset_parity: Float[np.ndarray, " draw"]
    onset_cv: Float[np.ndarray, " draw"]
    shift: Float[np.ndarray, " draw"]
    trough: Int[np.ndarray, " draw"]
    trough_cv: Float[np.ndarray, " draw"]


def _falls(contributions: Float[np.ndarray, "*batch factor"]) -> Float[np.ndarray, "*batch factor"]:
    """What each parity takes from total fertility, with rises set to zero."""
    fell = contributions.sum(axis=-1, keepdims=True) < -ROUNDING
    return np.where(fell, np.maximum(-contributions, 0), np.nan)


def change_indicators(contributions: Float[np.ndarray, "*batch factor"]) -> Indicators:
    """The parity with the largest fall (the higher in a tie), and the CV of the seven parities' falls."""
    falls = _falls(contributions)
    cv = falls.std(axis=-1, ddof=1) / falls.mean(axis=-1)
    largest = falls >= falls.max(axis=-1, keepdims=True) * (1 - 1e-9)
    return Indicators(np.where(np.isnan(cv), np.nan, FACTORS - 1 - largest[..., ::-1].argmax(axis=-1)), cv)


def main_parities(contributions: Float[np.ndarray, "*batch factor"]) -> Float[np.ndarray, " *batch"]:
    """The fewest parities that together make 60% of the falls."""
    running = np.cumsum(-np.sort(-_falls(contributions), axis=-1), axis=-1)
    short = running < (MAIN_SHARE - ROUNDING) * running[..., -1:]
    return np.where(np.isnan(running[..., -1]), np.nan, short.sum(axis=-1) + 1)


def main_decline(total: Float[np.ndarray, "draw cohort"]) -> tuple[np.ndarray, np.ndarray]:
    """The two cohorts between which total fertility falls furthest, without level years at either end."""
    cohorts = np.arange(total.shape[1])
    drop = np.nan_to_num(np.fmax.accumulate(total, axis=1) - total)
    end = (drop >= drop.max(axis=1, keepdims=True) - ROUNDING).argmax(axis=1)
    before = np.where(cohorts <= end[:, None], np.nan_to_num(total, nan=-1), -1)
    highest = before >= before.max(axis=1, keepdims=True) - ROUNDING
    return cohorts[-1] - highest[:, ::-1].argmax(axis=1), end


def classify_decline(
    total: Float[np.ndarray, "draw cohort"], indicators: Indicators, *, upper: int, min_decline: float
) -> Classification:
    """The pattern of each draw's main decline. `indicators` describe the change into each cohort."""
    draws, cohorts = np.arange(len(total)), np.arange(total.shape[1])
    start, end = main_decline(total)
    within = (cohorts > start[:, None]) & (cohorts <= end[:, None]) & ~np.isnan(indicators.cv)
    onset = within.argmax(axis=1)
    trough = np.where(within, indicators.cv, np.inf).argmin(axis=1)
    shift = _shift(indicators.modal_parity, -np.diff(total, axis=1, prepend=np.nan), within)
    parity, cv = indicators.modal_parity[draws, onset], indicators.cv[draws, onset]
    pattern = pattern_of(parity, cv, shift, upper)
    decline = total[draws, start] - total[draws, end]
    pattern = np.where(within.any(axis=1) & (decline >= min_decline - ROUNDING), pattern, NO_DECLINE)
    trough_cv = indicators.cv[draws, trough]
    return Classification(pattern, start, end, decline, parity, cv, shift, trough, trough_cv)


def pattern_of(onset_parity: np.ndarray, onset_cv: np.ndarray, shift: np.ndarray, upper: int) -> np.ndarray:
    """The index into `PATTERNS`, from an onset and the path that the modal parity then takes."""
    concentrated = onset_cv > 1
    down, up = shift <= ROUNDING - LEAST_SHIFT, shift >= LEAST_SHIFT - ROUNDING
    rules = {
        "CD": concentrated & down & (onset_parity >= upper),
        "CDm": concentrated & down,
        "CU": concentrated & up,
        "GD": down,
        "GU": up,
        "other": np.ones_like(down),
    }
    return np.select([rules[name] for name in PATTERNS], list(range(len(PATTERNS))))


def _shift(
    modal: Float[np.ndarray, "draw cohort"],
    fall: Float[np.ndarray, "draw cohort"],
    within: Bool[np.ndarray, "draw cohort"],
) -> Float[np.ndarray, " draw"]:
    """The slope of the modal parity on the share of the decline that has passed.

    Each cohort weighs as much as its fall, so the erratic mode of nearly level years decides nothing.
    """
    weight, modal = np.where(within, fall, 0), np.where(within, modal, 0)
    weight = safe_divide(weight, weight.sum(axis=1, keepdims=True))
    passed = np.cumsum(weight, axis=1) - weight / 2 - 0.5
    # The variance of a uniform share is 1/12, however few steps cut it.
    return 12 * (weight * passed * modal).sum(axis=1)
