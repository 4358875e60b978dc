"""Make several moves within a folder as one: all of them, or none.

The moves are written into a journal first. If the process is killed among them, the next run takes them back.
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fertjax.runtime.contents import EARLIER, free_numbers
from fertjax.runtime.errors import warn
from fertjax.runtime.scratch import JOURNAL, abandoned_in, locked, remove_abandoned
from fertjax.runtime.signals import deferred, mark_delivered, raise_if_stopped

NEW, OLD = "new", "old"
"""Within a run's scratch folder: its own files, and those that it will delete once all moves are made."""
LOCK_SECONDS = 30


class Move(NamedTuple):
    """Both paths are relative to the folder, and nothing is at `destination` when its turn comes."""

    source: Path
    destination: Path


class BlockedError(Exception):
    """A file could not be moved."""

    def __init__(self, name: str, error: OSError) -> None:
        super().__init__(name, error)
        self.name, self.error = name, error


def swap(folder: Path, moves: Sequence[Move], scratch: Path) -> None:
    """Make the moves in order; the last brings the run's record. An error or a signal takes them back."""
    journal, stamps = scratch / JOURNAL, [_stamp(folder / move.source) for move in moves]
    with deferred():
        try:
            entries = [[*map(str, move), stamp] for move, stamp in zip(moves, stamps, strict=True)]
            journal.write_text(json.dumps(entries), encoding="ascii")
            force_to_disk(journal)
            for move in moves:
                _make(folder, move)
            raise_if_stopped()
        except BaseException:
            _take_back(folder, moves, stamps)
            _close(folder, scratch)
            raise
        journal.unlink()
        mark_delivered()


def recover(folder: Path) -> None:
    """Take back the moves of a run that was killed before it had made them all, and clear up after it."""
    for scratch in abandoned_in(folder):
        if (scratch / JOURNAL).exists():
            with locked(folder, LOCK_SECONDS), deferred():
                moves, stamps = _read_journal(scratch / JOURNAL)
                # With a record in place, the killed run had not begun or had ended, or another came since.
                is_unfinished = bool(moves) and not os.path.lexists(folder / moves[-1].destination)
                if is_unfinished:
                    _take_back(folder, moves, stamps)
                kept = _close(folder, scratch)
            if is_unfinished or kept:
                what = f"what it had displaced is in {kept}" if kept else "the earlier results are back"
                warn(f"{folder}: a run was killed while it moved its results in; {what}")
    remove_abandoned(folder)


def force_to_disk(path: Path) -> Path:
    """Some disks report only then that they are full. Returns the path."""
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())
    return path


def _stamp(path: Path) -> list[int] | None:
    """What tells a file from one that has been edited or replaced since, and does not change as it moves."""
    with suppress(OSError):
        status = path.lstat()
        return [status.st_size, status.st_mtime_ns]
    return None


def _make(folder: Path, move: Move) -> None:
    blocked = move.destination.parent
    try:
        (folder / move.destination).parent.mkdir(parents=True, exist_ok=True)
        blocked = Path(move.source.name)
        (folder / move.source).rename(folder / move.destination)
    except OSError as error:
        raise BlockedError(str(blocked), error) from error


def _take_back(folder: Path, moves: Sequence[Move], stamps: Sequence[list[int] | None]) -> None:
    for move, stamp in reversed(list(zip(moves, stamps, strict=True))):
        source, destination = folder / move.source, folder / move.destination
        if not os.path.lexists(source) and _stamp(destination) == stamp:
            with suppress(OSError):
                destination.rename(source)


def _close(folder: Path, scratch: Path) -> Path | None:
    """Give up the journal, once any earlier file that is not back in its place is safe. Returns where."""
    place = None
    with suppress(OSError):
        if (scratch / OLD).is_dir() and any((scratch / OLD).iterdir()):
            (folder / EARLIER).mkdir(exist_ok=True)
            place = (scratch / OLD).rename(folder / EARLIER / f"{next(free_numbers(folder))}-interrupted")
        (scratch / JOURNAL).unlink(missing_ok=True)
    return place


def _read_journal(path: Path) -> tuple[list[Move], list[list[int] | None]]:
    """No moves, if it is damaged or leads out of its folder."""
    with suppress(OSError, ValueError, TypeError):
        entries = json.loads(path.read_bytes())
        moves = [Move(Path(source), Path(destination)) for source, destination, _ in entries]
        if not any(place.is_absolute() or ".." in place.parts for move in moves for place in move):
            return moves, [stamp for _, _, stamp in entries]
    return [], []
