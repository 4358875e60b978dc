"""Survey files that are read whole: R files and workbooks. And Parquet, which gives single columns."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fertjax.data import frames
from fertjax.data.parquet import ParquetFile
from fertjax.data.surveys.sheet import Sheet, frame_columns, frame_sheet
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.workbooks import read_sheets
from fertjax.runtime.errors import InputError, listed

TITLE_ROWS = 12


def parquet_sheet(path: Path, origin: str) -> Sheet:
    """The sheet of a Parquet file."""
    file = ParquetFile(path, origin)
    return Sheet(origin, file.names, lambda names, _: frame_columns(file.read(names)), paths=(path,))


def r_sheet(path: Path, origin: str, member: str | None, file_bytes: int, most_bytes: float) -> Sheet:
    """The sheet of an R file's one data frame."""
    objects = frames.r_frames(path, origin, file_bytes, most_bytes)
    return replace(frame_sheet(objects[_only(list(objects), origin, member)]), origin=origin)


def workbook_sheet(path: Path, origin: str, member: str | None) -> Sheet:
    """The sheet of a workbook, whose header may stand below a title."""
    grids = {
        name: grid for name, grid in read_sheets(path.read_bytes(), origin, None).items() if len(grid) > 1
    }
    if not grids:
        raise InputError(f"{origin}: it is empty")
    return replace(frame_sheet(_frame_of(grids[_only(list(grids), origin, member)])), origin=origin)


def _only(names: list[str], origin: str, member: str | None) -> str:
    chosen = names if len(names) == 1 else [name for name in names if name.lower() == str(member).lower()]
    if not chosen:
        raise InputError(f"{origin}: it holds several tables: {listed(names)}; choose with --member NAME")
    return chosen[0]


def _frame_of(grid: Grid) -> pd.DataFrame:
    is_name = grid.each(grid.codes[:TITLE_ROWS], lambda cell: isinstance(cell, str) and bool(cell), bool)
    header = int(is_name.sum(axis=1).argmax())
    cells = np.array([None, *grid.distinct_cells[1:]], dtype=object)[grid.below_header(header).codes]
    names = [name or f"column {place + 1}" for place, name in enumerate(grid.texts(header))]
    return pd.DataFrame(cells, columns=names).infer_objects()
