"""The options for reading histogram tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from fertjax.data.histograms import MAX_PARITY, MAX_WOMEN
from fertjax.runtime.errors import InputError
from fertjax.runtime.options import is_whole_number

ROLES = ("survey", "parity", "count", "n", "weight")


@dataclass(frozen=True)
class TableOptions:
    """How tables are read; docs/tables.md explains each field under its flag.

    `where` and `skip_bad` mean what they mean for survey files.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    values: str | None = None
    sample_size: float | None = None
    top: int | str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: str | Sequence[str] = ()
    skip_bad: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            role in ROLES and isinstance(name, str) and name for role, name in self.columns.items()
        ):
            raise InputError(f"--columns takes ROLE=COLUMN, where the roles are {', '.join(ROLES)}")
        if self.values not in (None, "counts", "percent"):
            raise InputError(f"--values takes counts or percent, not {self.values!r}")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal takes point or comma, not {self.decimal!r}")
        size = self.sample_size
        if size is not None and not (isinstance(size, Real) and 1 <= size <= MAX_WOMEN):
            raise InputError(f"--sample-size takes a number from 1 to {MAX_WOMEN:,.0f}, not {size!r}")
        if self.top not in (None, "last", "closed") and not is_whole_number(self.top, 1, MAX_PARITY):
            raise InputError(f"--top takes a parity from 1 to {MAX_PARITY}, last or closed; not {self.top!r}")
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"--encoding takes a name such as cp1252, not {self.encoding!r}") from error
