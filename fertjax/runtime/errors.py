"""The one error and the one warning through which fertjax speaks to its user."""

import errno
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the place, the cause and the remedy."""


class FertjaxWarning(UserWarning):
    """The work went on, but the user should know something about its input or its result."""


def warn(message: str) -> None:
    """Tell the user; the command line prints the message on standard error."""
    warnings.warn(message, FertjaxWarning, stacklevel=2)


def inform(message: str) -> None:
    """Say what was done. The command line prints it, and in Python it goes to the logger `fertjax`."""
    logging.getLogger("fertjax").info("%s", message)


def listed(names: Sequence[object], most: int = 8) -> str:
    """Join names for a message, counting those that would make it too long."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


@contextmanager
def record_fault(faults: list[str]) -> Iterator[None]:
    """End the block at an `InputError` and add its message to `faults`, so that all bad inputs get named."""
    try:
        yield
    except InputError as error:
        faults.append(str(error))


@contextmanager
def hold_warnings() -> Iterator[list[Warning]]:
    """Keep warnings from the user. Yields a list that holds each distinct one once the block has ended."""
    held: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FertjaxWarning)
        try:
            yield held
        finally:
            by_text = {str(record.message): cast(Warning, record.message) for record in caught}
            held.extend(by_text.values())


@contextmanager
def collect_warnings(prefix: str = "") -> Iterator[list[str]]:
    """Yield a list for the messages of our warnings, and pass each warning on once, even after an error."""
    messages: list[str] = []
    try:
        with hold_warnings() as held:
            yield messages
    finally:
        for warning in held:
            if isinstance(warning, FertjaxWarning):
                warning = FertjaxWarning(f"{prefix}{warning}")
                messages.append(str(warning))
            warnings.warn(warning, stacklevel=5)  # The line that called the command.
