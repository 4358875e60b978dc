"""`posterior.nc`: an ArviZ file that also holds all that is needed to open a fit again."""

import json
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.inference.learned import LAYOUT, Packed
from fertjax.mixture.draws import Draws
from fertjax.mixture.netcdf import add_group, add_variable, label, most_bytes, reading, writing
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.runtime.disk import UnfailingFile
from fertjax.runtime.provenance import Source

FORMAT_VERSION = 1
POSTERIOR_FILE = "posterior.nc"
DRAW_DIMENSIONS = ("chain", "draw", "survey")
CHUNK_SURVEYS = 8


def write_posterior(
    path: Path,
    histograms: Histograms,
    draws: Draws,
    checks: pd.DataFrame,
    hierarchy: Hierarchy | None,
    learned: Packed | None,
) -> None:
    """`checks` has each survey's diagnostics and status."""
    with writing(path) as (file, stream):
        _fill(file, stream, histograms, draws, checks)
        if learned is not None:
            constant = file["constant_data"]
            constant.dimensions["learned_value"] = learned.shape[1]
            add_variable(constant, "learned", ("survey", "learned_value"), learned).attrs["layout"] = LAYOUT
        if hierarchy is not None:
            hierarchy.add_to(file)


def _fill(
    file: Any, stream: UnfailingFile, histograms: Histograms, draws: Draws, checks: pd.DataFrame
) -> None:
    surveys = np.array(histograms.surveys, dtype=object)
    count, _, chains, length = draws.values.shape
    is_synthetic = bool(histograms.synthetic.any())
    label(file, FORMAT_VERSION, is_synthetic)
    file.attrs["model"] = json.dumps({"quantities": draws.names, "targets": draws.targets})

    def group(name: str, **coordinates: Any) -> Any:
        return add_group(file, name, {**coordinates, "survey": surveys}, is_synthetic)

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
    add_variable(group("observed_data", parity=parity), "count", ("survey", "parity"), histograms.counts)
    constant = group("constant_data", parity=parity)
    add_variable(constant, "joined", ("survey", "parity"), histograms.joined.astype(np.int8))
    add_variable(constant, "top", ("survey",), histograms.top)
    for name, table in (("carried", histograms.carried), ("checks", checks)):
        rows_text = [json.dumps(row, default=str) for row in _plain_rows(table)]
        variable = add_variable(constant, name, ("survey",), np.array(rows_text, dtype=object))
        variable.attrs["columns"] = json.dumps([[str(k), str(kind)] for k, kind in table.dtypes.items()])


def read_posterior(
    path: Path, sources: tuple[Source, ...]
) -> tuple[Histograms, Draws, pd.DataFrame, Packed | None]:
    """What `write_posterior` was given, but for the hierarchy."""
    with reading(path, FORMAT_VERSION) as file:
        model = json.loads(file.attrs["model"])
        posterior, constant = file["posterior"], file["constant_data"]
        chains, length, count = posterior["lam"].shape
        if 4 * chains * length * count * len(model["quantities"]) > most_bytes(path):
            raise ValueError("it declares more draws than it can hold")
        values = np.empty((count, len(model["quantities"]), chains, length), np.float32)
        draws = Draws(values, tuple(model["quantities"]), tuple(model["targets"]))
        for name, members in _variables(draws.names, draws.split).items():
            values[:, members] = posterior[name][...].reshape(chains, length, count, -1).transpose(2, 3, 0, 1)
        histograms = Histograms(
            tuple(map(str, posterior["survey"][...])),
            file["observed_data"]["count"][...],
            constant["joined"][...].astype(bool),
            constant["top"][...],
            _table(constant["carried"]),
            sources,
        )
        learned = constant.variables.get("learned")
        is_usable = (
            learned is not None
            and learned.attrs["layout"] == LAYOUT
            and 8 * prod(learned.shape) <= most_bytes(path)
        )
        return histograms, draws, _table(constant["checks"]), learned[...] if is_usable else None


def _variables(names: tuple[str, ...], split: tuple[int, ...]) -> dict[str, list[int]]:
    """The file's variables, each with the quantities that it holds."""
    shares = [f"q{k}" for k in split]
    found = {name: [place] for place, name in enumerate(names) if name not in shares}
    return found | ({"q": [names.index(name) for name in shares]} if shares else {})


def _plain_rows(table: pd.DataFrame) -> list[list[Any]]:
    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return [[cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in cells]


def _table(variable: Any) -> pd.DataFrame:
    kinds = dict(json.loads(variable.attrs["columns"]))
    table = pd.DataFrame([json.loads(row) for row in variable[...]], columns=list(kinds), dtype=object)
    # Older pandas takes the dtype "str" as an order to print each cell, the missing ones too.
    is_text = int(pd.__version__.split(".")[0]) < 3
    return table.astype({name: kind for name, kind in kinds.items() if not (is_text and kind == "str")})
