"""The US National Survey of Family Growth: the respondent file, with the pregnancy file beside it."""

from dataclasses import replace

import numpy as np

from fertjax.data.histories import CLASSES, UNKNOWN
from fertjax.data.surveys.draft import Companions, Draft, DraftBirths, link
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request, Variables
from fertjax.runtime.errors import InputError, listed

WEIGHT = ["finalwgt", r"wgt\d{4}_\d{4}", "wgtq1q16"]
ROLES = {
    "id": ["caseid"],
    "weight": WEIGHT,
    "stratum": ["sest", "vest"],
    "cluster": ["secu_r", "secu", "vecl"],
    "interview": ["cmintvw"],
    "born": ["cmbirth"],
    "age": ["ager"],
    "parity": ["parity"],
    "marital": ["rmarital"],
    "desire": ["rwant"],
}
NEVER, IN_UNION, FORMERLY = CLASSES["marital"]
CODES = {
    "marital": {1: IN_UNION, 2: IN_UNION, 3: FORMERLY, 4: FORMERLY, 5: FORMERLY, 6: NEVER},
    "desire": {1: "more", 5: "no more"},
}
LIVE_BIRTH = 1
MOST_BABIES = 6


def read(sheet: Sheet, request: Request, companions: Companions) -> list[Draft]:
    """The women, with their births where the pregnancy file dates them to the month."""
    variables = Variables.read(sheet, ROLES, request, ["id", "weight", "age", "parity"])
    draft = Draft.begin("nsfg", variables, CODES)
    draft.country = draft.country or "US"
    roles = {name: [name] for name in ("caseid", "outcome", "datend", "nbrnaliv")}
    plain = Request(replace(request.options, map={}))
    matches = []
    for other in companions():
        if other.has("caseid", "outcome", "datend"):
            rows = Variables.read(other, roles, plain)
            mother = link([variables.number("id")], [rows.number("caseid")], sheet.origin)
            # Waves may share a folder, but no two share a case number.
            if (mother != UNKNOWN).mean() > 0.5:
                matches.append((rows, mother))
    if len(matches) > 1:
        names = listed([rows.sheet.origin for rows, _ in matches])
        raise InputError(f"{sheet.origin}: several pregnancy files lie beside it ({names}); keep one")
    if matches:
        _add_births(draft, *matches[0])
    return [draft]


def _add_births(draft: Draft, rows: Variables, mother: np.ndarray) -> None:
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
