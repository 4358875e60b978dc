"""Census extracts from IPUMS USA and IPUMS International, which code CHBORN in two different ways."""

import re

import numpy as np

from fertjax.data.countries import name_if_numbered
from fertjax.data.histograms import MAX_PARITY
from fertjax.data.histories import CLASSES, UNKNOWN
from fertjax.data.surveys.children import link_to_women, own_children
from fertjax.data.surveys.draft import FORMERLY, IN_UNION, NEVER, NOT_ASKED, Draft, Reader, stated_year
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request, Variables, first_key

STUDY_FILTERS = ("race", "hispan", "qchborn", "qmarst")
ROLES = {
    "sample": ["sample"],
    "year": ["year"],
    "country": ["country"],
    "household": ["serial"],
    "cluster": ["cluster", "serial"],
    "stratum": ["strata"],
    "weight": ["perwt"],
    "sample_line_weight": ["slwt"],
    "person": ["pernum"],
    "mother_line": ["momloc"],
    "stepmother": ["stepmom"],
    "sex": ["sex"],
    "age": ["age"],
    "parity": ["chborn"],
    "living": ["chsurv"],
    "residence": ["urban"],
    "marital": ["marst"],
}
RESIDENCE = {1: "rural", 2: "urban"}
USA_CODES = {
    "residence": RESIDENCE,
    "marital": {1: IN_UNION, 2: IN_UNION, 3: FORMERLY, 4: FORMERLY, 5: FORMERLY, 6: NEVER},
    # EDUC: 1 is nursery school to grade 4, 2 grades 5 to 8, 3 to 6 grades 9 to 12, and then college.
    "education": {0: "none", 1: "primary", 2: "primary"}
    | dict.fromkeys(range(3, 7), "secondary")
    | dict.fromkeys(range(7, 12), "higher"),
}
INTERNATIONAL_CODES = {
    "residence": RESIDENCE,
    "marital": {1: NEVER, 2: IN_UNION, 3: FORMERLY, 4: FORMERLY},
    "education": dict(enumerate(CLASSES["education"], 1)),
}
ASKED_THE_MARRIED = range(1910, 1961)
"""The US censuses that put the question on children to ever-married women only."""
FEMALE = 2
YOUNGEST = 12


def _collection(sheet: Sheet) -> str | None:
    """Which coding CHBORN has, by the DDI or by the label of its code 1; None if there is no CHBORN."""
    if not sheet.has("chborn"):
        return None
    zero, one = (sheet.labels.get("chborn", {}).get(code, "").lower() for code in (0, 1))
    if "USA" in sheet.about or one.startswith("no child"):
        return "USA"
    if "International" in sheet.about or zero.startswith("no child") or re.match(r"1\b", one):
        return "International"
    raise sheet.error(
        "CHBORN counts children from 1 in IPUMS USA and from 0 in IPUMS International, and "
        "nothing here says which this is; put the DDI .xml file beside it, or give --source ipums-usa or "
        "--source ipums-international"
    )


def read_usa(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each sample. CHBORN is 0 if she was not asked, and otherwise her children plus one."""
    roles = {**ROLES, "education": ["educ"], **{name: [name] for name in STUDY_FILTERS}}
    drafts = _drafts("ipums-usa", sheet, roles, request, USA_CODES)
    for draft in drafts:
        variables = draft.variables
        draft.country = "US"
        is_coded = variables.name("parity") == "chborn"
        if is_coded:
            draft.excluded[f"{NOT_ASKED} (CHBORN is 0)"] = draft.parity == 0
            draft.parity = draft.parity - 1
        if variables.name("living") == "chsurv":
            draft.living = draft.living - 1
        draft.ever_married = draft.year in ASKED_THE_MARRIED
        if is_coded and draft.year and draft.year >= 1960:
            draft.top = 12
            draft.parity = np.where(draft.parity < 87, np.minimum(draft.parity, 12), np.nan)
        if draft.year in (1940, 1950) and "weight" not in request.options.map:
            sample_line = variables.number("sample_line_weight")
            if (sample_line > 0).any():
                draft.weight = sample_line
                draft.notes.append(f"in {draft.year} only sample-line women were asked, so SLWT weights them")
            else:
                draft.notes.append(f"in {draft.year} only sample-line women were asked, but SLWT is missing")
        draft.traits |= {name: variables.trait_of(name) for name in STUDY_FILTERS if name in variables}
    return drafts


def read_international(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each sample. CHBORN is her children, 98 if unknown, and 99 if she was not asked."""
    roles = {**ROLES, "education": ["edattain"]}
    drafts = _drafts("ipums-international", sheet, roles, request, INTERNATIONAL_CODES)
    for draft in drafts:
        draft.excluded[f"{NOT_ASKED} (CHBORN is 99)"] = draft.parity == 99
        # A census may stop counting anywhere, and its codes do not say where. An open class is true anyhow.
        counted = draft.parity[(draft.parity >= 0) & (draft.parity <= MAX_PARITY)]
        if len(counted) and counted.max() > 0:
            draft.top = int(counted.max())
    return drafts


def _drafts(programme: str, sheet: Sheet, roles: dict, request: Request, codes: dict) -> list[Draft]:
    roles["identifier"] = first_key(sheet, ("serial", "pernum"))
    everyone = Variables.read(sheet, roles, request, ["year", "age", "parity"])
    drafts = []
    for people in everyone.split("sample", "country", "year", "survey"):
        age = people.number("age")
        is_woman = ~(age < YOUNGEST)
        if "sex" in people:
            is_woman &= people.has_code("sex", str(FEMALE), "female")
        if not is_woman.any():
            raise sheet.error(f"its sample of {people.label('year')} has no women")
        draft = Draft.begin(programme, people.take(is_woman), codes)
        draft.year, draft.country = stated_year(people), name_if_numbered(draft.country)
        # In the USA the year tells. Without SEX, the men are among those who were not asked.
        draft.blanks_tell_universe = programme != "ipums-usa" and "sex" in people
        if "sex" not in people:
            draft.notes.append("it has no SEX, so everyone with an answer to CHBORN is taken to be a woman")
        if "weight" not in people:
            draft.notes.append("it has no PERWT, so all women weigh the same")
        if all(role in people for role in ("household", "person", "mother_line")):
            household = people.number("household")
            women = [household[is_woman], people.number("person")[is_woman]]
            mother = link_to_women(women, [household, people.number("mother_line")], sheet.origin)
            if (age < YOUNGEST).any():
                mother = np.where(people.number("stepmother") > 0, UNKNOWN, mother)
                draft.own_children = own_children(mother, age, people.number("weight", absent=1.0))
        drafts.append(draft)
    return drafts


READERS = {
    "ipums-usa": Reader(lambda sheet: _collection(sheet) == "USA", read_usa),
    "ipums-international": Reader(lambda sheet: _collection(sheet) == "International", read_international),
}
