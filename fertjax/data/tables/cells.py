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

from fertjax.data import frames
from fertjax.data.locate import GZIP, OLD_OFFICE
from fertjax.data.tables.grid import Grid, check_size
from fertjax.data.tables.spacing import lined_up
from fertjax.data.tables.workbooks import chosen_sheets, read_sheets, sheet_origin
from fertjax.data.text import delimiter_of, evident_encoding
from fertjax.runtime.errors import InputError, warn

MAX_BYTES = 256 << 20
"""Of a file, and of what it unpacks to."""
MOST_PASTED_ROWS = 1000


def read_cells(
    path: Path, origin: str, encoding: str | None = None, sheet: str | None = None
) -> tuple[dict[str, Grid], str]:
    """Return a grid for each sheet that holds anything (a text file has one), and the file's SHA-256."""
    try:
        with path.open("rb") as stream:
            data = _within_limit(stream.read(MAX_BYTES + 1), origin)
        checksum = hashlib.sha256(data).hexdigest()
        if data.startswith(GZIP):
            data = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1), origin)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{origin}: it cannot be read: {getattr(error, 'strerror', 0) or error}") from error
    if data.startswith((b"PK\x03\x04", OLD_OFFICE)):
        grids = read_sheets(data, origin, sheet, MAX_BYTES)
    elif frames.format_of(data) == frames.R:
        objects = frames.r_frames(data, origin, MAX_BYTES)
        names = chosen_sheets(list(objects), objects, sheet, origin)
        grids = {
            name: Grid.of_frame(sheet_origin(origin, name, list(objects)), objects[name]) for name in names
        }
    elif frames.format_of(data) == frames.PARQUET:
        file = frames.ParquetFile(data, origin)
        check_size(origin, file.rows, len(file.names))
        grids = {"": Grid.of_frame(origin, file.read())}
    else:
        grids = {"": _split(_decoded(data, origin, encoding), origin)}
    grids = {name: grid for name, grid in grids.items() if grid.codes.any()}
    if not grids:
        raise InputError(f"{origin}: it is empty")
    return grids, checksum


def _within_limit(data: bytes, origin: str) -> bytes:
    if len(data) > MAX_BYTES:
        raise InputError(f"{origin}: it is larger than the limit of {MAX_BYTES >> 20} MB; split the table")
    return data


def _decoded(data: bytes, origin: str, given: str | None) -> str:
    encoding = evident_encoding(data, given)
    bad_row = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        bad_row = len(data[: start + 1].splitlines())
        if encoding:
            raise InputError(
                f"{origin}, row {bad_row}: this is not {encoding} text; the file is damaged, "
                "or needs another --encoding"
            ) from error
        text = _decode_cp1252(data)
    if re.search("[\0\ud800-\udfff]", text):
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
    return text.translate({0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)})


def _split(text: str, origin: str) -> Grid:
    stated = re.match(r'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else delimiter_of(text[: 1 << 16].splitlines()[:200], spaces=True)
    lines = io.StringIO(text, newline="")
    source = (line.strip() for line in lines) if delimiter == " " else lines
    rows = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        grid = Grid.of_rows(origin, rows, delimiter)
        if delimiter == " " and grid.widths is not None and _may_be_pasted(grid.widths):
            words = [grid.texts(row)[:width] for row, width in enumerate(grid.widths)]
            grid = Grid.of_rows(origin, lined_up(words, origin), delimiter)
    except csv.Error as error:
        raise InputError(f"{origin}, row {rows.line_num}: {error}; is a quotation mark left open?") from error
    if rows.line_num > len(grid):
        _refuse_swallowed_rows(grid, delimiter)
    return grid


def _may_be_pasted(widths: Int[np.ndarray, " row"]) -> bool:
    """A long table with even rows was written by a program, and needs no lining up."""
    return len(widths) <= MOST_PASTED_ROWS or len(set(widths.tolist()) - {0}) > 1


def _refuse_swallowed_rows(grid: Grid, delimiter: str) -> None:
    """A stray quotation mark turns the lines after it into one cell, and their women would vanish."""
    data_line = re.compile(rf"[\r\n][^\r\n]*[{re.escape(delimiter)}] *\d[\d.,]*(?=[\r\n]|$)")
    swallowed = grid.each(grid.codes, lambda cell: bool(data_line.search(str(cell))), bool).any(axis=1)
    grid.refuse(swallowed, "a quotation mark is left open")
