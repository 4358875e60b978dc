"""Turn a column of dates into century month codes, whatever scale its file keeps them on."""

import re

import numpy as np

from fertjax.data.checks import STATA_MONTH_ZERO
from fertjax.data.surveys.sheet import BLANKS
from fertjax.data.surveys.variables import Numbers, Variables
from fertjax.data.words import is_no_answer

_DAY = 86_400
_ELAPSED = (
    (r"%-?t?d", "1960-01-01", _DAY),
    (r"%-?t[cC]", "1960-01-01", 1e-3),
    (r"[AEJS]?DATE|MOYR|YMDHMS", "1582-10-14", 1),
)
"""Stata's and SPSS's formats for the time since a day, with that day and the seconds in a unit."""
_YEAR_AND_MONTH = re.compile(r"(\d{4})[-/m](\d\d?)(?!\d)")


def century_months(variables: Variables, role: str, slot: int = 0) -> Numbers:
    """A role's century month codes: from such codes, from a package's dates, or from text like 1994-07."""
    if role not in variables:
        return variables.number(role)
    name = variables.chosen[role][slot]
    if variables.is_text(name):
        return _from_text(variables, name)
    values, form = variables.numbers_of(name), variables.sheet.formats.get(name, "")
    # A number of months to add is the user's own conversion.
    if not form or isinstance(variables.request.options.calendar, int):
        return values
    if re.match(r"%-?tm", form):
        return values + STATA_MONTH_ZERO
    for pattern, origin, seconds in _ELAPSED:
        if re.match(pattern, form):
            days = np.nan_to_num(np.floor(values * seconds / _DAY)).clip(-1e6, 1e6).astype("timedelta64[D]")
            months = (np.datetime64(origin) + days).astype("datetime64[M]") - np.datetime64("1899-12")
            return np.where(np.isnan(values), np.nan, months.astype(float))
    raise variables.sheet.error(f"{name} has the format {form}, which gives no month; save it as %tm or %td")


def _from_text(variables: Variables, name: str) -> Numbers:
    trait = variables.trait_of(name)
    months = []
    for place, text in enumerate(trait.codes):
        match = _YEAR_AND_MONTH.match(text)
        if match and 1 <= int(match[2]) <= 12:
            months.append(12.0 * (int(match[1]) - 1900) + int(match[2]))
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
