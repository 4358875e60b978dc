"""The options of the period method. Importing this loads no numerical library."""

from dataclasses import dataclass

from fertjax.runtime.errors import InputError
from fertjax.runtime.options import is_whole_number, real_number, whole_number

MIN_DECLINE = 0.5
CLOSURE = 240
"""The paper says 12 years, but its results, and so its lines of classification, rest on about 20."""


@dataclass(frozen=True)
class Settings:
    """docs/period.md explains each under its flag."""

    paper: bool = False
    closure: int = CLOSURE
    refit: bool = False
    seed: int = 0
    paper_model: bool = False
    min_decline: float = MIN_DECLINE

    def __post_init__(self) -> None:
        if not is_whole_number(self.closure, 72, 456) or self.closure % 12 != 0:
            raise InputError(f"--closure takes whole years in months, from 72 to 456; not {self.closure!r}")
        whole_number("seed", self.seed, 0)
        real_number("min-decline", self.min_decline, 0, 10)

    @property
    def extended(self) -> bool:
        """Whether later births get single years of age and the terms of `interactions`."""
        return not (self.paper or self.paper_model)
