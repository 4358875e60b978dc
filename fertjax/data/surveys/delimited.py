"""Survey files saved as CSV, which are often too large to hold as text."""

import csv
import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from fertjax.data.limits import MAX_FIELDS, MAX_ROW_CHARACTERS, row_too_long
from fertjax.data.surveys.sheet import BLANKS, Column, Sheet, frame_columns
from fertjax.data.text import DELIMITERS, cells_of, delimiter_of, encoding_of
from fertjax.runtime.errors import InputError


def delimited_sheet(path: Path, origin: str, head: bytes) -> Sheet:
    """The sheet of a CSV file, whose header may stand below a title and whose delimiter is guessed."""
    encoding = encoding_of(head)
    with path.open(encoding=encoding, errors="backslashreplace") as text:
        lines = list(islice(_lines(text, origin), 12))
    if not any(line.strip() for line in lines):
        raise InputError(f"{origin}: the file is empty")
    if any("\0" in line for line in lines):
        raise InputError(f"{origin}: it is not a Stata, SPSS, SAS, CSV or zip file, or it is damaged")
    if max(line.count(mark) for line in lines for mark in DELIMITERS) > MAX_FIELDS:
        raise InputError(f"{origin}: it has more columns than the limit of {MAX_FIELDS:,}")
    try:
        delimiter = delimiter_of(lines)
        splits = [(cells_of(line, delimiter), row) for row, line in enumerate(lines)]
    except csv.Error as error:
        raise InputError(f"{origin}: it cannot be read as CSV: {error}") from error
    header, header_row = max(splits, key=lambda split: _count_names(split[0]))
    header = [name.strip() or f"column {place + 1}" for place, name in enumerate(header)]

    def fetch(names: list[str], as_text: Collection[str]) -> dict[str, Column]:
        places = {header.index(name): name for name in names}
        types: Any = {place: object for place, name in places.items() if name in as_text}
        blanks: Any = {place: [""] if place in types else BLANKS for place in places}
        try:
            with path.open(encoding=encoding, errors="backslashreplace") as text:
                below = islice(enumerate(_lines(text, origin), 1), header_row + 1, None)
                empty = _empty_rows(below, delimiter, len(header), origin)
                text.seek(0)
                for _ in range(header_row + 1):
                    text.readline()
                frame = pd.read_csv(
                    text,
                    sep=delimiter,
                    names=range(len(header)),
                    usecols=list(places),
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=blanks,
                    dtype=types,
                    low_memory=len(header) > 200,
                )
        except InputError:
            raise
        except (csv.Error, ValueError) as error:
            raise InputError(f"{origin}: it cannot be read as CSV: {error}") from error
        if delimiter != ",":
            for place in places.keys() - types.keys():
                frame[place] = _with_decimal_comma(frame[place])
        return frame_columns(frame.drop(index=empty, errors="ignore").rename(columns=places))

    return Sheet(origin, header, fetch, paths=(path,))


def _lines(text: TextIO, origin: str) -> Iterator[str]:
    """Each line, of which no more than the limit is ever read."""
    for number, line in enumerate(iter(partial(text.readline, MAX_ROW_CHARACTERS + 1), ""), 1):
        if len(line) > MAX_ROW_CHARACTERS:
            raise row_too_long(origin, number)
        yield line


def _with_decimal_comma(values: pd.Series) -> pd.Series:
    """Numbers such as 0,75. A column in which every comma could mark thousands stays text."""
    if pd.api.types.is_numeric_dtype(values):
        return values
    texts = values.dropna().astype(str).str.strip()
    plain = texts.str.fullmatch(r"-?\d+(,\d+)?").all()
    if not plain or texts.str.fullmatch(r"-?(\d+|[1-9]\d{0,2},\d{3})").all():
        return values
    return texts.str.replace(",", ".").astype(float).reindex(values.index)


def _count_names(cells: list[str]) -> int:
    return len({cell for cell in cells if re.match(r"\s*[^\W\d]", cell)})


def _empty_rows(lines: Iterator[tuple[int, str]], delimiter: str, width: int, origin: str) -> list[int]:
    """Find the rows with nothing in them, and refuse a short or a shifted one, which pandas would pass."""
    empty = []
    for row, (number, line) in enumerate(lines):
        cells = line.count(delimiter) + 1
        if '"' in line and (cells != width or line.count('"') % 2):
            record = chain([line], (more for _, more in lines))
            cells = len(next(csv.reader(record, delimiter=delimiter, skipinitialspace=True)))
        if not line.lstrip(f'{delimiter}" \t\n\x1a'):
            empty.append(row)
        elif cells != width:
            raise InputError(
                f"{origin}: line {number:,} has {cells} cells and the header has {width}; "
                "the file is cut short, or the line is no part of the data"
            )
    return empty
