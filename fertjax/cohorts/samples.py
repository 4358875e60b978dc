"""The record of what one survey, histogram or table says about some cohorts of one population."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.data.histograms import CLOSED, MAX_PARITY
from fertjax.data.histories import CLASSES
from fertjax.runtime.errors import InputError

TOP = 6
"""A cohort's factors are its ratios from parities 0 to 5, and at this index the mean of the class 6+."""
FACTORS = TOP + 1
UNCAPPED = MAX_PARITY + 1
UNNAMED = "all"
MOST_POPULATIONS = 2_000


class PopulationName(NamedTuple):
    """A country or the like, and the labels of a group within it."""

    area: str
    labels: tuple[tuple[str, str], ...] = ()
    is_country: bool = True
    """Not so an area from a column `population`, where CA may be California."""

    @property
    def name(self) -> str:
        """As the tables give it, such as "KE urban"."""
        return " ".join([self.area, *(label for _, label in self.labels)])

    @property
    def with_country(self) -> tuple[str, str | None]:
        """Its name, and its country if the area is one."""
        return self.name, self.area if self.is_country else None


class CohortSample(NamedTuple):
    """Draw 0 of `values` is the estimate, and any others are bootstrap replicates. NaN marks no value.

    `women` is each value's sample size, and infinite where a table does not say. `cap` is the top code of
    parity in the mean. `non_migrants_of` names the population whose non-migrants these are.
    """

    population: PopulationName
    survey: str
    year: float
    cohort: Float[np.ndarray, " point"]
    ages: tuple[str, ...]
    projected: Bool[np.ndarray, " point"]
    values: Float[np.ndarray, "draw point factor"]
    women: Float[np.ndarray, "point factor"]
    source: str
    cap: int = UNCAPPED
    synthetic: bool = False
    universe: str | None = None
    non_migrants_of: str | None = None


def survey_rng(seed: int, name: str) -> np.random.Generator:
    """A survey's own random numbers, so that its intervals do not depend on the other inputs."""
    return np.random.default_rng([crc32(name.encode(errors="replace")), seed])


def check_population_count(count: int) -> None:
    """Refuse more populations than one run can hold."""
    if count > MOST_POPULATIONS:
        raise InputError(f"there are {count:,} populations, past the limit of {MOST_POPULATIONS:,}")


def common_caps(tops: Iterable[tuple[str, int]]) -> Mapping[str, int]:
    """The lowest open class above 6 in each area.

    Every sample of the area is cut there, or a change of top code would pass for a change of fertility.
    """
    caps: dict[str, int] = {}
    for area, top in tops:
        if top == CLOSED or top > TOP:
            caps[area] = min(caps.get(area, UNCAPPED), UNCAPPED if top == CLOSED else top)
    return caps


def populations_of(table: pd.DataFrame, by: Iterable[str]) -> list[PopulationName]:
    """For each row of a table: its `population`, or else its `country`, and its group.

    Without a `population` column, a standard trait that varies within an area splits it by default, as
    the urban and the rural ratios of a cohort are not two estimates of one number.
    """
    text = table.astype(object).where(table.notna(), "").astype(str)
    area_column = next((name for name in ("population", "country") if name in text), None)
    areas = (text[area_column] if area_column else pd.Series("", text.index)).replace("", UNNAMED)
    traits = [] if area_column == "population" else [name for name in (*CLASSES, "region") if name in text]
    varying = [name for name in traits if text[name].groupby(areas).nunique().max() > 1]
    names = [name for name in dict.fromkeys([*by, *varying]) if name != area_column]
    return [
        PopulationName(
            area,
            tuple((name, label) for name, label in zip(names, labels, strict=True) if label),
            area_column == "country",
        )
        for area, labels in zip(areas, text[names].to_numpy().tolist(), strict=True)
    ]
