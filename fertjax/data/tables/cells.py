"""From a file to its cells: compression, format, encoding, delimiter and the limits on size."""

import csv
import gzip
import hashlib
import io
import re
import zlib
from pathlib import Path

import numpy as np
from jaxtyping import Int

from fertjax.data import frames, limits
from fertjax.data.locate import GZIP
from fertjax.data.parquet import ParquetFile
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.spacing import lined_up
from fertjax.data.tables.text_rows import TextRows, refuse_endless_line, row_at
from fertjax.data.tables.workbooks import read_sheets
from fertjax.data.text import STRAY_BYTES, delimiter_of, evident_encoding
from fertjax.data.workbook_rows import OLD_OFFICE, chosen_sheets, sheet_origin
from fertjax.runtime.errors import InputError, warn

MOST_PASTED_ROWS = 1000


def read_cells(
    path: Path, origin: str, encoding: str | None = None, sheet: str | None = None
) -> tuple[dict[str, Grid], str]:
    """Return a grid for each sheet that holds anything (a text file has one), and the file's SHA-256."""
    try:
        with path.open("rb") as stream:
            data = _within_limit(stream.read(limits.MAX_BYTES + 1), origin)
        checksum, file_bytes = hashlib.sha256(data).hexdigest(), len(data)
        if data.startswith(GZIP):
            data = _unpacked(data, origin)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{origin}: it cannot be read: {getattr(error, 'strerror', 0) or error}") from error
    if data.startswith((b"PK\x03\x04", OLD_OFFICE)):
        grids = read_sheets(data, origin, sheet)
    elif frames.format_of(data) == frames.R:
        objects = frames.r_frames(data, origin, file_bytes, limits.MAX_BYTES)
        names = chosen_sheets(list(objects), objects, sheet, origin)
        grids = {
            name: Grid.of_frame(sheet_origin(origin, name, list(objects)), objects[name]) for name in names
        }
    elif frames.format_of(data) == frames.PARQUET:
        file = ParquetFile(data, origin)
        limits.check_size(origin, file.rows, len(file.names))
        grids = {"": Grid.of_frame(origin, file.read())}
    else:
        refuse_endless_line(data, origin)
        grids = {"": _split(_decoded(data, origin, encoding), origin)}
    grids = {name: grid for name, grid in grids.items() if grid.codes.any()}
    if not grids:
        raise InputError(f"{origin}: it is empty")
    return grids, checksum


def _within_limit(data: bytes, origin: str) -> bytes:
    if len(data) > limits.MAX_BYTES:
        raise InputError(
            f"{origin}: it is larger than the limit of {limits.MAX_BYTES >> 20} MB; split the table"
        )
    return data


def _unpacked(packed: bytes, origin: str) -> bytes:
    data = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(packed)).read(limits.MAX_BYTES + 1), origin)
    limits.check_rows(origin, max(data.count(b"\n"), data.count(b"\r")), len(packed))
    return data


def _decoded(data: bytes, origin: str, given: str | None) -> str:
    encoding = evident_encoding(data, given)
    bad_row = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        bad_row = row_at(data, start)
        if encoding:
            raise InputError(
                f"{origin}, row {bad_row}: this is not {encoding} text; the file is damaged, "
                "or needs another --encoding"
            ) from error
        text = _decode_cp1252(data)
    if "\0" in text or (not text.isascii() and re.search("[\ud800-\udfff]", text)):
        raise InputError(
            f"{origin}: it is neither text nor a workbook, an R file or Parquet, or it is damaged"
        )
    if bad_row:
        # Digits are the same in every code page, so only names can suffer from the guess.
        sample = data[max(start - 20, data.rfind(b"\n", 0, start) + 1) : start + 20].splitlines()[0]
        warn(
            f"{origin}, row {bad_row}: the file is not UTF-8, and is read as cp1252; "
            f"if {sample.decode('cp1252', 'replace')!r} looks wrong, give --encoding"
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _decode_cp1252(data: bytes) -> str:
    """In a file that is mostly UTF-8, only the stray bytes are cp1252, so that a name has one spelling."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(text) - len(data.decode("utf-8", "ignore"))
    if len(data) - len(text) < stray:
        return data.decode("cp1252", "replace")
    return text.translate(STRAY_BYTES)


def _split(text: str, origin: str) -> Grid:
    stated = re.match(r'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else delimiter_of(text[: 1 << 16].splitlines()[:200], spaces=True)
    rows = TextRows(text, delimiter, origin)
    try:
        grid = Grid.of_rows(origin, rows, delimiter)
        if delimiter == " " and grid.widths is not None and _may_be_pasted(grid.widths):
            words = [grid.texts(row)[:width] for row, width in enumerate(grid.widths)]
            grid = Grid.of_rows(origin, lined_up(words, origin), delimiter)
    except csv.Error as error:
        raise InputError(
            f"{origin}, row {rows.reader.line_num}: {error}; is a quotation mark left open?"
        ) from error
    if rows.reader.line_num > len(grid):
        _refuse_swallowed_rows(grid, delimiter)
    return grid


def _may_be_pasted(widths: Int[np.ndarray, " row"]) -> bool:
    """A long table with even rows was written by a program, and needs no lining up."""
    return len(widths) <= MOST_PASTED_ROWS or len(set(widths.tolist()) - {0}) > 1


def _refuse_swallowed_rows(grid: Grid, delimiter: str) -> None:
    """A stray quotation mark turns the lines after it into one cell, and their women would vanish."""
    last_number = re.compile(rf"{re.escape(delimiter)} *\d[\d.,]*$")

    def holds_rows(cell: object) -> bool:
        return any(last_number.search(line[-40:]) for line in re.split(r"[\r\n]", str(cell))[1:])

    swallowed = grid.each(grid.codes, holds_rows, bool).any(axis=1)
    grid.refuse(swallowed, "a quotation mark is left open")
