"""Turn the pooled sampler's draws into the reported quantities, and check them where they lie."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.chains import take
from fertjax.inference.device_rows import DeviceRows, compacted
from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import Program
from fertjax.inference.rounds import Samples
from fertjax.mixture import status
from fertjax.mixture.pooling.design import Design
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.mixture.pooling.hyperpriors import Hyperpriors
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.pooling.problem import State


class Quantities(NamedTuple):
    surveys: Float[AnyArray, "survey quantity chain draw"]
    series: Float[AnyArray, "row chain draw"]
    """As `Hierarchy.series`."""
    hyperparameters: dict[str, Float[AnyArray, "chain draw ..."]]
    """As `Hierarchy.draws`."""


@dataclass(frozen=True)
class ToQuantities:
    """From a trace, in NumPy or as a program. That holds the design, so it is not stored on disk."""

    hyperpriors: Hyperpriors = field(hash=False)
    design: Design = field(hash=False)
    names: tuple[str, ...]
    survey_count: int

    def __call__(self, trace: State) -> Quantities:
        effects = trace.effects[..., : self.survey_count].transpose(2, 3, 0, 1)
        with np.errstate(over="ignore"):
            named = self.hyperpriors.links.named(effects.astype(float))
            surveys = namespace(effects).stack([named[name] for name in self.names], axis=1, dtype=np.float32)
        hierarchy = Hierarchy.of(self.hyperpriors, self.design, trace)
        return Quantities(surveys, hierarchy.series, hierarchy.draws)


@dataclass(frozen=True)
class DiagnosedTrace:
    """On the batched path all its draws are on the device."""

    samples: Samples
    table: pd.DataFrame
    """As `Hierarchy.table`."""
    hyperparameters: dict[str, Float[AnyArray, "1 chain draw ..."]]

    @classmethod
    def of(
        cls, trace: State, to_quantities: ToQuantities, rounds: int, hardware: Hardware
    ) -> "DiagnosedTrace":
        found: Any
        if hardware.is_batched:
            program = Program(to_quantities, hardware.devices[:1], 1, double=True, as_given=True)
            whole = take(trace, None)
            found = program.load((whole,), None, hardware.meter).start(whole)
            surveys, series = (DeviceRows.of(one, axes=2)[0] for one in (found.surveys, found.series))
        else:
            found = take(to_quantities(trace), None)
            surveys, series = found.surveys[0], found.series[0]
        samples = Samples.diagnosed(compacted(surveys, hardware), hardware)
        table = Hierarchy(to_quantities.hyperpriors.links, to_quantities.design, {}).table_from(
            series, hardware
        )
        return cls(samples._replace(rounds=np.full(len(surveys), rounds)), table, found.hyperparameters)

    @property
    def has_converged(self) -> bool:
        return bool(self.samples.mixed.all() and (self.table["status"] == status.OK).all())

    def hierarchy(self, links: Links, design: Design, hardware: Hardware) -> Hierarchy:
        """With its draws on the host."""
        draws = take(hardware.meter.fetch(self.hyperparameters), 0)
        return Hierarchy(links, design, draws).with_table(self.table)


def on_host(trace: State, hardware: Hardware) -> State:
    """A trace as arrays of NumPy, wherever it lies."""
    if not hardware.is_batched:
        return trace
    devices, meter = hardware.devices[:1], hardware.meter
    return meter.fetch(jax.tree.map(lambda rows: rows.gathered(len(rows), devices, meter), trace))
