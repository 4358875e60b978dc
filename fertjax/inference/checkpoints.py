"""The finished pieces of a long run, kept on disk until its results are safe."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import jax
import numpy as np

from fertjax.inference.programs import fingerprint
from fertjax.runtime.scratch import remove_abandoned, replacing


def folder_for(checkpoints: Path | None, description: str, arrays: Any) -> Path | None:
    """Other data, settings or code give another folder, so a piece is never mistaken for this run's."""
    if checkpoints is None or not fingerprint():
        return None
    digest = hashlib.sha256(f"{description}{fingerprint()}".encode())
    for array in jax.tree.leaves(arrays):
        digest.update(np.ascontiguousarray(array).tobytes())
    return checkpoints / digest.hexdigest()[:24]


def save_piece(folder: Path | None, name: str, arrays: Iterable[np.ndarray]) -> None:
    """A full disk must not end a run whose results may yet find room."""
    if folder is not None:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / f"piece-{name}.npz") as new:
                np.savez(new, *arrays)


def load_piece(folder: Path | None, name: str, count: int) -> list[np.ndarray] | None:
    """Its `count` arrays; None if it is missing or damaged."""
    if folder is not None:
        faults = OSError, BadZipFile, EOFError, ValueError, TypeError, AttributeError
        with suppress(*faults), (folder / f"piece-{name}.npz").open("rb") as stream:
            arrays = list(np.load(stream).values())
            return arrays if len(arrays) == count else None
    return None


def forget(checkpoints: Path) -> None:
    """Drop the checkpoints, once the results are safe. Whatever else their folder holds is the user's."""
    with suppress(OSError):
        for folder in [one for one in checkpoints.iterdir() if re.fullmatch(r"[0-9a-f]{24}", one.name)]:
            for path in folder.glob("piece-*.npz"):
                path.unlink()
            remove_abandoned(folder)
            with suppress(OSError):
                folder.rmdir()
        checkpoints.rmdir()
