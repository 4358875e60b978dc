"""A fit's stored draws, the quantities that follow from them, and their summary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.inference import arrays
from fertjax.inference.analysis import analyse, transform
from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.hardware import Hardware
from fertjax.inference.multimodality import LEVELS, has_two_modes
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.starts import MAY_HAVE_TWO_MODES
from fertjax.runtime.errors import InputError

INTERVAL = (0.025, 0.975)
SUFFIXES = ("", "_sd", "_lo", "_hi")
BLOCK_VALUES = 1 << 20
"""Draws of one quantity that are handled at a time, so that a fit on disk stays there."""

_device_copies: "WeakKeyDictionary[Draws, DeviceRows]" = WeakKeyDictionary()
"""Each lasts as long as its draws, but is no part of them, so it is never pickled or copied."""


def summarise(draws: Float[AnyArray, "*row chain draw"]) -> dict[str, Float[AnyArray, "*row"]]:
    """The columns `mean`, `sd`, `lo` and `hi`, which are the ends of the 95% interval."""
    flat = draws.reshape(*draws.shape[:-2], -1).astype(float)
    low, high = namespace(flat).quantile(flat, np.array(INTERVAL), axis=-1)
    return {"mean": flat.mean(axis=-1), "sd": flat.std(axis=-1, ddof=1), "lo": low, "hi": high}


Values = Float[AnyArray, "*survey quantity chain draw"]


@dataclass(frozen=True)
class Layout:
    """`names` labels the quantities that are stored, which are only those that the model left free."""

    names: tuple[str, ...]
    targets: tuple[int, ...]

    @property
    def reported(self) -> list[str]:
        """The quantities of a summary. The paper's are always there, so that tables of two models align."""
        shares = [f"q{k}" for k in sorted({*PAPER_TARGETS, *self.targets} - {0})]
        first = dict.fromkeys(
            ["q0", "q_ps", "lam", "theta", *(name for name in self.names if name not in shares)]
        )
        return [*first, *shares, "mean_stoppers"]

    def quantity(self, values: Values, name: str) -> Float[AnyArray, "*survey chain draw"]:
        """A share that the model fixes is that constant. What it lacks, such as a Poisson's theta, is NaN."""
        if name in self.names:
            return values[..., self.names.index(name), :, :]
        stops = [k for k in self.targets if k]
        if name == "mean_stoppers" and self.targets:
            q0, q_ps = self.quantity(values, "q0"), self.quantity(values, "q_ps")
            return q_ps * sum(k * self.quantity(values, f"q{k}") for k in stops) / (q0 + q_ps)
        if name in ("q0", "q_ps"):
            value = 0.0
        elif stops and name.startswith("q"):
            value = float(int(name[1:]) in stops)
        else:
            value = np.nan
        return namespace(values).full_like(values[..., 0, :, :], value)


@dataclass(frozen=True)
class Statistics:
    """The columns of a summary, by name, from a survey's draws."""

    layout: Layout

    def __call__(self, values: Values) -> dict[str, Float[AnyArray, "*survey"]]:
        xp, names = namespace(values), self.layout.reported
        draws = xp.stack([self.layout.quantity(values, name) for name in names])
        ordered = arrays.sort(draws.reshape(*draws.shape[:-2], -1))
        size = ordered.shape[-1]
        moments = ordered.mean(axis=-1, dtype=float), ordered.std(axis=-1, ddof=1, dtype=float)
        by_suffix = dict(
            zip(SUFFIXES, [*moments, *(arrays.quantile(ordered, p) for p in INTERVAL)], strict=True)
        )
        columns = {name + end: by_suffix[end][place] for place, name in enumerate(names) for end in SUFFIXES}
        modal = ordered[np.array([names.index(name) for name in MAY_HAVE_TWO_MODES])]
        return columns | {
            "theta_median": arrays.quantile(ordered[names.index("theta")], 0.5),
            "modes": 1 + has_two_modes(modal[..., (LEVELS * size).astype(int)], size).any(axis=0),
        }


@dataclass(frozen=True)
class ChainMeans:
    """Each chain's means of the functions of a draw that the study's tables and figures show."""

    layout: Layout

    def __call__(self, values: Values) -> dict[str, Float[AnyArray, "*survey chain"]]:
        xp = namespace(values)
        q0, q_ps, lam, theta = (self.layout.quantity(values, name) for name in ("q0", "q_ps", "lam", "theta"))
        # Where the data cannot tell theta, its draws reach zero.
        variance = lam.astype(float) ** 2 / xp.where(theta > 0, theta, np.nan)
        found = {"q_ps": q_ps, "lam": lam, "theta": theta, "variance": variance}
        found |= {"logit q0": xp.log(q0 / (1 - q0)), "logit q_ps": xp.log(q_ps / (1 - q_ps))}
        for k in self.layout.targets:
            share = self.layout.quantity(values, f"q{k}")
            stopping = q_ps * share if k else share
            found |= {f"stop at {k}": stopping, f"of stoppers at {k}": stopping / (q0 + q_ps)}
            found[f"log q{k}"] = xp.log(share)
        return {name: draws.mean(axis=-1, dtype=float) for name, draws in found.items()}


