"""Read a table, step by step, into `Histograms`."""

import hashlib
import os
import re
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path

import pandas as pd

from fertjax.data.examples import PREFIX, example_path
from fertjax.data.histograms import PROVENANCE, Histograms
from fertjax.data.tables.assemble import pad, refuse_overlaps
from fertjax.data.tables.carried import carried_columns
from fertjax.data.tables.cells import read_cells
from fertjax.data.tables.entries import SurveyError
from fertjax.data.tables.forms import entries_of
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.header import find_header
from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.people import warn_of_young_women
from fertjax.data.tables.rows import data_rows
from fertjax.data.tables.scale import scale_of
from fertjax.data.tables.sums import warn_of_a_sum
from fertjax.data.tables.table import Table
from fertjax.data.text import legible
from fertjax.runtime.errors import InputError, hold_warnings, listed, warn
from fertjax.runtime.provenance import Source

TableInput = str | os.PathLike[str] | pd.DataFrame
_UNDERSTOOD = frozenset({"country", "year", "cohort", PROVENANCE})
"""These columns count no women, but have a meaning, so they are not reported as set aside."""


def read_histogram_table(given: TableInput, options: TableOptions) -> Histograms:
    """Return the histograms of a path, an `example:NAME` or a DataFrame."""
    grids, source = grids_of(given, options)
    name = "table" if isinstance(given, pd.DataFrame) else legible(_path(given).name)
    stem = Path(name.removesuffix(".gz")).stem
    table = data_rows(_only_table(grids, source.name, options), options)
    try:
        return _histograms(table, options, stem, source)
    except SurveyError as error:
        # The advice is given only if it works.
        with hold_warnings(), suppress(InputError):
            _histograms(table, replace(options, skip_bad=True), stem, source)
            error.args = (f"{error}; --skip-bad leaves such surveys out",)
        raise


def _histograms(table: Table, options: TableOptions, stem: str, source: Source) -> Histograms:
    _check_given_columns(table, options)
    table, entries = entries_of(table, options, stem)
    refuse_overlaps(entries)
    factor, consumed = scale_of(entries, options)
    counts, joined, top, keep = pad(entries, factor, options)
    warn_of_young_women(table, options, entries.per_woman, entries.used)
    if unit := re.search(r"\b(?:in |\()(thousands|millions)", table.title.lower()):
        warn(
            f"{table.body.origin}: its title says that numbers are in {unit[1]}; they are used as they "
            "stand, so the intervals are not those of the real sample"
        )
    carried = carried_columns(table, entries, consumed, options)[keep].reset_index(drop=True)
    names = tuple(compress(entries.names, keep))
    warn_of_a_sum(table, entries, counts, keep)
    uncounted = [name for place, name in enumerate(table.names) if name and place not in entries.used]
    understood = _UNDERSTOOD.intersection(carried.columns)
    set_aside = tuple(name for name in uncounted if name.strip().lower() not in understood)
    return Histograms(names, counts[keep], joined[keep], top[keep], carried, (source,), set_aside)


def _check_given_columns(table: Table, options: TableOptions) -> None:
    """Refuse a `--columns` that names nothing in the table, and so would take no effect."""
    table.given("covariate", options)
    labels = table.names if table.parity is None else table.distinct_labels(table.parity, len(table.body) + 1)
    if lacking := sorted(set(options.meanings()) - {label.casefold() for label in labels}):
        known = listed([label for label in labels if label], most=20)
        raise InputError(f"{table.heading}: --columns: no class is called {lacking[0]!r}; there are {known}")


def grids_of(given: TableInput, options: TableOptions) -> tuple[dict[str, Grid], Source]:
    """The cells of a DataFrame, a file or an example, by sheet, and the input as `run.json` records it."""
    if isinstance(given, pd.DataFrame):
        grid = Grid.of_frame("DataFrame", given)
        checksum = hashlib.sha256(grid.codes.tobytes() + ascii(grid.distinct_cells).encode()).hexdigest()
        return {"": grid}, Source(grid.origin, checksum)
    grids, checksum = read_cells(_path(given), os.fspath(given), options.encoding, options.sheet)
    return grids, Source(os.fspath(given), checksum)


def _path(given: str | os.PathLike[str]) -> Path:
    if isinstance(given, str) and given.startswith(PREFIX):
        return example_path(given)
    return Path(os.path.expanduser(given))  # noqa: PTH111


def _only_table(grids: dict[str, Grid], origin: str, options: TableOptions) -> Table:
    """A workbook may have sheets of notes beside its table."""
    tables, errors = {}, []
    for name, grid in grids.items():
        try:
            tables[name] = find_header(grid, options)
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    if len(tables) > 1:
        sheets = listed(list(tables))
        raise InputError(f"{origin}: the sheets {sheets} each hold a table; choose with --sheet")
    ((name, table),) = tables.items()
    if errors:
        warn(f"{origin}: only the sheet {name!r} is read; --sheet chooses another")
    return table
