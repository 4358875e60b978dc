"""Read a table of the mixture's estimates, a row for each survey, such as Table S.2 or a summary.csv."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.histograms import MAX_PARITY, MAX_SURVEYS, PROVENANCE
from fertjax.data.tables import labels
from fertjax.data.tables.carried import MISSING, typed_column
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.header import header_candidates
from fertjax.data.tables.numbers import is_number, read_numbers
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.reading import TableInput, grids_of
from fertjax.data.tables.rows import refuse_shifted
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

ESTIMATES = ("q0", "q_ps", "lam", "mean_stoppers")

_RANGES = {
    "q0": (0, 1),
    "q_ps": (0, 1),
    "lam": (0, 1000),
    "mean_stoppers": (0, 5),
    "mean_parity": (0, MAX_PARITY),
    "year": (0, 3000),
    "cohort": (0, 3000),
}
_TEXTS = ("survey", "country", "region", "status", PROVENANCE)
_NAMES = {name.replace("_", ""): name for name in (*_RANGES, *_TEXTS, "n")} | {"lambda": "lam", "λ": "lam"}
# Two shares that are each rounded to 0.01 may pass 1 by this much.
_ROUNDING = 0.0101


def read_estimates(given: TableInput, options: TableOptions | None = None) -> tuple[pd.DataFrame, Source]:
    """Return the checked table, with its known columns under their usual names, and its source.

    Only a row whose `status` is not `ok` may lack an estimate.
    """
    options = options or TableOptions()
    grids, source = grids_of(given, options)
    headers = {sheet: row for sheet, grid in grids.items() if (row := _header_row(grid)) is not None}
    if not headers:
        raise _no_header(next(iter(grids.values())))
    if len(headers) > 1:
        sheets = listed(list(headers))
        raise InputError(f"{source.name}: the sheets {sheets} each hold estimates; choose with --sheet")
    ((sheet, row),) = headers.items()
    names = _names(grids[sheet], row)
    if twice := [name for name in dict.fromkeys(names) if name and names.count(name) > 1]:
        raise InputError(f"{grids[sheet].location(row)}: two columns stand for {twice[0]}; drop one")
    body = _data_rows(grids[sheet], row, names)
    columns: dict[str, object] = {}
    for place, name in enumerate(names):
        if name in _TEXTS:
            columns[name] = body.strings(body.codes[:, place])
        elif name and name not in _RANGES:
            columns[name] = typed_column(body, body.codes[:, place], name, options.decimal)
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(body)))
    needed = table["status"].str.lower().isin(["ok"]).to_numpy() if "status" in table else np.True_
    numeric = [name for name in names if name in _RANGES]
    values = read_numbers(body, [names.index(name) for name in numeric], options.decimal).values
    for name, column in zip(numeric, values.T, strict=True):
        table[name] = _checked(body, names.index(name), name, column, needed & (name in ESTIMATES))
    body.refuse((table["q0"] + table["q_ps"]).to_numpy() > 1 + _ROUNDING, "q0 and q_ps sum to more than 1")
    table["survey"] = _survey_names(body, table)
    return table[["survey", *(name for name in names if name and name != "survey")]], source


def _names(grid: Grid, row: int) -> list[str]:
    return [_NAMES.get(lowercase_words(name).replace(" ", ""), name) for name in grid.texts(row)]


def _header_row(grid: Grid) -> int | None:
    return next((row for row in header_candidates(grid) if set(ESTIMATES) <= set(_names(grid, row))), None)


def _no_header(grid: Grid) -> InputError:
    row = max(header_candidates(grid), key=lambda row: len(set(_names(grid, row)) & set(_NAMES.values())))
    names = _names(grid, row)
    if "parity" in names or "0" in names:
        remedy = "these look like histograms, so run `fertjax fit` on them and give its folder"
    else:
        remedy = f"the row holds {listed([repr(name[:30]) for name in names if name], most=12)}"
    lacking = listed([name for name in ESTIMATES if name not in names])
    return InputError(f"{grid.location(row)}: a table of estimates needs the columns {lacking}; {remedy}")


def _data_rows(grid: Grid, header: int, names: Sequence[str]) -> Grid:
    body = grid.below_header(header)
    numeric = [place for place, name in enumerate(names) if name in _RANGES]
    is_note = ~body.each(body.codes[:, numeric], is_number, bool).any(axis=1)
    summaries = (labels.TOTAL, labels.STATISTIC)
    is_note |= body.each(body.codes[:, 0], lambda cell: labels.meaning(str(cell)) in summaries, bool)
    if is_note.all():
        raise InputError(f"{grid.location(header)}: there are no rows of estimates below the header")
    if is_note.any():
        openings = [repr(" ".join(body.texts(row)).strip()[:30]) for row in np.flatnonzero(is_note)[:3]]
        warn(f"{body.origin}: set aside as notes or totals: {is_note.sum()} rows, such as {listed(openings)}")
    body = body.take(~is_note)
    if len(body) > MAX_SURVEYS:
        raise InputError(f"{body.origin}: it has more surveys than the limit of {MAX_SURVEYS:,}")
    refuse_shifted(body, names)
    return body


def _checked(
    body: Grid, place: int, name: str, values: Float[np.ndarray, " row"], needed: np.ndarray | np.bool_
) -> Float[np.ndarray, " row"]:
    codes = body.codes[:, place]
    low, high = _RANGES[name]
    values = np.where(body.each(codes, lambda cell: str(cell).endswith("%"), bool), values / 100, values)
    excused = body.each(codes, lambda cell: cell in MISSING, bool) & ~needed
    bad = ~((values >= low) & (values <= high)) & ~excused
    if bad.any():
        cell = str(body.distinct_cells[codes[bad.argmax()]])[:60]
        shown = repr(cell) if cell else "blank"
        body.refuse(bad, f"{name} must be a number from {low} to {high}, not {shown}")
    return values


def _survey_names(body: Grid, table: pd.DataFrame) -> pd.Series:
    if "survey" in table:
        body.refuse(table["survey"].isna().to_numpy(), "the survey has no name")
        body.refuse(table["survey"].duplicated().to_numpy(), "an earlier row has this survey's name")
        return table["survey"]
    names = table["country"].fillna("") if "country" in table else pd.Series("", index=table.index)
    if time := next((name for name in ("year", "cohort") if name in table), None):
        names = names + table[time].map(lambda value: "" if np.isnan(value) else f"{value:g}")
    rows = pd.Series([f" row {number}" for number in body.row_numbers])
    return names.mask(names.duplicated(keep=False) | (names == ""), names + rows).str.strip()
