"""The sheets of a workbook, as grids."""

from fertjax.data import limits
from fertjax.data.tables.grid import Grid
from fertjax.data.workbook_rows import XLSX_GROWTH, is_small_xlsx, rows_by_sheet
from fertjax.runtime.confinement import parse_confined


def read_sheets(data: bytes, origin: str, wanted: str | None) -> dict[str, Grid]:
    """A grid for each visible sheet, or for the one that is `wanted`."""
    arguments = (data, origin, wanted, limits.MAX_BYTES)
    if is_small_xlsx(data):
        sheets = rows_by_sheet(*arguments)
    else:
        sheets = parse_confined(origin, len(data), XLSX_GROWTH, rows_by_sheet, *arguments)
    return {name: Grid.of_rows(place, rows) for name, (place, rows) in sheets.items()}
