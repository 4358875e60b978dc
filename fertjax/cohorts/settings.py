"""The choices of a cohort analysis. Importing this loads neither JAX nor pandas."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from fertjax.data.errors import InputError

ORDERS = ("upward", "symmetric")
PAPER_SPAN = 0.75
MAX_REPLICATES = 10_000


@dataclass(frozen=True)
class Settings:
    """docs/cohort.md explains each field under its flag."""

    replicates: int = 500
    seed: int = 0
    order: str = "upward"
    span: float | None = None
    complete_from: int = 40
    min_women: int = 10
    min_decline: float = 0.5
    upper: int = 5
    child_survival: float | None = None
    non_migrants: bool = False
    weights: str = "survey"

    def __post_init__(self) -> None:
        for flag, value, valid in (
            ("order", self.order, ORDERS),
            ("complete-from", self.complete_from, (40, 45)),
            ("weights", self.weights, ("survey", "none")),
        ):
            if value not in valid or isinstance(value, float):
                raise InputError(f"--{flag} takes {valid[0]} or {valid[1]}, not {value!r}")
        if self.replicates != 0 or not isinstance(self.replicates, Integral):
            check_range("replicates", self.replicates, Integral, 40, MAX_REPLICATES, ", or 0 for none")
        check_range("seed", self.seed, Integral, 0, 2**64 - 1)
        check_range("min-women", self.min_women, Integral, 1, 100_000)
        check_range("min-decline", self.min_decline, Real, 0, 10)
        check_range("upper", self.upper, Integral, 1, 6)
        if self.span is not None:
            check_range("span", self.span, Real, 0, 1)
        if self.child_survival is not None:
            check_range("child-survival", self.child_survival, Real, 0.5, 1)


def check_range(flag: str, value: Any, kind: Any, low: float, high: float, other: str = "") -> None:
    """Refuse an option's value that is no number of this kind, or lies outside these limits."""
    if not (isinstance(value, kind) and low <= value <= high):
        what = "a whole number" if kind is Integral else "a number"
        raise InputError(f"--{flag} takes {what} from {low} to {high}{other}; not {value!r}")
