"""Cut a large batch into pieces that fit a memory budget, and save each finished piece as a checkpoint."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from zipfile import BadZipFile

import jax
import numpy as np
from jaxtyping import Float

from fertjax.inference import cluster
from fertjax.inference.chains import put, take
from fertjax.inference.programs import fingerprint
from fertjax.inference.rounds import Batch, Engine, Samples
from fertjax.runtime.disk import array_on_disk
from fertjax.runtime.errors import InputError
from fertjax.runtime.scratch import remove_abandoned, replacing

COPIES = 4
"""A piece's draws may be held this many times over while they are sampled, gathered and saved."""
BATCHED_COPIES = 8
"""On the batched path the states behind them are all held too."""


@dataclass(frozen=True)
class Outcome:
    samples: Samples
    pieces: int
    resumed: int
    """The pieces that a checkpoint supplied."""
    compile_seconds: float
    programs: dict[str, int]
    """How many were compiled, and how many came from the cache or from memory."""


def sample_in_pieces(
    engine: Engine,
    batch: Batch,
    memory: float,
    *,
    cache: Path | None = None,
    checkpoints: Path | None = None,
    tick: Callable[[int], None] = lambda _: None,
) -> Outcome:
    """Half of `memory`, in bytes, is for the piece in hand. Draws past the other half go to disk."""
    count, each = len(batch.seeds), 4 * prod(engine.shape)
    rank, processes = cluster.place()
    hardware = engine.hardware
    piece = max(hardware.sizes.piece, hardware.tile * len(hardware.devices))
    copies = BATCHED_COPIES if hardware.is_batched else COPIES
    most = max(1, min(piece * processes, int(memory / 2 / copies / each)))
    pieces = np.array_split(np.arange(count), -(-count // most))
    resumable = len(pieces) > 1 and engine.target.portable and fingerprint()
    folder = (
        checkpoints / _checkpoint_key(engine, batch, most, processes, hardware.tile)
        if checkpoints and resumable
        else None
    )
    draws = _allocate((count, *engine.shape), count * each > memory / 2, checkpoints)
    samples, resumed = Samples.empty(draws, engine.learned_values), 0
    loading_before = hardware.meter.loading.seconds
    with engine.running(batch, cache) as runner:
        for number, rows in enumerate(pieces):
            shares = cluster.shares(rows)
            path = folder / f"piece-{number}-{rank}.npz" if folder else None
            sampled = _load_checkpoint(path) if path else None
            if sampled is None:
                sampled = runner.sample(take(batch, shares[rank]), tick)
                if path:
                    _save_checkpoint(sampled, path)
            else:
                resumed += 1
                tick(len(shares[rank]))
            for share, part in zip(shares, cluster.gather(sampled), strict=True):
                put(samples, share, part)
            tick(len(rows) - len(shares[rank]))
    compile_seconds = hardware.meter.loading.seconds - loading_before
    return Outcome(samples, len(pieces), resumed, compile_seconds, runner.origins)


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


def _allocate(shape: tuple[int, ...], on_disk: bool, near: Path | None) -> Float[np.ndarray, "batch ..."]:
    if not on_disk:
        return np.empty(shape, np.float32)
    # Beside the results where possible, since the system's scratch folder is often memory itself.
    folder = near.parent if near else None
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        return array_on_disk(shape, folder)
    except OSError as error:
        raise InputError(
            f"{folder or 'the temporary folder (TMPDIR)'}: cannot keep {4 * prod(shape) / 1e6:,.0f} MB of "
            f"draws there: {error.strerror}. Make room, or hold them in memory with a larger --memory"
        ) from error


def _checkpoint_key(engine: Engine, batch: Batch, *layout: int) -> str:
    """Other data, settings or code give another key, so a checkpoint is never mistaken for this run's."""
    digest = hashlib.sha256(f"{engine.kernel(engine.sampler)}{layout}{fingerprint()}".encode())
    for array in jax.tree.leaves(batch):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:24]


def _save_checkpoint(samples: Samples, path: Path) -> None:
    # A full disk must not end a run whose results may yet find room.
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as new:
            np.savez(new, *samples)


def _load_checkpoint(path: Path) -> Samples | None:
    with suppress(OSError, BadZipFile, EOFError, ValueError, TypeError), path.open("rb") as stream:
        return Samples(*np.load(stream).values())
    return None
