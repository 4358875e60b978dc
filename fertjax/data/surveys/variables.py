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
from fertjax.data.sexes import names_sex
from fertjax.data.survey_options import NO_COLUMN, SurveyOptions
from fertjax.data.surveys.sheet import BLANKS, Column, Sheet, variable_key
from fertjax.runtime.errors import InputError, listed

Numbers = Float[np.ndarray, " row"]
Roles = Mapping[str, Sequence[str]]
"""For each role, regular expressions for its columns; the first that fits any column is taken."""

SPARE = "spare "
"""Begins the role of a column that is read only to see what it could be."""
_ONE_PER_BIRTH = ("births", "alive", "gaps")
_MAY_BE_NONE = ("id", "sex", "weight", "survey")


@dataclass(frozen=True)
class Request:
    """What one reading must bring back: the user's options, and the file's columns to keep as traits."""

    options: SurveyOptions
    columns: tuple[str, ...] = ()
    reported_gaps: bool = False

    def for_companion(self, *roles: str) -> "Request":
        """The request for a file beside the women's, to which only these roles of `--map` apply."""
        mapping = {role: name for role, name in self.options.map.items() if role in roles}
        return Request(replace(self.options, map=mapping))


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
        """The columns of these roles, read from the sheet; `--map` overrules the programme's own names."""
        # A programme's own variables have numbers in their names, and there are thousands of them.
        sexes = [re.escape(name) for name in sheet.matching(r"\D+") if names_sex(name)]
        roles = {"synthetic": ["synthetic"], "sex": sexes, **roles}
        chosen = {}
        for role, patterns in roles.items():
            if names := next(filter(None, map(sheet.matching, patterns)), None):
                chosen[role] = names if role in (*_ONE_PER_BIRTH, "identifier") else names[:1]
        for role, given in request.options.map.items():
            if role in _MAY_BE_NONE and given.lower() == NO_COLUMN and not sheet.has(NO_COLUMN):
                chosen.pop(role, None)
            else:
                chosen[role] = _mapped_columns(sheet, role, given)
        if "id" in request.options.map:
            chosen.pop("identifier", None)
        for role in needed:
            if role not in chosen:
                usual = f" ({' or '.join(roles[role])})" if roles.get(role) else ""
                raise sheet.error(f"it has no column for {role}{usual}; name one with --map {role}=COLUMN")
        extra = [variable_key(name) for name in request.columns if variable_key(name) in sheet.names]
        text = [*extra, *chosen.get("country", ()), *chosen.get("survey", ())]
        columns = sheet.read([*(name for names in chosen.values() for name in names), *extra], text)
        count = len(next(iter(columns.values()), ()))
        if not count:
            raise sheet.error("it has a header but no rows")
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

    def is_requested(self, name: str) -> bool:
        """Whether the user groups or chooses by this column."""
        return name in map(variable_key, self.request.columns)

    def used_columns(self) -> set[str]:
        """Those that play a role."""
        return {name for role, names in self.chosen.items() if not role.startswith(SPARE) for name in names}

    def spare_columns(self) -> list[str]:
        """Those that were read only to see what they could be."""
        used = self.used_columns()
        return [name for name in self.columns if name not in used and not self.is_requested(name)]

    def number(self, role: str, absent: float = np.nan) -> Numbers:
        """A role's values, NaN where blank; all `absent` if the file lacks it."""
        if role not in self:
            return np.full(len(self), absent)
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
            raise self.sheet.error(
                f"in data row {self.rows[np.argmax(place == bad)] + 1:,}, {name} is "
                f"{str(distinct[bad])!r}, not a number; save the file with codes, not labels, and with a "
                "decimal point"
            )
        return np.array([*numbers, np.nan], dtype=np.float64)[place]

    def is_text(self, name: str) -> bool:
        """Whether a column holds words, and not only numbers that were stored as text."""
        values = self.columns[name]
        return values.dtype == object and any(_number(value) is None for value in pd.factorize(values)[1])

    def has_code(self, role: str, *codes: str) -> Bool[np.ndarray, " row"]:
        """Which rows have one of these codes, given in lower case, for a role."""
        trait = self.trait_of(self.name(role))
        return np.isin(trait.class_index, [k for k, code in enumerate(trait.codes) if code.lower() in codes])

    def key(self, *roles: str) -> Int[np.ndarray, " row"]:
        """Number the distinct combinations of these roles' values from 0; a blank is a value too."""
        key = np.zeros(len(self), dtype=np.int64)
        for name in (name for role in roles for name in self.chosen.get(role, ())):
            place = self.trait_of(name).class_index.astype(np.int64) + 1
            key = pd.factorize(key * (place.max() + 1) + place, sort=True)[0]
        return key

    def label(self, role: str) -> str | None:
        """The first answer in a column that is the same throughout a survey."""
        if role not in self:
            return None
        trait = self.trait_of(self.chosen[role][0])
        return trait.labels[trait.class_index[np.argmax(trait.class_index >= 0)]] if trait.labels else None

    def trait_of(self, name: str) -> Trait:
        """A column as classes. Two codes that share a label are told apart by their codes."""
        column = self.columns[name]
        # A column that says NA throughout, as text, is more likely Namibia than nothing.
        if self.is_text(name) or (column.dtype == object and (column == "NA").all()):
            place, distinct = pd.factorize(column)
            stripped = [normalize("NFKC", str(text)).strip() or None for text in distinct]
            merged, texts = pd.factorize(pd.Series(stripped, dtype=object), sort=True)
            place = np.append(merged, UNKNOWN)[place]
            labels = codes = [str(text) for text in texts]
        else:
            place, values = pd.factorize(self.numbers_of(name), sort=True)
            codes = [f"{value:.15g}" for value in values]
            label_of = dict(self.sheet.labels.get(name, {}))
            if column.dtype == object:
                # An identifier such as 007 keeps its zeros.
                cells = [str(cell).strip() for cell in pd.factorize(column)[1]]
                label_of = {float(cell): cell for cell in cells if re.fullmatch(r"0\d+", cell)} | label_of
            labels = [label_of.get(value) or code for value, code in zip(values, codes, strict=True)]
            for k in np.flatnonzero(pd.Index(labels).duplicated(keep=False)):
                labels[k] = f"{labels[k]} ({codes[k]})"
        role = next((role for role in ("age", "parity", "region", *CLASSES) if self._plays(name, role)), "")
        return Trait(place.astype(np.min_scalar_type(-1 - len(codes))), tuple(labels), tuple(codes), role)

    def _plays(self, name: str, role: str) -> bool:
        return name == self.name(role) or any(re.fullmatch(regex, name) for regex in self.roles.get(role, ()))


