"""A fit's stored draws, the quantities that follow from them, and their summary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.inference.diagnostics import quantile
from fertjax.inference.multimodality import LEVELS, has_two_modes
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.starts import MAY_HAVE_TWO_MODES
from fertjax.runtime.errors import InputError

INTERVAL = (0.025, 0.975)
SUFFIXES = ("", "_sd", "_lo", "_hi")
BLOCK_VALUES = 1 << 20
"""Draws of one quantity that are handled at a time, so that a fit on disk stays there."""


def summarise(draws: Float[np.ndarray, "row chain draw"]) -> dict[str, Float[np.ndarray, " row"]]:
    """The columns `mean`, `sd`, `lo` and `hi`, which are the ends of the 95% interval."""
    flat = draws.reshape(len(draws), -1).astype(float)
    low, high = np.quantile(flat, INTERVAL, axis=1)
    return {"mean": flat.mean(axis=1), "sd": flat.std(axis=1, ddof=1), "lo": low, "hi": high}


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """`names` labels the second axis of `values`, and holds only what the model left free."""

    values: Float[np.ndarray, "survey quantity chain draw"]
    names: tuple[str, ...]
    targets: tuple[int, ...]

    @property
    def split(self) -> tuple[int, ...]:
        """The targets that have a free share of the stoppers."""
        return tuple(k for k in self.targets if k and f"q{k}" in self.names)

    @property
    def reported(self) -> list[str]:
        """The quantities of a summary. The paper's are always there, so that tables of two models align."""
        shares = [f"q{k}" for k in sorted({*PAPER_TARGETS, *self.targets} - {0})]
        first = dict.fromkeys(
            ["q0", "q_ps", "lam", "theta", *(name for name in self.names if name not in shares)]
        )
        return [*first, *shares, "mean_stoppers"]

    def blocks(self) -> list[slice]:
        """Runs of surveys that are small enough to copy."""
        size = max(1, BLOCK_VALUES // self.values[0, 0].size)
        return [slice(start, start + size) for start in range(0, len(self.values), size)]

    def of(self, name: str, rows: slice = slice(None)) -> Float[np.ndarray, "survey chain draw"]:
        """A share that the model fixes is that constant. What it lacks, such as a Poisson's theta, is NaN."""
        if name in self.names:
            return np.asarray(self.values[rows, self.names.index(name)])
        if name not in self.reported:
            raise InputError(f"this fit has no {name!r}; choose among {', '.join(self.reported)}")
        stops = [k for k in self.targets if k]
        if name == "mean_stoppers" and self.targets:
            q_ps = self.of("q_ps", rows)
            return q_ps * sum(k * self.of(f"q{k}", rows) for k in stops) / (self.of("q0", rows) + q_ps)
        if name in ("q0", "q_ps"):
            value = 0.0
        elif stops and name.startswith("q"):
            value = float(int(name[1:]) in stops)
        else:
            value = np.nan
        return np.full(self.values[rows, 0].shape, value, np.float32)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Each reported quantity's mean, SD and 95% interval; theta's median; and the modes."""
        return pd.concat([self._statistics(rows) for rows in self.blocks()], ignore_index=True)

    @property
    def have_two_modes(self) -> Bool[np.ndarray, " survey"]:
        return self.statistics["modes"].to_numpy() > 1

    def _statistics(self, rows: slice) -> pd.DataFrame:
        columns, two_modes = {}, np.zeros(len(self.values[rows]), bool)
        for name in self.reported:
            draws = self.of(name, rows)
            ordered = np.sort(draws.reshape(len(draws), -1))
            with np.errstate(invalid="ignore", over="ignore"):
                columns[name] = ordered.mean(axis=1, dtype=float)
                if name == "theta":
                    columns["theta_median"] = quantile(ordered, 0.5)
                columns[f"{name}_sd"] = ordered.std(axis=1, ddof=1, dtype=float)
                columns[f"{name}_lo"], columns[f"{name}_hi"] = (quantile(ordered, p) for p in INTERVAL)
                if name in MAY_HAVE_TWO_MODES:
                    two_modes |= has_two_modes(
                        ordered[:, (LEVELS * ordered.shape[1]).astype(int)], ordered.shape[1]
                    )
        return pd.DataFrame(columns | {"modes": 1 + two_modes})
