"""The US National Survey of Family Growth: the respondent file, with the pregnancy file beside it."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from fertjax.data.histories import UNKNOWN
from fertjax.data.surveys.children import births_in_slots, link_to_women
from fertjax.data.surveys.draft import FORMERLY, IN_UNION, NEVER, CompanionError, Draft, DraftBirths, Reader
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import SPARE, Request, Variables
from fertjax.runtime.errors import listed

PREGNANCY_COLUMNS = ("caseid", "outcome", "datend")
ROLES = {
    "id": ["caseid"],
    "weight": ["finalwgt", r"wgt\d{4}_\d{4}", "wgtq1q16"],
    "stratum": ["sest", "vest"],
    "cluster": ["secu_r", "secu", "vecl"],
    "interview": ["cmintvw"],
    "born": ["cmbirth"],
    "age": ["ager"],
    "parity": ["parity"],
    "marital": ["rmarital"],
    "desire": ["rwant"],
}
CODES = {
    "marital": {1: IN_UNION, 2: IN_UNION, 3: FORMERLY, 4: FORMERLY, 5: FORMERLY, 6: NEVER},
    "desire": {1: "more", 5: "no more"},
}
DESIGN = ("weight", "stratum", "cluster")
LIVE_BIRTH = 1
MOST_BABIES = 6


def _recognises(sheet: Sheet) -> bool:
    return sheet.has("caseid", "ager", "parity")


def _check_file(sheet: Sheet) -> None:
    if sheet.has("caseid") and sheet.matching("datend|pregordr"):
        raise CompanionError(
            f"{sheet.origin}: this is an NSFG pregnancy file; give the respondent file beside it"
        )


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each wave, with its births where the pregnancy file dates them to the month."""
    candidates = {role: [name for one in ROLES[role] for name in sheet.matching(one)] for role in DESIGN}
    spare = {f"{SPARE}{name}": [name] for names in candidates.values() for name in names}
    everyone = Variables.read(sheet, ROLES | spare, request, ["id", "age", "parity"])
    # Of two columns that serve a wave equally, its own comes before one that several waves share.
    for names in candidates.values():
        names.sort(key=lambda name: _is_filled(everyone, name).sum())
    pregnancies = [] if "births" in everyone else _pregnancy_files(everyone)
    drafts = []
    for part in everyone.split("survey", "country", "year"):
        for wave in _waves(part, candidates["weight"]):
            draft = Draft.begin("nsfg", _with_own_design(wave, candidates), CODES)
            draft.country = draft.country or "US"
            draft.births = births_in_slots(wave, {0: "no", 1: "yes"})
            _add_pregnancies(draft, pregnancies)
            drafts.append(draft)
    return drafts


def _is_filled(women: Variables, name: str) -> Bool[np.ndarray, " row"]:
    return women.trait_of(name).class_index != UNKNOWN


def _waves(women: Variables, weights: list[str]) -> list[Variables]:
    """Each wave has a weight of its own name. Stacked waves are one survey if a joint weight covers them."""
    if len(weights) < 2 or "weight" in women.request.options.map:
        return [women]
    has_weight = np.array([_is_filled(women, name) for name in weights])
    widest_first = np.argsort(-has_weight.sum(axis=1), kind="stable")
    wave = np.array(weights)[widest_first][has_weight[widest_first].argmax(axis=0)]
    return [women.take(wave == name) for name in np.unique(wave)]


def _with_own_design(women: Variables, candidates: dict[str, list[str]]) -> Variables:
    """Take for each role the column that these women have, as the names change from wave to wave."""
    own = {
        role: [max(names, key=lambda name: _is_filled(women, name).sum())]
        for role, names in candidates.items()
        if names and role not in women.request.options.map
    }
    return replace(women, chosen={**women.chosen, **own})


def _add_pregnancies(draft: Draft, files: list[tuple[Variables, Int[np.ndarray, " pregnancy"]]]) -> None:
    """One survey's pregnancies may lie in several files, so long as no woman's are in two."""
    rows_of_women = draft.variables.rows
    own = [(rows, mother) for rows, mother in files if np.isin(mother, rows_of_women).any()]
    mothers = [np.intersect1d(mother, rows_of_women) for _, mother in own]
    if mothers and len(np.unique(np.concatenate(mothers))) < sum(map(len, mothers)):
        names = listed([rows.sheet.origin for rows, _ in own])
        raise draft.variables.sheet.error(
            f"several pregnancy files of its women lie beside it ({names}); keep one"
        )
    for rows, mother in own:
        is_here = np.isin(mother, rows_of_women)
        wanted = is_here | (mother == UNKNOWN)
        place = np.where(is_here, np.searchsorted(rows_of_women, mother), UNKNOWN)
        _add_births(draft, rows.take(wanted), place[wanted])


def _pregnancy_files(women: Variables) -> list[tuple[Variables, Int[np.ndarray, " pregnancy"]]]:
    """Those beside the women's file that are theirs, each with the row of every pregnancy's woman."""
    roles = {name: [name] for name in (*PREGNANCY_COLUMNS, "nbrnaliv")}
    found = []
    for other in women.sheet.companions():
        if other.has(*PREGNANCY_COLUMNS):
            rows = Variables.read(other, roles, women.request.for_companion())
            mother = link_to_women([women.number("id")], [rows.number("caseid")], women.sheet.origin)
            # Waves may share a folder, but no two share a case number.
            if (mother != UNKNOWN).mean() > 0.5:
                found.append((rows, mother))
    return found


def _add_births(draft: Draft, rows: Variables, mother: Int[np.ndarray, " pregnancy"]) -> None:
    live, date = rows.number("outcome") == LIVE_BIRTH, rows.number("datend")
    if ((date[live] > 1900) & (date[live] < 2200)).any():
        draft.notes.append(f"{rows.sheet.origin} dates births by year only, so the women have no histories")
        return
    if lost := (live & (mother == UNKNOWN)).sum():
        draft.notes.append(
            f"{lost:,} births in {rows.sheet.origin} belong to no woman here, and are left out"
        )
    # Twins share a row, and an unknown number of babies is taken as one.
    babies = rows.number("nbrnaliv")
    babies = np.where((babies >= 1) & (babies <= MOST_BABIES), babies, 1).astype(int)
    born = np.repeat(np.arange(len(rows)), babies * (live & (mother != UNKNOWN)))
    columns = [mother[born], date[born], np.full(len(born), UNKNOWN)]
    if draft.births is not None:
        columns = [np.concatenate(pair) for pair in zip(draft.births[:3], columns, strict=True)]
    draft.births = DraftBirths(*columns)
    draft.companions.append(rows.sheet)


READERS = {"nsfg": Reader(_recognises, read, _check_file, first_year=1970, has_companions=True)}
