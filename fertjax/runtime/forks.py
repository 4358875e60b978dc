"""JAX does not survive a fork: the child lacks its threads, and would wait for them for ever."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from fertjax.runtime.errors import InputError

FORKED_WITHOUT_EXEC = 0x40

_forked_from_jax = False


def refuse_after_fork() -> None:
    """Raise an error where JAX would hang."""
    if _forked_from_jax:
        raise InputError(
            "this process was forked after JAX had started, and JAX would hang in it; start the workers "
            "with multiprocessing.get_context('spawn'), or before the first use of JAX or fertjax"
        )


def _note_fork() -> None:
    global _forked_from_jax
    _forked_from_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _is_fork_without_jax_threads() -> bool:
    """Only Linux tells."""
    with suppress(OSError):
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        threads = (path.read_bytes() for path in Path("/proc/self/task").glob("*/comm"))
        return bool(flags & FORKED_WITHOUT_EXEC) and not any(b"XLA" in name for name in threads)
    return False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
if _is_fork_without_jax_threads():  # The fork may have come before this import.
    _note_fork()
