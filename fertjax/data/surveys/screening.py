"""Make sure that a draft's rows are women, each once, and that every `--map` has taken effect."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.data import checks, roles
from fertjax.data.checks import Repetition
from fertjax.data.histories import UNKNOWN
from fertjax.data.surveys.draft import Draft
from fertjax.data.surveys.sheet import Column, variable_key
from fertjax.data.surveys.variables import Variables
from fertjax.runtime.errors import listed

Mask = Bool[np.ndarray, " row"]
MOST_SEXES = 6
NAMES_OF_SURVEYS = r".*(survey|country|wave|round|year|sample|source|file|pays|pais|enquete|encuesta).*"


def rows_of_women(draft: Draft) -> Mask:
    """The rows that are neither men nor repeats. The draft gains a note on the others."""
    is_woman = ~_men(draft)
    return is_woman & ~_repeats(draft, is_woman)


def _men(draft: Draft) -> Mask:
    variables = draft.variables
    nobody, name = np.zeros(len(variables), bool), variables.name("sex")
    is_given = "sex" in variables.request.options.map
    # In a file of births it is the child's; and a user who groups or chooses by it has seen it.
    if not name or (
        not is_given and (draft.by_birth or name in map(variable_key, variables.request.columns))
    ):
        return nobody
    trait = variables.trait_of(name)
    found = roles.sexes(name, trait.labels, is_named=True) if len(trait.labels) <= MOST_SEXES else None
    if found is None:
        doubt = f"{name} does not say which of {listed(trait.labels)} are the women"
        if len(trait.labels) > 1 and is_given:
            raise variables.sheet.error(
                f"{doubt}; choose them with --where {name}=VALUE in place of --map sex"
            )
        if len(trait.labels) > 1:
            draft.notes.append(f"{doubt}, so all are counted; --where {name}=VALUE keeps some")
        return nobody
    is_man = np.isin(trait.class_index, [k for k, sex in enumerate(found) if sex == roles.MAN])
    # The programmes ask only women for their births, so these rows bear some other person's sex.
    has_births = draft.births is not None and is_man[draft.births.mother].any()
    if not is_man.any() or (has_births and not is_given and draft.programme != "mapped"):
        return nobody
    if is_man.all():
        raise variables.sheet.error(f"by its column {name}, it holds only men; --map sex=none counts them")
    draft.notes.append(
        f"{is_man.sum():,} men are left out, by the column {name}; --map sex=none counts everyone"
    )
    return is_man


def _numbered(columns: list[Column]) -> Int[np.ndarray, " row"]:
    """Number the distinct rows from 0. A row with a blank is like no other."""
    key, is_blank = np.zeros(len(columns[0]), np.int64), np.zeros(len(columns[0]), bool)
    for column in columns:
        codes, distinct = pd.factorize(column)
        is_blank |= (codes < 0) | (column == "" if column.dtype == object else False)
        key = pd.factorize(key * (len(distinct) + 1) + codes + 1)[0]
    return np.where(is_blank, len(key) + np.arange(len(key)), key)


def _repeats(draft: Draft, among: Mask) -> Mask:
    variables, is_repeat = draft.variables, np.zeros(len(among), bool)
    names = variables.chosen.get("id") or variables.chosen.get("identifier")
    if not names or draft.by_birth:
        return is_repeat
    answers = [values[among] for values in (draft.age, draft.interview, draft.born)]

    def search(columns: list[Column]) -> checks.Repeats | None:
        return checks.find_repeats(
            _numbered([column[among] for column in columns]), draft.parity[among], answers
        )

    columns = [variables.columns[name] for name in names]
    repeats = search(columns)
    # Cluster, household and line are quick to read, but some surveys need more to tell women apart.
    if repeats and "id" not in variables and variables.sheet.has("caseid"):
        names, columns = ["caseid"], [_further(variables, ["caseid"])["caseid"]]
        repeats = search(columns)
    if repeats is None:
        return is_repeat
    start = (
        f"{repeats.is_repeat.sum():,} of its {among.sum():,} rows repeat the {'+'.join(names)} of an "
        "earlier row"
    )
    overrule = "--map id=none takes each row for another woman"
    if repeats.kind in (Repetition.BIRTHS, Repetition.COPIES):
        is_births = repeats.kind == Repetition.BIRTHS
        cause = "as in a births file" if is_births else "with the same answers"
        draft.notes.append(f"{start}, {cause}, so each woman is counted once; {overrule}")
        draft.mothers_only = is_births and not (draft.parity[among] == 0).any()
        is_repeat[among] = repeats.is_repeat
        return is_repeat
    message = f"{start}, with other answers"
    if repeats.kind == Repetition.CLASHES:
        draft.notes.append(f"{message}, and are taken for other women")
        return is_repeat
    # A continuous survey may number its women afresh each year.
    if not np.isnan(draft.interview).any() and search([*columns, (draft.interview - 1) // 12]) is None:
        draft.notes.append(
            f"{message} in another year, and are taken as one survey; --map survey=COLUMN parts several"
        )
        return is_repeat
    others = _further(variables, variables.sheet.matching(NAMES_OF_SURVEYS)[:10])
    parting = [name for name, column in others.items() if search([*columns, column]) is None]
    split = (
        f"--map survey={parting[0]} parts them"
        if parting
        else "part them with --map survey=COLUMN, or into files"
    )
    message += f", as when surveys are stacked; {split}, or {overrule}"
    # In a table of the user's own, `id` may well number households.
    if draft.programme != "mapped" or parting:
        raise variables.sheet.error(message)
    draft.notes.append(message)
    return is_repeat


def _further(variables: Variables, names: list[str]) -> dict[str, Column]:
    columns = variables.sheet.read(names, names) if names else {}
    return {name: column[variables.rows] for name, column in columns.items()}


def refuse_idle_maps(draft: Draft) -> None:
    """Refuse a `--map` that this file's reader had no use for."""
    variables, births = draft.variables, draft.births
    causes = {
        "births": births is None and "a file of this kind has no birth histories",
        "alive": (births is None or bool(len(births.alive) and (births.alive == UNKNOWN).all()))
        and "it needs a column of 1 and 0, or of yes and no, for each column of births",
        **dict.fromkeys(
            ("child_age", "mother_line"),
            draft.own_children is None
            and "only a MICS household list or a census of all persons links children",
        ),
        **{
            role: role in variables
            and variables.key(role).any()
            and "this file is read as one survey; split it"
            for role in ("survey", "country", "year")
            if role in variables.request.options.map
        },
    }
    if draft.programme != "mics":
        causes["child_age"] = "only a MICS household list has such a column"
    for role in variables.request.options.map:
        if causes.get(role):
            raise variables.sheet.error(f"--map {role} cannot take effect: {causes[role]}")
