"""The options for reading histogram tables."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from fertjax.data.histograms import MAX_PARITY, MAX_WOMEN, ParityClass
from fertjax.data.selection import Condition
from fertjax.data.survey_options import as_list
from fertjax.data.tables import labels
from fertjax.runtime.errors import InputError
from fertjax.runtime.options import is_whole_number

CARRIED_ROLES = {"cohort": "cohort", "year": "year", "country": "country", "age": "ages"}
"""The roles that describe a survey, with the names that their columns have in every result."""
ROLES = (
    "survey",
    "parity",
    "count",
    "n",
    "weight",
    "sex",
    *CARRIED_ROLES,
    labels.UNKNOWN,
    labels.TOTAL,
    "covariate",
)


def columns_flag(role: str, name: str) -> str:
    """The option that gives a column a role, ready to be typed."""
    return "--columns " + shlex.quote(f"{role}={name}")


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
            (role in ROLES or _is_class(role)) and isinstance(name, str) and name
            for role, name in self.columns.items()
        ):
            raise InputError(
                "--columns takes ROLE=COLUMN, where a role is a class such as 8+, or one of "
                f"{', '.join(ROLES)}"
            )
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

    def meanings(self) -> dict[str, labels.Meaning]:
        """What the user has said that a label, in lower case, stands for."""
        stated = {
            name.casefold(): labels.meaning(str(role))
            for role, name in self.columns.items()
            if role in (labels.UNKNOWN, labels.TOTAL) or _is_class(role)
        }
        return {name: meaning for name, meaning in stated.items() if meaning}

    def covariates(self) -> dict[str, labels.Meaning]:
        """The names that the user has said to be no classes, however they read."""
        given = self.columns.get("covariate", "").casefold()
        return {name: labels.STATISTIC for name in (given, *given.split("+")) if name}

    def filtered_columns(self) -> list[str]:
        """The columns that `where` names."""
        return [Condition.parse(text).column for text in as_list(self.where)]


def _is_class(role: object) -> bool:
    meaning = labels.meaning(str(role))
    return isinstance(meaning, ParityClass) and labels.is_possible(meaning)
