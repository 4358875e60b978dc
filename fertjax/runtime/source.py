"""Identify the package's own code, for caches of what it computed.

Python reads a module when it is first imported, so after an upgrade or an edit the files on disk are no
longer the code that is running. Importing fertjax notes the state of its files, and that tells the two apart.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def file_states(*packages: str) -> dict[str, tuple[int, int, int]]:
    """The inode, size and time of change of each source file of these subpackages."""
    states = {}
    for package in packages:
        for folder, _, names in os.walk(PACKAGE / package):
            for path in (f"{folder}{os.sep}{name}" for name in names if name.endswith(".py")):
                try:
                    status = os.lstat(path)
                except OSError:
                    continue
                states[path] = (status.st_ino, status.st_size, status.st_mtime_ns)
    return states


_CACHED_PACKAGES = ("runtime", "data", "inference", "mixture", "periods", "survival", "cohorts")
_AT_IMPORT = {package: file_states(package) for package in _CACHED_PACKAGES}


def source_digest(*packages: str) -> str | None:
    """A hash of the running code of these subpackages; None if their files have changed since the import."""
    try:
        digest = _digest_of_files(packages)
    except OSError:
        return None
    is_unchanged = all(_AT_IMPORT[name] and file_states(name) == _AT_IMPORT[name] for name in packages)
    return digest if is_unchanged else None


@cache
def _digest_of_files(packages: tuple[str, ...]) -> str:
    paths = sorted(path for package in packages for path in _AT_IMPORT[package])
    return hashlib.sha256(b"".join(Path(path).read_bytes() for path in paths)).hexdigest()
