"""Read the tables of `fertjax period`, the authors' like them, and the small tables that go with them."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.tables.cells import read_cells
from fertjax.data.tables.grid import Grid
from fertjax.data.tables.numbers import read_numbers
from fertjax.data.tables.reading import TableInput
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

_NAMES = {"population": ("population", "code", "country"), "world_region": ("world_region", "region")}
_MISSING = ("", ".", "na", "n/a", "#n/a", "nan", "null")
_MAX_TITLE_ROWS = 20
_RANGES = {
    "period_start": (1500, 2500),
    "parity": (0, 40),
    "duration_start": (0, 600),
    "padtfr": (0, 60),
    "padtfr_se": (0, 1000),
    "births": (0, 10**9),
    "un_tfr": (0, 20),
    "survey_tfr": (0, 60),
    "median_closed": (0, 600),
    "rate": (0, 100),
    # The authors derive it from two other columns, so it can fall below zero.
    "b60_60": (-1, 1),
}
"""Any other number is a share."""
_WHOLE = ("period_start", "parity", "duration_start", "excluded", "extrapolated", "births")


class Schema(NamedTuple):
    """The columns of a table. `population` and the `keys` identify a row."""

    keys: tuple[str, ...]
    numbers: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()


SCHEMAS = {
    "indicators": Schema(
        ("period_start",),
        ("padtfr", "median_closed", "B60", "b60_60"),
        ("excluded", "extrapolated", "un_tfr", "survey_tfr", "padtfr_se", "displaced"),
    ),
    "indicators_by_parity": Schema(
        ("period_start", "parity"), ("ppr",), ("median_closed", "births", "ppr_observed")
    ),
    "rates_by_duration": Schema(("period_start", "duration_start"), ("rate",)),
}
UN_TFR = Schema(("period_start",), ("un_tfr",))
REGIONS = Schema((), texts=("world_region",))


def _find_table(folder: Path, name: str) -> Path | None:
    """NAME.csv, or else the only file whose name ends so, as timaeus_NAME.csv."""
    if (folder / f"{name}.csv").is_file():
        return folder / f"{name}.csv"
    paths = sorted(path for path in folder.glob(f"*_{name}.csv") if not path.name.startswith((".", "~")))
    if len(paths) > 1:
        raise InputError(f"{folder}: {listed([path.name for path in paths])} could each be {name}.csv")
    return paths[0] if paths else None


def locate(tables: object) -> tuple[dict[str, TableInput], Path | None]:
    """The three tables of a folder, a result, a mapping or a sequence; and a folder's list of countries."""
    if isinstance(tables, str | os.PathLike):
        folder = Path(os.path.expanduser(tables))  # noqa: PTH111
        if not os.path.isdir(folder):  # noqa: PTH112
            raise InputError(f"{tables}: this is no folder; give the one that `fertjax period` wrote")
        paths = {name: path for name in SCHEMAS if (path := _find_table(folder, name))}
        if lacking := [f"{name}.csv" for name in SCHEMAS if name not in paths]:
            raise InputError(
                f"{tables}: it has no {listed(lacking)}; give a folder that `fertjax period` wrote"
            )
        return dict(paths), _find_table(folder, "countries")
    if isinstance(tables, list | tuple) and len(tables) == len(SCHEMAS):
        return dict(zip(SCHEMAS, tables, strict=True)), None
    by_name = tables if isinstance(tables, Mapping) else getattr(tables, "__dict__", {})
    if not all(name in by_name for name in SCHEMAS):
        raise InputError(f"give a folder, a result of fertjax.period, or the tables {listed(list(SCHEMAS))}")
    return {name: by_name[name] for name in SCHEMAS}, None


