"""Stata, SPSS and SAS files, through pyreadstat."""

import re
import warnings
from collections.abc import Collection
from functools import partial
from operator import is_not
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from fertjax.data.limits import MOST_PACKING, check_rows
from fertjax.data.locate import head_of
from fertjax.data.surveys.sheet import Column, Sheet, compact, variable_key
from fertjax.data.surveys.stata_records import plain_columns
from fertjax.runtime.errors import InputError

DATE_FORMAT = re.compile(r"%-?[td]|[AEJS]?DATE|MOYR|YMDHMS")
BLOCK_ROWS = 50_000
BUFFER_BYTES = 1 << 20
_READERS = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
_FAULTS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)


def statistical_sheet(path: Path, origin: str, package: str, stored_bytes: int) -> Sheet:
    """The sheet of a file of this statistical package; no label is applied to the codes."""

    def read(**choices: Any) -> tuple[dict[str, Any], Any]:
        faults = []
        # Latin-1 decodes any byte, so that one stray byte in a label cannot stop the read.
        for encoding in (None, "latin1"):
            try:
                # Given a path, pyreadstat would hold Python's lock throughout, and Ctrl-C would wait.
                with warnings.catch_warnings(), path.open("rb", buffering=BUFFER_BYTES) as stream:
                    warnings.filterwarnings("ignore", message="column .* is duplicated")
                    return _READERS[package](stream, encoding=encoding, output_format="dict", **choices)
            except _FAULTS as error:
                faults.append(str(error))
        raise InputError(
            f"{origin}: this {package} file is damaged or cut short ({faults[0]}); download it again"
        )

    def fetch(names: list[str], _: Collection[str]) -> dict[str, Column]:
        undated = [name for name in names if variable_key(name) not in formats]
        is_stata = package == "Stata" and meta.number_rows
        columns = plain_columns(path, meta.column_names, meta.number_rows, undated) if is_stata else {}
        others = [name for name in names if name not in columns]
        return columns | (in_blocks(others) if others else {})

    def in_blocks(names: list[str]) -> dict[str, Column]:
        # pyreadstat makes a Python object of each cell. Stata's rows can be sought, so a block will do.
        starts = range(0, meta.number_rows or 0, BLOCK_ROWS) if package == "Stata" else range(0)
        if len(starts) < 2:
            return block(names)
        blocks = [block(names, row_offset=start, row_limit=BLOCK_ROWS) for start in starts]
        return {name: np.concatenate([part.pop(name) for part in blocks]) for name in names}

    def block(names: list[str], **rows: int) -> dict[str, Column]:
        columns, _meta = read(usecols=names, **rows)
        if any(name not in columns for name in names):
            raise InputError(f"{origin}: this {package} file is damaged: its header and its data disagree")
        return {name: _column(columns.pop(name)) for name in names}

    _, meta = read(metadataonly=True)
    check_rows(origin, meta.number_rows or 0, stored_bytes)
    # pyreadstat makes room for all of an SPSS file's rows at once. A cell takes a byte, unless it is zipped.
    most_cells = path.stat().st_size * (MOST_PACKING if head_of(path).startswith(b"$FL3") else 1)
    if package == "SPSS" and (meta.number_rows or 0) * len(meta.column_names) > most_cells:
        raise InputError(
            f"{origin}: this SPSS file is damaged or cut short (rows are missing); download it again"
        )
    titles = {variable_key(name): title for name, title in meta.column_names_to_labels.items() if title}
    # Thousands of variables may share one set of labels.
    label_sets = {
        key: {float(code): str(text) for code, text in pairs.items() if isinstance(code, int | float)}
        for key, pairs in meta.value_labels.items()
    }
    uses = meta.variable_to_label.items()
    labels = {variable_key(name): label_sets[key] for name, key in uses if key in label_sets}
    forms = meta.original_variable_types.items() if package in ("Stata", "SPSS") else ()
    formats = {variable_key(name): form for name, form in forms if form and DATE_FORMAT.match(form)}
    return Sheet(origin, meta.column_names, fetch, titles, labels, meta.file_label or "", (path,), formats)


def _column(values: Any) -> Column:
    first = next(filter(partial(is_not, None), values), None)
    if first is None:
        return np.full(len(values), np.nan, dtype=np.float32)
    if isinstance(first, int | float | np.number):
        return compact(np.fromiter(values, dtype=np.float64, count=len(values)))
    return np.array(values, dtype=object)
