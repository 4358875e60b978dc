"""Tell which survey each row belongs to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.histograms import MAX_SURVEYS
from fertjax.data.tables import labels
from fertjax.data.tables.grid import BLANK, Cell
from fertjax.data.tables.numbers import is_number
from fertjax.data.tables.options import TableOptions, columns_flag
from fertjax.data.tables.table import Table
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import InputError, listed, warn

MOST_KEY_CANDIDATES = 20


def combine(groups: Int[np.ndarray, " row"], codes: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    """Split groups by a column, numbering the parts from 0 in the order in which they appear."""
    return pd.factorize(groups * (int(codes.max(initial=0)) + 1) + codes)[0]


def first_rows(groups: Int[np.ndarray, " row"]) -> Int[np.ndarray, " group"]:
    """Where each group first appears."""
    return np.unique(groups, return_index=True)[1]


def _sections(table: Table) -> Int[np.ndarray, " row"]:
    return np.zeros(len(table.body), np.int64) if table.sections is None else pd.factorize(table.sections)[0]


def surveys_of(
    table: Table, columns: Sequence[int], file_stem: str, fill_down: bool = False
) -> tuple[list[str], Int[np.ndarray, " row"]]:
    """Return the surveys' names and each row's survey. With `fill_down`, a blank repeats the cell above."""
    body = table.body
    codes = body.codes[:, columns]
    if fill_down and not codes.all():
        source = np.maximum.accumulate(np.where(codes != BLANK, np.arange(len(body))[:, None], 0))
        # A blank beside a new name is a missing value, and not the rest of a merged cell.
        blank = np.logical_and.accumulate(codes == BLANK, axis=1)
        codes = np.where(blank, np.take_along_axis(codes, source, axis=0), codes)
        row = int(blank.any(axis=1).argmax())
        warn(f"{body.location(row)}: a blank name is taken to repeat the one above it")
    if columns:
        body.refuse(~codes.any(axis=1), "the survey's name is blank")
    groups = _sections(table)
    for column in codes.T:
        groups = combine(groups, column)
    first = first_rows(groups)
    if len(first) > MAX_SURVEYS:
        raise InputError(
            f"{body.location(first[MAX_SURVEYS])}: there are more surveys than the limit of {MAX_SURVEYS:,}"
        )
    names = [
        " ".join(str(body.distinct_cells[code]) for code in row if code) or file_stem
        for row in codes[first].tolist()
    ]
    if table.sections is not None:
        names = [
            f"{part}, {name.lstrip('. ')}" for part, name in zip(table.sections[first], names, strict=True)
        ]
    merged, distinct = pd.factorize(np.array(names, dtype=object))
    spellings = pd.Series(distinct, dtype=object).str.casefold().str.rstrip(".")
    if len(alike := distinct[spellings.duplicated(keep=False).to_numpy()]):
        warn(f"{body.origin}: names that differ only in spelling are kept apart: {listed(alike.tolist())}")
    return distinct.tolist(), merged[groups]


def _identifying_columns(
    table: Table, start: Sequence[int], taken: Sequence[int], within: Int[np.ndarray, " row"] | None = None
) -> list[int] | None:
    """The columns that, with `start`, leave one row for each survey, or for each value `within` a survey."""
    body = table.body
    cells = np.zeros(len(body), np.int64) if within is None else within

    def is_label(cell: Cell) -> bool:
        return not is_number(cell) or str(cell).isdigit()

    groups = _sections(table)
    chosen = list(start)
    for place in start:
        groups = combine(groups, body.codes[:, place])
    free = [
        place
        for place, name in enumerate(table.names)
        if place not in (*start, *taken) and not labels.says_percent(name)
    ]
    for place in free[:MOST_KEY_CANDIDATES]:
        if (chosen or within is not None) and combine(groups, cells).max() + 1 == len(body):
            break
        codes = body.codes[:, place]
        split = combine(groups, codes)
        is_name = lowercase_words(table.names[place]) == "country" or (within is None and not chosen)
        is_whole = within is None or np.bincount(split).min() > 1
        identifies = (split.max() > groups.max() or is_name) and is_whole and codes.any()
        if identifies and body.each(codes, is_label, bool).all():
            groups = split
            chosen.append(place)
    return chosen if combine(groups, cells).max() + 1 == len(body) else None


def survey_flag(table: Table, columns: Sequence[int]) -> str:
    """The option that would name these columns."""
    return columns_flag("survey", "+".join(table.names[place] for place in columns))


def given_keys(table: Table, options: TableOptions) -> list[int]:
    """The columns that the user, the header or the layout says name the surveys."""
    columns = table.candidates("survey", options)
    return list(dict.fromkeys([*(columns if "survey" in options.columns else columns[:1]), *table.keys]))


def find_surveys(
    table: Table, taken: list[int], within: np.ndarray | None, options: TableOptions, file_stem: str
) -> tuple[list[str], Int[np.ndarray, " row"], list[int], str]:
    """Return the surveys' names, each row's survey, the naming columns, and the remedy if rows repeat."""
    columns = given_keys(table, options)
    if not columns and "survey" not in options.columns:
        columns = _identifying_columns(table, [], taken, within) or []
        if not columns and within is None:
            columns = [place for place in range(min(table.classes)) if place not in taken][:1]
        if columns and (len(columns) > 1 or within is not None):
            by = " and ".join(table.names[place] or "the unnamed column" for place in columns)
            warn(f"{table.heading}: surveys are told apart by {by}; --columns survey=COLUMN overrules that")
    names, survey = surveys_of(table, columns, file_stem, fill_down=within is not None or len(columns) > 1)
    remedy = ""
    cells = survey if within is None else combine(survey, within)
    if cells.max() + 1 < len(table.body):
        better = _identifying_columns(table, columns, taken, within)
        way = f"give {survey_flag(table, better)}" if better else "add a column survey that tells them apart"
        remedy = f"; remove one, or if they belong to different surveys {way}"
    return names, survey, columns, remedy
