"""A table's numbers by survey and parity class, whichever form the table has."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.tables.grid import Grid
from fertjax.data.tables.keys import first_rows
from fertjax.runtime.errors import InputError, listed, warn

OPEN = -1
"""The highest parity of an open class."""


class SurveyError(InputError):
    """One survey of several is bad, so that the others might be read without it."""


@dataclass
class Faults:
    """The first fault of each survey that has one. They stop the reading, unless the user skips them."""

    body: Grid
    names: list[str]
    skip: bool
    messages: dict[int, str] = field(default_factory=dict)

    def add(self, survey: int | np.integer, row: int, cause: str) -> None:
        """Record a survey's fault in a row, or raise it unless bad surveys are skipped."""
        message = f"{self.body.location(row)} (survey {self.names[survey]!r}): {cause}"
        if not self.skip:
            raise SurveyError(message) if len(self.names) > 1 else InputError(message)
        self.messages.setdefault(int(survey), message)

    def add_each(self, survey: np.ndarray, row: np.ndarray, cause: Callable[[int], str]) -> None:
        """Of these bad cells, add each survey's first. `cause` takes a cell's index among them."""
        for k in np.sort(first_rows(survey)).tolist():
            self.add(survey[k], row[k], cause(k))

    def good(self) -> np.ndarray:
        """Which surveys have no fault so far."""
        return ~np.isin(np.arange(len(self.names)), list(self.messages))

    def report(self, most: int = 20) -> None:
        """Name the skipped surveys, or refuse the table if none is left."""
        messages = list(self.messages.values())
        if len(messages) == len(self.names):
            raise InputError(messages[0])
        for message in messages[:most]:
            warn(f"skipped {message}")
        if len(messages) > most:
            warn(f"{self.body.origin}: skipped {len(messages) - most:,} more surveys")


@dataclass(frozen=True)
class Entries:
    """An entry is one class of one survey. `unknown` are the women, or the share, of unknown parity.

    `sizes` holds the table's own totals and sample sizes by their names, NaN where a survey has none.
    `mean` is its own mean parity. `carried` are the columns that may describe a survey, and `used` those
    that gave the surveys and their women.
    """

    faults: Faults
    survey: Int[np.ndarray, " entry"]
    low: Int[np.ndarray, " entry"]
    high: Int[np.ndarray, " entry"]
    value: Float[np.ndarray, " entry"]
    row: Int[np.ndarray, " entry"]
    unknown: Float[np.ndarray, " survey"]
    first_row: Int[np.ndarray, " survey"]
    survey_of_row: Int[np.ndarray, " row"]
    carried: list[int]
    used: list[int]
    sizes: list[tuple[str, Float[np.ndarray, " survey"]]] = field(default_factory=list)
    mean: Float[np.ndarray, " survey"] | None = None
    decimal: str | None = None
    percent: bool = False
    per_woman: bool = False
    duplicate_remedy: str = ""

    @property
    def names(self) -> list[str]:
        """The surveys."""
        return self.faults.names

    def quoted_names(self, which: np.ndarray) -> str:
        """Some of the surveys, listed for a message."""
        return listed([repr(self.names[survey]) for survey in np.flatnonzero(which)], most=4)
