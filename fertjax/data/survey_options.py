"""The options for reading and tabulating survey files. Importing this loads no reader."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from inspect import signature
from numbers import Integral, Real
from pathlib import PurePath
from typing import Any

from fertjax.runtime.errors import InputError
from fertjax.runtime.options import check_choice, whole_number

PROGRAMMES = {
    "dhs": ("v008", "v005", "mv005", "hv005"),
    "wfs": ("v008",),
    "mics": ("wmweight", "hh1 hh2"),
    "ipums-usa": ("chborn sex", "chborn serial", "chborn pernum", "chborn perwt"),
    "ipums-international": ("chborn sex", "chborn serial", "chborn pernum", "chborn perwt"),
    "ipums-dhs": ("intdatecmc", "perweight"),
    "nsfg": ("cmintvw",),
    "mapped": (),
}
"""Each programme's marks, which tell its text files from histogram tables: all the columns of any one."""
CALENDARS = ("gregorian", "ethiopian", "nepali", "afghan")
WEIGHTS = ("survey", "none")
CHILDREN = ("born", "living")
WOMEN = ("all", "ever-married")
ROLES = (
    *("id", "survey", "country", "year", "weight", "cluster", "stratum", "all_women"),
    *("interview", "born", "age", "sex", "parity", "living", "births", "alive"),
    *("residence", "region", "childhood", "education", "wealth", "marital", "desire"),
    *("child_age", "mother_line"),
)
NO_COLUMN = "none"
"""In place of a column's name, it says that the file has none for that role."""
MAX_UNPACKED_GB = 20.0
MAX_AGE = 120
"""No woman is older, so an open range of ages ends here."""


@dataclass(frozen=True)
class SurveyOptions:
    """How survey files are read; docs/surveys.md explains each field under its flag.

    `top` and `sheet` are the options of tables, which settle a label of parity and choose in a workbook.
    """

    source: str | None = None
    map: Mapping[str, str] = field(default_factory=dict)
    country: str | Mapping[str, str] | None = None
    calendar: str | int | None = None
    member: str | None = None
    max_unpacked: float = MAX_UNPACKED_GB
    skip_bad: bool = False
    jobs: int | None = None
    top: int | str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        check_choice("source", self.source, (None, *PROGRAMMES))
        if not isinstance(self.calendar, int):
            check_choice("calendar", self.calendar, (None, *CALENDARS), ", or a number of months to add")
        if not isinstance(self.map, Mapping) or not all(isinstance(v, str) and v for v in self.map.values()):
            raise InputError("--map gives a column's name for each role, as in parity=ceb")
        for role in self.map:
            check_choice("map", role, ROLES)
        if not (isinstance(self.max_unpacked, Real) and self.max_unpacked > 0):
            raise InputError(f"--max-unpacked takes gigabytes above zero, not {self.max_unpacked!r}")
        if self.jobs is not None:
            whole_number("jobs", self.jobs, 1)

    def country_of(self, path: str) -> str | None:
        """The country that the user gave for this file."""
        if self.country is None or isinstance(self.country, str):
            return self.country
        part = part_that_fits(self.country, path)
        return None if part is None else self.country[part]


def part_that_fits(parts: Iterable[str], path: str) -> str | None:
    """The FILE of `--country FILE=CODE` that fits best: a whole word, else in the name, else longest."""
    file = PurePath(path.lower())

    def closeness(part: str) -> tuple[bool, bool, int]:
        is_word = bool(re.search(rf"(?<![^\W\d_]){re.escape(part.lower())}(?![^\W\d_])", file.as_posix()))
        return is_word, part.lower() in file.name, len(part)

    return max(
        (part for part in parts if fnmatch(file.as_posix(), f"*{part.lower()}*")), key=closeness, default=None
    )


@dataclass(frozen=True)
class TabulationOptions:
    """Which women are counted and how; docs/tabulation.md explains each field under its flag."""

    ages: str | Sequence[str] | None = None
    by: str | Sequence[str] = ()
    where: str | Sequence[str] = ()
    weights: str | None = None
    children: str = "born"
    women: str = "all"
    paper: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("weights", self.weights, (None, *WEIGHTS))
        check_choice("children", self.children, CHILDREN)
        check_choice("women", self.women, WOMEN)
        if self.paper and self.weights == "survey":
            raise InputError("--paper counts women without weights; leave out --weights survey, or --paper")
        whole_number("seed", self.seed, 0)
        self.age_ranges()

    def age_ranges(self) -> list[tuple[int, int]]:
        """The lowest and highest age of each range that was asked for."""
        asked = () if self.ages is None else self.ages
        parts = [part for text in as_list(asked) for part in text.split(",")]
        if not isinstance(asked, str) and len(asked) == 2 and all(isinstance(a, Integral) for a in asked):
            parts = ["-".join(parts)]
        return list(dict.fromkeys(whole_range("ages", part, MAX_AGE, "45-49") for part in parts))


def as_list(value: str | Sequence[str]) -> list[str]:
    """One text or several, as a list."""
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


def whole_range(flag: str, text: str, most: int, example: str) -> tuple[int, int]:
    """Read "45-49", "45" or "45+" as a lowest and a highest number."""
    if match := re.fullmatch(r"\s*(\d{1,4})\s*(?:[-\u2013]\s*(\d{1,4})|(\+))?\s*", text):
        low = int(match[1])
        high = most if match[3] else int(match[2] or match[1])
        if low <= high <= most:
            return low, high
    raise InputError(f"--{flag} takes a range such as {example}, up to {most}, not {text!r}")


def option_names(kind: Any) -> list[str]:
    """The fields of a record of options."""
    return list(signature(kind).parameters)


def sort_options(options: Mapping[str, Any], *kinds: Any) -> list[Any]:
    """Return a record of each kind, made from keyword options. None stands for an option's default.

    A name that two kinds have goes to both, and one that none has is refused.
    """
    valid = sorted({name for kind in kinds for name in option_names(kind)})
    for name in options:
        if name not in valid:
            raise InputError(f"there is no option {name!r}; the options are {', '.join(valid)}")
    given = {name: value for name, value in options.items() if value is not None}
    return [kind(**{name: given[name] for name in option_names(kind) if name in given}) for kind in kinds]
