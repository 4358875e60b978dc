"""Where fertjax keeps what it can make again."""

import os
from pathlib import Path

import platformdirs


def cache_folder(name: str) -> Path | None:
    """A private folder in the user's cache, or None if caching is off or the place is not writable."""
    if os.environ.get("FERTJAX_NO_CACHE", "0") not in ("", "0"):
        return None
    chosen = os.environ.get("XDG_CACHE_HOME")
    root = Path(chosen) / "fertjax" if chosen else platformdirs.user_cache_path("fertjax")
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (root / name).mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return None
    return root / name if os.access(root / name, os.W_OK) else None
