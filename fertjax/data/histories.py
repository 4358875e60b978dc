"""The record of one survey's women and their births, the same whatever file they came from.

Dates are Gregorian century month codes: 12 * (year - 1900) + month.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.checks import ALL_WOMEN, EVER_MARRIED, MOTHERS
from fertjax.data.histograms import CLOSED, PROVENANCE, SYNTHETIC
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

UNKNOWN = -1
"""Stands in an integer column where the file gives no answer."""

GIVEN_FACTOR = "given"
"""The key of an all-women factor that the user has named, and that serves every grouping."""

CLASSES = {
    "residence": ("urban", "rural"),
    "childhood": ("urban", "rural"),
    "migration": ("non-migrant", "migrant"),
    "education": ("none", "primary", "secondary", "higher"),
    "wealth": ("poorest", "poorer", "middle", "richer", "richest"),
    "marital": ("never married", "in union", "formerly married"),
    "desire": ("more", "undecided", "no more", "sterilised", "infecund"),
}
"""The traits whose classes are the same from every source."""


def year_of(month: float) -> int:
    """The calendar year of a century month code."""
    return 1900 + int((month - 1) // 12)


class Trait(NamedTuple):
    """A categorical column: the index of each woman's class, or `UNKNOWN`.

    `codes` are the classes as the file writes them. `role` is the standard trait that the column
    stands for, as "residence" for the DHS variable v025, or is empty.
    """

    class_index: Int[np.ndarray, " woman"]
    labels: tuple[str, ...]
    codes: tuple[str, ...]
    role: str = ""

    def among(self, *labels: str) -> Bool[np.ndarray, " woman"]:
        """Which women belong to one of these classes."""
        wanted = [index for index, label in enumerate(self.labels) if label in labels]
        return np.isin(self.class_index, wanted)


class Births(NamedTuple):
    """Live births, sorted by mother and then by date. Twins have a row each and share a date.

    `alive` is 1, 0 or `UNKNOWN`. `reported_gap` is the file's own count of months since the previous
    delivery, where that was asked for and exists, and else `UNKNOWN`.
    """

    mother: Int[np.ndarray, " birth"]
    date: Int[np.ndarray, " birth"]
    alive: Int[np.ndarray, " birth"]
    reported_gap: Int[np.ndarray, " birth"]

    @property
    def order(self) -> Int[np.ndarray, " birth"]:
        """1 for a mother's earliest dated birth. It is the true order where her history is complete."""
        return np.arange(len(self.mother)) - np.searchsorted(self.mother, self.mother) + 1

    @property
    def opens_delivery(self) -> Bool[np.ndarray, " birth"]:
        """False for a second twin, who adds to parity but closes no interval."""
        return (np.diff(self.mother, prepend=-1) != 0) | (np.diff(self.date, prepend=-1) != 0)


class OwnChildren(NamedTuple):
    """Children under 15 who live with their mother, sorted by mother.

    `unmatched` is, by year of age, the share of all listed children who are linked to none of the women.
    """

    mother: Int[np.ndarray, " child"]
    age: Int[np.ndarray, " child"]
    unmatched: Float[np.ndarray, " age"]


