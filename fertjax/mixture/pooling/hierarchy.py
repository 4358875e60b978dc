"""The posterior of a pooled fit's hyperparameters: its table, and its place in `posterior.nc`."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.inference.analysis import analyse
from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.diagnostics import Diagnostics, worst_diagnostics
from fertjax.inference.hardware import Hardware
from fertjax.inference.rounds import Samples
from fertjax.mixture import status
from fertjax.mixture.draws import summarise
from fertjax.mixture.pooling.design import ALL, Design
from fertjax.mixture.pooling.hyperpriors import Hyperpriors
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.pooling.problem import State, by_level
from fertjax.runtime.errors import InputError

ATTRIBUTE = "pooling"
DIMENSIONS = {
    "intercept": ("parameter",),
    "slope": ("parameter", "term"),
    "sd": ("block", "level"),
    "slope_sd": ("block", "level_term"),
    "curve_sd": ("block", "curve_level"),
    "offset": ("parameter", "group"),
    "slope_offset": ("parameter", "group", "varying_term"),
    "wave": ("parameter", "curve", "wave"),
}
SPREADS = ("sd", "slope_sd", "curve_sd")
OF_GROUPS = ("offset", "slope_offset")
IN_TABLE = ("intercept", "slope", *SPREADS, *OF_GROUPS)
COLUMNS = ("name", "parameter", "kind", "term", "group", "reference")
NUMBERS = ("mean", "sd", "lo", "hi", *Diagnostics._fields)
SHOWN_ROWS = 50


def _statistics(series: Float[AnyArray, "*row chain draw"]) -> dict[str, Float[AnyArray, "*row"]]:
    return summarise(series) | worst_diagnostics(series[..., None, :, :])


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """`draws` has the axes chain, draw and those in `DIMENSIONS`. Slopes are per unit of their column."""

    links: Links
    design: Design
    draws: dict[str, Float[np.ndarray, "chain draw ..."]]

    @classmethod
    def of(cls, hyperpriors: Hyperpriors, design: Design, trace: State) -> "Hierarchy":
        """From the sampler's draws, in NumPy or inside a program."""
        xp = namespace(trace.sd)
        links, (common, levels) = hyperpriors.links, by_level(design, trace.coefficients)
        reported = links.reported[1].astype(np.float32)
        terms, own_terms = 1 + len(design.terms), 1 + len(design.varying)
        regression = reported @ (common[..., :terms] * design.units + hyperpriors.arrays(design)[0])
        no_groups = np.empty((*common.shape[:-1], own_terms + design.waves, 0), np.float32)
        by_group = xp.concatenate([no_groups, *levels], axis=-1)
        groups = xp.einsum("pe,cdekg->cdpgk", reported, by_group, optimize=True)
        sd = trace.sd * design.spread_units[:, None]
        kinds = np.array([spread.kind for spread in design.spreads])
        by_kind = {
            "intercept": regression[..., 0],
            "slope": regression[..., 1:],
            **{kind: sd[:, :, kinds == kind].swapaxes(2, 3) for kind in SPREADS},
            "offset": groups[..., 0],
            "slope_offset": groups[..., 1:own_terms] * design.group_units[1:own_terms],
            "wave": xp.concatenate(
                [(reported @ common[..., terms:])[..., None, :], groups[..., own_terms:]], -2
            ),
        }
        return cls(links, design, {kind: draws.astype(np.float32) for kind, draws in by_kind.items()})

    @property
    def coordinates(self) -> dict[str, list[str]]:
        """The labels along each dimension of `DIMENSIONS`."""
        design = self.design
        groups = [f"{level.column}={label}" for level in design.levels for label in level.labels]
        spreads = {
            DIMENSIONS[kind][1]: [one.name for one in design.spreads if one.kind == kind] for kind in SPREADS
        }
        return spreads | {
            "parameter": list(self.links.reported[0]),
            "block": list(self.links.pooled),
            "term": [term.name for term in design.terms],
            "varying_term": [term.name for term in design.varying],
            "group": groups,
            "curve": [ALL, *groups],
            "wave": [str(number + 1) for number in range(design.waves)],
        }

    @cached_property
    def series(self) -> Float[np.ndarray, "row chain draw"]:
        """The draws of each row of the table."""
        flat = [self.draws[kind].reshape(*self.draws[kind].shape[:2], -1) for kind in IN_TABLE]
        return namespace(flat[0]).concatenate(flat, axis=2).transpose(2, 0, 1).copy()

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each hyperparameter, and then for each group's offsets."""
        return self.table_from(self.series, None)

    def with_table(self, table: pd.DataFrame) -> "Hierarchy":
        """This hierarchy, whose `table` has been computed already."""
        vars(self)["table"] = table
        return self

    def table_from(
        self, series: Float[AnyArray, "row chain draw"], hardware: Hardware | None
    ) -> pd.DataFrame:
        """`table` for these `series`, computed where the hardware has them. It needs no `draws`."""
        found = analyse(_statistics, hardware, series)
        checks = {name: found[name] for name in Diagnostics._fields}
        mixed = Samples.empty(series)._replace(**checks).mixed
        table = pd.DataFrame(self._rows(), columns=COLUMNS).assign(**{name: found[name] for name in NUMBERS})
        return table.assign(status=status.statuses({status.NOT_CONVERGED: ~mixed}))

    def in_brief(self) -> pd.DataFrame:
        """As text, without the groups' offsets, and with the slopes first."""
        shown = self.table[~self.table["kind"].isin(OF_GROUPS)]
        shown = shown.sort_values("kind", key=lambda kinds: kinds != "slope", kind="stable").head(SHOWN_ROWS)
        numbers = shown[["mean", "lo", "hi"]].map("{:.3g}".format)
        return pd.concat([shown["name"], numbers, shown["status"]], axis=1)

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        names = self.coordinates
        for name in names["parameter"]:
            yield f"{name}.intercept", name, "intercept", "", "", ""
        for name in names["parameter"]:
            for term in self.design.terms:
                category = term.category or ""
                yield f"{name}.slope[{term.name}]", name, "slope", term.column, category, term.reference
        for kind, name, spread in product(SPREADS, names["block"], self.design.spreads):
            if spread.kind == kind:
                yield f"{name}.{kind}[{spread.name}]", name, kind, spread.name, "", ""
        groups = [(level.column, label) for level in self.design.levels for label in level.labels]
        for name, (column, label) in product(names["parameter"], groups):
            yield f"{name}.offset[{column}={label}]", name, "offset", column, label, ""
        for name, (column, label), varying in product(names["parameter"], groups, names["varying_term"]):
            full_name = f"{name}.slope_offset[{column}={label}:{varying}]"
            yield full_name, name, "slope_offset", f"{column}:{varying}", label, ""

    def draws_of(self, name: str) -> Float[np.ndarray, "chain draw"]:
        """The draws of one row of the table."""
        names = [row[0] for row in self._rows()]
        if name not in names:
            raise InputError(f"this fit has no {name!r}; its hyperparameters are named as {names[0]!r} is")
        return self.series[names.index(name)]

    def add_to(self, file: Any) -> None:
        """Add the hyperparameters to the group `posterior` of an open netCDF file."""
        import h5py

        file.attrs[ATTRIBUTE] = json.dumps({"links": asdict(self.links), "design": asdict(self.design)})
        posterior = file["posterior"]
        used = {name for kind, names in DIMENSIONS.items() if self.draws[kind].size for name in names}
        for dimension, labels in self.coordinates.items():
            if dimension in used:
                posterior.dimensions[dimension] = len(labels)
                text = np.array(labels, dtype=object)
                posterior.create_variable(dimension, (dimension,), h5py.string_dtype(), data=text)
        for kind, dimensions in DIMENSIONS.items():
            if (draws := self.draws[kind]).size:
                posterior.create_variable(f"pool_{kind}", ("chain", "draw", *dimensions), data=draws)

    @classmethod
    def read(cls, path: Path) -> "Hierarchy | None":
        """What `add_to` added; None for the file of a plain fit."""
        import h5netcdf

        try:
            with h5netcdf.File(path, "r") as file:
                if ATTRIBUTE not in file.attrs:
                    return None
                record = json.loads(file.attrs[ATTRIBUTE])
                posterior = file["posterior"]
                links = Links(**{name: tuple(value) for name, value in record["links"].items()})
                hierarchy = cls(links, Design.from_record(record["design"]), {})
                for kind, dimensions in DIMENSIONS.items():
                    sizes = [len(hierarchy.coordinates[name]) for name in dimensions]
                    shape = (*posterior["lam"].shape[:2], *sizes)
                    stored = posterior[f"pool_{kind}"][...] if all(shape) else np.empty(0, np.float32)
                    hierarchy.draws[kind] = stored.reshape(shape)
                return hierarchy
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{path}: its hyperparameters are damaged") from error
