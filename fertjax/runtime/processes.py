"""Worker processes that never outlive this one.

Each is a fresh interpreter at the end of two pipes, and it leaves when they close. The pools of
multiprocessing and loky would outlive a killed parent, and cannot be started from a pool's own worker.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from fertjax.runtime.errors import hold_warnings
from fertjax.runtime.signals import cleaned_up, deferred
from fertjax.runtime.threads import thread_pool
from fertjax.runtime.worker import READY

T = TypeVar("T")


class WorkerDiedError(RuntimeError):
    """A worker ended before it had answered."""


class _NotStartedError(RuntimeError):
    """A worker cannot run here at all, as in a program that embeds Python."""


class _Worker:
    def __init__(self) -> None:
        self._is_ready = False
        # In a session of its own, it does not hear the terminal's Ctrl-C.
        self.process: Any = subprocess.Popen(
            [str(sys.executable), "-P", f"-Xutf8={sys.flags.utf8_mode}", "-m", "fertjax.runtime.worker"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def call(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        try:
            if not self._is_ready and not any(line.endswith(READY) for line in self.process.stdout):
                raise _NotStartedError
            self._is_ready = True
            pickle.dump(request, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
            result, error = pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as cause:
            raise WorkerDiedError from cause
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        self.process.kill()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=1)

    def close(self) -> None:
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()


class ProcessPool:
    """Calls functions in the workers, or in this process if none could be started."""

    def __init__(self, workers: list[_Worker], threads: Executor) -> None:
        self._threads, self._has_workers = threads, bool(workers)
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in workers:
            self._idle.put(worker)

    def submit(self, function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
        """Start a call, and return a function that waits for its result and repeats its warnings."""
        if not self._has_workers:
            return lambda: function(*arguments)
        future: Future[Any] = self._threads.submit(self._call, function, arguments)

        def wait() -> T:
            try:
                result, held = future.result()
            except _NotStartedError:
                return function(*arguments)
            for warning in held:
                warnings.warn(warning, stacklevel=2)
            return result

        return wait

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(_call_holding_warnings, (function, *arguments))
        finally:
            self._idle.put(worker)


@contextmanager
def process_pool(processes: int) -> Iterator[ProcessPool]:
    """Workers that are killed when the block ends."""
    with ExitStack() as stack:
        threads, workers = stack.enter_context(thread_pool(processes)), []
        with deferred(), suppress(OSError):
            for _ in range(processes):
                workers.append(_Worker())
                stack.callback(workers[-1].close)
                stack.enter_context(cleaned_up(workers[-1].kill))
        yield ProcessPool(workers, threads)


def most_processes() -> int:
    """The processes that are worth starting: the cores that this one may use, within a container's quota."""
    import loky

    return int(loky.cpu_count())


def offload(pool: ProcessPool, function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """As `pool.submit`, but if the worker dies, the call runs in this process instead."""
    wait = pool.submit(function, *arguments)

    def wait_or_call() -> T:
        try:
            return wait()
        except WorkerDiedError:
            return function(*arguments)

    return wait_or_call


def _call_holding_warnings(function: Callable[..., T], *arguments: Any) -> tuple[T, list[Warning]]:
    with hold_warnings() as held:
        return function(*arguments), held
