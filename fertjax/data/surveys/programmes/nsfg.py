"""The US National Survey of Family Growth: the respondent file, with the pregnancy file beside it."""

import numpy as np
from jaxtyping import Int

from fertjax.data.histories import UNKNOWN
from fertjax.data.surveys.children import births_in_slots, link_to_women
from fertjax.data.surveys.draft import FORMERLY, IN_UNION, NEVER, CompanionError, Draft, DraftBirths, Reader
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request, Variables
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
    if sheet.has(*PREGNANCY_COLUMNS):
        raise CompanionError(
            f"{sheet.origin}: this is an NSFG pregnancy file; give the respondent file beside it"
        )


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """The women, with their births where the pregnancy file dates them to the month."""
    variables = Variables.read(sheet, ROLES, request, ["id", "age", "parity"])
    draft = Draft.begin("nsfg", variables, CODES)
    draft.country = draft.country or "US"
    if "births" in variables:
        draft.births = births_in_slots(variables, {0: "no", 1: "yes"})
        return [draft]
    roles = {name: [name] for name in (*PREGNANCY_COLUMNS, "nbrnaliv")}
    matches = []
    for other in sheet.companions():
        if other.has(*PREGNANCY_COLUMNS):
            rows = Variables.read(other, roles, request.for_companion())
            mother = link_to_women([variables.number("id")], [rows.number("caseid")], sheet.origin)
            # Waves may share a folder, but no two share a case number.
            if (mother != UNKNOWN).mean() > 0.5:
                matches.append((rows, mother))
    if len(matches) > 1:
        names = listed([rows.sheet.origin for rows, _ in matches])
        raise sheet.error(f"several pregnancy files lie beside it ({names}); keep one")
    if matches:
        _add_births(draft, *matches[0])
    return [draft]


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
