"""What the programmes' readers share. A `Draft` is one survey as decoded, before anything is checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.histograms import CLOSED
from fertjax.data.histories import CLASSES, UNKNOWN, OwnChildren, Trait
from fertjax.data.surveys.sheet import BLANKS, Sheet
from fertjax.data.surveys.variables import Numbers, Request, Variables
from fertjax.data.surveys.vocabulary import classify, is_no_answer
from fertjax.runtime.errors import InputError, listed

Codes = Mapping[int, str]
NEVER, IN_UNION, FORMERLY = CLASSES["marital"]


class CompanionError(InputError):
    """The file belongs to a survey, but is read only through the women's file that lies beside it."""


class Reader(NamedTuple):
    """How one programme's files of women are recognised and read.

    `check_file` refuses its other files, such as the men's. No interview can lie before `first_year`.
    With `has_companions`, a file that raised `CompanionError` beside the women's is passed over.
    """

    recognises: Callable[[Sheet], bool]
    read: Callable[[Sheet, Request], list["Draft"]]
    check_file: Callable[[Sheet], None] = lambda sheet: None
    first_year: int = 1900
    has_companions: bool = False


class DraftBirths(NamedTuple):
    """Births in any order; `mother` is her row in the draft, and `date` is NaN where it is unknown."""

    mother: Int[np.ndarray, " birth"]
    date: Float[np.ndarray, " birth"]
    alive: Int[np.ndarray, " birth"]
    gap: Float[np.ndarray, " birth"] | None = None


@dataclass
class Draft:
    """Numbers are floats with NaN for no answer. `begin` copies the columns; a reader then recodes them.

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
    months: int = 0
    excluded: dict[str, Bool[np.ndarray, " row"]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    companions: list[Sheet] = field(default_factory=list)

    @classmethod
    def begin(cls, programme: str, variables: Variables, codes: Mapping[str, Codes]) -> "Draft":
        """A draft of the standard roles; `codes` are the programme's, for the traits that have fixed ones."""
        draft = cls(
            programme,
            variables,
            interview=century_months(variables, "interview"),
            born=century_months(variables, "born"),
            age=variables.number("age"),
            parity=variables.number("parity"),
            living=variables.number("living"),
            weight=variables.number("weight", absent=1.0),
            country=variables.label("country"),
        )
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
        fixed = {} if self.variables.is_text(name) else {str(code): label for code, label in codes.items()}
        pairs = zip(raw.codes, raw.labels, strict=True)
        classes = [fixed.get(code) if fixed else classify(role, label) for code, label in pairs]
        if not any(classes):
            if raw.labels and not fixed and role != "wealth":
                self.traits[role] = raw
            return
        unplaced = [k for k, label in enumerate(raw.labels) if not (classes[k] or is_no_answer(label))]
        if unplaced and not fixed:
            self.notes.append(
                f"{role} is unknown for {np.isin(raw.class_index, unplaced).sum():,} women whose {name} "
                f"fits no standard class: {listed([raw.labels[k] for k in unplaced])}"
            )
        places = [CLASSES[role].index(label) if label else UNKNOWN for label in classes]
        self.traits[role] = standard_trait(role, np.array([*places, UNKNOWN])[raw.class_index])

    def unknown_from(self, **lowest_codes: int) -> None:
        """Blank the codes for missing answers, such as 97 and up, in the named numbers."""
        for role, lowest in lowest_codes.items():
            values = getattr(self, role)
            setattr(self, role, np.where(values >= lowest, np.nan, values))


def standard_trait(role: str, place: Int[np.ndarray, " row"]) -> Trait:
    """A trait with the classes of `CLASSES`."""
    return Trait(place.astype(np.int8), CLASSES[role], CLASSES[role], role)


def century_months(variables: Variables, role: str, slot: int = 0) -> Numbers:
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
            row = variables.rows[np.argmax(trait.class_index == place)] + 1
            raise variables.sheet.error(
                f"in data row {row:,}, {name} is {text!r}, which is neither a "
                "century month code nor a date such as 1994-07"
            )
    return np.array([*months, np.nan])[trait.class_index]


def stated_year(variables: Variables) -> int | None:
    """The year of a survey whose file has a column for it."""
    years = variables.number("year")
    if np.isnan(years).all():
        return None
    year = np.nanmedian(years)
    if not 1700 <= year <= 2200:
        raise variables.sheet.error(f"{variables.name('year')} is {year:g}, not a year of four digits")
    return int(year)