@dataclass(frozen=True)
class Selected:
    """Some reported quantities, chain after chain."""

    layout: Layout
    names: tuple[str, ...]

    def __call__(self, values: Values) -> Float[AnyArray, "*survey name draw"]:
        draws = namespace(values).stack([self.layout.quantity(values, name) for name in self.names], axis=-3)
        return draws.reshape(*draws.shape[:-2], -1)


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """`names` labels the second axis of `values`."""

    values: Float[np.ndarray, "survey quantity chain draw"]
    names: tuple[str, ...]
    targets: tuple[int, ...]

    @classmethod
    def collected(
        cls,
        values: np.ndarray | DeviceRows,
        names: tuple[str, ...],
        targets: tuple[int, ...],
        hardware: Hardware,
    ) -> "Draws":
        """From a sampler's draws. Those that are on the device stay there, and the host gets a copy."""
        if not isinstance(values, DeviceRows):
            return cls(values, names, targets)
        draws = cls(values.fetched(hardware), names, targets)
        draws.adopt_device_copy(values)
        return draws

    @property
    def layout(self) -> Layout:
        return Layout(self.names, self.targets)

    @property
    def split(self) -> tuple[int, ...]:
        """The targets that have a free share of the stoppers."""
        return tuple(k for k in self.targets if k and f"q{k}" in self.names)

    @property
    def reported(self) -> list[str]:
        return self.layout.reported

    def blocks(self) -> list[slice]:
        """Runs of surveys that are small enough to copy."""
        size = max(1, BLOCK_VALUES // self.values[0, 0].size)
        return [slice(start, start + size) for start in range(0, len(self.values), size)]

    def of(self, name: str, rows: slice = slice(None)) -> Float[np.ndarray, "survey chain draw"]:
        """The draws of a reported quantity."""
        if name not in self.reported:
            raise InputError(f"this fit has no {name!r}; choose among {', '.join(self.reported)}")
        return self.layout.quantity(np.asarray(self.values[rows]), name)

    def adopt_device_copy(self, rows: DeviceRows | None) -> None:
        """Note that `values` are on the device already, if they are, so that they need not be sent."""
        if rows is not None:
            _device_copies[self] = rows

    def values_for(self, hardware: Hardware | None) -> np.ndarray | DeviceRows:
        """`values`, or for the batched path their copy on the device. Draws on disk are too many for that."""
        if hardware is None or not hardware.is_batched or isinstance(self.values, np.memmap):
            return self.values
        if self not in _device_copies:
            _device_copies[self] = DeviceRows.sent(self.values, hardware)
        return _device_copies[self]

    def selected(self, names: tuple[str, ...], hardware: Hardware | None) -> np.ndarray | DeviceRows:
        """As `Selected` gives them, where `values_for` has the draws."""
        return transform(Selected(self.layout, names), hardware, self.values_for(hardware))

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Each reported quantity's mean, SD and 95% interval; theta's median; and the modes."""
        return self._statistics(None)

    @cached_property
    def chain_means(self) -> dict[str, Float[np.ndarray, "survey chain"]]:
        """As `ChainMeans` names them."""
        return analyse(ChainMeans(self.layout), None, self.values)

    def summarised(self, hardware: Hardware, means: bool = False) -> "Draws":
        """These draws, with `statistics`, and if asked `chain_means`, computed where the hardware has it."""
        known: dict[str, Any] = vars(self)
        if "statistics" not in known:
            known["statistics"] = self._statistics(hardware)
        if means and "chain_means" not in known:
            known["chain_means"] = analyse(ChainMeans(self.layout), hardware, self.values_for(hardware))
        return self

    @property
    def have_two_modes(self) -> Bool[np.ndarray, " survey"]:
        return self.statistics["modes"].to_numpy() > 1

    def _statistics(self, hardware: Hardware | None) -> pd.DataFrame:
        columns = [name + end for name in self.reported for end in SUFFIXES]
        columns.insert(columns.index("theta") + 1, "theta_median")
        found = analyse(Statistics(self.layout), hardware, self.values_for(hardware))
        return pd.DataFrame(found)[[*columns, "modes"]]
