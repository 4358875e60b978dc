"""Check a folder for results before any work is spent: it can be written, and no input would be replaced."""

import glob
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from fertjax.runtime.contents import OUTPUTS, results_in
from fertjax.runtime.errors import InputError
from fertjax.runtime.swap import recover

Folder = str | os.PathLike[str]
LONGEST_NAME = 255


def folder_path(folder: Folder) -> Path:
    """The path of a folder as the user gave it."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"a folder is given by its path, not by {type(folder).__name__}")
    if not os.fspath(folder).strip():
        raise InputError("the folder's name is empty; the current folder is .")
    try:
        return Path(folder).expanduser()
    except RuntimeError as error:
        raise InputError(f"{folder}: there is no such user; a folder of that name is ./{folder}") from error


def check_destination(folder: Folder, command: str, inputs: Iterable[Folder]) -> Path:
    """Return the folder's path, if the command can write there. The folder is not made yet."""
    path = folder_path(folder)
    try:
        nearest = _nearest_that_exists(path)
        if not nearest.is_dir():
            raise NotADirectoryError(0, "it is a file" if nearest == path else f"{nearest} is no folder")
        tempfile.TemporaryFile(dir=nearest).close()
        if nearest != path:
            return path
        recover(path)
        output = OUTPUTS[command]
        present = [entry.name for entry in path.iterdir()]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot write results into this folder: {cause}") from error
    names = [*output.among(present), *({output.record} & set(present))]
    for name in names:
        if (path / name).is_dir():
            raise InputError(f"{path / name}: a folder stands where this result should go")
    refuse_to_replace(path, [name for given in inputs for name in _files_that_it_names(given, path, names)])
    return path


def refuse_to_replace(folder: Path, inputs: list[str]) -> None:
    """Raise an error if any input is named, as a result would take its place."""
    if inputs:
        raise InputError(
            f"{folder / inputs[0]}: it is an input, and a result of the same name would replace it; "
            "choose another folder with --out"
        )


def same_files(folder: Path, names: Iterable[str], paths: Iterable[Folder]) -> list[str]:
    """Those of the folder's files that are among the paths, under any spelling or link."""
    wanted = set(map(_identity, paths)) - {None}
    return [name for name in names if _identity(folder / name) in wanted]


def _identity(path: Folder) -> tuple[int, int] | None:
    try:
        status = Path(os.path.expanduser(path)).stat()  # noqa: PTH111  Path's raises on "~x.csv".
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _nearest_that_exists(path: Path) -> Path:
    if any(len(os.fsencode(part)) > LONGEST_NAME for part in path.parts):
        raise ValueError(f"a name can have at most {LONGEST_NAME} bytes")
    for place in (path, *path.parents):
        try:
            place.lstat()
        except (FileNotFoundError, NotADirectoryError):
            continue
        return place
    return path


def _files_that_it_names(given: Folder, folder: Path, names: list[str]) -> list[str]:
    """Those of the folder's files that an input would read, be it a file, a folder or a pattern."""
    text = os.path.expanduser(given)  # noqa: PTH111
    if os.path.isfile(text):  # noqa: PTH113
        return same_files(folder, names, [text])
    if not names or "\0" in text:
        return []
    matches = [text] if os.path.isdir(text) else glob.glob(text, recursive=True)  # noqa: PTH112, PTH207
    results, tables = results_in(folder), [name for name in names if name.endswith(".csv")]
    matched = same_files(folder, tables, matches)
    # The readers pass over earlier results, unless nothing else is there to read.
    if len(same_files(folder, results, matches)) == len(matches):
        return matched
    enclosing = (folder.resolve(), *folder.resolve().parents)
    is_searched = not set(map(_identity, matches)).isdisjoint(map(_identity, enclosing))
    return [name for name in (tables if is_searched else matched) if name not in results]
