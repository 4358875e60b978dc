"""The bend of a curve over cohorts: a cubic smoothing spline, less its straight line.

The spline's prior makes the second derivative white noise. Over a range of cohorts, that is a sum of sine
waves with independent normal coefficients, whose sizes fall with the square of the frequency.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.runtime.errors import InputError

Cohorts = Float[np.ndarray, " cohort"]

YEARS_PER_WAVE = 5
FEWEST_WAVES, MOST_WAVES = 2, 12
LONGEST_SPAN = 500
GENERATION = 30
"""A curve's standard deviation is its typical distance from a straight line over this many years."""
NOISE_VARIANCE = 420 / GENERATION**3
"""Of the white noise, per year, at a standard deviation of 1."""


class Spline(NamedTuple):
    first: float
    last: float
    waves: int

    @classmethod
    def over(cls, cohorts: Cohorts) -> "Spline":
        first, last = float(cohorts.min()), float(cohorts.max())
        if (distinct := len(np.unique(cohorts))) < 3:
            raise InputError(
                f"--smooth needs at least 3 cohorts, and the inputs hold {distinct}; use --trend"
            )
        if last - first > LONGEST_SPAN:
            raise InputError(
                f"--smooth takes cohorts as years of birth, within {LONGEST_SPAN} years of each other; "
                f"these run from {first:g} to {last:g}"
            )
        return cls(first, last, min(max(ceil((last - first) / YEARS_PER_WAVE), FEWEST_WAVES), MOST_WAVES))

    def basis(self, cohorts: Cohorts) -> Float[np.ndarray, "wave cohort"]:
        """Each wave, for a coefficient of 1. Beyond the range it goes straight on."""
        span, number = self.last - self.first, np.arange(1, self.waves + 1)[:, None]
        time, frequency = (cohorts - self.first) / span, np.pi * number
        inside = time.clip(0, 1)
        wave = np.sin(frequency * inside) + frequency * np.cos(frequency * inside) * (time - inside)
        best_line = np.where(number % 2, 2, -12 * (time - 0.5)) / frequency
        return np.sqrt(2 * NOISE_VARIANCE * span**3) / frequency**2 * (wave - best_line)

    def years_beyond(self, cohorts: Cohorts) -> Cohorts:
        return np.abs(cohorts - cohorts.clip(self.first, self.last))

    def variance_beyond(self, cohorts: Cohorts) -> Cohorts:
        """Of the further bending outside the range, at a standard deviation of 1."""
        return NOISE_VARIANCE * self.years_beyond(cohorts) ** 3 / 3
