"""Choose women by conditions on any column, and split them into groups."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data.histories import UNKNOWN, BirthHistories, Trait
from fertjax.data.survey_options import as_list
from fertjax.runtime.errors import InputError, listed, warn

Mask = Bool[np.ndarray, " woman"]
_NUMBER = r"-?\d+(?:\.\d+)?"


def where_flag(condition: str) -> str:
    """The option for a condition, ready to be typed."""
    quoted = shlex.quote(condition)
    return f"--where {quoted if quoted != condition else repr(condition)}"


class Condition(NamedTuple):
    """COLUMN=VALUES or COLUMN!=VALUES. A woman with no answer meets neither."""

    column: str
    negated: bool
    values: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        """Return the condition of one `--where`."""
        match = re.fullmatch(r"\s*([^=!<>]*[^=!<>\s])\s*(!=|==?)\s*(.*\S)\s*", text)
        if not match:
            raise InputError(
                f"--where takes COLUMN=VALUES or COLUMN!=VALUES, as residence=urban; not {text!r}"
            )
        return cls(match[1], match[2] == "!=", match[3])

    def met_by(self, survey: BirthHistories) -> Mask:
        """Return who meets it. The values are labels, codes or ranges of codes, separated by commas."""
        trait = survey.trait(self.column)
        places = _named(trait, self.values)  # One label may itself hold commas.
        if not places:
            for value in self.values.split(","):
                matching = _named(trait, value) or _in_range(trait, value)
                if matching is None:
                    raise InputError(
                        f"{survey.origin}: {self.column} has no value {value.strip()!r}; "
                        f"its values are {listed(trait.labels, most=12)}"
                    )
                places += matching
        return (np.isin(trait.class_index, places) != self.negated) & (trait.class_index != UNKNOWN)


def _named(trait: Trait, value: str) -> list[int]:
    pairs = enumerate(zip(trait.labels, trait.codes, strict=True))
    return [place for place, names in pairs if value.strip().casefold() in map(str.casefold, names)]


def range_bounds(match: re.Match[str]) -> tuple[float, float]:
    """Return the bounds of "3", "3-5" or "3+", whose groups are the start, the end and the plus sign."""
    return float(match[1]), np.inf if match[3] else float(match[2] or match[1])


def _in_range(trait: Trait, value: str) -> list[int] | None:
    match = re.fullmatch(rf"\s*({_NUMBER})(?:-({_NUMBER})|(\+))?\s*", value)
    if not match or not all(re.fullmatch(_NUMBER, code) for code in trait.codes):
        return None
    low, high = range_bounds(match)
    return [place for place, code in enumerate(trait.codes) if low <= float(code) <= high]


class Group(NamedTuple):
    """Some of a survey's women, with the label of each `by` column."""

    labels: dict[str, str]
    members: Mask


class Selection(NamedTuple):
    """The conditions of `--where` and the columns of `--by`."""

    where: tuple[Condition, ...]
    by: tuple[str, ...]

    @classmethod
    def parse(cls, where: str | Sequence[str], by: str | Sequence[str]) -> "Selection":
        """Return the selection that the two options ask for."""
        names = (name.strip() for text in as_list(by) for name in text.split(","))
        return cls(tuple(map(Condition.parse, as_list(where))), tuple(dict.fromkeys(filter(None, names))))

    @property
    def columns(self) -> list[str]:
        """The columns that the readers must keep."""
        return [*self.by, *(condition.column for condition in self.where)]

    def groups(self, survey: BirthHistories, among: Mask) -> Iterator[Group]:
        """Yield the groups that have any women, in the order of their codes."""
        among = among.copy()
        for name in dict.fromkeys(self.columns):
            known = survey.trait(name).class_index != UNKNOWN
            if unknown := (among & ~known).sum():
                survey.warn(f"{unknown:,} women with no known {name} are left out")
            among &= known
        for condition in self.where:
            among &= condition.met_by(survey)
        traits = [survey.trait(name) for name in self.by]
        for name, trait in zip(self.by, traits, strict=True):
            spellings = Counter(label.casefold().rstrip(".") for label in trait.labels)
            if alike := [label for label in trait.labels if spellings[label.casefold().rstrip(".")] > 1]:
                warn(f"{survey.origin}: {name} has groups that differ only in spelling: {listed(alike)}")
        rows = np.flatnonzero(among)
        group = np.zeros(len(rows), dtype=np.int64)
        for trait in traits:
            group = np.unique(group * len(trait.labels) + trait.class_index[rows], return_inverse=True)[1]
        for number, first in zip(*np.unique(group, return_index=True), strict=True):
            members = np.zeros(len(survey), dtype=bool)
            members[rows[group == number]] = True
            labels = [trait.labels[trait.class_index[rows[first]]] for trait in traits]
            yield Group(dict(zip(self.by, labels, strict=True)), members)

    def all_women_factor(self, survey: BirthHistories) -> Float[np.ndarray, " woman"] | None:
        """The factor that suits these groups, with a warning if the single women cannot be restored."""
        factor = survey.all_women_factor(self.columns)
        if factor is None and survey.ever_married and not self.is_by_marriage(survey):
            survey.warn(
                "only ever-married women were asked, and no all-women "
                "factor applies, so the results are for ever-married women"
            )
        return factor

    def is_by_marriage(self, survey: BirthHistories) -> bool:
        """Whether marital status sets the groups apart, so that no single women belong in them."""
        return any(survey.trait(name).role == "marital" for name in self.columns)
