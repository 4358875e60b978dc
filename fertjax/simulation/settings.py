"""The settings of a simulated population, and their values at a date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.dating import january_of
from fertjax.runtime.errors import InputError

Trend = float | Mapping[Any, float]
"""A number that is constant, or given for some years: linear between them, and level beyond."""

MECHANISMS = {
    "first_births": ("union_age", "childlessness", "first_postponement"),
    "stopping": ("stopping", "targets"),
    "curtailment": ("curtailment",),
    "postponement": ("postponement",),
    "spacing": ("spacing",),
    "breastfeeding": ("postpartum_months", "infant_mortality"),
}
"""Every setting that can change over time, under the mechanism to which its effect is attributed."""

MOST_TARGET = 20
_TRENDS = {name for names in MECHANISMS.values() for name in names}
_RANGES = {
    "spacing_months": (0, 120),
    "spacing_spread": (0, 2),
    "postponement_months": (1, 600),
    "fecundability": (0.001, 1),
    "heterogeneity": (0, 2),
    "decline_age": (12, 49),
    "sterility_age": (20, 100),
    "postpartum_months": (0, 60),
    "union_age": (12, 40),
    "union_end": (0, 0.2),
    "remarriage_months": (1, 600),
    "urban_share": (0.01, 0.99),
    "urban_lead": (-50, 50),
    "cluster_spread": (0, 20),
}


@dataclass(frozen=True)
class Settings:
    """docs/simulation.md explains each. Those that `_RANGES` does not list are shares."""

    stopping: Trend = 0
    targets: Sequence[float] | Mapping[Any, Sequence[float]] = (0.05, 0.5, 0.3, 0.15)
    curtailment: Trend = 0
    postponement: Trend = 0
    postponement_months: float = 48
    spacing: Trend = 0
    spacing_months: float = 30
    failure: float = 0
    fecundability: float = 0.11
    heterogeneity: float = 0.5
    decline_age: float = 27
    sterile: float = 0.025
    sterility_age: float = 41
    postpartum_months: Trend = 14
    union_age: Trend = 19
    never_in_union: float = 0.015
    twins: float = 0.015
    child_mortality: float = 0.1
    urban_share: float = 0.3
    urban_lead: float = 8
    cluster_spread: float = 4
    # At their defaults, those below draw no random number, so that a seed keeps its women.
    childlessness: Trend = 0
    first_postponement: Trend = 0
    spacing_spread: float = 0
    union_end: float = 0
    remarriage: float = 0.7
    remarriage_months: float = 30
    pregnancy_loss: float = 0
    infant_mortality: Trend = 0
    displacement: float = 0
    age_heaping: float = 0
    date_heaping: float = 0
    omission: float = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, given = field.name, getattr(self, field.name)
            values = [given]
            if name in _TRENDS and isinstance(given, Mapping) and given:
                for year in given:
                    _within(f"a year of {name}", _year(year), 1800, 2200)
                values = list(given.values())
            for value in values:
                if name == "targets":
                    _check_targets(value)
                else:
                    _within(name, value, *_RANGES.get(name, (0, 1)))

    def level(self, name: str, month: Float[np.ndarray, " woman"]) -> Float[np.ndarray, " woman"]:
        """A setting's value in these century months."""
        months, values = self._by_month[name]
        return np.interp(month, months, values)

    def target(
        self, rank: Float[np.ndarray, " woman"], month: Float[np.ndarray, " woman"]
    ) -> Int[np.ndarray, " woman"]:
        """The target at each woman's quantile of the targets of her month."""
        months, at_most = self._by_month["targets"]
        target = np.ones(len(rank), int)
        for shares in at_most.T[:-1]:
            target += rank >= np.interp(month, months, shares)
        return target

    def changes(self, mechanism: str) -> bool:
        """Whether any of a mechanism's settings is given by year."""
        return any(isinstance(getattr(self, name), Mapping) for name in MECHANISMS[mechanism])

    @cached_property
    def _by_month(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each trend's months and values. Those of `targets` are the shares who want at most 1, 2, 3 ..."""
        trends = {}
        for name in _TRENDS:
            trend = getattr(self, name)
            by_year = (
                {_year(year): one for year, one in trend.items()}
                if isinstance(trend, Mapping)
                else {1900: trend}
            )
            values = [by_year[year] for year in sorted(by_year)]
            trends[name] = (
                january_of(sorted(by_year)),
                _cumulative(values) if name == "targets" else np.array(values, float),
            )
        return trends


def _cumulative(lists: Sequence[Sequence[float]]) -> Float[np.ndarray, "year target"]:
    most = max(map(len, lists))
    at_most = np.cumsum([np.pad(shares, (0, most - len(shares))) for shares in lists], axis=1)
    return np.asarray(at_most / at_most[:, -1:])


def _year(key: Any) -> Any:
    """The keys of TOML and JSON are text."""
    return int(key) if isinstance(key, str) and key.isdecimal() and len(key) == 4 else key


def _check_targets(shares: Any) -> None:
    if not isinstance(shares, list | tuple) or not 1 <= len(shares) <= MOST_TARGET:
        raise InputError(f"targets lists the shares who aim at 1, 2, 3 ... children, up to {MOST_TARGET}")
    if abs(sum(_within("targets", share, 0, 1) for share in shares) - 1) > 1e-6:
        raise InputError(f"targets must sum to 1, not {sum(shares):g}")


def _within(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} takes a number from {low:g} to {high:g}, not {value!r}")
    return float(value)
