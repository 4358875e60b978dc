"""Make several moves within a folder as one: all of them, or none.

The moves are written down first. If the process is killed among them, the next run takes them back.
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fertjax.runtime.scratch import PRECIOUS, abandoned_in, remove_abandoned
from fertjax.runtime.signals import deferred, mark_delivered, raise_if_stopped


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
    """Make the moves in order. On an error or a signal, take back those that were made."""
    journal = scratch / PRECIOUS
    with deferred():
        try:
            journal.write_text(json.dumps([[str(path) for path in move] for move in moves]), encoding="ascii")
            for move in moves:
                _make(folder, move)
            raise_if_stopped()
        except BaseException:
            _take_back(folder, moves, journal)
            raise
        journal.unlink()
        mark_delivered()


def recover(folder: Path) -> None:
    """Take back the moves of a run that was killed before it had made them all, and clear up after it."""
    for scratch in abandoned_in(folder):
        journal = scratch / PRECIOUS
        with suppress(OSError, TypeError), deferred():
            try:
                moves = [Move(*map(Path, paths)) for paths in json.loads(journal.read_bytes())]
            except ValueError:
                moves = []  # It was killed while it wrote them down, and so before the first.
            paths = [path for move in moves for path in move]
            if not any(path.is_absolute() or ".." in path.parts for path in paths):
                is_unfinished = any(os.path.lexists(folder / move.source) for move in moves[-1:])
                _take_back(folder, moves if is_unfinished else [], journal)
    remove_abandoned(folder)


def _make(folder: Path, move: Move) -> None:
    blocked = move.destination.parent
    try:
        (folder / move.destination).parent.mkdir(parents=True, exist_ok=True)
        blocked = Path(move.source.name)
        (folder / move.source).rename(folder / move.destination)
    except OSError as error:
        raise BlockedError(str(blocked), error) from error


def _take_back(folder: Path, moves: Sequence[Move], journal: Path) -> None:
    """The journal stays if a file cannot be put back, and with it the scratch folder that holds the file."""
    is_whole = True
    for move in reversed(moves):
        source, destination = folder / move.source, folder / move.destination
        if os.path.lexists(destination) and not os.path.lexists(source):
            try:
                destination.rename(source)
            except OSError:
                is_whole = False
    if is_whole:
        journal.unlink(missing_ok=True)
