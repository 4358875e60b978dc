"""Put a run's files into their folder: all of them or none, and with nothing lost."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from fertjax.runtime.contents import (
    EARLIER,
    FOLDER_KEYS,
    INDEX_FILE,
    OUTPUTS,
    RUN_FILE,
    Run,
    checksum_of,
    checksum_of_record,
)
from fertjax.runtime.destination import Folder, check_destination, refuse_to_replace, same_files
from fertjax.runtime.displacement import Arrival, Plan, plan_for
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.index import write_index
from fertjax.runtime.provenance import plain
from fertjax.runtime.scratch import locked, scratch_folder
from fertjax.runtime.signals import raise_if_stopped, stoppable
from fertjax.runtime.swap import LOCK_SECONDS, NEW, OLD, BlockedError, Move, force_to_disk, swap

UNSAVED = "unsaved-results"


@contextmanager
def staged(folder: Folder, command: str, record: dict[str, Any]) -> Iterator[Path]:
    """Give a scratch folder, whose files go into `folder` once all of them are written.

    The record is written too, after it has been given the list of those files.
    """
    inputs = [source["name"] for source in record.get("inputs", ())]
    with stoppable():
        target = check_destination(folder, command, inputs)
        try:
            target.mkdir(parents=True, exist_ok=True)
            with scratch_folder(target) as scratch:
                (scratch / NEW).mkdir()
                yield scratch / NEW
                messages = _put_in_place(target, scratch, command, record, inputs)
        except OSError as error:
            raise InputError(f"{target}: cannot write the results: {error.strerror or error}") from error
    for message in messages:
        warn(f"{target}: {message}")


def _put_in_place(
    target: Path, scratch: Path, command: str, record: dict[str, Any], inputs: list[str]
) -> list[str]:
    """Returns the warnings about what had to move."""
    stage, record_file = scratch / NEW, OUTPUTS[command].record
    for key in FOLDER_KEYS:
        record.pop(key, None)
    if record_file == RUN_FILE:
        _write_index(stage, command, record, target, [])
    record["files"] = {path.name: checksum_of(force_to_disk(path)) for path in sorted(stage.iterdir())}
    new = [*record["files"], record_file]
    with locked(target, LOCK_SECONDS):
        reads = same_files(target, sorted(path.name for path in target.iterdir()), inputs)
        refuse_to_replace(target, [name for name in reads if name in new])
        plan = plan_for(Arrival(target, command, record, reads))
        if record_file == RUN_FILE and plan.standing:
            _write_index(stage, command, record, target, plan.standing)
            record["files"][INDEX_FILE] = checksum_of(force_to_disk(stage / INDEX_FILE))
        neighbours = {"reads": reads, "earlier_runs": list(map(_entry_of, plan.standing))}
        neighbours = {key: entries for key, entries in neighbours.items() if entries}
        written = _write_record(record | neighbours, stage / record_file)
        raise_if_stopped()
        try:
            _refuse_folders(target, new)
            swap(target, _moves(plan, new, scratch), scratch)
        except BlockedError as blocked:
            _write_record(record, stage / record_file)
            raise _keep_unsaved(target, stage, blocked) from blocked.error
        finally:
            for place in plan.kept:
                with suppress(OSError):  # They are empty only if the moves were taken back.
                    (target / EARLIER / place).rmdir()
                    (target / EARLIER).rmdir()
    record |= {key: written[key] for key in FOLDER_KEYS if key in written}
    return plan.messages


def _write_index(
    stage: Path, command: str, record: Mapping[str, Any], target: Path, standing: list[Run]
) -> None:
    own = {name: stage / name for name in (*(path.name for path in stage.iterdir()), RUN_FILE)}
    runs = [(command, own, bool(record.get("synthetic")))]
    for run in reversed(standing):
        is_synthetic = isinstance(run.record, Mapping) and bool(run.record.get("synthetic"))
        runs.append((run.command, {name: target / name for name in run.files}, is_synthetic))
    write_index(stage, runs)


def _moves(plan: Plan, new: list[str], scratch: Path) -> list[Move]:
    """The record, last of `new`, leaves first and arrives last: it never stands beside the wrong files."""
    leaving = [Move(Path(name), Path(scratch.name, OLD, name)) for name in plan.deleted]
    for place, names in plan.kept.items():
        leaving += [Move(Path(name), Path(EARLIER, place, name)) for name in names]
    leaving.sort(key=lambda move: move.source.name != new[-1])
    return leaving + [Move(Path(scratch.name, NEW, name), Path(name)) for name in new]


def _entry_of(run: Run) -> dict[str, Any]:
    """A standing run as the next record lists it."""
    entry = {"command": run.command, "files": run.files, "reads": list(run.reads), "kept_in": run.kept_in}
    return entry | {"record": run.record}


def _write_record(record: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Returns the record as the file holds it."""
    written = json.loads(json.dumps(record, default=plain))
    written["checksum"] = checksum_of_record(written)
    text = json.dumps(written, indent=2, ensure_ascii=False)
    # The stray bytes of a file's name become JSON's own escapes, from which Python restores them.
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
    force_to_disk(path)
    return written


def _refuse_folders(target: Path, names: Iterable[str]) -> None:
    for name in names:
        if (target / name).is_dir():
            raise BlockedError(name, IsADirectoryError(0, "a folder stands in its place"))


def _keep_unsaved(target: Path, stage: Path, blocked: BlockedError) -> InputError:
    """Move the finished results to a subfolder of their own, and return the error that says so."""
    places = (target / f"{UNSAVED}-{number}" for number in count(1))
    place = stage.rename(next(place for place in places if not os.path.lexists(place)))
    return InputError(
        f"{target / blocked.name}: it cannot be replaced ({blocked.error.strerror}), as when another program "
        f"has it open. No file was changed, and the new results are in {place}"
    )
