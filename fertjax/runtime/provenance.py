"""`run.json`: what made a folder of results, so that it can be cited, repeated and opened again."""

import json
import platform
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from fertjax import __version__
from fertjax.runtime.contents import RUN_FILE, runs_in
from fertjax.runtime.errors import InputError

FORMAT_VERSION = 1
OWN_MODEL = "own model"
"""The `sampler` in the record of a fit whose draws came from a user's model."""
LIBRARIES = ("jax", "jaxlib", "blackjax", "optax", "numpy", "pandas", "scipy")


class Source(NamedTuple):
    """An input as `run.json` records it."""

    name: str
    sha256: str


def describe_run(
    command: str, settings: Mapping[str, Any], sources: Iterable[Source], **more: Any
) -> dict[str, Any]:
    """The record of one run. `more` holds such entries as `seed`, `synthetic`, `warnings` and `timings`."""
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": dict(settings),
        "inputs": [source._asdict() for source in sources],
        "versions": {"fertjax": __version__, "python": platform.python_version(), **library_versions()},
        **more,
    }
    return json.loads(json.dumps(record, default=plain))


def library_versions() -> dict[str, str]:
    """The version of each library that bears on the numbers."""
    from importlib.metadata import version

    return {name: getattr(sys.modules.get(name), "__version__", None) or version(name) for name in LIBRARIES}


def read_run(folder: Path) -> dict[str, Any]:
    """The record of a folder of results, refusing one that a later release wrote."""
    path = folder / RUN_FILE
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        newer = record["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; is {folder} a folder of fertjax results?") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not written by fertjax") from error
    if newer:
        raise InputError(
            f"{path}: format version {record['format_version']} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade fertjax"
        )
    return record


def read_run_that_wrote(folder: Path, name: str) -> dict[str, Any]:
    """The record of the run that wrote this file, even if another command has since used the folder."""
    latest = read_run(folder)
    for run in runs_in(folder)[:-1]:
        if name in run.files and isinstance(run.record, dict):
            return run.record
    return latest


def plain(value: Any) -> Any:
    """What JSON holds of a value that it cannot hold as it is."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
