"""The diagnostics of the paper's Table 2 and the classes of its Table 3, by the rules of the authors' code.

Every function takes any leading axes, so the estimates and their draws go through the same code.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

HIGH_FERTILITY = 6
PARITIES = 10
FEWEST_TO_REFIT = 3
STOPPING = ("curtailment", "mixed", "limiting")
POSTPONEMENT = ("substantial", "some", "little")
LABELS = {
    "ppr_drop": ("Smaller", "Similar", "Larger"),
    "curvature": ("Convex", "Concave", "Very concave"),
    "median_rise": ("<3", "3-6", "6-12", "12+"),
    "median_last": ("<42", "42-48", "48+"),
    "long_intervals": ("Rises", "Constant", "Drops"),
    "short_intervals": ("Rises", "Drops", "Large drop"),
    "stopping": STOPPING,
    "postponement": POSTPONEMENT,
    "spacing": (0, 1),
}
UNDEFINED = -1
Values = dict[str, Float[np.ndarray, "*draw population"]]


class IndicatorSeries(NamedTuple):
    """One population's indicators, from its first period to its last. `ppr` is for parities 0 to 9."""

    padtfr: Float[np.ndarray, "*draw period"]
    median_closed: Float[np.ndarray, "*draw period"]
    B30: Float[np.ndarray, "*draw period"]
    B60: Float[np.ndarray, "*draw period"]
    b60_60: Float[np.ndarray, "*draw period"]
    ppr: Float[np.ndarray, "*draw period parity"]

    @classmethod
    def missing(cls) -> "IndicatorSeries":
        """The series of a population without estimates."""
        return cls._make([*np.full((5, 1), np.nan), np.full((1, PARITIES), np.nan)])


class ReferenceLines(NamedTuple):
    """Intercept and slope of the drop in 60b60 on that in B(60), and of that in B(30) on that in 30b30."""

    long: tuple[Any, Any]
    short: tuple[Any, Any]


PAPER_LINES = ReferenceLines(long=(0.048140, -0.142300), short=(0.127662, 0.489583))


def statistics_of(series: IndicatorSeries) -> dict[str, Float[np.ndarray, "*draw"]]:
    """The statistics that need no other population. One period shows no change, so it gives none."""
    has_trend = series.padtfr.shape[-1] > 1

    def drop(values: np.ndarray) -> np.ndarray:
        return np.where(has_trend, values[..., 0] - values[..., -1], np.nan)

    def drop_from_peak(values: np.ndarray) -> np.ndarray:
        return np.where(has_trend, values.max(axis=-1) - values[..., -1], np.nan)

    low, high = (drop_from_peak(series.ppr[..., k : k + 4].prod(axis=-1)) for k in (0, 4))
    last = series.ppr[..., -1, :]
    fourth, eighth = ((last[..., k - 1] + 2 * last[..., k] + last[..., k + 1]) / 4 for k in (4, 8))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "tfr": series.padtfr[..., -1],
            "drop_ppr0_4": low,
            "drop_ppr4_8": high,
            "ppr_gap": high - low,
            "ppr0_less_ppr4": last[..., 0] - fourth,
            "ppr4_less_ppr8": fourth - eighth,
            "curvature_ratio": (last[..., 0] - fourth) / (fourth - eighth),
            "median_rise_months": drop_from_peak(-series.median_closed),
            "median_last_months": series.median_closed[..., -1],
            "drop_B60": drop(series.B60),
            "drop_b60_60": drop(series.b60_60),
            "drop_B30": drop(series.B30),
            "drop_b30_30": drop(1 - (1 - series.B60) / (1 - series.B30)),
        }


def refitted_lines(values: Values) -> ReferenceLines:
    """The least-squares lines. That of long intervals uses only the populations that can be classified."""

    def line(x: np.ndarray, y: np.ndarray, among: Any) -> tuple[Any, Any]:
        used = among & np.isfinite(x + y)
        count = used.sum(axis=-1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_x = np.sum(x, -1, where=used, keepdims=True) / count
            mean_y = np.sum(y, -1, where=used, keepdims=True) / count
            cross = np.sum((x - mean_x) * y, -1, where=used, keepdims=True)
            square = np.sum((x - mean_x) ** 2, -1, where=used, keepdims=True)
            slope = np.where((count >= FEWEST_TO_REFIT) & (square > 1e-20), cross / square, np.nan)
        return mean_y - slope * mean_x, slope

    return ReferenceLines(
        line(values["drop_B60"], values["drop_b60_60"], values["tfr"] < HIGH_FERTILITY),
        line(values["drop_b30_30"], values["drop_B30"], True),
    )


def with_residuals(values: Values, lines: ReferenceLines) -> Values:
    """The values, and the two residuals that compare a population with others."""
    return values | {
        "resid_long": values["drop_b60_60"] - lines.long[0] - lines.long[1] * values["drop_B60"],
        "resid_short": values["drop_B30"] - lines.short[0] - lines.short[1] * values["drop_b30_30"],
    }


def categorise(values: Values) -> dict[str, np.ndarray]:
    """For each column of `LABELS`, the code (index) of each population's label, or `UNDEFINED`."""
    gap, ratio = values["ppr_gap"], values["curvature_ratio"]
    rise, last = values["median_rise_months"], values["median_last_months"]
    long, short = values["resid_long"], values["resid_short"]

    def binned(value: np.ndarray, cuts: list[float], right: bool = False) -> np.ndarray:
        return np.where(np.isnan(value), UNDEFINED, np.digitize(value, cuts, right))

    # A curve that turns up again at high parities has a negative ratio, and is very concave.
    curvature = np.array([UNDEFINED, 2, 0, 1, 2, UNDEFINED])[np.digitize(ratio, [-20, 0, 1, 3, 30])]
    rises, drops, spacing = long < -0.05, long >= 0.01, short > 0.125
    substantial = (rise >= 12) | (last >= 48) | ((rise >= 6) & (last >= 42) & rises)
    little = (
        ((rise < 3) & (last < 42) & ~rises)
        | ((rise >= 3) & (rise < 6) & drops)
        | (spacing & drops)
        | (spacing & (rise < 6) & ~rises)
    )
    postponement = np.select([np.isnan(rise + long + short), substantial, little], [UNDEFINED, 0, 2], 1)
    fell = values["tfr"] < HIGH_FERTILITY
    return {
        "ppr_drop": np.select([gap > 0.1, gap < -0.1, np.isnan(gap)], [2, 0, UNDEFINED], 1),
        "curvature": curvature,
        "median_rise": binned(rise, [3, 6, 12]),
        "median_last": binned(last, [42, 48]),
        "long_intervals": binned(long, [-0.05, 0.01]),
        "short_intervals": binned(short, [0, 0.125], right=True),
        "stopping": np.where(fell, curvature, UNDEFINED),
        "postponement": np.where(fell, postponement, UNDEFINED),
        "spacing": np.where(fell & ~np.isnan(short), spacing, UNDEFINED),
    }


def class_number(codes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The cell of Table 3 as the authors number it, from 1 to 18, or 0."""
    stopping, postponement, spacing = codes["stopping"], codes["postponement"], codes["spacing"]
    return np.where((stopping >= 0) & (postponement >= 0), 9 * spacing + 3 * stopping + postponement + 1, 0)
