"""The rows of a workbook's sheets: xlsx by openpyxl, and xls, xlsb and ods by calamine.

This may run in a confined process, so it imports little.
"""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from fertjax.data.limits import MAX_CELLS, MAX_COLUMNS, check_size
from fertjax.runtime.errors import InputError, listed

OLD_OFFICE = b"\xd0\xcf\x11\xe0"
MOST_ROWS = 1 << 20
SMALL_XLSX_BYTES = 10 << 20
"""Unpacked."""
XLSX_GROWTH = 300

Rows = list[list[object]]
_Sheets = Iterator[tuple[str, str, Iterable[Sequence[object]]]]
"""Each sheet's name, its origin for messages, and its rows."""


def rows_by_sheet(
    data: bytes, origin: str, wanted: str | None, most_bytes: int
) -> dict[str, tuple[str, Rows]]:
    """The origin and the rows of each visible sheet, or of the one that is `wanted`."""
    try:
        parts = [] if data.startswith(OLD_OFFICE) else zipfile.ZipFile(io.BytesIO(data)).infolist()
        is_xlsx = _is_xlsx(parts)
        if is_xlsx:
            most_bytes = min(most_bytes, max(SMALL_XLSX_BYTES, XLSX_GROWTH * len(data)))
        if sum(part.file_size for part in parts) > most_bytes:
            raise InputError(
                f"{origin}: it unpacks past the limit of {most_bytes >> 20} MB for a workbook of its size; "
                "save the table alone as CSV"
            )
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions, which are not read.
            return _within_limits((_with_openpyxl if is_xlsx else _with_calamine)(data, origin, wanted))
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged workbook raises whatever its parser does, even a panic.
        raise InputError(
            f"{origin}: it cannot be read as an xlsx, xls or ods workbook ({str(error) or repr(error)}); "
            "if it has a password, save it as xlsx or CSV without one"
        ) from error


def is_small_xlsx(data: bytes) -> bool:
    """Whether a workbook is harmless: openpyxl streams its sheets, so the cells are counted as they come."""
    with suppress(Exception):
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        return _is_xlsx(parts) and sum(part.file_size for part in parts) <= SMALL_XLSX_BYTES
    return False


def _is_xlsx(parts: list[zipfile.ZipInfo]) -> bool:
    return any(part.filename.lower().endswith("workbook.xml") for part in parts)


def chosen_sheets(names: Sequence[str], visible: Iterable[str], wanted: str | None, origin: str) -> list[str]:
    """The sheet that the user asked for, or else those that a spreadsheet would show."""
    if wanted is None:
        return list(visible)
    chosen = [name for name in names if name.lower() == str(wanted).lower()]
    if not chosen:
        raise InputError(f"{origin}: it has no sheet {wanted!r}, only {listed(names, 20)}")
    return chosen


def sheet_origin(origin: str, name: str, names: Sequence[str]) -> str:
    """How messages name one of a file's sheets."""
    return origin if len(names) == 1 else f"{origin}, sheet {name}"


def _within_limits(sheets: _Sheets) -> dict[str, tuple[str, Rows]]:
    """Empty cells cost as much to parse as others, so they count too, over all the sheets together."""
    found, parsed, in_earlier_sheets = {}, 0, 0
    for name, origin, rows in sheets:
        kept, width = [], 1
        for row in rows:
            parsed += len(row)
            kept.append(_trimmed(row))
            width = max(width, len(kept[-1]))
            if width > MAX_COLUMNS:
                check_size(origin, len(kept), width)
            if len(kept) > MOST_ROWS:
                raise InputError(f"{origin}: it has more than the limit of {MOST_ROWS:,} rows")
            if max(parsed, in_earlier_sheets + len(kept) * width) > MAX_CELLS:
                raise InputError(
                    f"{origin}, row {len(kept)}: the workbook has more cells than the limit of "
                    f"{MAX_CELLS:,}, the empty ones included; copy the table alone into a new workbook"
                )
        in_earlier_sheets += len(kept) * width
        found[name] = origin, kept
    return found


def _with_openpyxl(data: bytes, origin: str, wanted: str | None) -> _Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    visible = (sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible")
    for name in chosen_sheets(book.sheetnames, visible, wanted, origin):
        book[name].reset_dimensions()  # type: ignore[attr-defined]  # Some programs write wrong ones.
        yield name, sheet_origin(origin, name, book.sheetnames), book[name].iter_rows(values_only=True)


def _with_calamine(data: bytes, origin: str, wanted: str | None) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    visible = (sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible)
    for name in chosen_sheets(book.sheet_names, visible, wanted, origin):
        sheet, place = book.get_sheet_by_name(name), sheet_origin(origin, name, book.sheet_names)
        last_row, last_column = sheet.end or (0, 0)
        check_size(place, last_row + 1, last_column + 1)
        yield name, place, sheet.to_python(skip_empty_area=False)


def _trimmed(row: Sequence[object]) -> list[object]:
    """Without the empty cells that formatting leaves on the right. TRUE must not pass for 1."""
    end = len(row)
    while end > 256 and row[end - 256 : end].count(None) == 256:
        end -= 256
    while end and row[end - 1] in (None, ""):
        end -= 1
    return [str(cell) if isinstance(cell, bool) else cell for cell in row[:end]]
