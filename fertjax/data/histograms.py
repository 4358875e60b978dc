"""The record of many surveys' parity histograms, padded into one array."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.runtime.errors import InputError, listed
from fertjax.runtime.provenance import Source

MAX_PARITY = 40
MAX_SURVEYS = 100_000
MAX_WOMEN = 1e10

CLOSED = -1
"""The `top` of a survey that has no open class."""

PROVENANCE = "provenance"
SYNTHETIC = "synthetic"
"""Made-up data carries this value in the column `provenance`, and so into every result."""


def is_synthetic(table: pd.DataFrame) -> bool:
    """Whether any row of a result's table comes from made-up data."""
    return PROVENANCE in table and bool(table[PROVENANCE].isin([SYNTHETIC]).any())


def with_provenance(table: pd.DataFrame, synthetic: Any) -> pd.DataFrame:
    """Return the table with its made-up rows marked, if it has any. Give one flag, or one for each row."""
    if not np.any(synthetic):
        return table
    return table.assign(provenance=np.where(np.broadcast_to(synthetic, len(table)), SYNTHETIC, ""))


class ParityClass(NamedTuple):
    """The parities from `low` to `high`, both included; `high` is None in an open class."""

    low: int
    high: int | None

    def __str__(self) -> str:
        if self.high is None:
            return f"{self.low}+"
        return str(self.low) if self.low == self.high else f"{self.low}-{self.high}"


@dataclass(frozen=True, eq=False, repr=False)
class Histograms:
    """Women by children ever born, a row per survey.

    A class's women stand at its lowest parity. `joined` marks the other parities of a grouped class
    (6 in "5-6"), and `top` is the lowest parity of the open class, or `CLOSED`. `carried` has a row
    per survey, with the columns that pass through to every result.
    """

    surveys: tuple[str, ...]
    counts: Float[np.ndarray, "survey parity"]
    joined: Bool[np.ndarray, "survey parity"]
    top: Int[np.ndarray, " survey"]
    carried: pd.DataFrame
    sources: tuple[Source, ...] = ()
    set_aside: tuple[str, ...] = ()
    """The table's columns that gave neither a survey's name nor its women."""

    @classmethod
    def from_classes(
        cls,
        women: Mapping[str, Mapping[ParityClass, float]],
        carried: pd.DataFrame | None = None,
        sources: Sequence[Source] = (),
    ) -> "Histograms":
        """Return the record of each survey's classes, which the caller has checked not to overlap."""
        width = 1 + max(max(c.low, c.high or 0) for classes in women.values() for c in classes)
        counts = np.zeros((len(women), width))
        joined = np.zeros(counts.shape, dtype=bool)
        top = np.full(len(women), CLOSED)
        for row, classes in enumerate(women.values()):
            for (low, high), count in classes.items():
                counts[row, low] = count
                if high is None:
                    top[row] = low
                elif high > low:
                    joined[row, low + 1 : high + 1] = True
        carried = pd.DataFrame(index=range(len(women))) if carried is None else carried
        return cls(tuple(women), counts, joined, top, carried.reset_index(drop=True), tuple(sources))

    @classmethod
    def concatenate(cls, parts: Sequence["Histograms"]) -> "Histograms":
        """Return several records as one. Their surveys must have different names."""
        part_of: dict[str, Histograms] = {}
        for part in parts:
            if repeated := [name for name in part.surveys if name in part_of]:
                raise InputError(
                    f"{part._origin}: survey {repeated[0]!r} is also in {part_of[repeated[0]]._origin}; "
                    "rename one, or leave one out"
                )
            part_of |= dict.fromkeys(part.surveys, part)
        width = max(part.counts.shape[1] for part in parts)

        def stacked(arrays: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])

        # Through object dtype, so that a year stays 1986 beside an input that has no years.
        carried = pd.concat([part.carried.astype(object) for part in parts], ignore_index=True)
        return cls(
            tuple(part_of),
            stacked(part.counts for part in parts),
            stacked(part.joined for part in parts),
            np.concatenate([part.top for part in parts]),
            carried.convert_dtypes(),
            tuple(source for part in parts for source in part.sources),
            tuple(dict.fromkeys(name for part in parts for name in part.set_aside)),
        )

    def take(self, rows: Sequence[int]) -> "Histograms":
        """Some of the surveys."""
        places = np.array(rows, int)
        arrays = {name: getattr(self, name)[places] for name in ("counts", "joined", "top")}
        carried = self.carried.iloc[places].reset_index(drop=True)
        return replace(self, surveys=tuple(self.surveys[row] for row in rows), carried=carried, **arrays)

    @property
    def _origin(self) -> str:
        return listed([source.name for source in self.sources]) or "a table"

    def __len__(self) -> int:
        return len(self.surveys)

    def __repr__(self) -> str:
        label = ", synthetic" if self.synthetic.any() else ""
        return f"<Histograms: {len(self)} surveys, {self.n.sum():,.0f} women{label}>"

    @property
    def n(self) -> Float[np.ndarray, " survey"]:
        """The number of women."""
        return self.counts.sum(axis=1)

    @property
    def mean_parity(self) -> Float[np.ndarray, " survey"]:
        """The mean, with an open class at its lowest parity and a grouped class at its middle."""
        parity = np.arange(self.counts.shape[1])
        highest = np.tile(parity, (len(self), 1))
        for k in parity[:0:-1]:
            highest[:, k - 1] = np.where(self.joined[:, k], highest[:, k], k - 1)
        return (self.counts * (parity + highest) / 2).sum(axis=1) / self.n

    @property
    def synthetic(self) -> Bool[np.ndarray, " survey"]:
        """Which surveys are made up."""
        if PROVENANCE not in self.carried:
            return np.zeros(len(self), dtype=bool)
        return self.carried[PROVENANCE].isin([SYNTHETIC]).to_numpy()

    def classes(self, row: int) -> dict[ParityClass, float]:
        """One survey's women by class, from parity 0 to its open class or its last woman."""
        counts, joined, top = self.counts[row], self.joined[row], int(self.top[row])
        end = top if top != CLOSED else int(np.flatnonzero((counts > 0) | joined).max(initial=0)) + 1
        lows = np.flatnonzero(~joined[:end]).tolist()
        women = {
            ParityClass(low, after - 1): float(counts[low])
            for low, after in zip(lows, [*lows[1:], end], strict=False)
        }
        if top != CLOSED:
            women[ParityClass(top, None)] = float(counts[top])
        return women

    def to_frame(self) -> pd.DataFrame:
        """The long form: `survey`, the carried columns, `parity` and `count`."""
        by_survey = [self.classes(row) for row in range(len(self))]
        rows = [row for row, classes in enumerate(by_survey) for _ in classes]
        parities = [str(parity) for classes in by_survey for parity in classes]
        counts = [count for classes in by_survey for count in classes.values()]
        table = self.carried.iloc[rows].reset_index(drop=True)
        table.insert(0, "survey", [self.surveys[row] for row in rows])
        return table.assign(parity=parities, count=counts)
