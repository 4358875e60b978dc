"""Scratch folders, which go when their block ends or a signal comes, and after SIGKILL with the next run."""

import os
import platform
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from fertjax.runtime.errors import InputError
from fertjax.runtime.signals import cleaned_up, deferred

# A lock may not reach other machines that share a disk, so each machine tidies only its own folders.
PREFIX = f".fertjax-{zlib.crc32(os.fsencode(platform.node())):08x}-"
JOURNAL = "moves.json"
"""A scratch folder with this file may hold earlier results, and is never removed. See `swap`."""


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A private folder in `parent`, or in the system's temporary folder."""
    try:
        parent = parent or Path(tempfile.gettempdir())
    except FileNotFoundError as error:
        raise InputError("no temporary folder can be written; set TMPDIR to one that has room") from error
    remove_abandoned(parent)
    with ExitStack() as stack:
        folder = _new_folder(parent, stack)
        # Until it is locked, another run may take it for abandoned.
        while not folder.exists():
            folder = _new_folder(parent, stack)
        yield folder


def _new_folder(parent: Path, stack: ExitStack) -> Path:
    """It is locked until the stack closes, and then removed."""
    with deferred():
        folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent))
        stack.enter_context(cleaned_up(partial(_remove, folder)))
    stack.enter_context(locked(folder, seconds=1))
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a place to write a file, which then replaces `path` whole."""
    with scratch_folder(path.parent) as folder:
        yield folder / path.name
        (folder / path.name).replace(path)


def remove_abandoned(parent: Path) -> None:
    """Remove what killed runs have left in a folder."""
    for folder in abandoned_in(parent):
        _remove(folder)


def abandoned_in(parent: Path) -> Iterator[Path]:
    """This user's scratch folders whose process has died."""
    with suppress(OSError):
        for name in [name for name in os.listdir(parent) if name.startswith(PREFIX)]:  # noqa: PTH208
            folder = parent / name
            with suppress(OSError), locked(folder) as is_free:
                if is_free and folder.lstat().st_uid == os.getuid():
                    yield folder


@contextmanager
def locked(folder: Path, seconds: float = 0) -> Iterator[bool]:
    """Try to lock a folder for so long, and yield whether that worked. A lock ends with its process."""
    if sys.platform == "win32":
        yield False
        return
    with ExitStack() as stack:
        is_locked = False
        with suppress(OSError):  # Some file systems have no locks.
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            is_locked = _lock(descriptor, time.monotonic() + seconds)
        yield is_locked


def _lock(descriptor: int, deadline: float) -> bool:
    import fcntl

    while True:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.02)


def _remove(folder: Path) -> None:
    # Another thread may add a file while the first attempt is under way.
    for _ in range(3):
        if os.path.lexists(folder) and not os.path.lexists(folder / JOURNAL):
            shutil.rmtree(folder, ignore_errors=True)
