"""`fertjax.cohort`: inputs in; the tables, figures and report of Lerch's (2020) method out."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from fertjax.cohorts.checks import MEAN_AGES, outside_check, read_outside
from fertjax.cohorts.inputs import read_samples
from fertjax.cohorts.settings import Settings
from fertjax.data.histograms import is_synthetic
from fertjax.data.inputs import Inputs
from fertjax.data.places import population_names
from fertjax.data.quality import check_quality
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions, as_list, sort_options
from fertjax.data.tables import TableOptions
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.cohort.answer import answer_of, populations_of
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import InputError, collect_warnings
from fertjax.runtime.options import real_number
from fertjax.runtime.provenance import describe_run
from fertjax.runtime.results import ResultWithFigures, save_if_asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CohortResult(ShowsAnswer, ResultWithFigures):
    """Each table is named as its CSV file, and `run` is `run.json`. docs/cohort.md has the columns."""

    ppr: pd.DataFrame
    contributions: pd.DataFrame
    cohorts: pd.DataFrame
    patterns: pd.DataFrame
    survey_ppr: pd.DataFrame
    projection_check: pd.DataFrame
    outside_check: pd.DataFrame
    run: dict[str, Any]
    differences: pd.DataFrame
    quality: pd.DataFrame
    quality_series: pd.DataFrame

    def answer(self) -> Answer:
        return answer_of(self._tables(), self.run)

    def plot(self, population: str | None = None) -> "Figure":
        """A matplotlib figure of fertility by cohort and of its fall: of all, or of one population."""
        return populations_of(self._tables(), self.run).figure(population, self.run)

    def _write_report(self, stage: Path, figures: bool) -> None:
        from fertjax.cohorts.reference import reference_transition
        from fertjax.report.cohort.page import write_report

        reference = reference_transition(self.run["settings"]["order"])
        write_report(self._tables(), reference, self.run, stage, figures)


@command("inputs", "outside")
def cohort(
    inputs: Inputs,
    out: Folder | None = None,
    *,
    seed: int = 0,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    non_migrants: bool = False,
    replicates: int = 500,
    order: str = "upward",
    outside: str | os.PathLike[str] | pd.DataFrame | None = None,
    mean_age: float | None = None,
    figures: bool = False,
    device: str | None = None,
    progress: bool = True,
    **options: Any,
) -> CohortResult:
    """Find at which parity cohort fertility began to fall, and how the fall spread (Lerch 2020).

    `inputs` are survey files, histograms with a cohort, or tables of progression ratios. `outside` is another
    series of total fertility, to compare with. `device` is `cpu` or `gpu`; by default a GPU if JAX sees one.
    `options` are the method's open choices (`span`, `complete_from`, `min_women`, `min_decline`, `upper`,
    `child_survival`, `weights`), and those that say how files are read, as for `tabulate`. Returns a
    `CohortResult`, which is saved only if `out` names a folder.
    """
    chosen = {"seed": seed, "non_migrants": non_migrants, "replicates": replicates, "order": order}
    settings, survey_options, table_options = sort_options(
        options | chosen | {"where": where}, Settings, SurveyOptions, TableOptions
    )
    selection = Selection.parse(where, by)
    _check(selection, settings, outside, mean_age)
    began = time.perf_counter()
    # The matrix products are many and small: on a busy machine, threads would mostly wait for each other.
    with collect_warnings() as messages, threadpool_limits(1, user_api="blas"):
        series, source = (None, None) if outside is None else read_outside(outside, table_options, mean_age)
        samples, sources, surveys = read_samples(inputs, selection, settings, survey_options, table_options)
        quality = check_quality(surveys, settings.weights == "survey")
        read = time.perf_counter()
        # Only now, so that bad input is refused without waiting for JAX.
        from fertjax.cohorts.analysis import analyse, cv_and_main_parities
        from fertjax.inference.hardware import Hardware

        hardware = Hardware.choose(device).first_device()
        places = population_names(
            (one.population.with_country for one in samples), (one.name for one in sources)
        )
        tables = analyse(samples, settings, hardware, places)
        check = outside_check(tables.cohorts, series)
    given = {name: value for name, value in options.items() if value is not None}
    run = describe_run(
        "cohort",
        asdict(settings) | {"by": selection.by, "where": as_list(where), "mean_age": mean_age} | given,
        [*sources, *filter(None, [source])],
        seed=seed,
        synthetic=is_synthetic(tables.patterns) or "provenance" in check,
        places=places,
        devices=hardware.describe(),
        cv_and_parities_60=cv_and_main_parities(tables.cohorts),
        warnings=messages,
        timings={"reading": round(read - began, 2), "analysis": round(time.perf_counter() - read, 2)},
    )
    result = CohortResult(**tables._asdict(), **quality._asdict(), outside_check=check, run=run)
    return save_if_asked(result, out, figures=figures)


def _check(selection: Selection, settings: Settings, outside: Any, mean_age: float | None) -> None:
    if "age" in selection.columns:
        raise InputError("--by and --where cannot take age, as the method compares the age groups")
    if settings.non_migrants and "migration" in selection.columns:
        raise InputError("--non-migrants adds its own groups; leave out migration from --by and --where")
    if not isinstance(outside, str | os.PathLike | pd.DataFrame | None):
        raise InputError(f"--outside takes a path or a DataFrame, not {type(outside).__name__}")
    if mean_age is not None:
        real_number("mean-age", mean_age, *MEAN_AGES)
