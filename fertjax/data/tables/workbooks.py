"""The sheets of a workbook, as grids."""

from fertjax.data import limits
from fertjax.data.tables.grid import Grid
from fertjax.data.workbook_rows import rows_by_sheet
from fertjax.runtime.confinement import parse_confined


def read_sheets(data: bytes, origin: str, wanted: str | None) -> dict[str, Grid]:
    """A grid for each visible sheet, or for the one that is `wanted`."""
    sheets = parse_confined(origin, len(data), rows_by_sheet, data, origin, wanted, limits.MAX_BYTES)
    return {name: Grid.of_rows(place, rows) for name, (place, rows) in sheets.items()}
