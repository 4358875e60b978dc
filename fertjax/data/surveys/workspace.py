"""Unpack zips and gzip files into a scratch folder, within a limit, and find a file's neighbours."""

import gzip
import lzma
import stat
import zipfile
import zlib
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from fertjax.data.limits import check_rows, most_unpacked, packed_too_well
from fertjax.data.locate import (
    DATA_SUFFIXES,
    DICTIONARY_SUFFIXES,
    GZIP,
    is_hidden,
    sibling_folders,
    suffix_of,
)
from fertjax.data.text import as_file_name
from fertjax.runtime.errors import InputError
from fertjax.runtime.scratch import scratch_folder

MAX_MEMBERS = 10_000
LARGE_FILE_BYTES = 10_000_000
"""From this size on, counting the lines would slow the reading and guard against nothing."""
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError)


class Workspace:
    """The scratch space of one input, within `parent` or else the temporary folder, until its block ends.

    `used_neighbours` says whether the files beside the input were looked at.
    """

    def __init__(self, parent: Path | None, gigabytes: float, member: str | None = None) -> None:
        self.member = member
        self._parent, self._stack = parent, ExitStack()
        self._gigabytes = gigabytes
        self.bytes_left = gigabytes * 1e9
        self._origins: dict[Path, str] = {}
        self._archives: dict[Path, Path] = {}
        self._plain: dict[Path, Path] = {}
        self.used_neighbours = False

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @cached_property
    def _folder(self) -> Path:
        return self._stack.enter_context(scratch_folder(self._parent))

    def origin(self, path: Path) -> str:
        """The name of a file as the user knows it."""
        return self._origins.get(path, str(path))

    def stored_bytes(self, path: Path) -> int:
        """The size of a file as the user has it: for a member of a zip, the zip's."""
        return self._archives.get(path, path).stat().st_size

    def neighbours(self, path: Path) -> list[Path]:
        """The other data files and dictionaries in a file's folder."""
        self.used_neighbours |= path not in self._origins
        return neighbours(path)

    def plain(self, path: Path) -> Path:
        """The file itself, or its content if it is gzipped."""
        if path not in self._plain:
            with path.open("rb") as stream:
                if stream.read(2) != GZIP:
                    return path
            target = self._folder / f"plain-{len(self._plain)}"
            try:
                with gzip.open(path) as packed:
                    self._copy(packed, target, self.origin(path), self.stored_bytes(path))
            except _DAMAGE as error:
                raise _damaged(self.origin(path), error) from error
            self._plain[path] = target
        return self._plain[path]

    def unzip(self, path: Path) -> dict[str, Path]:
        """Unpack an archive's data files and dictionaries, and return their paths by their names in it."""
        try:
            with zipfile.ZipFile(path) as archive:
                members = _safe_members(archive, path)
                declared = sum(info.file_size for info in members.values())
                if declared > self.bytes_left:
                    raise self._too_large(str(path))
                if declared > most_unpacked(path.stat().st_size):
                    raise packed_too_well(str(path))
                unpacked = {name: self._folder / "zip" / as_file_name(name) for name in members}
                for name, target in unpacked.items():
                    target.parent.mkdir(parents=True, exist_ok=True)
                    self._origins[target] = f"{path}:{name}"
                    self._archives[target] = path
                    with archive.open(members[name]) as packed:
                        self._copy(packed, target, str(path), path.stat().st_size)
                return unpacked
        except _DAMAGE as error:
            raise _damaged(str(path), error) from error
        except RuntimeError as error:
            raise InputError(
                f"{path}: this zip has a password or a rare kind of compression; unpack it yourself, "
                "and give the folder"
            ) from error

    def _copy(self, packed: IO[bytes] | gzip.GzipFile, target: Path, origin: str, stored_bytes: int) -> None:
        lines = 0
        with target.open("wb") as out:
            while block := packed.read(1 << 20):
                self.bytes_left -= len(block)
                if self.bytes_left < 0:
                    raise self._too_large(origin)
                if out.tell() > most_unpacked(stored_bytes):
                    raise packed_too_well(origin)
                if stored_bytes < LARGE_FILE_BYTES:
                    lines += max(block.count(b"\n"), block.count(b"\r"))
                    check_rows(origin, lines, stored_bytes)
                out.write(block)

    def _too_large(self, origin: str) -> InputError:
        return InputError(
            f"{origin}: it unpacks to more than the limit of {self._gigabytes:g} GB; "
            "if you trust it, raise --max-unpacked"
        )


def neighbours(path: Path) -> list[Path]:
    """The other data files and dictionaries in a file's folder, and in those of any other modules."""
    return sorted(
        other
        for folder in (path.parent, *sibling_folders(path))
        for other in folder.iterdir()
        if other != path and _wanted(other.name) and not is_hidden(other.name) and other.is_file()
    )


def _wanted(name: str) -> bool:
    return suffix_of(name) in DATA_SUFFIXES | DICTIONARY_SUFFIXES


def _safe_members(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    if len(archive.infolist()) > MAX_MEMBERS:
        raise InputError(f"{path}: it has more than the limit of {MAX_MEMBERS:,} members")
    members = {}
    for info in archive.infolist():
        name = PurePosixPath(info.filename.replace("\\", "/"))
        rooted = name.is_absolute() or any(PureWindowsPath(part).drive for part in name.parts)
        if rooted or ".." in name.parts or stat.S_ISLNK(info.external_attr >> 16):
            raise InputError(
                f"{path}: its member {info.filename!r} points outside the archive's folder, so it is refused"
            )
        if not info.is_dir() and _wanted(name.name) and not any(map(is_hidden, name.parts)):
            if str(name) in members:
                raise InputError(f"{path}: two of its members are named {name}; unpack the one you want")
            members[str(name)] = info
    return members


def _damaged(origin: str, error: Exception) -> InputError:
    return InputError(f"{origin}: this archive is damaged or cut short ({error}); download it again")
