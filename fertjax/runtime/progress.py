"""Progress on standard error, for runs that last long enough to want it."""

import sys
from contextlib import suppress
from time import monotonic
from typing import Any

QUIET_SECONDS = 2.0
TERMINAL_INTERVAL = 0.2
LOG_INTERVAL = 10.0


class Progress:
    """One line that rewrites itself in a terminal; a line now and then in a log or a notebook."""

    def __init__(self, label: str, total: int, shown: bool = True) -> None:
        self.label, self.total, self.shown = label, total, shown and sys.stderr is not None
        self.terminal = self.shown and sys.stderr.isatty()
        self.done, self.started = 0, monotonic()
        self.due, self.begun = self.started + QUIET_SECONDS, False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: Any) -> None:
        if self.begun and self.terminal:
            _show("\r\033[K")

    def advance(self, count: int) -> None:
        """Count more items as finished."""
        self.done += count
        now = monotonic()
        if self.shown and now >= self.due:
            done, seconds = min(self.done, self.total), now - self.started
            line = f"fertjax: {self.label} {done} of {self.total}, {seconds:.0f} s"
            _show(f"\r{line}" if self.terminal else f"{line}\n")
            self.due, self.begun = now + (TERMINAL_INTERVAL if self.terminal else LOG_INTERVAL), True


def _show(text: str) -> None:
    with suppress(OSError):  # A closed pipe or a full log must not end the work.
        print(text, end="", file=sys.stderr, flush=True)
