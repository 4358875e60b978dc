"""The choices of a cohort analysis. Importing this loads neither JAX nor pandas."""

from dataclasses import dataclass
from numbers import Integral

from fertjax.runtime.errors import InputError
from fertjax.runtime.options import real_number, whole_number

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
            whole_number("replicates", self.replicates, 40, MAX_REPLICATES, ", or 0 for none")
        whole_number("seed", self.seed, 0, 2**64 - 1)
        whole_number("min-women", self.min_women, 1, 100_000)
        real_number("min-decline", self.min_decline, 0, 10)
        whole_number("upper", self.upper, 1, 6)
        if self.span is not None:
            real_number("span", self.span, 0, 1)
        if self.child_survival is not None:
            real_number("child-survival", self.child_survival, 0.5, 1)
