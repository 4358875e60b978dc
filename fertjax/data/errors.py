"""The one error and the one warning through which fertjax speaks to its user."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the place, the cause and the remedy."""


class FertjaxWarning(UserWarning):
    """The work went on, but the user should know something about its input or its result."""


def warn(message: str) -> None:
    """Tell the user; the command line prints the message on standard error."""
    warnings.warn(message, FertjaxWarning, stacklevel=2)


def listed(names: Sequence[object], most: int = 8) -> str:
    """Join names for a message, counting those that would make it too long."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


@contextmanager
def heard(prefix: str = "") -> Iterator[list[str]]:
    """Note our warnings for a report, and then pass each on once, whether or not the work succeeded."""
    said: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FertjaxWarning)
            yield said
    finally:
        for one in {str(one.message): one for one in caught}.values():
            is_ours = issubclass(one.category, FertjaxWarning)
            said += [f"{prefix}{one.message}"] * is_ours
            warnings.warn(FertjaxWarning(said[-1]) if is_ours else one.message, stacklevel=4)
