"""The years that a population's histories cover, and the knots on which its trends are drawn."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.histories import year_of
from fertjax.survival.histories import Women

KNOTS = 10
"""A trend is linear between so many evenly spaced dates, and level beyond them."""
OUTLYING_WOMEN = 0.01
START_AGE, END_AGE = 30, 25
"""By default the oldest women are this old at the start, and the youngest at most this old at the end."""
YEARS_TO_WAIT = 3
"""Only some years after a birth can stopping be told from waiting, so the default end is this early."""
YEARS_OUTSIDE = 5
"""The knots reach so far beyond the default start and end, but not beyond the last interview."""
FEWEST_YEARS = 5
SLOPE_MEMORY = 20


class Timeline(NamedTuple):
    """`first` and `last` are the years of the outer knots. `start` and `end` are compared by default."""

    first: float
    last: float
    start: int
    end: int

    @classmethod
    def of(cls, women: Women) -> "Timeline":
        oldest, youngest = np.quantile(women.born, [OUTLYING_WOMEN, 1 - OUTLYING_WOMEN])
        latest = float(np.quantile(women.interview, 1 - OUTLYING_WOMEN))
        start = year_of(oldest) + START_AGE
        end = min(year_of(latest) - YEARS_TO_WAIT, year_of(youngest) + END_AGE)
        return cls(start - YEARS_OUTSIDE, min(float(in_years(latest)), end + YEARS_OUTSIDE), start, end)

    @property
    def spacing(self) -> float:
        """The years from one knot to the next."""
        return (self.last - self.first) / (KNOTS - 1)

    @property
    def knots(self) -> Float[np.ndarray, " knot"]:
        return np.linspace(self.first, self.last, KNOTS)

    def basis(self, years: Float[np.ndarray, "*date"]) -> Float[np.ndarray, "*date knot"]:
        """The weight of each knot in a trend's value."""
        return linear_basis(years, self.knots)

    def grid(self, count: int) -> Float[np.ndarray, " date"]:
        """The middles of so many equal spans of time, from the first knot to the last."""
        return self.first + (np.arange(count) + 0.5) * (self.last - self.first) / count

    def cell(self, months: Int[np.ndarray, "*date"], count: int) -> Int[np.ndarray, "*date"]:
        """The nearest place of that grid."""
        share = (in_years(months) - self.first) / (self.last - self.first)
        return np.clip(share * count, 0, count - 1).astype(np.int32)


def in_years(months: Float[np.ndarray, "*date"] | float) -> Float[np.ndarray, "*date"]:
    """The middle of a century month, as a year with a fraction."""
    return 1900 + (np.asarray(months) - 0.5) / 12


def linear_basis(
    x: Float[np.ndarray, "*x"], knots: Float[np.ndarray, " knot"]
) -> Float[np.ndarray, "*x knot"]:
    """The weights that interpolate linearly between the knots, and stay level beyond them."""
    return np.stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def slope_precision(
    timeline: Timeline, correlation: Float[np.ndarray, "series series"]
) -> Float[np.ndarray, "series*knot series*knot"]:
    """Of trends whose yearly slopes have a variance of 1, and are forgotten over `SLOPE_MEMORY` years."""
    gaps = timeline.spacing * np.abs(np.subtract.outer(np.arange(KNOTS - 1), np.arange(KNOTS - 1)))
    slopes = np.diff(np.eye(KNOTS), axis=0) / timeline.spacing
    return np.kron(
        np.linalg.inv(correlation), slopes.T @ np.linalg.solve(np.exp(-gaps / SLOPE_MEMORY), slopes)
    )


def level_precision(
    correlation: Float[np.ndarray, "series series"],
) -> Float[np.ndarray, "series*knot series*knot"]:
    """Of several trends, whose means over the knots have a variance of 1."""
    return np.kron(np.linalg.inv(correlation), np.full((KNOTS, KNOTS), KNOTS**-2.0))
