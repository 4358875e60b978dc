"""Demographic and Health Surveys: the individual recode (IR) and the births recode (BR)."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.data.histories import CLASSES
from fertjax.data.surveys.calendars import calendar_of, months_to_add
from fertjax.data.surveys.children import births_in_rows, births_in_slots
from fertjax.data.surveys.draft import FORMERLY, IN_UNION, NEVER, CompanionError, Draft, Reader
from fertjax.data.surveys.programmes import wfs
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.traits import standard_trait
from fertjax.data.surveys.variables import Request, Variables, first_key

ROLES = {
    "country": ["v000"],
    "weight": ["v005"],
    "mans_weight": ["mv005"],
    "stated_year": ["v007"],
    "interview": ["v008"],
    "born": ["v011"],
    "age": ["v012"],
    "sample": ["v020"],
    "cluster": ["v021"],
    "point": ["v001"],
    "stratum": ["v022"],
    "domain": ["v023"],
    "region": ["v024", "v101"],
    "residence": ["v025", "v102"],
    "childhood": ["v103"],
    "years_here": ["v104"],
    "previous": ["v105"],
    "education": ["v106"],
    "wealth": ["v190"],
    "parity": ["v201"],
    "living": ["v218"],
    "marital": ["v501", "v502"],
    "desire": ["v605"],
    "all_women": ["awfactt"],
    "factor_residence": ["awfactu"],
    "factor_region": ["awfactr"],
    "factor_education": ["awfacte"],
    "factor_wealth": ["awfactw"],
    "births": [r"b3_\d+", "b3"],
    "alive": [r"b5_\d+", "b5"],
}
PLACES = {0: "urban", 1: "urban", 2: "urban", 3: "rural"}
CODES = {
    "residence": {1: "urban", 2: "rural"},
    "childhood": PLACES,
    "education": dict(enumerate(CLASSES["education"])),
    "wealth": dict(enumerate(CLASSES["wealth"], 1)),
    "marital": {0: NEVER, 1: IN_UNION, 2: IN_UNION, 3: FORMERLY, 4: FORMERLY, 5: FORMERLY},
    "desire": {1: "more", 2: "more", 3: "more", 4: "undecided", 5: "no more", 6: "sterilised", 7: "infecund"},
}
ALIVE = {0: "no", 1: "yes"}
ALWAYS_LIVED_HERE = 95


def _recognises(sheet: Sheet) -> bool:
    if not sheet.has("v008"):
        return False
    if sheet.has("v000") or sheet.matching(r"b3(_\d+)?"):
        return True
    return bool(sheet.matching("v20[18]")) and not wfs.recognises(sheet)


def _check_file(sheet: Sheet) -> None:
    remedy = "give the women's individual recode (IR)"
    if sheet.has("mv005", "v005"):
        # Appended to the women, the men have rows of their own.
        weights = sheet.read(["v005", "mv005"]).values()
        if np.logical_and.reduce([pd.notna(values) for values in weights]).any():
            raise sheet.error(f"this is a DHS couples' file (CR); {remedy}")
    elif sheet.has("mv005"):
        raise sheet.error(f"this is a DHS men's file (MR); {remedy}")
    if sheet.has("hv005") and not sheet.has("v005"):
        raise CompanionError(f"{sheet.origin}: this is a DHS household file; {remedy}")


def has_a_row_per_birth(sheet: Sheet) -> bool:
    """Whether this is a births recode."""
    return sheet.has("b3") and not sheet.matching(r"b3_\d+")


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each survey in the file; there is one unless the user has appended files."""
    roles = dict(ROLES)
    if request.reported_gaps:
        roles["gaps"] = [r"b11_\d+", "b11"]
    by_birth = has_a_row_per_birth(sheet)
    if by_birth:
        roles |= {"id": ["caseid"], "household": ["v002"], "line": ["v003"]}
    else:
        roles["identifier"] = first_key(sheet, ("v001", "v002", "v003"), ("caseid",))
    needed = ["interview"]
    if not sheet.has("v012"):
        needed.append("born")
    if not (by_birth or sheet.matching(r"b3_\d+") or "births" in request.options.map):
        needed.append("parity")
    variables = Variables.read(sheet, roles, request, needed)
    if by_birth and "id" not in variables:
        if not sheet.has("v001", "v002", "v003"):
            raise sheet.error("it has no caseid; name the woman's key with --map id=A+B+C")
        variables = replace(variables, chosen={**variables.chosen, "id": ["v001", "v002", "v003"]})
    is_man = ~np.isnan(variables.number("mans_weight"))
    women = variables.take(~is_man) if is_man.any() else variables
    if not len(women):
        raise sheet.error("all its rows are men; give the women's individual recode (IR)")
    drafts = [_draft(part, by_birth) for part in women.split("country", "survey", "year")]
    if is_man.any():
        drafts[0].notes.append(f"{is_man.sum():,} rows of men (those with mv005) are left out")
    return drafts


