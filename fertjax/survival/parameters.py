"""The parameters of later births: their meaning, their bounds, their penalty, and where a search starts."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from fertjax.inference.arrays import AnyArray
from fertjax.survival.smoothing import Penalty, correlation
from fertjax.survival.timeline import KNOTS, Timeline, level_precision, slope_precision

PARITIES = 8
"""Stopping is free at each parity below this, and is one rate from this on."""
FECUNDABILITY_AGES = np.arange(15, 51, 5)
STERILITY_AGES = np.array([20, 28, 34, 38, 42, 46, 50])
RETURN_KNOTS = np.array([-1.2, -0.5, 0, 0.5])
"""Logs of the time since the birth over the median infecundity."""


class Biology(NamedTuple):
    """What is the same at all dates. Durations are in months."""

    log_fecundability: Any
    """The monthly rate of conceptions that end in a birth, at each of `FECUNDABILITY_AGES`."""
    log_sterility: Any
    """The yearly rate of leaving childbearing whatever the parity, at each of `STERILITY_AGES`."""
    frailty_sd: Any
    """Of the log of fecundability, between women."""
    log_return_slopes: Any
    """Of the log cumulative hazard of becoming fecund again in log time, between the `RETURN_KNOTS`."""
    first_infecundity: Any
    frailty_infecundity: Any
    """What the log of the infecundity gains after a first delivery, and loses for each SD of frailty."""
    log_wait: Any
    wait_sd: Any
    """A spacer's wait is lognormal."""
    frailty_spacing: Any
    """What the log odds of waiting lose per SD of frailty, as the same women tend to wait each time."""
    log_reconsider: Any
    """The mean time until a woman decides anew whether to postpone."""
    log_early_odds: Any
    """How much likelier she is to be postponing when she can first conceive again than later: after her first
    delivery, and after any other."""
    failure: Any
    """The fecundability that is left to a woman of 25 who has stopped or is postponing."""


class Behaviour(NamedTuple):
    """What changes. Each has a last axis of knots or of dates, or none for a single date."""

    log_infecundity: Any
    """The median months after a birth in which a mother cannot conceive."""
    spacing: Any
    """The share of mothers who wait."""
    postponement: Any
    """The share of those who decide anew that choose to postpone."""
    stopping: Any
    """By parity: minus the log of the share who go on after the birth."""


class Parameters(NamedTuple):
    biology: Biology
    behaviour: Behaviour

    def flat(self) -> Float[np.ndarray, " parameter"]:
        return np.concatenate([np.ravel(part) for part in (*self.biology, *self.behaviour)])

    @classmethod
    def of(cls, vector: Float[AnyArray, " parameter"]) -> "Parameters":
        """The inverse of `flat`, for any number of dates."""
        ends = np.cumsum([np.size(one.typical) for one in _BIOLOGY])
        biology = (
            vector[end - np.size(one.typical) : end].reshape(np.shape(one.typical))
            for one, end in zip(_BIOLOGY, ends, strict=True)
        )
        infecundity, spacing, postponement, *_ = trends = vector[CONSTANTS:].reshape(TRENDS, -1)
        return cls(Biology._make(biology), Behaviour(infecundity, spacing, postponement, trends[-PARITIES:]))


class _Range(NamedTuple):
    """A parameter's bounds, and the normal penalty that holds it where the data say nothing."""

    low: float
    high: float
    typical: Any
    sd: float
    yearly_sd: float = 0
    """Of a trend's slope."""


