"""IPUMS DHS extracts, with women or with births as their unit, and any number of samples."""

from dataclasses import replace

import numpy as np

from fertjax.data.histories import CLASSES, year_of
from fertjax.data.surveys import dhs
from fertjax.data.surveys.calendars import months_to_add
from fertjax.data.surveys.draft import Companions, Draft, births_in_rows, births_in_slots, stated_year
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request, Variables
from fertjax.runtime.errors import InputError

CALENDARS = {"": "gregorian", "_et": "ethiopian", "_np": "nepali", "_af": "afghan"}
ROLES = {
    "sample": ["sample"],
    "country": ["country"],
    "year": ["year"],
    "weight": ["perweight"],
    "cluster": ["idhspsu", "psu"],
    "stratum": ["idhsstrata", "strata"],
    "age": ["age"],
    "parity": ["cheb"],
    "residence": ["urban"],
    "education": ["educlvl"],
    "wealth": ["wealthq"],
    "marital": ["marstat"],
    "desire": ["kiddesire", "fertpref"],
    "all_women": ["awfactt"],
    "factor_residence": ["awfactu"],
    "alive": [r"kidalive_\d+", "kidalive"],
}
NEVER, IN_UNION, FORMERLY = CLASSES["marital"]
CODES = {
    **{role: dhs.CODES[role] for role in ("residence", "education", "wealth")},
    "marital": {10: NEVER, 11: NEVER}
    | dict.fromkeys(range(20, 30), IN_UNION)
    | dict.fromkeys(range(30, 40), FORMERLY),
}
NO_DATE = 9000


def read(sheet: Sheet, request: Request, _: Companions) -> list[Draft]:
    """A draft for each sample. One in a local calendar has its dates in variables of their own."""
    by_birth = bool(sheet.matching(r"kiddobcmc(_[a-z]{2})?"))
    dated = {suffix: _date_columns(sheet, suffix) for suffix in CALENDARS}
    names = [name for roles in dated.values() for own in roles.values() for name in own]
    roles = {
        **ROLES,
        **{name: [name] for name in names},
        **({"id": ["idhspid", "caseid"]} if by_birth else {}),
    }
    needed = [
        "year",
        "weight",
        *(["id"] if by_birth else []),
        *([] if dated[""].get("births") else ["parity"]),
    ]
    everyone = Variables.read(sheet, roles, request, needed)
    return [_draft(part, dated, by_birth) for part in everyone.split("sample", "country", "year", "survey")]


def _date_columns(sheet: Sheet, suffix: str) -> dict[str, list[str]]:
    patterns = {
        "interview": f"intdatecmc{suffix}",
        "born": f"dobcmc{suffix}",
        "births": rf"kiddobcmc{suffix}(_\d+)?|kiddobcmc_\d+{suffix}",
    }
    return {role: found for role, pattern in patterns.items() if (found := sheet.matching(pattern))}


def _draft(variables: Variables, dated: dict[str, dict[str, list[str]]], by_birth: bool) -> Draft:
    year, months = stated_year(variables), 0
    for suffix, roles in dated.items():
        interview = variables.numbers_of(roles["interview"][0]) if "interview" in roles else np.zeros(1)
        if len(known := interview[(interview > 0) & (interview < NO_DATE)]):
            variables = replace(variables, chosen={**roles, **variables.chosen})
            months = _shift(variables, float(np.median(known)), year, CALENDARS[suffix])
            break
    by_birth = by_birth and "births" in variables
    if by_birth:
        variables, births = births_in_rows(variables, dhs.ALIVE)
    elif "id" in variables:
        raise InputError(f"{variables.sheet.origin}: an extract of births needs INTDATECMC and DOBCMC too")
    draft = Draft.begin("ipums-dhs", variables, CODES)
    # The code for an unused slot is not documented, so no code that cannot be a date is taken as one.
    draft.births = births if by_birth else births_in_slots(variables, dhs.ALIVE, (0, *range(9990, 10000)))
    draft.year, draft.months, draft.mothers_only = year, months, by_birth
    draft.unknown_from(age=97)
    draft.all_women["residence"] = variables.number("factor_residence")
    return draft


def _shift(variables: Variables, interview: float, year: int | None, calendar: str) -> int:
    """The shift that brings the interviews to the sample's stated year."""
    for own in (calendar, *CALENDARS.values()):
        months = months_to_add(own, interview)
        if year is None or abs(year_of(interview + months) - year) <= 2:
            return months
    if variables.request.options.calendar is not None:
        return 0
    raise InputError(
        f"{variables.sheet.origin}: the interviews of its {year} sample would fall in {year_of(interview)}; "
        "say which calendar they are in with --calendar"
    )
