"""Cut a large batch into pieces that fit a memory budget, and save each finished piece as a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np
from jaxtyping import Float

from fertjax.inference import cluster
from fertjax.inference.chains import put, take
from fertjax.inference.checkpoints import folder_for, load_piece, save_piece
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.rounds import Batch, Engine, Samples
from fertjax.runtime.disk import array_on_disk
from fertjax.runtime.errors import InputError

COPIES = 4
"""A piece's draws may be held this many times over while they are sampled, gathered and saved."""
BATCHED_COPIES = 8
"""On the batched path the states behind them are all held too."""


@dataclass(frozen=True)
class Outcome:
    samples: Samples
    on_device: DeviceRows | None
    """The same draws, if the batched path made them all in this process and they fit in memory."""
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
    is_resumable = len(pieces) > 1 and engine.target.portable
    layout = f"{engine.kernel(engine.sampler)}{most, processes, hardware.tile}"
    folder = folder_for(checkpoints, layout, batch) if is_resumable else None
    is_on_disk = count * each > memory / 2
    draws = _allocate((count, *engine.shape), is_on_disk, checkpoints)
    samples, resumed = Samples.empty(draws, engine.learned_values), 0
    on_device: list[DeviceRows] = []
    loading_before = hardware.meter.loading.seconds
    with engine.running(batch, cache) as runner:
        for number, rows in enumerate(pieces):
            shares = cluster.shares(rows)
            stored = load_piece(folder, f"{number}-{rank}", len(Samples._fields))
            if stored is None:
                sampled = runner.sample(take(batch, shares[rank]), tick)
                if isinstance(sampled.draws, DeviceRows):
                    compact = sampled.draws.compacted(hardware)
                    sampled = sampled._replace(draws=compact.fetched(hardware))
                    if not is_on_disk:
                        on_device.append(compact)
                save_piece(folder, f"{number}-{rank}", sampled)
            else:
                sampled = Samples(*stored)
                resumed += 1
                tick(len(shares[rank]))
            for share, part in zip(shares, cluster.gather(sampled), strict=True):
                put(samples, share, part)
            tick(len(rows) - len(shares[rank]))
    compile_seconds = hardware.meter.loading.seconds - loading_before
    whole = DeviceRows.joined(on_device) if sum(map(len, on_device)) == count else None
    return Outcome(samples, whole, len(pieces), resumed, compile_seconds, runner.origins)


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
