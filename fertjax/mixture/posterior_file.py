"""`posterior.nc`: an ArviZ file that also holds all that is needed to open a fit again.

It is written with h5netcdf alone, as importing ArviZ takes longer than a fit.
"""

import json
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fertjax import __version__
from fertjax.data.histograms import SYNTHETIC, Histograms
from fertjax.inference.learned import LAYOUT, Packed
from fertjax.mixture.draws import Draws
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.runtime.disk import UnfailingFile
from fertjax.runtime.errors import InputError
from fertjax.runtime.provenance import Source
from fertjax.runtime.signals import deferred

FORMAT_VERSION = 1
POSTERIOR_FILE = "posterior.nc"
DRAW_DIMENSIONS = ("chain", "draw", "survey")
CHUNK_SURVEYS = 8
MOST_PACKING = 100
"""Draws are random numbers, which no compression shrinks this many times."""


def write_posterior(
    path: Path,
    histograms: Histograms,
    draws: Draws,
    checks: pd.DataFrame,
    hierarchy: Hierarchy | None,
    learned: Packed | None,
) -> None:
    """`checks` has each survey's diagnostics and status."""
    import h5netcdf

    # An exception in the middle of HDF5's own calls can crash it, so signals wait for the next `check`.
    with deferred(), UnfailingFile(path) as stream:
        with h5netcdf.File(stream, "w") as file:
            _fill(file, stream, histograms, draws, checks)
            if learned is not None:
                constant = file["constant_data"]
                constant.dimensions["learned_value"] = learned.shape[1]
                _variable(constant, "learned", ("survey", "learned_value"), learned).attrs["layout"] = LAYOUT
            if hierarchy is not None:
                hierarchy.add_to(file)
        stream.check()


def _fill(
    file: Any, stream: UnfailingFile, histograms: Histograms, draws: Draws, checks: pd.DataFrame
) -> None:
    surveys = np.array(histograms.surveys, dtype=object)
    count, _, chains, length = draws.values.shape
    labels = {"provenance": SYNTHETIC} if histograms.synthetic.any() else {}
    file.attrs.update({"fertjax_format_version": FORMAT_VERSION, **labels})
    file.attrs["model"] = json.dumps({"quantities": draws.names, "targets": draws.targets})

    def group(name: str, **coordinates: Any) -> Any:
        made = file.create_group(name)
        made.attrs.update(
            {"inference_library": "fertjax", "inference_library_version": __version__, **labels}
        )
        for dimension, values in {**coordinates, "survey": surveys}.items():
            made.dimensions[dimension] = len(values)
            _variable(made, dimension, (dimension,), values)
        return made

    split = {"target": np.array(draws.split)} if draws.split else {}
    posterior = group("posterior", chain=np.arange(chains), draw=np.arange(length), **split)
    chunks = (chains, length, min(count, CHUNK_SURVEYS))
    for name, members in _variables(draws.names, draws.split).items():
        if name == "q":
            dimensions, chunk = (*DRAW_DIMENSIONS, "target"), (*chunks, len(members))
            variable = posterior.create_variable(name, dimensions, "f4", chunks=chunk)
        else:
            variable = posterior.create_variable(name, DRAW_DIMENSIONS, "f4", chunks=chunks)
        for rows in draws.blocks():
            block = draws.values[rows][:, members].transpose(2, 3, 0, 1)
            variable[:, :, rows] = block if name == "q" else block[..., 0]
            stream.check()

    parity = np.arange(histograms.counts.shape[1])
    _variable(group("observed_data", parity=parity), "count", ("survey", "parity"), histograms.counts)
    constant = group("constant_data", parity=parity)
    _variable(constant, "joined", ("survey", "parity"), histograms.joined.astype(np.int8))
    _variable(constant, "top", ("survey",), histograms.top)
    for name, table in (("carried", histograms.carried), ("checks", checks)):
        rows_text = [json.dumps(row, default=str) for row in _plain_rows(table)]
        variable = _variable(constant, name, ("survey",), np.array(rows_text, dtype=object))
        variable.attrs["columns"] = json.dumps([[str(k), str(kind)] for k, kind in table.dtypes.items()])


def read_posterior(
    path: Path, sources: tuple[Source, ...]
) -> tuple[Histograms, Draws, pd.DataFrame, Packed | None]:
    """What `write_posterior` was given, but for the hierarchy."""
    import h5netcdf

    try:
        with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            version = int(file.attrs["fertjax_format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: format version {version} is newer than this release reads ({FORMAT_VERSION}); "
                    "upgrade fertjax"
                )
            model = json.loads(file.attrs["model"])
            posterior, constant = file["posterior"], file["constant_data"]
            chains, length, count = posterior["lam"].shape
            if 4 * chains * length * count * len(model["quantities"]) > MOST_PACKING * path.stat().st_size:
                raise ValueError("it declares more draws than it can hold")
            values = np.empty((count, len(model["quantities"]), chains, length), np.float32)
            draws = Draws(values, tuple(model["quantities"]), tuple(model["targets"]))
            for name, members in _variables(draws.names, draws.split).items():
                values[:, members] = (
                    posterior[name][...].reshape(chains, length, count, -1).transpose(2, 3, 0, 1)
                )
            histograms = Histograms(
                tuple(map(str, posterior["survey"][...])),
                file["observed_data"]["count"][...],
                constant["joined"][...].astype(bool),
                constant["top"][...],
                _table(constant["carried"]),
                sources,
            )
            learned, most_values = constant.variables.get("learned"), MOST_PACKING * path.stat().st_size / 8
            is_usable = (
                learned is not None
                and learned.attrs["layout"] == LAYOUT
                and prod(learned.shape) <= most_values
            )
            return histograms, draws, _table(constant["checks"]), learned[...] if is_usable else None
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        cause = "it is damaged, or fertjax did not write it" if path.exists() else "there is no such file"
        raise InputError(f"{path}: {cause}") from error


def _variables(names: tuple[str, ...], split: tuple[int, ...]) -> dict[str, list[int]]:
    """The file's variables, each with the quantities that it holds."""
    shares = [f"q{k}" for k in split]
    found = {name: [place] for place, name in enumerate(names) if name not in shares}
    return found | ({"q": [names.index(name) for name in shares]} if shares else {})


def _variable(group: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray) -> Any:
    import h5py

    dtype = h5py.string_dtype() if values.dtype == object else values.dtype
    return group.create_variable(name, dimensions, dtype, data=values)


def _plain_rows(table: pd.DataFrame) -> list[list[Any]]:
    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return [[cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in cells]


def _table(variable: Any) -> pd.DataFrame:
    kinds = dict(json.loads(variable.attrs["columns"]))
    table = pd.DataFrame([json.loads(row) for row in variable[...]], columns=list(kinds), dtype=object)
    # Older pandas takes the dtype "str" as an order to print each cell, the missing ones too.
    is_text = int(pd.__version__.split(".")[0]) < 3
    return table.astype({name: kind for name, kind in kinds.items() if not (is_text and kind == "str")})
