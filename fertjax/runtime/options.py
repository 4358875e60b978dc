"""Check the value of an option, and name its flag when refusing it."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, cast

from fertjax.runtime.errors import InputError


def is_whole_number(value: Any, low: int, high: int | None = None) -> bool:
    """Whether the value is an integer from `low` to `high`. True and False are not."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    return is_integer and value >= low and (high is None or value <= high)


def whole_number(flag: str, value: Any, low: int, high: int | None = None, also: str = "") -> int:
    """Return the value as an int, if it is one from `low` to `high`. `also` names another valid choice."""
    if not is_whole_number(value, low, high):
        limits = f"from {low} up" if high is None else f"from {low} to {high}"
        raise InputError(f"--{flag} takes a whole number {limits}{also}, not {value!r}")
    return int(value)


def real_number(flag: str, value: Any, low: float, high: float) -> float:
    """Return the value as a float, if it is a number from `low` to `high`."""
    if not (isinstance(value, Real) and low <= cast(float, value) <= high):
        raise InputError(f"--{flag} takes a number from {low} to {high}, not {value!r}")
    return float(value)


def check_choice(flag: str, value: object, valid: Sequence[str | None], also: str = "") -> None:
    """Refuse a value that is not among the valid ones. `also` names another valid choice."""
    if value not in valid:
        raise InputError(f"--{flag} takes {', '.join(filter(None, valid))}{also}; not {value!r}")
