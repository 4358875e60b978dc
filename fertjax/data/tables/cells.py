"""From a file to its cells: compression, encoding, delimiter, workbooks and the limits on size."""

import csv
import gzip
import hashlib
import io
import re
import warnings
import zipfile
import zlib
from itertools import islice
from pathlib import Path

from fertjax.data.locate import GZIP
from fertjax.data.tables.grid import Grid
from fertjax.data.text import delimiter_of, evident_encoding
from fertjax.runtime.errors import InputError, listed, warn

MAX_BYTES = 256 << 20
"""Of a file, and of what it unpacks to."""

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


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
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{origin}: this is an .xls or a password-protected workbook; save it as xlsx or CSV"
        )
    if data.startswith(b"PK\x03\x04"):
        grids = _sheets(data, origin, sheet)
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
        raise InputError(f"{origin}: it is neither text nor an xlsx workbook, or it is damaged")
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
    except csv.Error as error:
        raise InputError(f"{origin}, row {rows.line_num}: {error}; is a quotation mark left open?") from error
    if rows.line_num > len(grid):
        _refuse_swallowed_rows(grid, delimiter)
    return grid


def _refuse_swallowed_rows(grid: Grid, delimiter: str) -> None:
    """A stray quotation mark turns the lines after it into one cell, and their women would vanish."""
    data_line = re.compile(rf"[\r\n][^\r\n]*[{re.escape(delimiter)}] *\d[\d.,]*(?=[\r\n]|$)")
    swallowed = grid.each(grid.codes, lambda cell: bool(data_line.search(str(cell))), bool).any(axis=1)
    grid.refuse(swallowed, "a quotation mark is left open")


def _sheets(data: bytes, origin: str, wanted: str | None) -> dict[str, Grid]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"{origin}: it unpacks past the limit of {MAX_BYTES >> 20} MB; save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if wanted is not None:
                sheets = [sheet for sheet in book.worksheets if sheet.title.lower() == str(wanted).lower()]
                if not sheets:
                    raise InputError(f"{origin}: it has no sheet {wanted!r}, only {listed(book.sheetnames)}")
            grids = {}
            for sheet in sheets:
                sheet.reset_dimensions()  # type: ignore[attr-defined]  # Some programs write wrong ones.
                rows = (_trimmed(row) for row in islice(sheet.iter_rows(values_only=True), 1 << 20))
                name = origin if len(book.sheetnames) == 1 else f"{origin}, sheet {sheet.title}"
                grids[sheet.title] = Grid.of_rows(name, rows)
            return grids
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser does.
        raise InputError(f"{origin}: it cannot be read as an xlsx workbook: {error}") from error


def _trimmed(row: tuple[object, ...]) -> list[object]:
    """Without the empty cells that formatting leaves on the right. TRUE must not pass for 1."""
    cells = [str(cell) if isinstance(cell, bool) else cell for cell in row]
    while cells and cells[-1] is None:
        cells.pop()
    return cells