@dataclass(frozen=True, eq=False, repr=False)
class BirthHistories:
    """One survey or census sample, in compact columns.

    Every woman has a weight above zero, an age and a parity. `left_out` holds the ages of the file's
    other women, by reason. Where `births` is not None every woman has both dates, and `complete` says
    whose dated births number exactly her parity. Clusters and strata are numbered from 0, and no cluster
    lies in two strata. `top` is the parity that stands for "so many or more", or `CLOSED`.
    """

    survey: str
    country: str | None
    year: int | None
    programme: str
    weight: Float[np.ndarray, " woman"]
    cluster: Int[np.ndarray, " woman"]
    stratum: Int[np.ndarray, " woman"]
    interview: Int[np.ndarray, " woman"]
    born: Int[np.ndarray, " woman"]
    age: Int[np.ndarray, " woman"]
    parity: Int[np.ndarray, " woman"]
    living: Int[np.ndarray, " woman"]
    complete: Bool[np.ndarray, " woman"]
    births: Births | None = None
    own_children: OwnChildren | None = None
    traits: Mapping[str, Trait] = field(default_factory=dict)
    wealth: Float[np.ndarray, " woman"] | None = None
    wealth_measure: str = ""
    all_women: Mapping[str, Float[np.ndarray, " woman"]] = field(default_factory=dict)
    """An ever-married sample's all-women factors, under "total", `GIVEN_FACTOR` or the role of a trait."""
    ever_married: bool = False
    mothers_only: bool = False
    """Whether this is a births file."""
    lacks_childless: bool = False
    """Whether a file of women turned out to hold mothers only."""
    lacks_weights: bool = False
    """Whether the file's programme has weights, and the file does not."""
    history_months: int | None = None
    """How far back the births reach, if the histories hold recent ones only."""
    top: int = CLOSED
    synthetic: bool = False
    left_out: Mapping[str, Int[np.ndarray, " _left_out"]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()
    """The file's columns that were not used."""
    origin: str = "a table"
    """The file, or the member of an archive, as messages name it."""
    sources: tuple[Source, ...] = ()

    def __len__(self) -> int:
        return len(self.weight)

    def __repr__(self) -> str:
        births = "no birth dates" if self.births is None else f"{len(self.births.date):,} births"
        label = ", synthetic" if self.synthetic else ""
        return f"<BirthHistories {self.survey}: {len(self):,} women, {births}{label}>"

    @property
    def carried(self) -> dict[str, object]:
        """The columns that every table made from this survey carries."""
        provenance = {PROVENANCE: SYNTHETIC} if self.synthetic else {}
        return {"country": self.country, "year": self.year, **provenance}

    @property
    def area(self) -> str:
        """The country, whose surveys form one series; or the survey's name if the country is unknown."""
        return self.country or self.survey

    @property
    def location(self) -> str:
        """The start of a message about this survey."""
        return f"{self.origin} ({self.survey})"

    def warn(self, message: str) -> None:
        """Tell the user something about this survey."""
        warn(f"{self.location}: {message}")

    def trait(self, name: str) -> Trait:
        """A standard trait, `age`, `parity`, or a column of the file that was asked for when it was read."""
        if name in ("age", "parity"):
            values, class_index = np.unique(getattr(self, name), return_inverse=True)
            labels = tuple(str(value) for value in values)
            return Trait(class_index, labels, labels, name)
        if name not in self.traits:
            known = listed(["age", "parity", *self.traits], most=20)
            raise InputError(f"{self.origin}: it does not record {name!r}; it has {known}")
        return self.traits[name]

    def all_women_factor(self, grouping: Sequence[str] = ()) -> Float[np.ndarray, " woman"] | None:
        """Return the factor that inflates ever-married women to all women, within groups of these traits.

        It multiplies denominators only: a woman stands for herself and for `factor - 1` childless women.
        None means that there is nobody to add, or that the file cannot say how many.
        """
        roles = {self.trait(name).role or name for name in grouping} - {"age"}
        if not self.all_women or roles & {"marital", "parity"}:
            return None
        wanted = GIVEN_FACTOR if GIVEN_FACTOR in self.all_women else " and ".join(sorted(roles)) or "total"
        if wanted in self.all_women:
            return self.all_women[wanted]
        if "total" in self.all_women:
            warn(
                f"{self.origin}: this ever-married sample has no all-women factor by {wanted}; the factor "
                "of the whole sample is used, which is wrong where the groups marry at different ages"
            )
        return self.all_women.get("total")

    def universe(self, factor: Float[np.ndarray, " woman"] | None) -> str:
        """The women whom results stand for, if they use this all-women factor."""
        if self.mothers_only or self.lacks_childless:
            return MOTHERS
        return EVER_MARRIED if self.ever_married and factor is None else ALL_WOMEN

    def weights(self, weighted: bool) -> Float[np.ndarray, " woman"]:
        """The survey's weights, or else ones."""
        if weighted and self.lacks_weights:
            raise InputError(
                f"{self.origin}: it has no column for weight; name one with --map weight=COLUMN, or count "
                "its women equally with --weights none"
            )
        return self.weight if weighted else np.ones(len(self))

    def require_births(self, purpose: str) -> Births:
        """The births, for a method that cannot do without their dates."""
        if self.births is None:
            raise InputError(
                f"{self.origin}: {purpose} need the dates of all births, and this file has none; "
                "the children who live with a woman are not her birth history"
            )
        return self.births

    def subset(self, keep: Bool[np.ndarray, " woman"]) -> "BirthHistories":
        """Some of the women. Clusters keep their numbers; variances need the whole survey's design."""
        row = (np.cumsum(keep) - 1).astype(np.int32)
        births, children = self.births, self.own_children
        if births is not None:
            births = Births(*(column[keep[births.mother]] for column in births))
            births = births._replace(mother=row[births.mother])
        if children is not None:
            kept = keep[children.mother]
            children = children._replace(mother=row[children.mother[kept]], age=children.age[kept])
        return replace(
            self,
            **{name: value[keep] for name, value in vars(self).items() if isinstance(value, np.ndarray)},
            births=births,
            own_children=children,
            traits={
                name: trait._replace(class_index=trait.class_index[keep])
                for name, trait in self.traits.items()
            },
            all_women={name: factor[keep] for name, factor in self.all_women.items()},
        )
