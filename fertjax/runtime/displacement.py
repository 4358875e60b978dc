"""Decide what becomes of a folder's files when a run writes there.

Only one thing is ever deleted: an unchanged result that the same command has written again.
"""

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from fertjax.runtime.contents import EARLIER, OUTPUTS, Run, runs_in
from fertjax.runtime.errors import listed


@dataclass
class Plan:
    """A file that it does not name stays where it is."""

    deleted: list[str] = field(default_factory=list)
    kept: dict[str, list[str]] = field(default_factory=dict)
    """By their new folder within `EARLIER`."""
    standing: list[Run] = field(default_factory=list)
    """The earlier runs that still have results in the folder itself."""
    messages: list[str] = field(default_factory=list)


def plan_for(folder: Path, command: str, new: Collection[str], reads: Collection[str]) -> Plan:
    """`new` are the files that the command has made, and `reads` those of the folder that it has read."""
    output, plan = OUTPUTS[command], Plan()
    runs, numbers = runs_in(folder, output.record), _free_numbers(folder / EARLIER)
    displaced: set[str] = set()
    for run in runs:
        has_lost_input = not displaced.union(new).isdisjoint(run.reads)
        is_stale = run.command in (command, *output.supersedes) or has_lost_input
        leaving = [name for name in run.files if name in new or (is_stale and name not in reads)]
        staying = {name: checksum for name, checksum in run.files.items() if name not in leaving}
        is_rerun = run.command == command and all(
            name in new and _is_unchanged(folder / name, run.files[name]) for name in leaving
        )
        if run is runs[-1]:
            leaving.append(output.record)
        displaced.update(leaving)
        if is_rerun:
            plan.deleted += leaving
        elif leaving:
            place = _place_for(run, leaving, folder / EARLIER, numbers)
            plan.kept[place] = leaving
            what = "the stale results" if is_stale else listed(sorted(leaving))
            plan.messages.append(f"moved {what} of an earlier `{run.command}` to {Path(EARLIER, place)}")
            run = run._replace(kept_in=run.kept_in or place)
        if staying:
            plan.standing.append(run._replace(files=staying))
    if others := [name for name in new if name not in displaced and os.path.lexists(folder / name)]:
        place = f"{next(numbers)}-other"
        plan.kept[place] = others
        plan.messages.append(
            f"moved {listed(others)}, which no run here had written, out of the way to {Path(EARLIER, place)}"
        )
    return plan


def checksum_of(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_unchanged(path: Path, checksum: str | None) -> bool:
    with suppress(OSError):
        return checksum is not None and path.is_file() and checksum_of(path) == checksum
    return False


def _place_for(run: Run, names: list[str], earlier: Path, numbers: Iterator[int]) -> str:
    """A run's files join its record, if that has gone before and nothing there is in their way."""
    if run.kept_in and not any(os.path.lexists(earlier / run.kept_in / name) for name in names):
        return run.kept_in
    return f"{next(numbers)}-{run.command if run.command in OUTPUTS else 'other'}"


def _free_numbers(earlier: Path) -> Iterator[int]:
    """For new subfolders, which are named as 1-study and 2-fit."""
    taken = []
    with suppress(OSError):
        starts = (entry.name.partition("-")[0] for entry in earlier.iterdir())
        taken = [int(start) for start in starts if start.isdecimal()]
    return count(max(taken, default=0) + 1)
