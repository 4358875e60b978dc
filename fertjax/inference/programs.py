"""Compile a function of one posterior for a tile of them on every device, once, and keep the result.

JAX's own persistent cache is a global setting, and spares only the compiler: tracing and importing
BlackJAX take as long again. So finished executables are stored under a key of their own.
"""

import hashlib
import os
import pickle
import platform
import tempfile
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fertjax.inference.xla_hints import hints

MOST_IN_MEMORY = 32
MOST_ON_DISK = 64

_loaded: OrderedDict[Any, Any] = OrderedDict()
_lock = Lock()


@dataclass(frozen=True)
class Program:
    """`function` must be hashable, and its repr must tell it from any that computes something else."""

    function: Callable[..., Any]
    devices: tuple[Any, ...]
    tile: int
    double: bool

    @property
    def rows(self) -> int:
        """The posteriors that one call takes."""
        return self.tile * len(self.devices)

    def jitted(self) -> Any:
        """The function over a leading axis of `rows`, shared out among the devices."""

        def precise(*arguments: Any) -> Any:
            # A GPU would otherwise multiply float32 matrices in TF32, to three digits.
            with jax.default_matmul_precision("highest"):
                return self.function(*arguments)

        def alone(*arguments: Any) -> Any:
            # Batching would turn branches into selects, and loops of varying length into masked ones.
            with hints(self.devices[0].platform == "cpu"):
                result = precise(*jax.tree.map(lambda x: x[0], arguments))
            return jax.tree.map(lambda x: x[None], result)

        batched = alone if self.tile == 1 else jax.vmap(precise)
        mesh, split = Mesh(np.array(self.devices), ("batch",)), PartitionSpec("batch")
        if len(self.devices) > 1:
            batched = jax.shard_map(batched, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
        return jax.jit(batched, in_shardings=NamedSharding(mesh, split))

    def padded(self, arguments: Any) -> Any:
        """Between one and `rows` posteriors, filled up with the last and cast to this precision."""
        precision = np.float64 if self.double else np.float32

        def pad(array: np.ndarray) -> np.ndarray:
            dtype = precision if array.dtype.kind == "f" else array.dtype
            return array[np.minimum(np.arange(self.rows), len(array) - 1)].astype(dtype, copy=False)

        return jax.tree.map(pad, arguments)

    def load(self, example: tuple[Any, ...], folder: Path | None = None) -> Callable[..., Any]:
        """A function from NumPy to NumPy, for up to `rows` posteriors shaped like those of `example`."""
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), self.padded(example))
        key = (self, repr(shapes))
        with _lock:
            executable = _loaded.pop(key, None)
        if executable is None:
            path = folder / hashlib.sha256(f"{key}{fingerprint()}".encode()).hexdigest() if folder else None
            with jax.enable_x64(self.double):
                executable = self._read(path) if path else None
                if not executable:
                    executable = self.jitted().lower(*shapes).compile()
                    if path:
                        _write(executable, path)
        with _lock:
            _loaded[key] = executable
            if len(_loaded) > MOST_IN_MEMORY:
                _loaded.popitem(last=False)

        def call(*arguments: Any) -> Any:
            count = len(jax.tree.leaves(arguments)[0])
            with jax.enable_x64(self.double):
                return jax.tree.map(lambda x: np.asarray(x)[:count], executable(*self.padded(arguments)))

        return call

    def __repr__(self) -> str:
        devices = [(one.id, one.device_kind, one.client.platform_version) for one in self.devices]
        return f"Program({self.function!r}, {devices}, {self.tile}, {self.double})"

    def _read(self, path: Path) -> Any:
        # Whatever is wrong with a stored program, compiling it again is the cure.
        with suppress(Exception):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                code, in_tree, out_tree = pickle.loads(stored[32:])
                executable = serialize_executable.deserialize_and_load(
                    code, in_tree, out_tree, self.devices[0].client, self.devices
                )
                path.touch()
                return executable
        return None


def _write(executable: Any, path: Path) -> None:
    # A full disk, or a backend that cannot serialise, costs the next run some seconds and no more.
    with suppress(Exception):
        stored = pickle.dumps(serialize_executable.serialize(executable))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as scratch:
            scratch.write(hashlib.sha256(stored).digest() + stored)
        Path(scratch.name).replace(path)
        for old in sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime)[:-MOST_ON_DISK]:
            old.unlink()


@cache
def fingerprint() -> str:
    """Everything besides the function and its shapes that decides what the compiler makes."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
    for source in sorted(package.glob("*/**/*.py")):
        if source.relative_to(package).parts[0] in ("inference", "mixture"):
            digest.update(source.read_bytes())
    # Nodes of a cluster share a home folder but not always an instruction set.
    processor = (platform.machine(), _processor_flags() or platform.node())
    versions = (jax.__version__, jax.lib.__version__, version("blackjax"), version("optax"))
    digest.update(
        repr((processor, versions, platform.python_version(), os.environ.get("XLA_FLAGS"))).encode()
    )
    return digest.hexdigest()


def _processor_flags() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return ""