_BIOLOGY = Biology(
    log_fecundability=_Range(-8, 0, np.log([0.09, 0.11, 0.11, 0.10, 0.08, 0.06, 0.03, 0.01]), 0.7),
    log_sterility=_Range(-9, 2, np.log([0.006, 0.008, 0.02, 0.06, 0.2, 0.5, 1]), 1),
    frailty_sd=_Range(0.1, 1.2, 0.5, 0.2),
    log_return_slopes=_Range(-2, 2, np.log([1, 1.3, 1.6, 1.6, 1.4]), 0.4),
    first_infecundity=_Range(-1, 1, 0, 0.2),
    frailty_infecundity=_Range(0, 1, 0.1, 0.15),
    log_wait=_Range(np.log(20), np.log(54), np.log(32), 0.2),
    wait_sd=_Range(0.1, 0.5, 0.3, 0.1),
    frailty_spacing=_Range(0, 3, 0.3, 0.7),
    log_reconsider=_Range(np.log(6), np.log(120), np.log(40), 0.4),
    log_early_odds=_Range(-3, 2, np.zeros(2), 0.5),
    failure=_Range(0, 0.025, 0.005, 0.005),
)
_BEHAVIOUR = Behaviour(
    log_infecundity=_Range(np.log(1.5), np.log(30), np.log(10), 0.6, 0.005),
    spacing=_Range(0, 1, 0.2, 0.5, 0.02),
    postponement=_Range(0, 0.95, 0.1, 0.4, 0.012),
    stopping=_Range(0, 3, 0.1, 0.7, 0.012),
)
CONSTANTS = sum(np.size(one.typical) for one in _BIOLOGY)
TRENDS = len(_BEHAVIOUR) - 1 + PARITIES
AGE_CORRELATION, PARITY_CORRELATION = 0.8, 0.8
"""Between the penalties of neighbouring ages, and of neighbouring parities."""

STARTS = {
    "natural": {"spacing": 0.1, "postponement": 0.1, "stopping": 0.05},
    "stopping": {"spacing": 0.1, "postponement": 0.05, "stopping": 0.4, "log_reconsider": np.log(12)},
    "postponement": {"spacing": 0.1, "postponement": 0.5, "stopping": 0.02, "log_reconsider": np.log(72)},
    "spacing": {"spacing": 0.6, "postponement": 0.1, "stopping": 0.1},
}
"""Each search begins with one mechanism strong."""


def _vector(field: str, **given: float) -> Float[np.ndarray, " parameter"]:
    """One field of every parameter's `_Range`, but for the values that are given."""
    ranges = _BIOLOGY._asdict() | _BEHAVIOUR._asdict()
    shapes = {name: np.shape(one.typical) for name, one in _BIOLOGY._asdict().items()}
    shapes |= dict.fromkeys(Behaviour._fields, (KNOTS,)) | {"stopping": (PARITIES, KNOTS)}
    values = (
        np.broadcast_to(given.get(name, getattr(one, field)), shapes[name]) for name, one in ranges.items()
    )
    return np.concatenate([np.ravel(one) for one in values], dtype=float)


LOW, HIGH, TYPICAL = _vector("low"), _vector("high"), _vector("typical")


def starts(others: Float[np.ndarray, " parameter"] = TYPICAL) -> Float[np.ndarray, "start parameter"]:
    """What a start does not name is as in `others`."""
    named = np.array([_vector("typical", **dict.fromkeys(given, np.nan)) for given in STARTS.values()])
    return np.where(np.isnan(named), [_vector("typical", **given) for given in STARTS.values()], others)


def penalty(timeline: Timeline) -> Penalty:
    """It keeps the trends and the curves over age smooth."""
    levels = [
        np.linalg.inv(one.sd**2 * correlation(np.size(one.typical), AGE_CORRELATION)) for one in _BIOLOGY
    ]
    slopes = []
    for one, series in zip(_BEHAVIOUR, (1, 1, 1, PARITIES), strict=True):
        earlier, between_series = sum(map(len, levels)), correlation(series, PARITY_CORRELATION)
        levels.append(level_precision(between_series) / one.sd**2)
        own = slope_precision(timeline, between_series) / one.yearly_sd**2
        slopes.append(np.pad(own, (earlier, len(TYPICAL) - earlier - len(own))))
    return Penalty(TYPICAL, block_diag(*levels), np.array(slopes))


def at_date(timeline: Timeline, year: float) -> Float[np.ndarray, "constant+trend parameter"]:
    """The matrix that gives the parameters of one date."""
    return block_diag(np.eye(CONSTANTS), np.kron(np.eye(TRENDS), timeline.basis(np.array([year]))))
