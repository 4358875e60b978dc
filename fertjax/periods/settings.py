"""What a user can say about the method. Importing this loads no numerical library."""

from dataclasses import dataclass
from numbers import Integral

from fertjax.data.errors import InputError

CLOSURE, PAPER_CLOSURE = 144, 240


@dataclass(frozen=True)
class Settings:
    """docs/period.md explains each under its flag."""

    paper: bool = False
    closure: int | None = None
    refit: bool = False
    seed: int = 0
    single_ages: bool = False

    def __post_init__(self) -> None:
        if self.closure is not None and not (
            isinstance(self.closure, Integral) and self.closure in range(72, 457, 12)
        ):
            raise InputError(f"--closure takes whole years in months, from 72 to 456; not {self.closure!r}")
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"--seed takes a whole number from 0 up, not {self.seed!r}")

    @property
    def months(self) -> int:
        """The longest interval that the life table closes."""
        return int(self.closure or (PAPER_CLOSURE if self.paper else CLOSURE))
