"""A series of simulated surveys, in memory or in a folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from string import ascii_uppercase, digits
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fertjax import __version__
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.receipt import counted
from fertjax.data.survey_options import whole_range
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.charts import chart_of
from fertjax.runtime.command import command
from fertjax.runtime.destination import folder_path
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.folders import staged
from fertjax.runtime.options import is_whole_number, whole_number
from fertjax.runtime.output import write_csv
from fertjax.runtime.progress import with_progress
from fertjax.simulation.attribution import true_attribution
from fertjax.simulation.recode import STRATA, survey_frame, write_stata
from fertjax.simulation.scenarios import settings_of
from fertjax.simulation.settings import Settings
from fertjax.simulation.truth import YEARS_BEFORE, true_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIRST_YEAR, LAST_YEAR = 1985, 2015
MAX_SURVEY_WOMEN, MAX_TRUTH_WOMEN = 2_000_000, 100_000_000
COUNTRIES = (*(f"X{letter}" for letter in ascii_uppercase), *(a + b for a in ascii_uppercase for b in digits))
"""No DHS country has such a code, so no reader will shift its calendar."""


@dataclass(frozen=True, repr=False)
class Simulation(ShowsAnswer):
    """Iterating gives each survey as a DataFrame in DHS form, so this can stand wherever survey files can.

    A survey is drawn when it is asked for, from a stream of its own, and is the same each time.
    """

    settings: Settings
    years: tuple[int, ...]
    populations: tuple[str, ...]
    women: int
    ages: tuple[int, int]
    truth_women: int
    seed: int

    def survey(self, population: str, year: int) -> pd.DataFrame:
        """One survey of the series."""
        if population not in self.populations or year not in self.years:
            raise InputError(
                f"there is no survey of {population} in {year}; the populations are "
                f"{listed(self.populations)}, and the years {listed(self.years)}"
            )
        random = np.random.default_rng([year, self.populations.index(population), self.seed])
        return survey_frame(self.settings, population, year, self.women, self.ages, random)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self.survey(population, year) for population in self.populations for year in self.years)

    def __len__(self) -> int:
        return len(self.populations) * len(self.years)

    def answer(self) -> Answer:
        surveys = counted(len(self), "synthetic survey")
        title = f"Simulation: {surveys} of {self.women:,} women, {listed(self.years)}"
        if "truth" not in vars(self):  # Counting it takes seconds.
            return Answer(title, [])
        parts = self.truth["attribution"]
        table = parts[["mechanism"]].assign(children=parts["children"].map("{:z.2f}".format))
        dates = f"{parts['start'].iloc[0]} to {parts['end'].iloc[0]}"
        return Answer(title, [f"The true fall from {dates}, in children per woman, and its parts:", table])

    def plot(self) -> "Figure":
        """A matplotlib figure of the true fertility and birth intervals."""
        from fertjax.report.chart_figure import figure_of

        periods, cohorts = self.truth["periods"], self.truth["cohorts"]
        periods = periods.assign(year=periods["start"] + 2.5)
        charts = [
            chart_of("Total fertility rate", "Year", periods, "year", "tfr", "residence"),
            chart_of(
                "Completed fertility", "Birth cohort", cohorts, "cohort", "total_fertility", "residence"
            ),
            chart_of(
                "Median birth interval, months", "Year", periods, "year", "median_interval", "residence"
            ),
        ]
        return figure_of(charts, "The true values", synthetic=True)

    @cached_property
    def truth(self) -> dict[str, pd.DataFrame]:
        """The tables `cohorts`, `ppr`, `periods`, `periods_by_parity`, `rates` and `attribution`."""
        random = np.random.default_rng([0, 0, self.seed])
        tables = true_tables(self.settings, self.years, self.truth_women, random)
        return tables | {"attribution": self.attribution(self.years[0] - YEARS_BEFORE, self.years[-1])}

    def attribution(self, start: int, end: int) -> pd.DataFrame:
        """The children per woman that each mechanism takes away, from one year's conditions to another's."""
        start, end = whole_number("start", start, 1800, 2200), whole_number("end", end, 1800, 2200)
        random = np.random.default_rng([1, 0, self.seed])
        return true_attribution(self.settings, start, end, self.truth_women, random)


@command("scenario", uses_jax=False)
def simulate(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    women: int = 5_000,
    surveys: int | Sequence[int] = 7,
    populations: int = 1,
    ages: str = "15-49",
    truth_women: int = 500_000,
    progress: bool = True,
) -> Simulation:
    """Simulate surveys of birth histories, and write them with their true values if `out` names a folder.

    `scenario` is a name such as stopping or realistic-limiting; or settings, in a mapping or a TOML or
    JSON file. `surveys` is their years, or a number of them to spread from 1985 to 2015. The
    `populations` are independent replicates with the same true values, which are counted in a separate
    population of `truth_women`. Returns the series, whose surveys are drawn on demand.
    """
    low, high = whole_range("ages", str(ages), 64, "15-49")
    if low < 15:
        raise InputError(f"--ages starts at 15 or later, not at {low}")
    simulation = Simulation(
        settings=settings_of(scenario),
        years=_years(surveys),
        populations=COUNTRIES[: whole_number("populations", populations, 1, len(COUNTRIES))],
        women=whole_number("women", women, 2 * STRATA, MAX_SURVEY_WOMEN),
        ages=(low, high),
        truth_women=whole_number("truth-women", truth_women, 10_000, MAX_TRUTH_WOMEN),
        seed=whole_number("seed", seed, 0, 2**64 - 1),
    )
    if out is not None:
        _write(simulation, folder_path(out))
    return simulation


def _years(surveys: Any) -> tuple[int, ...]:
    most = LAST_YEAR - FIRST_YEAR + 1
    if is_whole_number(surveys, 1, most):
        return tuple(np.linspace(LAST_YEAR, FIRST_YEAR, int(surveys)).round().astype(int)[::-1].tolist())
    years = list(surveys) if isinstance(surveys, Sequence | np.ndarray) else [surveys]
    if not years or not all(is_whole_number(year, 1965, 2100) for year in years):
        raise InputError(
            f"--surveys takes a number up to {most}, or years from 1965 to 2100; not {surveys!r}"
        )
    return tuple(sorted(set(map(int, years))))


def _write(simulation: Simulation, folder: Path) -> None:
    record = {PROVENANCE: SYNTHETIC, "format": 1, "fertjax": __version__, **vars(simulation)}
    settings = asdict(simulation.settings)
    for name, trend in settings.items():
        if isinstance(trend, Mapping):
            settings[name] = {str(int(year)): share for year, share in trend.items()}
    with staged(folder, "simulate", record | {"settings": settings}) as stage:
        surveys = product(simulation.populations, simulation.years)
        for population, year in with_progress("drew survey", surveys, len(simulation)):
            write_stata(simulation.survey(population, year), stage / f"{population}IR{year}.dta")
        for name, table in simulation.truth.items():
            write_csv(table, stage / f"true_{name}.csv")
        written = {path.name for path in stage.iterdir()}
    if leftovers := sorted({path.name for path in folder.glob("*.dta")} - written):
        warn(f"{folder}: it also holds {listed(leftovers)}, which the true values do not describe")
