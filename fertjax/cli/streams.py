"""Standard output holds results, so its failure is the command's. Standard error's failure is not."""

import io
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TextIO

from fertjax.runtime.errors import FertjaxWarning, InputError
from fertjax.runtime.grouping import grouped
from fertjax.runtime.progress import CLEAR_LINE
from fertjax.runtime.signals import mark_delivered

HOLD_SECONDS = 5.0


class _Messages(io.TextIOBase):
    """Standard error, where a closed pipe or a full disk loses the messages and not the work."""

    def __init__(self, stream: TextIO | None, verbose: bool) -> None:
        self._stream, self._verbose = stream, verbose
        self._warnings: list[str] = []
        self._shows_bar = False
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None

    def write(self, text: str) -> int:
        self.write_warnings()
        self._write(text)
        return len(text)

    def hold_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Until something else is written or no more come, so that those of a kind can be grouped."""
        with self._lock:
            self._warnings.append(str(message))
            if self._timer is not None:
                self._timer.cancel()
            self._timer = threading.Timer(HOLD_SECONDS, self.write_warnings)
            self._timer.daemon = True
            self._timer.start()

    def write_warnings(self) -> None:
        with self._lock:
            held, self._warnings = self._warnings, []
            if self._timer is not None:
                self._timer.cancel()
            for group in grouped(held):
                for message in group.messages if self._verbose else group.messages[:1]:
                    self._write(f"fertjax: warning: {message}\n")
                if group.subjects and not self._verbose:
                    self._write(f"  {group.others}. --verbose shows each.\n")

    def _write(self, text: str) -> None:
        if self._shows_bar and not text.startswith(CLEAR_LINE):
            text, self._shows_bar = CLEAR_LINE + text, False
        else:
            self._shows_bar = text.startswith(CLEAR_LINE) or self._shows_bar
        if self._stream is not None:
            try:
                self._stream.write(text)
                self._stream.flush()
            except OSError:
                _discard(self._stream)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()


@contextmanager
def messages_on_stderr(quiet: bool, verbose: bool) -> Iterator[None]:
    """Print the package's warnings, and unless `quiet` what it logs, such as what it has read."""
    stream: Any = _Messages(sys.stderr, verbose)
    logger, handler = logging.getLogger("fertjax"), logging.StreamHandler(stream)
    handler.setFormatter(logging.Formatter("fertjax: %(message)s"))
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        with redirect_stderr(stream), warnings.catch_warnings():
            warnings.simplefilter("always", FertjaxWarning)
            warnings.showwarning = stream.hold_warning
            yield
    finally:
        stream.write_warnings()
        logger.removeHandler(handler)
        logger.setLevel(level)


def write_output(text: str) -> None:
    """Write a command's result to standard output in UTF-8, whatever the console's encoding."""
    if sys.stdout is None:
        raise InputError("standard output is closed, so the table has nowhere to go")
    try:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            rest = memoryview(text.replace("\n", os.linesep).encode("utf-8", "backslashreplace"))
            while rest:  # An unbuffered stream may take only a part.
                rest = rest[sys.stdout.buffer.write(rest) :]
        else:
            sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"standard output: the table is cut short: {error.strerror}") from error
    mark_delivered()


def _discard(stream: TextIO) -> None:
    """Python would try the stream again at exit, and change the exit status when that failed."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
