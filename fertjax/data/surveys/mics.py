"""Multiple Indicator Cluster Surveys: the women's file, with the births and the household list beside it.

One name means different things in different rounds, so a doubtful variable must prove itself in the file.
"""

import re
from dataclasses import replace

import numpy as np

from fertjax.data.histories import CLASSES
from fertjax.data.surveys.draft import Companions, Draft, DraftBirths, link, own_children, survival
from fertjax.data.surveys.sheet import Sheet, fold
from fertjax.data.surveys.variables import Request, Variables
from fertjax.runtime.errors import InputError, listed

INTERVIEW, BIRTH_DATE = "wdoi|cmcdoiw|cmcdoi", "bh4c|ccdob"
AGES = ("wb4", "wb2", "wm9", "wi3b")
KEYS: tuple[tuple[str, ...], ...] = (
    ("hh1", "hh2", "ln"),
    ("wiclno", "wihhno", "wilnno"),
    ("wm1", "wm2", "wm3"),
    ("hh1", "hh2", "wm4"),
)
ROLES = {
    "result": ["wm17", "wm7"],
    "weight": ["wmweight"],
    "interview": INTERVIEW.split("|"),
    "born": ["wdob"],
    "parity": ["ceb"],
    "ever_gave_birth": ["cm1"],
    "living": ["csurv", "surviv"],
    "cluster": ["psu", "hh1", "wm1", "wiclno"],
    "stratum": ["stratum", "strata"],
    "residence": ["hh6", "hi6"],
    "region": ["hh7", "hi7"],
    "education": ["welevel", "melevel"],
    "wealth": ["windex5", "wlthind5"],
    "marital": ["mstatus"],
    **{name: [name] for name in AGES},
}
_OF_CHILDREN = ("births", "alive", "child_age", "mother_line")


def read(sheet: Sheet, request: Request, companions: Companions) -> list[Draft]:
    """The women of wm.sav, with their births from bh.sav or else their children from hl.sav."""
    given = request.options.map
    roles = dict(ROLES)
    if not sheet.has("wdoi"):
        roles["parity"] = ["ceb", "cm9"]  # From the fourth round on, CM9 counts dead children.
    keys = [tuple(map(fold, given["id"].split("+")))] if "id" in given else [k for k in KEYS if sheet.has(*k)]
    roles |= {f"key {name}": [re.escape(name)] for key in keys for name in key}
    own = _mapping(request, {role: name for role, name in given.items() if role not in _OF_CHILDREN})
    variables = Variables.read(sheet, roles, replace(own, columns=request.columns), ["weight", "parity"])
    codes = {"wealth": dict(enumerate(CLASSES["wealth"], 1))}
    if not sheet.labels.get(variables.name("residence")):
        codes["residence"] = {1: "urban", 2: "rural"}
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
    others = companions()
    _add_births(draft, keys, others, request)
    if draft.births is None:
        _add_own_children(draft, keys, others, request)
    return [draft]


def _mapping(request: Request, mapping: dict[str, str]) -> Request:
    return Request(replace(request.options, map=mapping))


def _find_age(draft: Draft) -> None:
    """WB4 is her age in one round and her schooling in another: take the one that her dates bear out."""
    by_dates = (draft.interview - draft.born) // 12
    dated = ~np.isnan(by_dates)
    for name in AGES:
        if name in draft.variables and not draft.variables.is_text(name) and dated.any():
            age = draft.variables.number(name)
            if (np.abs(age - by_dates)[dated] <= 1).mean() > 0.9:
                draft.age = np.where(age < 97, age, np.nan)
                return
    if not dated.any():
        raise InputError(
            f"{draft.variables.sheet.origin}: it has no dates to give ages; use --map age=COLUMN"
        )


