"""Write results so that a crash or Ctrl-C spoils nothing, and so that text stays text."""

import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.runtime.errors import InputError

# What a spreadsheet would run as a formula, behind any number of the apostrophes that guard it.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def guard_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard_text(cell: Any) -> Any:
    """Undo `guard_text`."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_text(table: pd.DataFrame) -> str:
    """A table as every CSV file of ours holds it."""
    guarded = table.copy()
    for name in guarded.columns:
        if not pd.api.types.is_numeric_dtype(guarded[name]):
            guarded[name] = guarded[name].map(guard_text, na_action="ignore")
    return guarded.rename(columns=guard_text).to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table in UTF-8, into a folder that `staged` gave."""
    path.write_text(csv_text(table), encoding="utf-8", newline="")


def prepare_folder(folder: str | os.PathLike[str]) -> Path:
    """Make an output folder and prove it writable, before any long work is spent. Returns its path."""
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise InputError(f"{path}: cannot write results into this folder: {cause}") from error
    return path


@contextmanager
def staged(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch folder whose files replace those of `folder` once all of them are written."""
    target = prepare_folder(folder)
    stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=target))
    try:
        yield stage
        written = sorted(stage.iterdir())
        for path in written:
            if (target / path.name).is_dir():
                raise InputError(f"{target / path.name}: a folder stands where this result should go")
        with _interrupts_deferred():
            for path in written:
                path.replace(target / path.name)
    except OSError as error:
        raise InputError(f"{target}: cannot write the results: {error.strerror or error}") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back, so that it cannot leave half of one run's files beside half of another's."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if held:
            signal.raise_signal(signal.SIGINT)
