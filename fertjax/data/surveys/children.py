"""Find each woman's children: in her row's birth slots, in rows of births, or in a household list."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.histories import UNKNOWN, OwnChildren
from fertjax.data.surveys.dates import century_months
from fertjax.data.surveys.draft import DraftBirths
from fertjax.data.surveys.traits import Codes
from fertjax.data.surveys.variables import Numbers, Variables
from fertjax.data.surveys.vocabulary import classify
from fertjax.runtime.errors import InputError

CHILD_AGES = 15


def survival(variables: Variables, slot: int, codes: Codes) -> Int[np.ndarray, " row"]:
    """1 for a living child, 0 for a dead one; `codes` gives "yes" or "no" for the programme's numbers."""
    names = variables.chosen.get("alive", [])
    if len(names) != len(variables.chosen["births"]):
        return np.full(len(variables), UNKNOWN, dtype=np.int8)
    trait = variables.trait_of(names[slot])
    fixed = {str(code): answer for code, answer in codes.items()}
    pairs = zip(trait.codes, trait.labels, strict=True)
    answers = [fixed.get(code) or classify("alive", label) or "" for code, label in pairs]
    alive = [{"yes": 1, "no": 0}.get(answer, UNKNOWN) for answer in answers]
    return np.array([*alive, UNKNOWN], np.int8)[trait.class_index]


def births_in_slots(variables: Variables, alive: Codes, unused: tuple[int, ...] = ()) -> DraftBirths | None:
    """The births of a file with a column, or slot, for each. The slots' order means nothing."""
    slots, gaps = variables.chosen.get("births", []), variables.chosen.get("gaps", [])
    parts = []
    for slot in range(len(slots)):
        date = century_months(variables, "births", slot)
        rows = np.flatnonzero(~np.isnan(date) & ~np.isin(date, unused))
        gap = variables.numbers_of(gaps[slot]) if len(gaps) == len(slots) else np.full(len(date), np.nan)
        parts.append((rows, date[rows], survival(variables, slot, alive)[rows], gap[rows]))
    return DraftBirths(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def births_in_rows(variables: Variables, alive: Codes) -> tuple[Variables, DraftBirths]:
    """The women and the births of a file with a row for each birth, in which the role `id` names her."""
    mother = variables.key("id")
    first = np.unique(mother, return_index=True)[1]
    for role in ("interview", "born", "age", "parity"):
        if role in variables:
            values = variables.key(role)
            if (differs := values != values[first][mother]).any():
                raise variables.sheet.error(
                    f"data row {variables.rows[np.argmax(differs)] + 1:,} has the "
                    f"{variables.name('id')} of an earlier row but another {variables.name(role)}; name the "
                    "columns that tell women apart with --map id=A+B, or surveys with --map survey=COLUMN"
                )
    births = births_in_slots(variables, alive)
    assert births is not None
    return variables.take(first), births._replace(mother=mother[births.mother])


def link_to_women(women: list[Numbers], others: list[Numbers], origin: str) -> Int[np.ndarray, " other"]:
    """For each row of another file, the row of the woman with the same key, or `UNKNOWN`."""
    index = pd.MultiIndex.from_arrays(women)
    if not index.is_unique:
        key = " ".join(f"{part:.15g}" for part in index[index.duplicated()][0])
        raise InputError(
            f"{origin}: two women have the key {key}; separate stacked surveys with --map survey=COLUMN, or "
            "name the key with --map id=A+B+C"
        )
    return np.asarray(index.get_indexer(pd.MultiIndex.from_arrays(others)))


def own_children(mother: Int[np.ndarray, " person"], age: Numbers, weight: Numbers) -> OwnChildren:
    """The young children of a household list, given each person's mother or `UNKNOWN`."""
    young = (age >= 0) & (age < CHILD_AGES)
    mother, years, weight = mother[young], age[young].astype(np.int8), np.nan_to_num(weight[young])
    everyone = np.bincount(years, weight, CHILD_AGES)
    unmatched = np.bincount(years, weight * (mother < 0), CHILD_AGES) / np.where(everyone, everyone, np.nan)
    order = np.flatnonzero(mother >= 0)[np.argsort(mother[mother >= 0], kind="stable")]
    return OwnChildren(mother[order].astype(np.int32), years[order], unmatched)
