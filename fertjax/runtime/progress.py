"""Progress of runs that last long enough to want it: a bar in a terminal or a notebook, lines in a log."""

import shutil
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from html import escape
from time import monotonic
from typing import Any, TypeVar

T = TypeVar("T")

QUIET_SECONDS = 2.0
REDRAW_INTERVAL, LOG_INTERVAL = 0.5, 10.0
BAR_WIDTH = 20
CLEAR_LINE = "\r\033[K"

_wanted = ContextVar("progress", default=True)
_innermost: ContextVar["Progress | None"] = ContextVar("innermost progress", default=None)


@contextmanager
def progress_shown(wanted: bool) -> Iterator[None]:
    """Unless `wanted`, no work inside shows its progress."""
    token = _wanted.set(bool(wanted) and _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


class Progress:
    """Counts the finished items of one task. A task within it is shown in its place."""

    def __init__(self, label: str, total: int, shown: bool = True) -> None:
        self.label, self.total, self.done = label, total, 0
        self._screen = _screen() if shown and _wanted.get() else None
        self._started = monotonic()
        self._due, self._is_covered = self._started + QUIET_SECONDS, False
        self._first_advance: tuple[float, int] | None = None
        self._deadline: float | None = None
        self._ended, self._lock = threading.Event(), threading.Lock()

    def __enter__(self) -> "Progress":
        self._outer = _innermost.get()
        _innermost.set(self)
        if self._outer:
            self._outer._is_covered = True
        if isinstance(self._screen, _Terminal | _Notebook):
            # The clock goes on while nothing is finished, as when a program compiles.
            threading.Thread(target=self._keep_drawing, daemon=True).start()
        return self

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._ended.set()
            if self._screen:
                self._screen.clear()
        _innermost.set(self._outer)
        if self._outer:
            self._outer._is_covered = False

    def advance(self, count: int) -> None:
        """Count more items as finished."""
        self.done += count
        now = monotonic()
        # The first items also pay for compiling, so the pace is taken from the later ones.
        since, done_then = self._first_advance = self._first_advance or (now, self.done)
        if self.done > done_then:
            self._deadline = now + (now - since) * (self.total - self.done) / (self.done - done_then)
        self._draw(now)

    def _keep_drawing(self) -> None:
        while not self._ended.wait(REDRAW_INTERVAL):
            self._draw(monotonic())

    def _draw(self, now: float) -> None:
        with self._lock:
            if self._screen is None or now < self._due or self._is_covered or self._ended.is_set():
                return
            done = min(self.done, self.total)
            words = f"{self.label} {done} of {self.total}, {_duration(now - self._started)}"
            if self._deadline is not None and self._deadline > now:
                words += f", about {_duration(max(self._deadline - now, 1))} left"
            self._screen.show(done / max(self.total, 1), words)
            self._due = now + self._screen.interval


def with_progress(label: str, items: Iterable[T], total: int) -> Iterator[T]:
    """The items, each counted once the caller asks for the next."""
    with Progress(label, total) as bar:
        for item in items:
            yield item
            bar.advance(1)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


class _Log:
    interval = LOG_INTERVAL

    def show(self, share: float, words: str) -> None:
        if share < 1:
            _write(f"fertjax: {words}\n")

    def clear(self) -> None:
        """A log keeps its lines."""


class _Terminal:
    interval, is_drawn = REDRAW_INTERVAL / 2, False

    def show(self, share: float, words: str) -> None:
        line = f"[{'#' * round(share * BAR_WIDTH):.<{BAR_WIDTH}}] {words}"
        # A line that wraps could not be drawn over.
        _write(CLEAR_LINE + line[: shutil.get_terminal_size().columns - 1])
        self.is_drawn = True

    def clear(self) -> None:
        if self.is_drawn:
            _write(CLEAR_LINE)


class _Notebook:
    interval = REDRAW_INTERVAL
    output: Any = None

    def show(self, share: float, words: str) -> None:
        from IPython.display import display

        bar = {"text/html": f'<progress value="{share:.3f}"></progress> {escape(words)}', "text/plain": words}
        if self.output is None:
            self.output = display(bar, raw=True, display_id=True)
        else:
            self.output.update(bar, raw=True)

    def clear(self) -> None:
        if self.output is not None:
            self.output.update({"text/plain": ""}, raw=True)


def _screen() -> _Log | _Terminal | _Notebook | None:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    if sys.stderr is None:
        return None
    return _Terminal() if sys.stderr.isatty() else _Log()


def _write(text: str) -> None:
    with suppress(OSError):  # A closed pipe or a full log must not end the work.
        print(text, end="", file=sys.stderr, flush=True)
