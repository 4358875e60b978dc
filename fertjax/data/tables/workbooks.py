"""The sheets of a workbook: xlsx by openpyxl, which streams it, and xls, xlsb and ods by calamine."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from itertools import islice

from fertjax.data.locate import OLD_OFFICE
from fertjax.data.tables.grid import Grid
from fertjax.runtime.errors import InputError, listed

MOST_ROWS = 1 << 20


def read_sheets(data: bytes, origin: str, wanted: str | None, most_bytes: int) -> dict[str, Grid]:
    """A grid for each visible sheet, or for the one that is `wanted`."""
    try:
        parts = [] if data.startswith(OLD_OFFICE) else zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > most_bytes:
            raise InputError(f"{origin}: it unpacks past the limit of {most_bytes >> 20} MB; save it as CSV")
        is_xlsx = any(part.filename.lower().endswith("workbook.xml") for part in parts)
        return (_with_openpyxl if is_xlsx else _with_calamine)(data, origin, wanted)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged workbook raises whatever its parser does, even a panic.
        raise InputError(
            f"{origin}: it cannot be read as an xlsx, xls or ods workbook ({error}); if it has a password, "
            "save it as xlsx or CSV without one"
        ) from error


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


def _with_openpyxl(data: bytes, origin: str, wanted: str | None) -> dict[str, Grid]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # Of styles and extensions, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        visible = (sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible")
        grids = {}
        for name in chosen_sheets(book.sheetnames, visible, wanted, origin):
            book[name].reset_dimensions()  # type: ignore[attr-defined]  # Some programs write wrong ones.
            rows = map(_trimmed, islice(book[name].iter_rows(values_only=True), MOST_ROWS))
            grids[name] = Grid.of_rows(sheet_origin(origin, name, book.sheetnames), rows)
        return grids


def _with_calamine(data: bytes, origin: str, wanted: str | None) -> dict[str, Grid]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    visible = (sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible)
    grids = {}
    for name in chosen_sheets(book.sheet_names, visible, wanted, origin):
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=MOST_ROWS)
        grids[name] = Grid.of_rows(sheet_origin(origin, name, book.sheet_names), map(_trimmed, rows))
    return grids


def _trimmed(row: Sequence[object]) -> list[object]:
    """Without the empty cells that formatting leaves on the right. TRUE must not pass for 1."""
    cells = [str(cell) if isinstance(cell, bool) else cell for cell in row]
    while cells and cells[-1] in (None, ""):
        cells.pop()
    return cells
