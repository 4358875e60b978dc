"""Make sure that a draft's rows are women, each once, and that every `--map` has taken effect."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from fertjax.data import checks, sexes
from fertjax.data.checks import Repetition
from fertjax.data.histories import UNKNOWN
from fertjax.data.selection import where_flag
from fertjax.data.surveys.draft import Draft
from fertjax.data.surveys.sheet import Column
from fertjax.data.surveys.variables import Variables
from fertjax.runtime.errors import listed

Mask = Bool[np.ndarray, " row"]
NAMES_OF_SURVEYS = r".*(survey|country|cntry|wave|round|year|sample|source|file|pays|pais|enquete|encuesta).*"
_SEPARATORS = r"(survey|wave|round|country|cntry|pays|pa[ií]s|enqu[eê]te|encuesta)_?(id|code|name|no)?"
MOST_SURVEYS = 500


def note_possible_surveys(draft: Draft) -> None:
    """Name an unused column such as `country` that has several values within what is read as one survey."""
    variables = draft.variables
    if "survey" in variables.request.options.map:
        return
    unused = set(variables.sheet.matching(_SEPARATORS)) - variables.used_columns()
    names = [name for name in sorted(unused) if not variables.is_requested(name)]
    for name, column in _further(variables, names).items():
        count = pd.Series(column).nunique()
        if 1 < count <= min(MOST_SURVEYS, len(column) / checks.SURELY_SOME):
            draft.notes.append(
                f"its column {name} has {count} values, and all are taken as one survey; --map survey={name} "
                "separates them, and --map survey=none says that they belong together"
            )


def rows_of_women(draft: Draft) -> Mask:
    """The rows that are neither men nor repeats. The draft gains a note on the others."""
    is_woman = ~_men(draft)
    is_woman &= ~_repeats(draft, is_woman)
    is_repeat = checks.repeats_by_parity(draft.parity[is_woman])
    if is_repeat is not None and "id" not in draft.variables.request.options.map:
        draft.notes.append(checks.ROWS_OF_BIRTHS)
        draft.mothers_only = not (draft.parity[is_woman] == 0).any()
        is_woman[is_woman] = ~is_repeat
    return is_woman


def _men(draft: Draft) -> Mask:
    variables, nobody = draft.variables, np.zeros(len(draft.variables), bool)
    is_given = "sex" in variables.request.options.map
    # A user who groups or chooses by a column has seen it; and in a file of births, the sex is the child's.
    names = [name for name in variables.chosen.get("sex", ()) if is_given or not variables.is_requested(name)]
    if not is_given:
        names = [] if draft.by_birth else [*names, *variables.spare_columns()]
    for name in names:
        if len(pd.unique(variables.columns[name][:1000])) > sexes.MOST_LABELS + 1 and not is_given:
            continue
        trait, title = variables.trait_of(name), variables.sheet.titles.get(name, "")
        found = sexes.judge([name, title], trait.labels, trait.class_index, draft.children(), is_given)
        if found is None:
            continue
        is_man = trait.among(*found.men)
        # The programmes ask only women for their births, so rows with births bear some other person's sex.
        has_births = draft.births is not None and is_man[draft.births.mother].any()
        if has_births and not is_given and draft.programme != "mapped":
            continue
        if found.is_certain:
            return _left_out(draft, name, is_man)
        _doubt_sexes(draft, name, found, trait.labels)
    return nobody


def _left_out(draft: Draft, name: str, is_man: Mask) -> Mask:
    if is_man.all():
        raise draft.variables.sheet.error(
            f"by its column {name}, it holds only men; --map sex=none counts them"
        )
    draft.notes.append(
        f"{is_man.sum():,} men are left out, by the column {name}; --map sex=none counts everyone"
    )
    return is_man


def _doubt_sexes(draft: Draft, name: str, found: sexes.Sexes, labels: Sequence[str]) -> None:
    keeps = where_flag(f"{name}={','.join(found.women) or 'VALUE'}")
    doubt = f"the rows whose {name} is {listed(found.men)} may be men"
    if not found.men:
        doubt = f"{name} does not say which of {listed(labels)} are the women"
    if "sex" in draft.variables.request.options.map:
        raise draft.variables.sheet.error(f"{doubt}; choose them with {keeps} in place of --map sex")
    draft.notes.append(
        f"{doubt}, and all are counted; {keeps} keeps the women, and --map sex=none says that all belong"
    )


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
        if not is_births and repeats.is_repeat.mean() > checks.MANY and repeats.most_rows > 2:
            draft.notes.append(checks.ROWS_OF_EVENTS)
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
            f"{message} in another year, and are taken as one survey; --map survey=COLUMN separates several"
        )
        return is_repeat
    others = _further(variables, variables.sheet.matching(NAMES_OF_SURVEYS)[:10])
    parting = [name for name, column in others.items() if search([*columns, column]) is None]
    split = (
        f"--map survey={parting[0]} separates them"
        if parting
        else "separate them with --map survey=COLUMN, or into files"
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
    for role in draft.variables.request.options.map:
        if cause := _why_idle(draft, role):
            raise draft.variables.sheet.error(f"--map {role} cannot take effect: {cause}")


def _why_idle(draft: Draft, role: str) -> str | None:
    births = draft.births
    if role == "births" and births is None:
        return "a file of this kind has no birth histories"
    if role == "alive" and (births is None or (len(births.alive) and (births.alive == UNKNOWN).all())):
        return "it needs a column of 1 and 0, or of yes and no, for each column of births"
    if role == "child_age" and draft.programme != "mics":
        return "only a MICS household list has such a column"
    if role in ("child_age", "mother_line") and draft.own_children is None:
        return "only a MICS household list or a census of all persons links children"
    if role in ("survey", "country", "year") and draft.variables.key(role).any():
        return "this file is read as one survey; split it"
    return None
