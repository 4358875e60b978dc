"""What the programmes' readers share. A `Draft` is one survey as decoded, before anything is checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.histograms import CLOSED
from fertjax.data.histories import CLASSES, OwnChildren, Trait
from fertjax.data.surveys.dates import century_months
from fertjax.data.surveys.parities import Parities, read_parities
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.traits import Codes, standardised
from fertjax.data.surveys.variables import Numbers, Request, Variables
from fertjax.data.words import is_no_answer
from fertjax.runtime.errors import InputError

NEVER, IN_UNION, FORMERLY = CLASSES["marital"]
NOT_ASKED = "were not asked about children"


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
    blanks_tell_universe: bool = True
    """Whether the women who have no answer on children may show that only the ever-married were asked."""
    mothers_only: bool = False
    by_birth: bool = False
    """Whether the file has a row for each birth, of which the draft keeps each woman's first."""
    top: int = CLOSED
    months: int = 0
    excluded: dict[str, Bool[np.ndarray, " row"]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    companions: list[Sheet] = field(default_factory=list)

    @classmethod
    def begin(cls, programme: str, variables: Variables, codes: Mapping[str, Codes]) -> "Draft":
        """A draft of the standard roles; `codes` are the programme's, for the traits that have fixed ones."""
        born, living = (_parities(programme, variables, role) for role in ("parity", "living"))
        no_age = [
            code
            for code, label in variables.sheet.labels.get(variables.name("age"), {}).items()
            if is_no_answer(label)
        ]
        age = variables.number("age")
        draft = cls(
            programme,
            variables,
            interview=century_months(variables, "interview"),
            born=century_months(variables, "born"),
            age=np.where(np.isin(age, no_age), np.nan, age),
            parity=born.values,
            living=living.values,
            weight=variables.number("weight", absent=1.0),
            country=variables.label("country"),
            top=born.top,
            notes=[*variables.sheet.notes, *born.notes, *living.notes],
        )
        if "year" in variables.request.options.map:
            draft.year = stated_year(variables)
        if "region" in variables:
            draft.traits["region"] = variables.trait_of(variables.name("region"))
        for role in CLASSES:
            if role in variables:
                mapped = role in variables.request.options.map
                draft.add_trait(role, variables.name(role), {} if mapped else codes.get(role, {}))
        return draft

    def add_trait(self, role: str, name: str, codes: Codes) -> None:
        """Put a column into the standard classes: by its codes where they are fixed, else by its labels."""
        trait, note = standardised(self.variables, role, name, codes)
        if trait is not None:
            self.traits[role] = trait
        if note:
            self.notes.append(note)

    def children(self) -> Numbers:
        """Each woman's stated parity, or else her number of births."""
        if self.births is None or "parity" in self.variables:
            return self.parity
        return np.bincount(self.births.mother, minlength=len(self.parity)).astype(float)

    @property
    def given_country(self) -> str | None:
        """The country that the user gave for this file."""
        return self.variables.request.options.country_of(self.variables.sheet.origin)

    def unknown_from(self, **lowest_codes: int) -> None:
        """Blank the codes for missing answers, such as 97 and up, in the named numbers."""
        for role, lowest in lowest_codes.items():
            values = getattr(self, role)
            setattr(self, role, np.where(values >= lowest, np.nan, values))


def _parities(programme: str, variables: Variables, role: str) -> Parities:
    name = variables.name(role)
    # IPUMS's counts have codes of their own, which its reader knows.
    is_coded = programme.startswith("ipums") and name in ("chborn", "chsurv")
    # In a programme's own variable, a word is a slip of the keyboard.
    is_own = programme != "mapped" and role not in variables.request.options.map
    if is_coded or (is_own and name and variables.is_text(name)):
        return Parities(variables.number(role))
    return read_parities(variables, role)


def stated_year(variables: Variables) -> int | None:
    """The year of a survey whose file has a column for it."""
    years = variables.number("year")
    if np.isnan(years).all():
        return None
    year = np.nanmedian(years)
    if not 1700 <= year <= 2200:
        raise variables.sheet.error(f"{variables.name('year')} is {year:g}, not a year of four digits")
    return int(year)
