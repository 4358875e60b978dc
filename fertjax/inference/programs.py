"""Compile a function of one posterior for a tile of them on every device, once, and keep the result.

JAX's own persistent cache is a global setting, and spares only the compiler: tracing and importing
BlackJAX take as long again. So finished executables are stored under a key of their own.
"""

import hashlib
import os
import pickle
import platform
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from inspect import isfunction
from pathlib import Path
from threading import Lock
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.hardware import Hardware, split_among
from fertjax.inference.lockstep import in_lockstep
from fertjax.inference.meter import Meter
from fertjax.inference.packing import pack, unpack
from fertjax.inference.xla_hints import cpu_options, hints
from fertjax.runtime.cache import cache_folder, warn_of_cache
from fertjax.runtime.scratch import replacing
from fertjax.runtime.source import file_states, source_digest

COMPILED_PACKAGES = ("inference", "mixture", "periods", "cohorts", "survival")
MOST_IN_MEMORY = 128
MOST_ON_DISK = 256

_loaded: OrderedDict[Any, Any] = OrderedDict()
_lock = Lock()
_tracing = Lock()


@dataclass(frozen=True)
class Program:
    """`function` is a plain one, or hashable, with a repr that tells it from any that computes otherwise."""

    function: Callable[..., Any]
    devices: tuple[Any, ...]
    tile: int
    double: bool
    as_given: bool = False
    """Whether the arguments keep their types and are passed one by one. They may then be on the device."""
    compile_quickly: bool = False
    """At some cost in speed, where the compiler has the choice. The batched path has dozens of programs."""

    @property
    def rows(self) -> int:
        """The posteriors that one call takes."""
        return self.tile * len(self.devices)

    @property
    def sharding(self) -> Any:
        return split_among(self.devices)

    def jitted(self) -> Any:
        """The function over a leading axis of `rows`, shared out among the devices."""

        def precise(*arguments: Any) -> Any:
            # A GPU would otherwise multiply float32 matrices in TF32, to three digits.
            with jax.default_matmul_precision("highest"), hints(self.devices[0].platform == "cpu"):
                return self.function(*arguments)

        def alone(*arguments: Any) -> Any:
            # Batching would turn branches into selects, and loops of varying length into masked ones.
            result = precise(*jax.tree.map(lambda x: x[0], arguments))
            return jax.tree.map(lambda x: x[None], result)

        batched = alone if self.tile == 1 else in_lockstep(precise)
        mesh, split = self.sharding.mesh, self.sharding.spec
        if len(self.devices) > 1:
            batched = jax.shard_map(batched, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
        return jax.jit(batched, in_shardings=self.sharding)

    def padded(self, arguments: Any) -> Any:
        """Posteriors filled up with the last to a multiple of `rows`, and cast to this precision."""
        precision = np.float64 if self.double else np.float32

        def pad(array: Any) -> Any:
            if isinstance(array, jax.Array):
                return array
            dtype = precision if array.dtype.kind == "f" and not self.as_given else array.dtype
            if missing := -len(array) % self.rows:
                array = np.concatenate([array, array[-1:].repeat(missing, axis=0)])
            return np.ascontiguousarray(array, dtype)

        return jax.tree.map(pad, arguments)

    def flattened(self, arguments: Any) -> list[Any]:
        """Padded arguments, as the executable takes them."""
        return jax.tree.leaves(arguments) if self.as_given else pack(arguments)

    def load(
        self, example: tuple[Any, ...], folder: Path | None = None, meter: Meter | None = None
    ) -> "Loaded":
        """Compile it for posteriors shaped like those of `example`, unless memory or `folder` has it."""
        meter = meter or Meter()
        first = self.padded(jax.tree.map(lambda x: np.empty((0, *x.shape[1:]), x.dtype), example))
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((self.rows, *x.shape[1:]), x.dtype), first)
        # A notebook may reload edited modules, and a program of the old code must not outlive that.
        key, edition = (self, repr(shapes)), repr(file_states(*COMPILED_PACKAGES))
        with _lock:
            executable, origin = _loaded.pop((*key, edition), None), "memory"
        if executable is None:
            code = fingerprint() if folder else None
            path = folder / hashlib.sha256(f"{key}{code}".encode()).hexdigest() if folder and code else None
            with jax.enable_x64(self.double), meter.loading:
                executable, origin = self._read(path) if path else None, "cache"
                if executable is None:
                    executable, origin = self._compile(shapes), "compiled"
                    # Tracing imports further modules, which may have changed in the meantime.
                    if path and fingerprint() == code:
                        _write(executable, path)
        with _lock:
            _loaded[*key, edition] = executable
            if len(_loaded) > MOST_IN_MEMORY:
                _loaded.popitem(last=False)
        return Loaded(self, executable, origin, meter)

    def _compile(self, shapes: Any) -> Any:
        one_kernel = self.tile == 1 and getattr(self.function, "one_kernel", False)
        is_cpu, is_tile = self.devices[0].platform == "cpu", self.tile > 1
        options = cpu_options(one_kernel, is_tile, self.compile_quickly) if is_cpu else None
        # Python traces one program at a time anyway. In turn, the first reaches the compiler sooner.
        with _tracing:
            function = self.jitted()

            def from_flat(*arrays: Any) -> Any:
                if self.as_given:
                    return function(*jax.tree.unflatten(jax.tree.structure(shapes), arrays))
                return function(*unpack(arrays, shapes))

            example = self.flattened(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes))
            lowered = jax.jit(from_flat, in_shardings=self.sharding).lower(*example)
        return lowered.compile(options)

    def __repr__(self) -> str:
        devices = [(one.id, one.device_kind, one.client.platform_version) for one in self.devices]
        function = self.function
        name = f"{function.__module__}.{function.__qualname__}" if isfunction(function) else repr(function)
        return (
            f"Program({name}, {devices}, {self.tile}, {self.double}, {self.as_given}, {self.compile_quickly})"
        )

    def _read(self, path: Path) -> Any:
        """The stored executable; None if there is none, or if it is damaged or cannot be loaded."""
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        try:
            code, in_tree, out_tree = pickle.loads(stored[32:])
            executable = serialize_executable.deserialize_and_load(
                code, in_tree, out_tree, self.devices[0].client, self.devices
            )
        except Exception as error:
            warn_of_cache(path.parent, f"a stored program cannot be loaded ({type(error).__name__})")
            return None
        with suppress(OSError):
            path.touch()
        return executable


