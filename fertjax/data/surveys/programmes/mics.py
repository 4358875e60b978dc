"""Multiple Indicator Cluster Surveys: the women's file, with the births and the household list beside it.

One name means different things in different rounds, so a doubtful variable must prove itself in the file.
"""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from fertjax.data.histories import CLASSES
from fertjax.data.survey_options import NO_COLUMN
from fertjax.data.surveys.children import link_to_women, own_children, survival
from fertjax.data.surveys.dates import century_months
from fertjax.data.surveys.draft import FORMERLY, IN_UNION, NEVER, CompanionError, Draft, DraftBirths, Reader
from fertjax.data.surveys.sheet import Sheet, variable_key
from fertjax.data.surveys.stacks import narrowed
from fertjax.data.surveys.traits import Codes
from fertjax.data.surveys.variables import Numbers, Request, Variables, first_key
from fertjax.data.surveys.vocabulary import classify
from fertjax.data.words import is_no_answer, lowercase_words
from fertjax.runtime.errors import listed

BIRTH_DATE = "bh4c|ccdob"
AGES = ("wb4", "wb2", "wm9", "wi3b")
Key = tuple[str, ...]
KEYS: tuple[Key, ...] = (
    ("hh1", "hh2", "ln"),
    ("wiclno", "wihhno", "wilnno"),
    ("wm1", "wm2", "wm3"),
    ("hh1", "hh2", "wm4"),
)
ROLES = {
    "result": ["wm17", "wm7"],
    "weight": ["wmweight"],
    "interview": ["wdoi", "cmcdoiw", "cmcdoi", "wm6c"],
    "born": ["wdob", "wm8c"],
    "parity": ["ceb"],
    "ever_gave_birth": ["cm1"],
    "living": ["csurv", "surviv"],
    "cluster": ["psu", "hh1", "wm1", "wiclno"],
    "stratum": ["stratum", "strata", "strate"],
    "residence": ["hh6", "hi6"],
    "region": ["hh7", "hi7"],
    "education": ["welevel", "melevel", r"welevel\d"],
    "wealth": ["windex5", "wlthind5"],
    "marital": ["mstatus"],
    **{name: [name] for name in AGES},
}
USUAL_CODES = {"residence": {1: "urban", 2: "rural"}, "marital": {1: IN_UNION, 2: FORMERLY, 3: NEVER}}
_ALL_CHILDREN = re.compile(
    r"^(?!.*(?:boy|girl|son|daughter|dead|died))"
    r"(?:.*ever born|.*nes vivants|.*nacidos vivos|total (?:number )?of (?:children|births))"
)
_SOME_CHILDREN = re.compile(
    r"boy|girl|\bsons?\b|daughter|dead|died|garcon|fille|deced|muert|fallec|date|month|year"
)
_SEPARATORS = ("survey", "country", "year")
_CHILD_ROLES = ("births", "alive", "child_age", "mother_line")


def _is_womens_file(sheet: Sheet) -> bool:
    """The files of her births, daughters and sisters repeat her weight, and number their own lines."""
    is_of_others = sheet.matching(f"{BIRTH_DATE}|bhln") or (
        sheet.matching("[a-z]{2}ln") and not sheet.has("cm1")
    )
    return sheet.has("wmweight") and not is_of_others


