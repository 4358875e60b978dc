"""Check a draft's births against their mothers, and say what the histories lack."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from fertjax.data import checks
from fertjax.data.histories import Births
from fertjax.data.surveys.draft import Draft
from fertjax.data.surveys.variables import Numbers, integers

Mask = Bool[np.ndarray, " row"]
YOUNGEST_MOTHER = 8
SHORTEST_GAP = 9


class Histories(NamedTuple):
    """As the fields of `BirthHistories`."""

    births: Births | None
    complete: Mask
    history_months: int | None


def checked_births(draft: Draft, parity: Numbers, age: Numbers, keep: Mask, months: int) -> Histories:
    """The possible births of the women to `keep`. `months` makes their dates Gregorian."""
    if draft.births is None:
        return Histories(None, np.zeros(len(keep), dtype=bool), None)
    mother, date = draft.births.mother, np.floor(draft.births.date) + months
    rows = _possible(draft, date, keep)
    rows = rows[
        np.argsort(mother[rows].astype(np.int64) * 65536 + date[rows].astype(np.int64), kind="stable")
    ]
    if too_many := (keep & (np.bincount(mother[rows], minlength=len(keep)) > parity)).sum():
        note = f"{too_many:,} women have more dates of births than children ever born"
        # A programme lists each birth once. Columns that the user has put together may overlap.
        if "births" in draft.variables.request.options.map:
            surplus = checks.surplus_dates(mother[rows], date[rows].astype(np.int64), parity)
            rows = rows[~surplus]
            note += ", as when a first and a latest birth are one child; "
            note += f"{surplus.sum():,} repeated dates are left out"
        draft.notes.append(note)
    gap = np.full(len(rows), np.nan) if draft.births.gap is None else draft.births.gap[rows]
    births = Births(
        mother[rows].astype(np.int32),
        date[rows].astype(np.int16),
        draft.births.alive[rows].astype(np.int8),
        integers(gap, np.int16, 600),
    )
    dated = np.bincount(births.mother, minlength=len(keep))
    months_ago = draft.interview[births.mother] - births.date
    reach = checks.months_of_cut_histories(months_ago, age[births.mother], dated[keep], parity[keep])
    _note_missing_births(draft, dated[keep], parity[keep], reach)
    gaps = np.diff(births.date)[np.diff(births.mother) == 0]
    if close := ((gaps > 0) & (gaps < SHORTEST_GAP)).sum():
        draft.notes.append(f"{close:,} births follow another by 1 to {SHORTEST_GAP - 1} months, and are kept")
    return Histories(births, dated == parity, reach)


def _possible(draft: Draft, date: Numbers, keep: Mask) -> np.ndarray:
    assert draft.births is not None
    mother = draft.births.mother
    possible = (date <= draft.interview[mother]) & (date >= draft.born[mother] + 12 * YOUNGEST_MOTHER)
    cause = f"one after the interview or before the mother was {YOUNGEST_MOTHER}"
    is_dated = keep[mother] & (np.abs(date) < 9000)
    if checks.are_on_another_scale(possible[is_dated]):
        raise draft.variables.sheet.error(
            f"{(is_dated & ~possible).sum():,} of its {is_dated.sum():,} births have an impossible date, "
            f"{cause}; "
            "the births, the interview and her own birth must all be century month codes, or dates like "
            "1994-07"
        )
    if lost := (keep[mother] & ~possible).sum():
        draft.notes.append(f"{lost:,} births are left out of the histories: they have no date, or {cause}")
    return np.flatnonzero(possible & keep[mother])


def _note_missing_births(draft: Draft, dated: np.ndarray, parity: Numbers, reach: int | None) -> None:
    if reach is not None:
        cut = f"its histories hold only the births of the last {reach} months"
        if "parity" not in draft.variables and not draft.mothers_only:
            raise draft.variables.sheet.error(
                f"{cut}, so they give no parity; name it with --map parity=COLUMN"
            )
        draft.notes.append(cut)
    if (dated < parity).any():
        short = (dated != parity).sum()
        draft.notes.append(
            f"{short:,} of {len(dated):,} women have an incomplete history: their dated births do not number "
            "their children ever born. They count at their stated parity"
        )
        if reach is None and (undated := checks.parents_without_dates(dated, parity)):
            draft.notes.append(
                f"{undated:,} of those have no date at all, as men in a file of women would; if so, name the "
                "column that tells them apart with --map sex=COLUMN or --where"
            )