@dataclass(frozen=True)
class Loaded:
    """A program that is ready: a function from NumPy to NumPy, for any number of posteriors."""

    program: Program
    executable: Any
    origin: str
    """`memory`, `cache` or `compiled`."""
    meter: Meter

    def start(self, *arguments: Any) -> Any:
        """One call. Its results stay on the device, and have a row for each of the program's places."""
        arrays = self.program.flattened(self.program.padded(jax.tree.map(self._gathered, arguments)))
        with jax.enable_x64(self.program.double):
            return self.meter.run(self.executable, arrays)

    def _gathered(self, argument: Any) -> Any:
        if not isinstance(argument, DeviceRows):
            return argument
        return argument.gathered(self.program.rows, self.program.devices, self.meter)

    def __call__(self, *arguments: Any) -> Any:
        count, size = len(jax.tree.leaves(arguments)[0]), self.program.rows
        arrays = self.program.flattened(self.program.padded(arguments))
        with jax.enable_x64(self.program.double):
            calls = ([array[first : first + size] for array in arrays] for first in range(0, count, size))
            results = [self.meter.fetch(self.meter.run(self.executable, some)) for some in calls]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def load_on_one_device(
    function: Callable[..., Any], hardware: Hardware, tile: int, example: tuple[Any, ...]
) -> Loaded:
    """A program of the package's own, with x64 on, that takes its arguments as they are given."""
    program = Program(function, hardware.devices[:1], tile, double=True, as_given=True)
    return program.load(example, cache_folder("programs"), hardware.meter)


def _write(executable: Any, path: Path) -> None:
    """A full disk, or a backend that cannot serialise, costs the next run some seconds and no more."""
    try:
        stored = pickle.dumps(serialize_executable.serialize(executable))
        with replacing(path) as new:
            new.write_bytes(hashlib.sha256(stored).digest() + stored)
    except Exception as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        warn_of_cache(path.parent, f"a compiled program cannot be stored ({cause})")
    # Another process may be pruning too.
    with suppress(OSError):
        for old in sorted(filter(Path.is_file, path.parent.iterdir()), key=os.path.getmtime)[:-MOST_ON_DISK]:
            old.unlink()


def fingerprint() -> str | None:
    """Everything besides the function and its shapes that decides what the compiler makes.

    None if the package's files have changed under this process, whose code then cannot be identified.
    """
    source = source_digest(*COMPILED_PACKAGES)
    return source and source + _environment()


@cache
def _environment() -> str:
    # Nodes of a cluster share a home folder but not always an instruction set.
    processor = (platform.machine(), _processor_flags() or platform.node())
    versions = (jax.__version__, jax.lib.__version__, version("blackjax"), version("optax"))
    return repr((processor, versions, platform.python_version(), os.environ.get("XLA_FLAGS")))


def _processor_flags() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return ""
