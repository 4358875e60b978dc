"""One table as one file, for the commands that otherwise print it."""

import filecmp
import os
from collections.abc import Iterable
from itertools import count
from pathlib import Path

import pandas as pd

from fertjax.runtime.destination import Folder, folder_path, refuse_to_replace, same_files
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.output import write_csv
from fertjax.runtime.scratch import scratch_folder


def table_path(out: Folder, name: str) -> Path:
    """`out` itself if it ends in .csv, and otherwise NAME.csv within it."""
    path = folder_path(out)
    if path.is_dir() or not path.suffix:
        return path / f"{name}.csv"
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table is written as CSV, so name a .csv file or a folder")
    return path


def check_table_file(out: Folder, name: str, inputs: Iterable[Folder]) -> None:
    """Refuse, before any work, a file that is an input."""
    path = table_path(out, name)
    if os.path.isfile(path):  # noqa: PTH113  Path's raises on a name that is too long.
        refuse_to_replace(path.parent, same_files(path.parent, [path.name], inputs))


def write_table_file(table: pd.DataFrame, out: Folder, name: str) -> Path:
    """Whole or not at all. An earlier file with other content becomes NAME.1.bak, and so on."""
    path = table_path(out, name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path.parent) as scratch:
            write_csv(table, new := scratch / path.name)
            if path.is_file() and not filecmp.cmp(path, new, shallow=False):
                places = (path.with_suffix(f".{number}.bak") for number in count(1))
                kept = path.rename(next(place for place in places if not os.path.lexists(place)))
                warn(f"moved the earlier {path} to {kept}")
            new.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the table: {error.strerror or error}") from error
    return path
