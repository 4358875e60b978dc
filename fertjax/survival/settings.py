"""The mechanisms and the options of the survival model. Importing this loads no JAX."""

from dataclasses import dataclass

from fertjax.runtime.errors import InputError
from fertjax.runtime.options import whole_number

FIRST_BIRTHS, STOPPING, SPACING, POSTPONEMENT = "first_births", "stopping", "spacing", "postponement"
MECHANISMS = (FIRST_BIRTHS, STOPPING, SPACING, POSTPONEMENT)
HIGHEST_TARGET = 5
"""Where one must be assumed, it is that of Hruschka et al. (2019)."""


@dataclass(frozen=True)
class Settings:
    """docs/mechanisms.md explains each under its flag."""

    start: int | None = None
    end: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        for flag, year in (("start", self.start), ("end", self.end)):
            if year is not None:
                whole_number(flag, year, 1500, 2200)
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise InputError(f"--start must be before --end, and {self.start} is not before {self.end}")
