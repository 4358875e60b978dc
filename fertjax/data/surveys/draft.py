"""One survey as its programme's reader decodes it, before anything is checked or left out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.data.histograms import CLOSED
from fertjax.data.histories import CLASSES, UNKNOWN, OwnChildren, Trait
from fertjax.data.surveys.delimited import BLANKS
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Numbers, Variables
from fertjax.data.surveys.vocabulary import classify, is_no_answer
from fertjax.runtime.errors import InputError, listed

Codes = Mapping[int, str]
Companions = Callable[[], list[Sheet]]
"""Opens the other data files in the same folder."""

CHILD_AGES = 15


class DraftBirths(NamedTuple):
    """Births in any order; `mother` is her row in the draft, and `date` is NaN where it is unknown."""

    mother: Int[np.ndarray, " birth"]
    date: Float[np.ndarray, " birth"]
    alive: Int[np.ndarray, " birth"]
    gap: Float[np.ndarray, " birth"] | None = None


@dataclass
class Draft:
    """Numbers are floats with NaN for no answer. A reader corrects what `begin` took as it stood.

    `months` is what turns the dates Gregorian, and `excluded` marks women by the reason to leave them out.
    """

    programme: str
    variables: Variables
    weight: Numbers
    interview: Numbers
    born: Numbers
    age: Numbers
    parity: Numbers
    living: Numbers
    country: str | None = None
    year: int | None = None
    births: DraftBirths | None = None
    own_children: OwnChildren | None = None
    traits: dict[str, Trait] = field(default_factory=dict)
    all_women: dict[str, Numbers] = field(default_factory=dict)
    strata: tuple[str, ...] = ("stratum",)
    ever_married: bool = False
    mothers_only: bool = False
    top: int = CLOSED
    months: int | None = None
    excluded: dict[str, Bool[np.ndarray, " row"]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    companions: list[Sheet] = field(default_factory=list)

    @classmethod
    def begin(cls, programme: str, variables: Variables, codes: Mapping[str, Codes]) -> "Draft":
        """Take the standard roles; `codes` are the programme's own, for the traits that have fixed ones."""
        roles = ("interview", "born", "age", "parity", "living")
        numbers = {
            role: dates(variables, role) if role in roles[:2] else variables.number(role) for role in roles
        }
        weight = variables.number("weight") if "weight" in variables else np.ones(len(variables))
        draft = cls(programme, variables, weight, **numbers, country=variables.label("country"))  # type: ignore[arg-type]
        if "region" in variables:
            draft.traits["region"] = variables.trait_of(variables.name("region"))
        for role in CLASSES:
            if role in variables:
                mapped = role in variables.request.options.map
                draft.add_trait(role, variables.name(role), {} if mapped else codes.get(role, {}))
        return draft

    def add_trait(self, role: str, name: str, codes: Codes) -> None:
        """Put a column into the standard classes: by its codes where they are fixed, else by its labels."""
        raw = self.variables.trait_of(name)
        fixed = {} if self.variables.is_text(name) else {str(code): own for code, own in codes.items()}
        pairs = zip(raw.codes, raw.labels, strict=True)
        found = [fixed.get(code) if fixed else classify(role, label) for code, label in pairs]
        if not any(found):
            if raw.labels and not fixed and role != "wealth":
                self.traits[role] = raw
            return
        strange = [k for k, own in enumerate(found) if not (own or fixed or is_no_answer(raw.labels[k]))]
        if strange:
            self.notes.append(
                f"{role} is unknown for {np.isin(raw.place, strange).sum():,} women whose {name} fits no "
                f"standard class: {listed([raw.labels[k] for k in strange])}"
            )
        places = [CLASSES[role].index(own) if own else UNKNOWN for own in found]
        self.traits[role] = standard_trait(role, np.array([*places, UNKNOWN])[raw.place])

    def unknown_from(self, **lowest_codes: int) -> None:
        """Blank the codes for missing answers, such as 97 and up, in the named numbers."""
        for role, lowest in lowest_codes.items():
            values = getattr(self, role)
            setattr(self, role, np.where(values >= lowest, np.nan, values))


def standard_trait(role: str, place: Int[np.ndarray, " row"]) -> Trait:
    """A trait with the classes of `CLASSES`."""
    return Trait(place.astype(np.int8), CLASSES[role], CLASSES[role], role)