def _check_file(sheet: Sheet) -> None:
    is_mics = sheet.matching("(hh|ch|mn|wm|fs)weight|bhln|hl1") and sheet.matching("hh1|wm1|hi1")
    if is_mics and not _is_womens_file(sheet):
        raise CompanionError(f"{sheet.origin}: this is not the women's file of its MICS survey; give wm.sav")


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """The women of wm.sav, with their births from bh.sav or else their children from hl.sav."""
    given = request.options.map
    roles = dict(ROLES)
    roles["parity"] = ["ceb", *_totals_of_children(sheet)]
    keys = [key for key in KEYS if sheet.has(*key)]
    if given.get("id", NO_COLUMN).lower() != NO_COLUMN:
        keys = [tuple(map(variable_key, given["id"].split("+")))]
    roles |= {f"key {name}": [re.escape(name)] for key in keys for name in key}
    roles["identifier"] = first_key(sheet, *keys)
    of_women = {role: name for role, name in given.items() if role not in _CHILD_ROLES}
    women_request = replace(request, options=replace(request.options, map=of_women))
    parts = Variables.read(sheet, roles, women_request, ["parity"]).split(*_SEPARATORS)
    others = sheet.companions()
    drafts = []
    for part in parts:
        names = [name for role in _SEPARATORS for name in part.chosen.get(role, ())]
        is_stacked = [bool(names) and (len(parts) > 1 or other.has(*names)) for other in others]
        own = [
            narrowed(other, part, names) if stacked else other
            for other, stacked in zip(others, is_stacked, strict=True)
        ]
        drafts.append(_draft(part, keys, own, request))
    return drafts


def _draft(variables: Variables, keys: list[Key], others: list[Sheet], request: Request) -> Draft:
    codes = {"wealth": dict(enumerate(CLASSES["wealth"], 1))}
    codes |= {role: fixed for role, fixed in USUAL_CODES.items() if _has_usual_codes(variables, role, fixed)}
    draft = Draft.begin("mics", variables, codes)
    draft.unknown_from(interview=9990, born=9990)
    if "result" in variables:
        draft.excluded["did not complete the interview"] = variables.number("result") != 1
    # The total is blank, not zero, for a woman who never gave birth.
    draft.parity[np.isnan(draft.parity) & (variables.number("ever_gave_birth") == 2)] = 0
    if "age" not in variables:
        _find_age(draft)
    if "stratum" not in variables:
        draft.strata = ("region", "residence")
    _add_births(draft, keys, others, request.for_companion("births", "alive"))
    if draft.births is None or {"child_age", "mother_line"} & set(request.options.map):
        _add_own_children(draft, keys, others, request.for_companion("child_age", "mother_line"))
    draft.variables = replace(variables, request=request)
    return draft


def _totals_of_children(sheet: Sheet) -> list[str]:
    """The variable that its title shows to count all her children, or else that of the file's round."""
    titles = {
        name: lowercase_words(sheet.titles.get(name, ""))
        for name in ("cm9", "cm10", "cm11")
        if sheet.has(name)
    }
    if titled := [name for name, title in titles.items() if _ALL_CHILDREN.search(title)]:
        return titled
    is_early = sheet.matching("cmcdoiw?|wiclno|wi3b") or (
        sheet.has("wm9") and not sheet.matching(r"wdoi|wm17|wb\d")
    )
    name = "cm9" if is_early else "cm11" if sheet.has("wm17") else ""
    return [name] if name in titles and not _SOME_CHILDREN.search(titles[name]) else []


def _has_usual_codes(variables: Variables, role: str, codes: Codes) -> bool:
    """Whether the file has just these codes, and no label plainly gives one another code's class."""
    if role not in variables or variables.is_text(variables.name(role)):
        return False
    labels = variables.sheet.labels.get(variables.name(role), {})
    answers = {code: label for code, label in labels.items() if not is_no_answer(label)}
    by_labels = {code: classify(role, answers.get(code, "")) for code in codes}
    return set(answers) <= set(codes) and all(by_labels[code] in (None, codes[code]) for code in codes)


def _find_age(draft: Draft) -> None:
    """WB4 is her age in one round and her schooling in another: take the one that her dates bear out."""
    by_dates = (draft.interview - draft.born) // 12
    dated = ~np.isnan(by_dates)
    if not dated.any():
        raise draft.variables.sheet.error("it has no dates to give ages; use --map age=COLUMN")
    for name in AGES:
        if name in draft.variables and not draft.variables.is_text(name):
            age = draft.variables.number(name)
            if (np.abs(age - by_dates)[dated] <= 1).mean() > 0.9:
                draft.age = np.where(age < 97, age, np.nan)
                return


