"""A sheet's columns under the roles that they play, such as `parity` for the DHS variable v201."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.data.histories import CLASSES, UNKNOWN, Trait
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.surveys.delimited import BLANKS
from fertjax.data.surveys.sheet import Column, Sheet, fold
from fertjax.runtime.errors import InputError, listed

Numbers = Float[np.ndarray, " row"]
Roles = Mapping[str, Sequence[str]]
"""For each role, regular expressions for its columns; the first that fits any column is taken."""

_SEVERAL = ("births", "alive", "gaps")


@dataclass(frozen=True)
class Request:
    """What one reading must bring back: the user's options, and the file's columns to keep as traits."""

    options: SurveyOptions
    columns: tuple[str, ...] = ()
    reported_gaps: bool = False


@dataclass(frozen=True)
class Variables:
    """The columns that were read from a sheet. `rows` are the file's rows that they still hold."""

    sheet: Sheet
    roles: Roles
    chosen: Mapping[str, list[str]]
    columns: Mapping[str, Column]
    rows: Int[np.ndarray, " row"]
    request: Request

    @classmethod
    def read(cls, sheet: Sheet, roles: Roles, request: Request, needed: Sequence[str] = ()) -> "Variables":
        """Fetch the columns of these roles, where `--map` overrules the programme's own names."""
        roles = {"synthetic": ["synthetic"], **roles}
        chosen = {}
        for role, patterns in roles.items():
            if found := next(filter(None, map(sheet.matching, patterns)), None):
                chosen[role] = found if role in _SEVERAL else found[:1]
        chosen |= {role: _mapped(sheet, role, names) for role, names in request.options.map.items()}
        for role in needed:
            if role not in chosen:
                usual = f" ({' or '.join(roles[role])})" if roles.get(role) else ""
                raise InputError(
                    f"{sheet.origin}: it has no column for {role}{usual}; name one with --map {role}=COLUMN"
                )
        extra = [fold(name) for name in request.columns if fold(name) in sheet.names]
        text = [*extra, *chosen.get("country", ()), *chosen.get("survey", ())]
        columns = sheet.read([*(name for names in chosen.values() for name in names), *extra], text)
        count = len(next(iter(columns.values()), ()))
        if not count:
            raise InputError(f"{sheet.origin}: it has a header but no rows")
        return cls(sheet, roles, chosen, columns, np.arange(count), request)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, role: str) -> bool:
        return role in self.chosen

    def take(self, keep: Bool[np.ndarray, " row"] | Int[np.ndarray, " kept"]) -> "Variables":
        """Some of the rows."""
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[keep])

    def split(self, *roles: str) -> list["Variables"]:
        """A part for each survey in a file that may hold several."""
        part = self.key(*roles)
        count = part.max() + 1
        return [self] if count == 1 else [self.take(part == k) for k in range(count)]

    def name(self, role: str) -> str:
        """The column that plays a role, or an empty text."""
        return "+".join(self.chosen.get(role, ()))

    def number(self, role: str) -> Numbers:
        """A role's values, NaN where blank; all NaN if the file lacks it."""
        if role not in self:
            return np.full(len(self), np.nan)
        return self.numbers_of(self.chosen[role][0])

    def numbers_of(self, name: str) -> Numbers:
        """A column as float64, since a sum of DHS weights overflows anything smaller."""
        values = self.columns[name]
        if values.dtype != object:
            return values.astype(np.float64)
        place, distinct = pd.factorize(values)
        numbers = [_number(value) for value in distinct]
        if None in numbers:
            bad = numbers.index(None)
            raise InputError(
                f"{self.sheet.origin}: in data row {self.rows[np.argmax(place == bad)] + 1:,}, {name} is "
                f"{str(distinct[bad])!r}, not a number; save the file with codes, not labels, and with a "
                "decimal point"
            )
        return np.array([*numbers, np.nan], dtype=np.float64)[place]

    def is_text(self, name: str) -> bool:
        """Whether a column holds words, and not only numbers that were stored as text."""
        values = self.columns[name]
        return values.dtype == object and any(_number(value) is None for value in pd.factorize(values)[1])

    def key(self, *roles: str) -> Int[np.ndarray, " row"]:
        """Number the distinct combinations of these roles' values from 0; a blank is a value too."""
        key = np.zeros(len(self), dtype=np.int64)
        for name in (name for role in roles for name in self.chosen.get(role, ())):
            place = self.trait_of(name).place.astype(np.int64) + 1
            key = pd.factorize(key * (place.max() + 1) + place, sort=True)[0]
        return key

    def label(self, role: str) -> str | None:
        """The first answer in a column that is the same throughout a survey."""
        trait = self.trait_of(self.chosen[role][0]) if role in self else None
        return trait.labels[trait.place[np.argmax(trait.place >= 0)]] if trait and trait.labels else None

    def trait_of(self, name: str) -> Trait:
        """A column as classes. Two codes that share a label are told apart by their codes."""
        # A column that says NA throughout, as text, is more likely Namibia than nothing.
        if self.is_text(name) or (self.columns[name].dtype == object and (self.columns[name] == "NA").all()):
            place, distinct = pd.factorize(self.columns[name])
            stripped = pd.Series(
                [normalize("NFKC", str(own)).strip() or None for own in distinct], dtype=object
            )
            merged, texts = pd.factorize(stripped, sort=True)
            place, codes = np.append(merged, UNKNOWN)[place], [str(text) for text in texts]
            labels = codes
        else:
            place, values = pd.factorize(self.numbers_of(name), sort=True)
            codes, own = [f"{value:.15g}" for value in values], self.sheet.labels.get(name, {})
            if self.columns[name].dtype == object:
                # An identifier such as 007 keeps its zeros.
                own = {_number(text) or 0: str(text).strip() for text in pd.factorize(self.columns[name])[1]
                       if re.fullmatch(r"\s*0\d+\s*", str(text))} | dict(own)  # fmt: skip
            labels = [own.get(value) or code for value, code in zip(values, codes, strict=True)]
            repeats = pd.Index(labels).duplicated(keep=False)
            labels = [f"{a} ({b})" if both else a for a, b, both in zip(labels, codes, repeats, strict=True)]
        role = next((role for role in ("age", "parity", "region", *CLASSES) if self._plays(name, role)), "")
        return Trait(place.astype(np.min_scalar_type(-1 - len(codes))), tuple(labels), tuple(codes), role)

    def _plays(self, name: str, role: str) -> bool:
        return name == self.name(role) or any(re.fullmatch(own, name) for own in self.roles.get(role, ()))


def _number(value: Any) -> float | None:
    text = str(value).strip()
    try:
        return np.nan if text in BLANKS else float(text)
    except ValueError:
        return None


def _mapped(sheet: Sheet, role: str, names: str) -> list[str]:
    """The columns of one `--map`: a name, several joined by +, or a pattern with * or ?."""
    found = []
    for name in [names] if fold(names) in sheet.names else names.split("+"):
        own = [fold(name)] if sheet.has(fold(name)) else sheet.matching(fnmatch.translate(fold(name)))
        if not own:
            raise no_such_column(sheet, name, f"which --map gives for {role}")
        found += own
    if len(found) > 1 and role not in (*_SEVERAL, "id", "survey", "cluster", "stratum"):
        raise InputError(f"{sheet.origin}: --map {role} takes one column, but {names} names {listed(found)}")
    return found


def no_such_column(sheet: Sheet, name: str, why: str) -> InputError:
    """An error that offers the nearest names."""
    near = get_close_matches(fold(name), sheet.names, n=5)
    offer = f"the nearest are {listed(near)}" if near else f"it has {listed(list(sheet.names), most=12)}"
    return InputError(f"{sheet.origin}: it has no column {name!r}, {why}; {offer}")
