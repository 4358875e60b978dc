"""Decide what becomes of a folder's files when a run writes there.

Only one thing is ever deleted: an unchanged result that the same command has written again.
"""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fertjax.runtime.contents import (
    EARLIER,
    INDEX_FILE,
    OUTPUTS,
    RUN_FILE,
    Run,
    free_numbers,
    has_changed,
    runs_in,
)
from fertjax.runtime.errors import listed


@dataclass(frozen=True)
class Arrival:
    """The run that is about to write into `folder`. `reads` are the files there that it has read."""

    folder: Path
    command: str
    record: Mapping[str, Any]
    reads: Collection[str]

    @property
    def names(self) -> list[str]:
        """Its files, with the record last."""
        return [*self.record["files"], OUTPUTS[self.command].record]

    def is_part_of(self, run: Run) -> bool:
        """Whether it only saves again some files of that very run, as a study's `Fit` does."""
        is_as_old = run.record is not None and run.record.get("created", "") == self.record.get("created")
        files = {name: checksum for name, checksum in self.record["files"].items() if name != INDEX_FILE}
        return is_as_old and files.items() <= run.files.items()

    def makes_stale(self, run: Run, displaced: Collection[str]) -> bool:
        """Whether it does that run's work anew, or takes the place of a file that the run had read."""
        does_its_work = run.command in (self.command, *OUTPUTS[self.command].supersedes)
        has_lost_input = any(name in self.names or name in displaced for name in run.reads)
        return (does_its_work or has_lost_input) and not self.is_part_of(run)

    def merely_repeats(self, run: Run, leaving: list[str]) -> bool:
        """Whether it is the same command, and writes each of these files again, and none has been edited."""

        def is_expendable(name: str) -> bool:
            checksum = run.files[name]
            return (
                name in self.names and checksum is not None and not has_changed(self.folder / name, checksum)
            )

        return run.command == self.command and not run.is_record_edited and all(map(is_expendable, leaving))


@dataclass
class Plan:
    """A file that it does not name stays where it is."""

    deleted: list[str] = field(default_factory=list)
    kept: dict[str, list[str]] = field(default_factory=dict)
    """By their new folder within `EARLIER`."""
    standing: list[Run] = field(default_factory=list)
    """The earlier runs that still have results in the folder itself."""
    messages: list[str] = field(default_factory=list)


def plan_for(new: Arrival) -> Plan:
    """What makes way for a run."""
    plan, record_file = Plan(), OUTPUTS[new.command].record
    runs, numbers = runs_in(new.folder, record_file), free_numbers(new.folder)
    displaced: set[str] = set()
    for run in runs:
        is_stale = new.makes_stale(run, displaced)
        leaving = [name for name in run.files if name in new.names or (is_stale and name not in new.reads)]
        is_repeated = new.merely_repeats(run, leaving)
        if run is runs[-1]:
            leaving.append(record_file)
        displaced.update(leaving)
        if is_repeated:
            plan.deleted += leaving
        elif leaving:
            place = _place_for(run, leaving, new.folder / EARLIER, numbers)
            plan.kept[place] = leaving
            what = "the stale results" if is_stale else listed(sorted(leaving))
            plan.messages.append(f"moved {what} of an earlier `{run.command}` to {Path(EARLIER, place)}")
            run = run._replace(kept_in=run.kept_in or place)
        if staying := {name: checksum for name, checksum in run.files.items() if name not in leaving}:
            plan.standing.append(run._replace(files=staying))
    if others := [name for name in new.names if name not in displaced and os.path.lexists(new.folder / name)]:
        place = f"{next(numbers)}-other"
        plan.kept[place] = others
        plan.messages.append(
            f"moved {listed(others)}, which no run here had written, out of the way to {Path(EARLIER, place)}"
        )
    if record_file != RUN_FILE:
        plan.messages += [
            f"the results of `{run.command}` here were made from files that this run has replaced"
            for run in runs_in(new.folder)
            if displaced.intersection(run.reads)
        ]
    return plan


def _place_for(run: Run, names: list[str], earlier: Path, numbers: Iterator[int]) -> str:
    """A run's files join its record, if that has gone before and nothing there is in their way."""
    if run.kept_in and not any(os.path.lexists(earlier / run.kept_in / name) for name in names):
        return run.kept_in
    return f"{next(numbers)}-{run.command if run.command in OUTPUTS else 'other'}"