def dates(variables: Variables, role: str, slot: int = 0) -> Numbers:
    """A role's century month codes, from numbers or from dates that begin with year and month."""
    if role not in variables:
        return variables.number(role)
    name = variables.chosen[role][slot]
    if not variables.is_text(name):
        return variables.numbers_of(name)
    trait = variables.trait_of(name)
    months = []
    for place, text in enumerate(trait.codes):
        year, month = [*text[:7].replace("/", "-").split("-"), ""][:2]
        if len(year) == 4 and year.isdecimal() and month.isdecimal() and 1 <= int(month) <= 12:
            months.append(12.0 * (int(year) - 1900) + int(month))
        elif text in BLANKS or is_no_answer(text) or text.lower() in ("no birth", "nat"):
            months.append(np.nan)
        elif text.isdecimal():
            months.append(float(text))
        else:
            row = variables.rows[np.argmax(trait.place == place)] + 1
            raise InputError(
                f"{variables.sheet.origin}: in data row {row:,}, {name} is {text!r}, which is neither a "
                "century month code nor a date such as 1994-07"
            )
    return np.array([*months, np.nan])[trait.place]


def survival(variables: Variables, slot: int, codes: Codes) -> Int[np.ndarray, " row"]:
    """1 for a living child, 0 for a dead one; `codes` gives "yes" or "no" for the programme's numbers."""
    names = variables.chosen.get("alive", [])
    if len(names) != len(variables.chosen["births"]):
        return np.full(len(variables), UNKNOWN, dtype=np.int8)
    trait = variables.trait_of(names[slot])
    fixed = {str(code): answer for code, answer in codes.items()}
    pairs = zip(trait.codes, trait.labels, strict=True)
    answers = [fixed.get(code) or classify("alive", label) or "" for code, label in pairs]
    return np.array([{"yes": 1, "no": 0}.get(own, UNKNOWN) for own in [*answers, ""]], np.int8)[trait.place]


def births_in_slots(variables: Variables, alive: Codes, unused: tuple[int, ...] = ()) -> DraftBirths | None:
    """The births of a file with a column, or slot, for each. The slots' order means nothing."""
    slots, gaps, parts = variables.chosen.get("births", []), variables.chosen.get("gaps", []), []
    for slot in range(len(slots)):
        date = dates(variables, "births", slot)
        rows = np.flatnonzero(~np.isnan(date) & ~np.isin(date, unused))
        gap = (
            variables.numbers_of(gaps[slot])[rows] if len(gaps) == len(slots) else np.full(len(rows), np.nan)
        )
        parts.append((rows, date[rows], survival(variables, slot, alive)[rows], gap))
    return DraftBirths(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def births_in_rows(variables: Variables, alive: Codes) -> tuple[Variables, DraftBirths]:
    """The women and the births of a file with a row for each birth, in which the role `id` names her."""
    mother = variables.key("id")
    first = np.unique(mother, return_index=True)[1]
    for role in ("interview", "born", "age", "parity"):
        if role in variables:
            own = variables.key(role)
            if (differs := own != own[first][mother]).any():
                raise InputError(
                    f"{variables.sheet.origin}: data row {variables.rows[np.argmax(differs)] + 1:,} has the "
                    f"{variables.name('id')} of an earlier row but another {variables.name(role)}; name the "
                    "columns that tell women apart with --map id=A+B"
                )
    births = births_in_slots(variables, alive)
    assert births is not None
    return variables.take(first), births._replace(mother=mother[births.mother])


def link(women: list[Numbers], others: list[Numbers], origin: str) -> Int[np.ndarray, " other"]:
    """For each row of another file, the row of the woman with the same key, or `UNKNOWN`."""
    index = pd.MultiIndex.from_arrays(women)
    if not index.is_unique:
        key = " ".join(f"{part:.15g}" for part in index[index.duplicated()][0])
        raise InputError(f"{origin}: two women have the key {key}; name the key with --map id=A+B+C")
    return np.asarray(index.get_indexer(pd.MultiIndex.from_arrays(others)))


def own_children(mother: Int[np.ndarray, " person"], age: Numbers, weight: Numbers) -> OwnChildren:
    """The young children of a household list, given each person's mother or `UNKNOWN`."""
    young = (age >= 0) & (age < CHILD_AGES)
    mother, years, weight = mother[young], age[young].astype(np.int8), np.nan_to_num(weight[young])
    everyone = np.bincount(years, weight, CHILD_AGES)
    unmatched = np.bincount(years, weight * (mother < 0), CHILD_AGES) / np.where(everyone, everyone, np.nan)
    order = np.flatnonzero(mother >= 0)[np.argsort(mother[mother >= 0], kind="stable")]
    return OwnChildren(mother[order].astype(np.int32), years[order], unmatched)


def stated_year(variables: Variables) -> int | None:
    """The year of a survey whose file has a column for it."""
    years = variables.number("year")
    if np.isnan(years).all():
        return None
    year = np.nanmedian(years)
    if not 1700 <= year <= 2200:
        raise InputError(
            f"{variables.sheet.origin}: {variables.name('year')} is {year:g}, not a year of four digits"
        )
    return int(year)