def _draft(variables: Variables, by_birth: bool) -> Draft:
    if by_birth:
        variables, births = births_in_rows(variables, ALIVE)
    recode = (variables.label("country") or "").upper()
    codes = dict(CODES)
    if variables.name("marital") == "v502":
        codes["marital"] = dict(enumerate(CLASSES["marital"]))
    if len(recode) == 2:
        codes["desire"] = {code: CODES["desire"][code] for code in range(1, 6)} | {6: "infecund"}
    draft = Draft.begin("dhs", _with_design(variables), codes)
    draft.births = births if by_birth else births_in_slots(variables, ALIVE)
    draft.mothers_only = draft.by_birth = by_birth
    if variables.name("country") == "v000":
        draft.country = recode[:2] or None
    draft.unknown_from(age=97)
    # DHS weights have six implied decimals. One of the user's own may well count a population.
    if (
        re.fullmatch(r"[a-z]{1,2}005[a-z]?", variables.name("weight"))
        and np.nanmax(draft.weight, initial=0) > 10_000
    ):
        draft.weight = draft.weight / 1e6
    if "stratum" not in draft.variables:
        draft.strata = ("region", "residence")
    if "sample" in variables:
        sample = variables.trait_of(variables.name("sample"))
        draft.blanks_tell_universe = not sample.codes
        draft.ever_married = any(re.match(r"1$|ever.married", code, re.IGNORECASE) for code in sample.codes)
    add_all_women_factors(draft)
    _add_childhood_residence(draft)
    _set_calendar(draft)
    return draft


def _with_design(variables: Variables) -> Variables:
    """Old files leave v021 or v022 blank or zero; the sample point and v023 then stand in."""
    chosen = dict(variables.chosen)
    for role, substitute in (("cluster", "point"), ("stratum", "domain")):
        if role not in variables.request.options.map and not variables.key(role).any():
            chosen.pop(role, None)
            if variables.key(substitute).any():
                chosen[role] = chosen[substitute]
    return replace(variables, chosen=chosen)


def add_all_women_factors(draft: Draft) -> None:
    """Those for groups, from the roles `factor_residence` and so on."""
    for role in ("residence", "region", "education", "wealth"):
        factor = draft.variables.number(f"factor_{role}")
        if role in ("education", "wealth") and np.nanmax(factor, initial=0) not in (0, 1, 100):
            # These two are known by their initials only, so the file must bear the meaning out.
            if role not in draft.traits:
                continue
            age = np.where(np.isnan(draft.age), (draft.interview - draft.born) // 12, draft.age)
            usual = pd.Series(factor).groupby([age, draft.traits[role].class_index]).transform("median")
            if (usual == factor).mean() < 0.9:
                draft.notes.append(f"awfact{role[0]} is not used: it does not follow age and {role}")
                continue
        draft.all_women[role] = factor


def _add_childhood_residence(draft: Draft) -> None:
    """Where the childhood residence was not asked, the previous or the lifelong residence stands for it."""
    variables, now = draft.variables, draft.traits.get("residence")
    if "childhood" in draft.traits or "previous" not in variables or now is None:
        return
    draft.add_trait("childhood", variables.name("previous"), PLACES)
    if "childhood" in draft.traits and "years_here" in variables:
        never_moved = variables.has_code("years_here", str(ALWAYS_LIVED_HERE), "always")
        place = np.where(never_moved, now.class_index, draft.traits["childhood"].class_index)
        draft.traits["childhood"] = standard_trait("childhood", place)


def _set_calendar(draft: Draft) -> None:
    # A file that names its own country keeps that calendar, whatever the user calls it.
    is_stated = draft.variables.name("country") == "v000" and draft.country
    calendar = calendar_of(draft.country if is_stated else draft.given_country or draft.country)
    if calendar is None or np.isnan(draft.interview).all():
        return
    middle, years = float(np.nanmedian(draft.interview)), draft.variables.number("stated_year")
    draft.months = months_to_add(calendar, middle, None if np.isnan(years).all() else np.nanmedian(years))


READERS = {"dhs": Reader(_recognises, read, _check_file, first_year=1970)}