def _companion(women: Sheet, kind: str, candidates: list[Sheet], others: list[Sheet]) -> Sheet | None:
    """The file named like the women's, or else the only one there is. Keys alone would fit any survey."""
    name = women.paths[0].name.lower() if women.paths else ""
    namesake = kind.join(name.rsplit("wm", 1))
    for sheet in candidates:
        if sheet.paths[0].name.lower() == namesake:
            return sheet
    rivals = [sheet for sheet in others if sheet.has("wmweight") and not sheet.matching(f"{BIRTH_DATE}|bhln")]
    if len(candidates) > 1 or (candidates and rivals):
        raise InputError(
            f"{women.origin}: it is not clear whether {listed([sheet.origin for sheet in candidates])} "
            "belongs to it; give each MICS survey its own folder"
        )
    return candidates[0] if candidates else None


def _mothers(draft: Draft, key: tuple[str, ...], theirs: list[np.ndarray]) -> np.ndarray:
    ours = [draft.variables.numbers_of(name) for name in key]
    return link(ours, theirs, draft.variables.sheet.origin)


def _add_births(draft: Draft, keys: list[tuple[str, ...]], others: list[Sheet], request: Request) -> None:
    origin = draft.variables.sheet.origin
    given = {role: name for role, name in request.options.map.items() if role in ("births", "alive")}
    dated = re.escape(fold(given["births"])) if "births" in given else BIRTH_DATE
    sheet = _companion(draft.variables.sheet, "bh", [own for own in others if own.matching(dated)], others)
    if sheet is None:
        if "births" in given:
            raise InputError(f"{origin}: no file beside it has the column {given['births']} of --map births")
        return
    key = next((key for key in keys if sheet.has(*key)), None)
    if key is None:
        raise InputError(f"{sheet.origin}: it shares no known key with the women's file; use --map id=A+B+C")
    roles = {"births": BIRTH_DATE.split("|"), "alive": ["bh5"], **{name: [re.escape(name)] for name in key}}
    rows = Variables.read(sheet, roles, _mapping(request, given))
    mother = _mothers(draft, key, [rows.numbers_of(name) for name in key])
    if lost := (mother < 0).sum():
        draft.notes.append(f"{lost:,} births in {sheet.origin} belong to no woman here, and are left out")
    found = mother >= 0
    alive = survival(rows, 0, {1: "yes", 2: "no"})
    draft.births = DraftBirths(mother[found], rows.number("births")[found], alive[found])
    draft.companions.append(sheet)


def _add_own_children(
    draft: Draft, keys: list[tuple[str, ...]], others: list[Sheet], request: Request
) -> None:
    lists = [own for own in others if own.has("hh1", "hh2", "hl1") and not own.matching("(wm|ch|fs)weight")]
    sheet = _companion(draft.variables.sheet, "hl", lists, others)
    if sheet is None or not keys:
        return
    titles = {name: sheet.titles.get(name, "").lower() for name in sheet.matching(r"hl\d+")}
    roles = {
        "mother_line": [name for name, title in titles.items() if re.search(r"natural mother.*line", title)],
        "child_age": [name for name, title in titles.items() if re.fullmatch(r"age|edad|idade|âge", title)],
        **{name: [name] for name in ("hh1", "hh2", "hhweight")},
    }
    given = {role: name for role, name in request.options.map.items() if role in _OF_CHILDREN[2:]}
    people = Variables.read(sheet, roles, _mapping(request, given))
    if "mother_line" not in people or "child_age" not in people:
        draft.notes.append(
            f"the labels in {sheet.origin} do not show a child's age and mother, so children are not linked "
            "to women; --map child_age=COLUMN and --map mother_line=COLUMN name them"
        )
        return
    mother = _mothers(draft, keys[0], [people.number(role) for role in ("hh1", "hh2", "mother_line")])
    weight = people.number("hhweight") if "hhweight" in people else np.ones(len(people))
    draft.own_children = own_children(mother, people.number("child_age"), weight)
    draft.companions.append(sheet)
