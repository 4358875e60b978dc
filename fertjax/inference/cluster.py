"""Several processes, on one machine or many, through jax.distributed.

Posteriors are independent, so each process samples its share on its own devices, and they meet only
to exchange a finished piece.
"""

import os
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from fertjax.runtime.errors import InputError

HEARTBEAT_SECONDS = 20
"""A process that is silent for this long counts as dead, and the others end with an error."""


class ClusterError(RuntimeError):
    """Another process of the run has gone."""


def join(coordinator: str | None = None, processes: int | None = None, process_id: int | None = None) -> None:
    """Join the other processes. Under Slurm or Open MPI, JAX finds all three arguments by itself."""
    if processes is not None and not 0 <= (process_id or 0) < processes:
        raise InputError(f"--process-id counts from 0 and must be below --processes, {processes}")
    # Left to itself under Slurm, JAX gives a process one GPU, even one that was granted several.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    alone = os.environ.get("SLURM_NTASKS_PER_NODE") == "1" or "," not in visible
    gpus = list(range(visible.count(",") + 1)) if visible and alone else None
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=gpus,
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
        )
    except ValueError as error:
        raise InputError(
            f"cannot join the other processes: {error} Outside Slurm and Open MPI, give --coordinator "
            "HOST:PORT, --processes and --process-id"
        ) from error


def place() -> tuple[int, int]:
    """This process's rank, and the number of processes."""
    return jax.process_index(), jax.process_count()


def shares(rows: Int[np.ndarray, " row"]) -> Int[np.ndarray, "process share"]:
    """Each process's rows, assigned in turn since hard posteriors lie together, and padded with the last."""
    _, processes = place()
    return np.pad(rows, (0, -len(rows) % processes), mode="edge").reshape(-1, processes).T


def gather(own: Any) -> list[Any]:
    """Every process's arrays, in order of rank."""
    _, processes = place()
    if processes == 1:
        return [own]
    from jax.experimental.multihost_utils import process_allgather

    try:
        with jax.enable_x64(True):
            stacked = process_allgather(own)
    except (RuntimeError, ValueError) as error:
        raise ClusterError(f"lost touch with another process of this run: {error}") from error
    return [jax.tree.map(lambda array, rank=rank: array[rank], stacked) for rank in range(processes)]
