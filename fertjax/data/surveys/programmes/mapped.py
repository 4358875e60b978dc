"""Any table of women, or of their births, whose columns bear the roles' names or are given them by --map."""

import re
from collections import Counter

import numpy as np

from fertjax.data import roles, sexes
from fertjax.data.survey_options import ROLES as ALL_ROLES
from fertjax.data.surveys.children import births_in_rows, births_in_slots
from fertjax.data.surveys.draft import Draft, Reader, stated_year
from fertjax.data.surveys.sheet import Sheet, variable_key
from fertjax.data.surveys.variables import SPARE, Request, Variables

ROLES = {
    role: [role] for role in ALL_ROLES if role not in ("sex", "births", "alive", "child_age", "mother_line")
}
MOST_SPARE_COLUMNS = 40
FEWEST_CLASSES = 4
LISTS_CLASSES = (
    "its rows seem to be classes of parity, and --map reads each as one woman; for a table of counts, leave "
    "out --map and name its columns with --columns"
)
ALIVE = {0: "no", 1: "yes"}


def read(sheet: Sheet, request: Request) -> list[Draft]:
    """A draft for each value of the columns `country` and `survey`, or `year` if there is no `survey`."""
    dated = "births" in request.options.map
    everyone = Variables.read(sheet, _roles(sheet), request, ["interview", "born"] if dated else ["parity"])
    lists_classes = not dated and _lists_classes(everyone)
    if "age" not in everyone and not ("interview" in everyone and "born" in everyone):
        raise sheet.error(
            "it has no ages; name them with --map age=COLUMN, or name the dates with "
            "--map interview=COLUMN and --map born=COLUMN"
            + (f". But {LISTS_CLASSES}" if lists_classes else "")
        )
    separators = ["survey", "country"] if "survey" in everyone else ["country"]
    if "survey" not in everyone or "year" in request.options.map:
        separators.append("year")
    by_birth = dated and len(everyone.chosen["births"]) == 1
    if by_birth and "id" not in everyone:
        raise sheet.error("a table with a row for each birth needs --map id=COLUMN")
    drafts = [_draft(part, by_birth) for part in everyone.split(*separators)]
    if lists_classes:
        drafts[0].notes.append(LISTS_CLASSES)
    else:
        for draft in drafts:
            _note_possible_weights(draft)
    return drafts


def _lists_classes(rows: Variables) -> bool:
    """Whether the parities count up row by row, beside a column that could count their women."""
    parity = rows.trait_of(rows.name("parity"))
    steps = np.diff(parity.class_index.astype(int))
    others = [*rows.spare_columns(), *rows.chosen.get("weight", ()), *rows.chosen.get("sex", ())]
    has_counts = not all(map(rows.is_text, others))
    return has_counts and len(steps) >= FEWEST_CLASSES and (steps == 1).mean() > 0.6


def _roles(sheet: Sheet) -> dict[str, list[str]]:
    """All of a narrow table is read, to see what its other columns could be; of a wide one, the likeliest."""
    uses = Counter(map(variable_key, sheet.header))
    spare = [name for name, count in uses.items() if count == 1]
    if len(spare) > MOST_SPARE_COLUMNS:
        spare = [name for name in spare if _is_likely(sheet, name)][:MOST_SPARE_COLUMNS]
    identifiers = [
        re.escape(name) for name in sheet.matching(r"\D+") if roles.names_identifier(name) and uses[name] == 1
    ]
    return ROLES | {"identifier": identifiers} | {f"{SPARE}{name}": [re.escape(name)] for name in spare}


def _is_likely(sheet: Sheet, name: str) -> bool:
    """Whether a column's name, title or labels suggest a weight or a sex."""
    title, labels = sheet.titles.get(name, ""), list(sheet.labels.get(name, {}).values())[:3]
    is_sex = sexes.names_sex(title) or any(map(sexes.sex_named_by, labels))
    return is_sex or roles.names_weight(name) or roles.names_weight(title)


def _note_possible_weights(draft: Draft) -> None:
    variables = draft.variables
    if "weight" in variables or "weight" in variables.request.options.map:
        return
    parity = draft.children()
    for name in variables.spare_columns():
        if variables.is_text(name) or len(variables.sheet.labels.get(name, ())) > 1:
            continue
        values, title = variables.numbers_of(name), variables.sheet.titles.get(name, "")
        is_named = any(map(roles.names_weight, (name, title))) or name in ("n", "count", "freq", "frequency")
        if (is_named or roles.could_be_weight(f"{name} {title}", values)) and roles.would_matter(
            values, parity, is_named
        ):
            draft.notes.append(
                f"the column {name} could be a weight, and is not used; say which with --map weight={name} "
                "or --map weight=none"
            )


def _draft(variables: Variables, by_birth: bool) -> Draft:
    if by_birth:
        variables, births = births_in_rows(variables, ALIVE)
    draft = Draft.begin("mapped", variables, {})
    draft.births = births if by_birth else births_in_slots(variables, ALIVE)
    draft.mothers_only = by_birth and len(set(births.mother.tolist())) == len(variables)
    draft.by_birth = by_birth
    draft.year = stated_year(variables)
    return draft


READERS = {"mapped": Reader(lambda sheet: False, read)}