def _companion(women: Sheet, kind: str, candidates: list[Sheet], others: list[Sheet]) -> Sheet | None:
    """The file named like the women's, or else the only one there is. Keys alone would fit any survey."""
    name = women.paths[0].name.lower() if women.paths else ""
    namesake = kind.join(name.rsplit("wm", 1))
    for sheet in candidates:
        if sheet.paths[0].name.lower() == namesake:
            return sheet
    if len(candidates) > 1 or (candidates and any(map(_is_womens_file, others))):
        raise women.error(
            f"it is not clear whether {listed([sheet.origin for sheet in candidates])} "
            "belongs to it; give each MICS survey its own folder"
        )
    return candidates[0] if candidates else None


def _mothers(draft: Draft, key: Key, child_keys: list[Numbers]) -> Int[np.ndarray, " child"]:
    women_keys = [draft.variables.numbers_of(name) for name in key]
    return link_to_women(women_keys, child_keys, draft.variables.sheet.origin)


def _add_births(draft: Draft, keys: list[Key], others: list[Sheet], request: Request) -> None:
    women = draft.variables.sheet
    given = request.options.map
    dated = re.escape(variable_key(given["births"])) if "births" in given else BIRTH_DATE
    sheet = _companion(women, "bh", [bh for bh in others if bh.matching(dated)], others)
    if sheet is None:
        if "births" in given:
            raise women.error(f"no file beside it has the column {given['births']} of --map births")
        if undated := [bh.origin for bh in others if bh.matching("bhln|bh4[my]")]:
            draft.notes.append(
                f"{listed(undated)} has no BH4C, so the women have no histories; add a column of century "
                "month codes, 12 * (year - 1900) + month, and name it with --map births=COLUMN"
            )
        return
    key = next((key for key in keys if sheet.has(*key)), None)
    if key is None:
        raise sheet.error("it shares no known key with the women's file; use --map id=A+B+C")
    roles = {"births": BIRTH_DATE.split("|"), "alive": ["bh5"], **{name: [re.escape(name)] for name in key}}
    rows = Variables.read(sheet, roles, request)
    mother = _mothers(draft, key, [rows.numbers_of(name) for name in key])
    if lost := (mother < 0).sum():
        draft.notes.append(f"{lost:,} births in {sheet.origin} belong to no woman here, and are left out")
    linked = mother >= 0
    alive = survival(rows, 0, {1: "yes", 2: "no"})
    draft.births = DraftBirths(mother[linked], century_months(rows, "births")[linked], alive[linked])
    draft.companions.append(sheet)


def _add_own_children(draft: Draft, keys: list[Key], others: list[Sheet], request: Request) -> None:
    lists = [hl for hl in others if hl.has("hh1", "hh2", "hl1") and not hl.matching("(wm|ch|fs)weight")]
    sheet = _companion(draft.variables.sheet, "hl", lists, others)
    if sheet is None or not keys:
        return
    titles = {name: sheet.titles.get(name, "").lower() for name in sheet.matching(r"hl\d+")}
    roles = {
        "mother_line": [name for name, title in titles.items() if re.search(r"natural mother.*line", title)],
        "child_age": [name for name, title in titles.items() if re.fullmatch(r"age|edad|idade|âge", title)],
        **{name: [name] for name in ("hh1", "hh2", "hhweight")},
    }
    people = Variables.read(sheet, roles, request)
    if "mother_line" not in people or "child_age" not in people:
        draft.notes.append(
            f"the labels in {sheet.origin} do not show a child's age and mother, so children are not linked "
            "to women; --map child_age=COLUMN and --map mother_line=COLUMN name them"
        )
        return
    mother = _mothers(draft, keys[0], [people.number(role) for role in ("hh1", "hh2", "mother_line")])
    weight = people.number("hhweight", absent=1.0)
    draft.own_children = own_children(mother, people.number("child_age"), weight)
    draft.companions.append(sheet)


READERS = {"mics": Reader(_is_womens_file, read, _check_file, first_year=1990, has_companions=True)}
