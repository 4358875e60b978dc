"""IPUMS DHS extracts, with women or with births as their unit, and any number of samples."""

from dataclasses import replace

import numpy as np

from fertjax.data.countries import name_if_numbered
from fertjax.data.histories import year_of
from fertjax.data.surveys.calendars import months_to_add
from fertjax.data.surveys.children import births_in_rows, births_in_slots
from fertjax.data.surveys.draft import FORMERLY, IN_UNION, NEVER, Draft, Reader, stated_year
from fertjax.data.surveys.programmes import dhs
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import SPARE, Request, Variables, first_key
from fertjax.runtime.errors import listed

CALENDARS = {"": "gregorian", "_et": "ethiopian", "_np": "nepali", "_af": "afghan"}
REGIONS = r"geo_[a-z]{2}\d{4}(_\d{4})?"
"""Each country has its own variables."""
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
    **{role: names for role, names in dhs.ROLES.items() if role.startswith("factor_")},
    "living": ["chebalive"],
    "region": [REGIONS],
    "alive": [r"kidalive_\d+", "kidalive"],
}
CODES = {
    **{role: dhs.CODES[role] for role in ("residence", "education", "wealth")},
    "marital": {10: NEVER, 11: NEVER}
    | dict.fromkeys(range(20, 30), IN_UNION)
    | dict.fromkeys(range(30, 40), FORMERLY),
}
NO_DATE = 9000


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each sample. One in a local calendar has its dates in variables of their own."""
    by_birth = bool(sheet.matching(r"kiddobcmc(_[a-z]{2})?"))
    dated = {suffix: _date_columns(sheet, suffix) for suffix in CALENDARS}
    roles = dict(ROLES)
    for columns_by_role in dated.values():
        roles |= {name: [name] for names in columns_by_role.values() for name in names}
    roles |= {f"{SPARE}{name}": [name] for name in sheet.matching(REGIONS)}
    needed = ["year"]
    if by_birth:
        roles["id"] = ["idhspid", "caseid"]
        needed.append("id")
    else:
        roles["identifier"] = first_key(sheet, ("idhspid",), ("caseid",))
    if "births" not in dated[""]:
        needed.append("parity")
    everyone = Variables.read(sheet, roles, request, needed)
    return [_draft(part, dated, by_birth) for part in everyone.split("sample", "country", "year", "survey")]


def _date_columns(sheet: Sheet, suffix: str) -> dict[str, list[str]]:
    patterns = {
        "interview": f"intdatecmc{suffix}",
        "born": f"dobcmc{suffix}",
        "births": rf"kiddobcmc{suffix}(_\d+)?|kiddobcmc_\d+{suffix}",
    }
    return {role: names for role, pattern in patterns.items() if (names := sheet.matching(pattern))}


def _draft(variables: Variables, dated: dict[str, dict[str, list[str]]], by_birth: bool) -> Draft:
    year = stated_year(variables)
    months, borrows_dates = 0, False
    for suffix, roles in dated.items():
        interview = variables.numbers_of(roles["interview"][0]) if "interview" in roles else np.zeros(1)
        if len(known := interview[(interview > 0) & (interview < NO_DATE)]):
            variables = replace(variables, chosen={**dated[""], **roles, **variables.chosen})
            borrows_dates = "born" not in roles and "born" in variables
            months = _shift(variables, float(np.median(known)), year, CALENDARS[suffix])
            break
    else:
        variables = replace(variables, chosen={**dated[""], **variables.chosen})
    if by_birth:
        needed = {"interview": "INTDATECMC", "born": "DOBCMC", "births": "KIDDOBCMC"}
        if lacking := [role for role in needed if role not in variables]:
            raise variables.sheet.error(
                f"an extract of births needs {listed([needed[role] for role in lacking])} too; add it to the "
                f"extract, or name another column with --map {lacking[0]}=COLUMN"
            )
        variables, births = births_in_rows(variables, dhs.ALIVE)
    draft = Draft.begin("ipums-dhs", _with_own_regions(variables), CODES)
    # The code for an unused slot is not documented, so no code that cannot be a date is taken as one.
    draft.births = births if by_birth else births_in_slots(variables, dhs.ALIVE, (0, *range(9990, 10000)))
    draft.year, draft.country = year, name_if_numbered(draft.country)
    draft.months = months
    draft.mothers_only = draft.by_birth = by_birth
    draft.unknown_from(age=97)
    if borrows_dates:
        _align_interview(draft)
    dhs.add_all_women_factors(draft)
    return draft


def _with_own_regions(variables: Variables) -> Variables:
    """In an extract of several countries, the first variable of regions that this sample has."""
    filled = [name for name in variables.sheet.matching(REGIONS) if len(variables.trait_of(name).labels) > 1]
    if not filled or "region" in variables.request.options.map:
        return variables
    return replace(variables, chosen={**variables.chosen, "region": filled[:1]})


def _align_interview(draft: Draft) -> None:
    """The interview is in a local calendar. Her age shows whether the other dates are Gregorian already."""
    gaps = (draft.interview - draft.born - 12 * draft.age)[
        ~np.isnan(draft.interview + draft.born + draft.age)
    ]
    if len(gaps) and abs(np.median(gaps) + draft.months) < abs(np.median(gaps)):
        draft.interview, draft.months = draft.interview + draft.months, 0


def _shift(variables: Variables, interview: float, year: int | None, calendar: str) -> int:
    """The shift that brings the interviews to the sample's stated year."""
    for candidate in (calendar, *CALENDARS.values()):
        months = months_to_add(candidate, interview)
        if year is None or abs(year_of(interview + months) - year) <= 2:
            return months
    if variables.request.options.calendar is not None:
        return 0
    raise variables.sheet.error(
        f"the interviews of its {year} sample would fall in {year_of(interview)}; "
        "say which calendar they are in with --calendar"
    )


READERS = {"ipums-dhs": Reader(lambda sheet: sheet.has("perweight"), read, first_year=1970)}
