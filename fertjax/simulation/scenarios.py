"""The named scenarios, and those that users give in a file or a mapping."""

import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from fertjax.runtime.errors import InputError
from fertjax.simulation.realistic import REALISTIC
from fertjax.simulation.settings import Settings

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
    **REALISTIC,
}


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
