"""The settings of a simulated population, and the named scenarios."""

import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.runtime.errors import InputError

Trend = float | Mapping[Any, float]
"""A share that is constant, or given for some years: linear between them, and level beyond."""

MECHANISMS = ("stopping", "curtailment", "postponement", "spacing")
MAX_SETTINGS_BYTES = 1 << 20
MAX_DOTS = 5_000
SCENARIOS: dict[str, dict[str, Any]] = {
    "constant": {},
    "stopping": {"stopping": {1970: 0, 2010: 0.8}},
    "curtailment": {"curtailment": {1970: 0, 2010: 0.25}},
    "postponement": {"postponement": {1970: 0, 2010: 0.7}},
    "spacing": {"spacing": {1970: 0, 2010: 0.9}},
    "mixed": {
        "stopping": {1970: 0, 2010: 0.4},
        "curtailment": {1970: 0, 2010: 0.1},
        "postponement": {1970: 0, 2010: 0.35},
        "spacing": {1970: 0, 2010: 0.45},
    },
}
_RANGES = {
    "spacing_months": (0, 120),
    "postponement_months": (1, 600),
    "fecundability": (0.001, 1),
    "heterogeneity": (0, 2),
    "decline_age": (12, 49),
    "sterility_age": (20, 100),
    "postpartum_months": (0, 60),
    "union_age": (12, 40),
    "urban_share": (0.01, 0.99),
    "urban_lead": (-50, 50),
    "cluster_spread": (0, 20),
}


@dataclass(frozen=True)
class Settings:
    """docs/simulation.md explains each. Those that `_RANGES` does not list are shares."""

    stopping: Trend = 0
    targets: Sequence[float] = (0.05, 0.5, 0.3, 0.15)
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
    postpartum_months: float = 14
    union_age: float = 19
    never_in_union: float = 0.015
    twins: float = 0.015
    child_mortality: float = 0.1
    urban_share: float = 0.3
    urban_lead: float = 8
    cluster_spread: float = 4

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name == "targets":
                if not isinstance(value, list | tuple) or not 1 <= len(value) <= 20:
                    raise InputError("targets lists the shares who aim at 1, 2, 3 ... children, up to 20")
                if abs(sum(_within("targets", share, 0, 1) for share in value) - 1) > 1e-6:
                    raise InputError(f"targets must sum to 1, not {sum(value):g}")
            elif field.name in MECHANISMS and isinstance(value, Mapping) and value:
                for year, share in value.items():
                    _within(f"a year of {field.name}", _year(year), 1800, 2200)
                    _within(field.name, share, 0, 1)
            else:
                _within(field.name, value, *_RANGES.get(field.name, (0, 1)))

    def share(self, mechanism: str, month: Float[np.ndarray, " woman"]) -> Float[np.ndarray, " woman"]:
        """A mechanism's strength in these century months. Its year Y is January of Y."""
        trend = getattr(self, mechanism)
        points = trend.items() if isinstance(trend, Mapping) else [(1900, trend)]
        years, shares = np.array(sorted((_year(year), share) for year, share in points), float).T
        return np.interp(month, 12 * (years - 1900) + 1, shares)


def _year(key: Any) -> Any:
    """The keys of TOML and JSON are text."""
    return int(key) if isinstance(key, str) and key.isdecimal() and len(key) == 4 else key


def _within(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} takes a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def settings_of(scenario: str | os.PathLike[str] | Mapping[str, Any]) -> Settings:
    """Return the settings of a named scenario, a TOML or JSON file, or a mapping, which may name a `base`."""
    if isinstance(scenario, str) and scenario in SCENARIOS:
        return Settings(**SCENARIOS[scenario])
    if not isinstance(scenario, Mapping):
        given = _load(scenario)
        try:
            return settings_of(given)
        except InputError as error:
            raise InputError(f"{scenario}: {error}") from error
    given = dict(scenario)
    base = given.pop("base", "constant")
    valid = [field.name for field in fields(Settings)]
    if not isinstance(base, str) or base not in SCENARIOS:
        raise InputError(f"base takes one of {', '.join(SCENARIOS)}; not {base!r}")
    for name in given:
        if name not in valid:
            raise InputError(f"there is no setting {name!r}; the settings are base, {', '.join(valid)}")
    return Settings(**SCENARIOS[base] | given)


def _load(name: Any) -> dict[str, Any]:
    if not isinstance(name, str | os.PathLike) or not os.path.exists(name):  # noqa: PTH110
        raise InputError(f"{name}: a scenario is one of {', '.join(SCENARIOS)}, or a TOML or JSON file")
    try:
        with Path(name).open("rb") as stream:
            data = stream.read(MAX_SETTINGS_BYTES + 1)
        if len(data) > MAX_SETTINGS_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_SETTINGS_BYTES >> 20} MB")
        text = data.decode(json.detect_encoding(data))
        if text.count(".") > MAX_DOTS:  # A key such as a.a.a costs TOML the square of its length.
            raise ValueError(f"it has more than the limit of {MAX_DOTS:,} dotted keys and decimals")
        given = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{name}: it cannot be read as settings in TOML or JSON: {error}") from error
    # The simulation.json of an earlier run holds its settings under this key.
    return given["settings"] if isinstance(given.get("settings"), dict) else given
