"""Any table of women, or of their births, whose columns bear the roles' names or are given them by --map."""

from fertjax.data.survey_options import ROLES as ALL_ROLES
from fertjax.data.surveys.children import births_in_rows, births_in_slots
from fertjax.data.surveys.draft import Draft, Reader, stated_year
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request, Variables

ROLES = {role: [role] for role in ALL_ROLES if role not in ("births", "alive", "child_age", "mother_line")}
ALIVE = {0: "no", 1: "yes"}


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each value of the columns `country` and `survey`, or `year` if there is no `survey`."""
    dated = "births" in request.options.map
    everyone = Variables.read(sheet, ROLES, request, ["interview", "born"] if dated else ["parity"])
    if "age" not in everyone and not ("interview" in everyone and "born" in everyone):
        raise sheet.error(
            "it has no ages; name them with --map age=COLUMN, or name the dates with "
            "--map interview=COLUMN and --map born=COLUMN"
        )
    separators = ("survey", "country") if "survey" in everyone else ("country", "year")
    by_birth = dated and len(everyone.chosen["births"]) == 1
    if by_birth and "id" not in everyone:
        raise sheet.error("a table with a row for each birth needs --map id=COLUMN")
    return [_draft(part, by_birth) for part in everyone.split(*separators)]


def _draft(variables: Variables, by_birth: bool) -> Draft:
    if by_birth:
        variables, births = births_in_rows(variables, ALIVE)
    draft = Draft.begin("mapped", variables, {})
    draft.births = births if by_birth else births_in_slots(variables, ALIVE)
    draft.mothers_only = by_birth and len(set(births.mother.tolist())) == len(variables)
    draft.year = stated_year(variables)
    return draft


READERS = {"mapped": Reader(lambda sheet: False, read)}