def first_key(sheet: Sheet, *keys: Sequence[str]) -> list[str]:
    """The pattern of the role `identifier`: the first of these sets of columns that the sheet has whole."""
    return ["|".join(map(re.escape, key)) for key in keys if sheet.has(*key)][:1]


def _number(value: Any) -> float | None:
    text = str(value).strip()
    try:
        return np.nan if text in BLANKS else float(text)
    except ValueError:
        return None


def _mapped_columns(sheet: Sheet, role: str, names: str) -> list[str]:
    """The columns of one `--map`: a name, several joined by +, or a pattern with * or ?."""
    columns = []
    for name in [names] if variable_key(names) in sheet.names else names.split("+"):
        key = variable_key(name)
        matches = [key] if sheet.has(key) else sheet.matching(fnmatch.translate(key))
        if not matches:
            raise no_such_column(sheet, name, f"which --map gives for {role}")
        columns += matches
    if len(columns) > 1 and role not in (*_ONE_PER_BIRTH, "id", "survey", "cluster", "stratum"):
        raise sheet.error(f"--map {role} takes one column, but {names} names {listed(columns)}")
    return columns


def no_such_column(sheet: Sheet, name: str, why: str) -> InputError:
    """An error that offers the nearest names."""
    near = get_close_matches(variable_key(name), sheet.names, n=5)
    offer = f"the nearest are {listed(near)}" if near else f"it has {listed(list(sheet.names), most=12)}"
    return sheet.error(f"it has no column {name!r}, {why}; {offer}")


def whole_within(values: Numbers, most: int) -> Bool[np.ndarray, " row"]:
    """Which are whole numbers from 0 to `most`."""
    return (values >= 0) & (values <= most) & (values == np.floor(values))


def integers(values: Numbers, dtype: type, most: int) -> Int[np.ndarray, " row"]:
    """In a compact type, with `UNKNOWN` for any that is not `whole_within` the limit."""
    return np.where(whole_within(values, most), values, UNKNOWN).astype(dtype)