def read_table(
    given: TableInput, schema: Schema, what: str, encoding: str | None = None
) -> tuple[pd.DataFrame, Source]:
    """The columns of the schema, checked, with the country, world region and provenance if it has them."""
    grid, checksum = _read_grid(given, what, encoding)
    body, places = _split_header(grid, schema)
    table = pd.DataFrame(
        {
            name: body.each(body.codes[:, places[name]], lambda cell: str(cell) or None, object)
            for name in ("population", "country", "world_region", PROVENANCE)
            if name in places
        }
    )
    body.refuse(table["population"].isna().to_numpy(), "the population is blank")
    if PROVENANCE in table:
        synthetic = table[PROVENANCE].map(lowercase_words) == SYNTHETIC
        table[PROVENANCE] = np.where(synthetic, SYNTHETIC, np.array(None))
    names = [name for name in (*schema.keys, *schema.numbers, *schema.optional) if name in places]
    values = read_numbers(body, [places[name] for name in names], None).values if names else np.zeros((0, 0))
    for name, column in zip(names, values.T, strict=True):
        _check_column(body, places[name], name, column, needed=name in schema.keys)
        table[name] = column.astype(int) if name in schema.keys else column
    keys = table[["population", *schema.keys]]
    if (repeated := keys.duplicated().to_numpy()).any():
        body.refuse(repeated, f"there is already a row for {listed(keys.iloc[repeated.argmax()].tolist())}")
    return table, Source(grid.origin, checksum)


def _read_grid(given: TableInput, what: str, encoding: str | None) -> tuple[Grid, str]:
    if isinstance(given, pd.DataFrame):
        grid = Grid.of_frame(f"the DataFrame {what}", given)
        return grid, hashlib.sha256(grid.codes.tobytes() + ascii(grid.distinct_cells).encode()).hexdigest()
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what} is a path or a DataFrame, not {type(given).__name__}")
    grids, checksum = read_cells(Path(os.path.expanduser(given)), os.fspath(given), encoding)  # noqa: PTH111
    if len(grids) > 1:
        warn(f"{given}: only the first of its sheets is read")
    return next(iter(grids.values())), checksum


def _split_header(grid: Grid, schema: Schema) -> tuple[Grid, dict[str, int]]:
    """The rows below the first one that names the schema's columns, and the place of each column."""
    grid = grid.take(grid.codes.any(axis=1))
    needed = ("population", *schema.keys, *schema.numbers, *schema.texts)
    wanted = (*needed, *schema.optional, "country", "world_region", PROVENANCE)
    lacking: Sequence[str] = needed
    for row in range(min(len(grid), _MAX_TITLE_ROWS)):
        names, places = [lowercase_words(name) for name in grid.texts(row)], {}
        for name in wanted:
            # Elsewhere than in a table of regions, `region` is a group within a country.
            spellings = _NAMES.get(name, (name,)) if name in needed else (name,)
            if heading := next((word for word in map(lowercase_words, spellings) if word in names), None):
                if names.count(heading) > 1:
                    raise InputError(f"{grid.location(row)}: two columns are called {name}")
                places[name] = names.index(heading)
        lacking = min(lacking, [name for name in needed if name not in places], key=len)
        if not lacking:
            body = grid.take(slice(row + 1, None))
            if not len(body):
                raise InputError(f"{grid.origin}: it has no rows below its header")
            last = np.flatnonzero(grid.codes[row]).max()
            body.refuse(body.codes[:, last + 1 :].any(axis=1), "it has more cells than the header has names")
            return body, places
    raise InputError(f"{grid.origin}: it has no column {listed(lacking)}; it needs {listed(needed)}")


def _check_column(body: Grid, column: int, name: str, values: np.ndarray, needed: bool) -> None:
    low, high = _RANGES.get(name, (0, 1))
    codes = body.codes[:, column]
    good = (values >= low) & (values <= high + 1e-9) & ~body.each(codes, lambda cell: "%" in str(cell), bool)
    if name in _WHOLE:
        good &= values == np.round(values)
    if not needed:
        good |= body.each(codes, lambda cell: str(cell).lower() in _MISSING, bool)
    if (bad := np.flatnonzero(~good)).size:
        kind = "a whole number" if name in _WHOLE else "a number"
        cell = body.texts(bad[0])[column][:60]
        raise InputError(f"{body.location(bad[0])}: {name} must be {kind} from {low} to {high}, not {cell!r}")
