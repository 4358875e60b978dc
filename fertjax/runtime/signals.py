"""Ctrl-C and other requests to stop: they are never lost, and they leave nothing behind.

Python runs a signal's handler only in the main thread, between two of its instructions, and an exception that
is raised there can be swallowed. So a request is also noted here, and no result is put in place after one.

| Within             | Ctrl-C              | SIGTERM, SIGHUP                 |
|--------------------|---------------------|---------------------------------|
| `owning_process`   | Clean up, exit 130  | Clean up, exit 128 + its number |
| `stoppable`        | `KeyboardInterrupt` | Clean up, die by that signal    |
| `deferred`, nested | The same, later     | The same, later                 |
"""

import _thread
import atexit
import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass
class _State:
    received: int | None = None
    replaced_handlers: dict[int, Any] = field(default_factory=dict)
    owns_process: bool = False
    is_delivered: bool = False
    is_ending: bool = False
    timer: threading.Timer | None = None
    cleanups: list[Callable[[], None]] = field(default_factory=list)
    deferring_threads: list[int] = field(default_factory=list)
    lock: Any = field(default_factory=threading.RLock)
    """Held during a step that may not be cut short, and by the thread that ends the process."""


_state = _State()


@contextmanager
def owning_process() -> Iterator[None]:
    """For the command line: a signal cleans up and ends the process, whatever it is doing."""
    if not _in_main_thread():
        yield
        return
    _state.owns_process, _state.is_delivered = True, False
    _install_handlers()
    try:
        with _listening() if os.name == "posix" else nullcontext():
            yield
    finally:
        # Python takes a moment to exit, and a signal must not then belie the status.
        for number in _state.replaced_handlers:
            atexit.register(signal.signal, number, signal.SIG_IGN)
        with _state.lock:
            _restore_handlers()
            _state.owns_process = False


@contextmanager
def stoppable() -> Iterator[None]:
    """For a call from Python: Ctrl-C raises `KeyboardInterrupt`, and SIGTERM cleans up before it kills.

    Signals that the caller handles or ignores are left alone.
    """
    if not _in_main_thread() or _state.replaced_handlers:
        yield
        return
    try:
        _install_handlers()
        with _repeating_lost_interrupts():
            yield
    except Exception:
        # An interrupted import or parser may have raised an error of its own instead.
        raise_if_stopped()
        raise
    else:
        raise_if_stopped()
    finally:
        _restore_handlers()
        _state.received = None


@contextmanager
def deferred() -> Iterator[None]:
    """Let a signal act only once this short block has ended."""
    thread = threading.get_ident()
    _state.deferring_threads.append(thread)
    already_received = _state.received
    try:
        with _state.lock:
            yield
    finally:
        _state.deferring_threads.remove(thread)
        if _state.received and _state.received != already_received and _in_main_thread():
            _on_signal(_state.received)


def raise_if_stopped() -> None:
    """Give up here if a signal has come. Call it before a step that cannot be taken back."""
    if _state.received and _in_main_thread():
        _on_signal(_state.received)
        raise KeyboardInterrupt


def mark_delivered() -> None:
    """The results are in place, so the command has succeeded even if a signal now cuts it short."""
    _state.is_delivered = True


@contextmanager
def cleaned_up(cleanup: Callable[[], None]) -> Iterator[None]:
    """Call `cleanup` when the block ends, or before a signal ends the process. Enter it in `deferred`."""
    _state.cleanups.append(cleanup)
    try:
        yield
    finally:
        with deferred():
            if cleanup in _state.cleanups:
                _state.cleanups.remove(cleanup)
                cleanup()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _install_handlers() -> None:
    for number in STOP_SIGNALS:
        if (handler := signal.getsignal(number)) in (signal.SIG_DFL, signal.default_int_handler):
            _state.replaced_handlers[number] = handler
            signal.signal(number, _on_signal)


def _restore_handlers() -> None:
    while _state.replaced_handlers:
        signal.signal(*_state.replaced_handlers.popitem())


def _on_signal(number: int, frame: FrameType | None = None) -> None:
    _state.received = number
    if threading.get_ident() in _state.deferring_threads:
        return
    if _state.owns_process or _state.replaced_handlers.get(number) is not signal.default_int_handler:
        _end_process(number)
    elif frame is not None and frame.f_code.co_name.startswith("backend_compile"):
        # JAX would leave its compiler running in another thread, and Python would crash at exit.
        _interrupt_again_soon()
    else:
        raise KeyboardInterrupt


def _interrupt_again_soon() -> None:
    _state.timer = threading.Timer(0.05, _thread.interrupt_main)
    _state.timer.start()


@contextmanager
def _listening() -> Iterator[None]:
    """The main thread may spend many seconds in the compiler, so another one hears the signals too."""

    def listen() -> None:
        while heard := os.read(reading, 1):
            if heard[0] in _state.replaced_handlers:
                _state.received = heard[0]
                _end_process(heard[0])
        os.close(reading)

    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    usual = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    threading.Thread(target=listen, daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(usual)
        os.close(writing)


def _end_process(number: int) -> None:
    """Clean up and leave at once. An ordinary exit would wait for JAX's threads, or crash under them."""
    _state.lock.acquire()
    if _state.is_ending:
        return  # A second signal has interrupted this very function.
    _state.is_ending = True
    for cleanup in reversed(_state.cleanups):
        with suppress(Exception):
            cleanup()
    if not _state.owns_process:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    elif _state.is_delivered:
        os._exit(0)
    else:
        with suppress(OSError):
            if os.name != "posix" or select.select([], [2], [], 0.1)[1]:  # A full pipe would hold us up.
                os.write(2, b"fertjax: interrupted\n")
    os._exit(128 + number)


@contextmanager
def _repeating_lost_interrupts() -> Iterator[None]:
    """Python drops an exception that is raised in a garbage collector's callback, and JAX has one."""
    usual = sys.unraisablehook

    def repeat(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            _interrupt_again_soon()
        else:
            usual(lost)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = usual
        if _state.timer is not None:
            _state.timer.cancel()


def _forget_parent() -> None:
    """A forked child must not clean up what belongs to its parent."""
    global _state
    _restore_handlers()
    _state = _State()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)
