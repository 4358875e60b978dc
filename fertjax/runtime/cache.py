"""Where fertjax keeps what it can make again."""

import os
from functools import cache
from pathlib import Path

import platformdirs

from fertjax.runtime.errors import warn


def cache_folder(name: str) -> Path | None:
    """A private folder in the user's cache, or None if caching is off or the place is not writable."""
    if os.environ.get("FERTJAX_NO_CACHE", "0") not in ("", "0"):
        return None
    chosen = os.environ.get("XDG_CACHE_HOME")
    root = Path(chosen) / "fertjax" if chosen else platformdirs.user_cache_path("fertjax")
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (root / name).mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        warn_of_cache(root, error.strerror or "it cannot be made")
        return None
    if not os.access(root / name, os.W_OK):
        warn_of_cache(root / name, "it is not writable")
        return None
    return root / name


@cache
def warn_of_cache(folder: Path, cause: str) -> None:
    """Say once that a cache does not work, as every run would otherwise be slow for no visible reason."""
    warn(
        f"the cache {folder} does not work, so each run repeats some seconds of work: {cause}. "
        "Set XDG_CACHE_HOME to another folder, or FERTJAX_NO_CACHE=1 to do without"
    )
