"""Any table of women, or of their births, whose columns bear the roles' names or are given them by --map."""

from fertjax.data.survey_options import ROLES as ALL_ROLES
from fertjax.data.surveys.draft import Companions, Draft, births_in_rows, births_in_slots, stated_year
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request, Variables
from fertjax.runtime.errors import InputError

ROLES = {role: [role] for role in ALL_ROLES if role not in ("births", "alive", "child_age", "mother_line")}
ALIVE = {0: "no", 1: "yes"}


def read(sheet: Sheet, request: Request, _: Companions) -> list[Draft]:
    """A draft for each value of the columns `country` and `survey`, or `year` if there is no `survey`."""
    dated = "births" in request.options.map
    everyone = Variables.read(sheet, ROLES, request, ["interview", "born"] if dated else ["parity"])
    if "age" not in everyone and not ("interview" in everyone and "born" in everyone):
        raise InputError(
            f"{sheet.origin}: it has no ages; name them with --map age=COLUMN, or name the dates with "
            "--map interview=COLUMN and --map born=COLUMN"
        )
    by_year = [] if "survey" in everyone else ["year"]
    drafts = []
    for variables in everyone.split("survey", "country", *by_year):
        if dated and len(variables.chosen["births"]) == 1:
            if "id" not in variables:
                raise InputError(f"{sheet.origin}: a table with a row for each birth needs --map id=COLUMN")
            variables, births = births_in_rows(variables, ALIVE)
            mothers_only = len(set(births.mother.tolist())) == len(variables)
        draft = Draft.begin("mapped", variables, {})
        if dated and len(variables.chosen["births"]) == 1:
            draft.births, draft.mothers_only = births, mothers_only
        else:
            draft.births = births_in_slots(variables, ALIVE)
        draft.year = stated_year(variables)
        drafts.append(draft)
    return drafts
