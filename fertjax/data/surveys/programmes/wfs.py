"""World Fertility Survey standard recodes, whose names mean other things than the same names in DHS."""

import re

import numpy as np

from fertjax.data.histories import CLASSES, UNKNOWN, Trait
from fertjax.data.surveys.children import births_in_slots
from fertjax.data.surveys.draft import Draft, Reader
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.traits import standard_trait
from fertjax.data.surveys.variables import Request, Variables

BIRTHS = r"b\d\d2|bdat_\d+"
ROLES = {
    "stratum": ["v003"],
    "cluster": ["v004"],
    "weight": ["v006"],
    "interview": ["v007"],
    "born": ["v008"],
    "age": ["v010"],
    "first_union": ["m012", "udat_0?1"],
    "marital": ["v107"],
    "parity": ["v208"],
    "living": ["v213"],
    "desire": ["v501"],
    "sterilised": ["v503"],
    "region": ["v701"],
    "residence": ["v702"],
    "childhood": ["v703"],
    "education": ["v704"],
    "births": [BIRTHS],
    "alive": [r"b\d\d5"],
}
NOT_APPLICABLE = 8888
# The history records an age at death, in groups, and 88 for a child who lives.
ALIVE = {**dict.fromkeys((*range(1, 9), 99), "no"), 88: "yes"}


def recognises(sheet: Sheet) -> bool:
    """Whether this is a WFS file. DHS has v007 and v008 too, and even v201 and v702."""
    if not sheet.has("v007", "v008"):
        return False
    if sheet.matching(BIRTHS):
        return True
    if not sheet.matching("v20[18]"):
        return False
    # Here v007 is a century month code of the 1970s or 1980s; in DHS it is a year, of 2 or 4 digits.
    values = sheet.read(["v007"])["v007"]
    return values.dtype != object and bool(((values > 840) & (values < 1080)).any())


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """The file's one draft. Most codes differ between countries, so traits are read from their labels."""
    needed = ["interview", "born"] if sheet.matching(BIRTHS) else ["interview", "born", "parity"]
    variables = Variables.read(sheet, ROLES, request, needed)
    codes = {"desire": {1: "more", 2: "no more", 3: "undecided"}}
    if not sheet.labels.get("v702"):
        codes["residence"] = {1: "urban", 2: "rural"}
    draft = Draft.begin("wfs", variables, codes)
    draft.births = births_in_slots(variables, ALIVE, unused=(NOT_APPLICABLE,))
    draft.unknown_from(interview=NOT_APPLICABLE, born=NOT_APPLICABLE, age=88)
    if variables.name("weight") == "v006" and (draft.weight > 0).any():
        # The weights' implied decimals are not the same everywhere, and only their ratios matter.
        draft.weight = draft.weight / draft.weight[draft.weight > 0].mean()
    if match := re.match(r"([A-Z]{2})SR", sheet.about):
        draft.country = draft.country or match[1]
    if "desire" in draft.traits:
        sterilised = variables.number("sterilised") == 1
        answered = draft.traits["desire"].class_index
        class_index = np.where(sterilised, CLASSES["desire"].index("sterilised"), answered)
        draft.traits["desire"] = standard_trait("desire", class_index)
    _add_never_married(draft)
    return [draft]


def _add_never_married(draft: Draft) -> None:
    """Some of these surveys asked ever-married women only; the union history shows which."""
    variables, marital = draft.variables, draft.traits.get("marital")
    if "first_union" not in variables:
        if marital is None or marital.labels != CLASSES["marital"]:
            draft.notes.append(
                "it has no union history, so it cannot be told whether single women were asked"
            )
        return
    is_blank = variables.trait_of(variables.name("first_union")).class_index == UNKNOWN
    single = is_blank | variables.has_code("first_union", str(NOT_APPLICABLE), "no union")
    draft.ever_married = not single.any()
    if marital is not None and marital.labels == CLASSES["marital"]:
        draft.traits["marital"] = standard_trait("marital", np.where(single, 0, marital.class_index))
    else:
        labels = (CLASSES["marital"][0], "ever married")
        draft.traits["marital"] = Trait((~single).astype(np.int8), labels, labels, "marital")


READERS = {"wfs": Reader(recognises, read, first_year=1970)}
