"""The US National Survey of Family Growth: the respondent file, with the pregnancy file beside it."""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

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
    weights = [name for pattern in ROLES["weight"] for name in sheet.matching(pattern)]
    roles = ROLES | {f"{SPARE}{name}": [name] for name in weights}
    everyone = Variables.read(sheet, roles, request, ["id", "age", "parity"])
    waves = [wave for part in everyone.split("survey", "country", "year") for wave in _waves(part, weights)]
    drafts = [Draft.begin("nsfg", wave, CODES) for wave in waves]
    pregnancies = [] if "births" in everyone else _pregnancy_files(everyone)
    for draft in drafts:
        draft.country = draft.country or "US"
        draft.births = births_in_slots(draft.variables, {0: "no", 1: "yes"})
        own = [(rows, mother) for rows, mother in pregnancies if np.isin(mother, draft.variables.rows).any()]
        if len(own) > 1:
            names = listed([rows.sheet.origin for rows, _ in own])
            raise sheet.error(f"several pregnancy files lie beside it ({names}); keep one")
        for rows, mother in own:
            is_here = np.isin(mother, draft.variables.rows)
            wanted = is_here | (mother == UNKNOWN)
            place = np.where(is_here, np.searchsorted(draft.variables.rows, mother), UNKNOWN)
            _add_births(draft, rows.take(wanted), place[wanted])
    return drafts


def _waves(women: Variables, weights: list[str]) -> list[Variables]:
    """Each wave has a weight of its own name. Stacked waves are one survey if a joint weight covers them."""
    if len(weights) < 2 or "weight" in women.request.options.map:
        return [women]
    has_weight = np.array([women.numbers_of(name) > 0 for name in weights])
    widest_first = np.argsort(-has_weight.sum(axis=1), kind="stable")
    best = widest_first[has_weight[widest_first].argmax(axis=0)]
    return [
        replace(women.take(best == k), chosen={**women.chosen, "weight": [weights[k]]})
        for k in np.unique(best)
    ]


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
    draft.births = DraftBirths(mother[born], date[born], np.full(len(born), UNKNOWN))
    draft.companions.append(rows.sheet)


READERS = {"nsfg": Reader(_recognises, read, _check_file, first_year=1970, has_companions=True)}
