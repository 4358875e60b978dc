"""`fertjax.period`: surveys in; the tables, figures and report of Timæus and Moultrie's (2020) method out."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from fertjax.data.histograms import is_synthetic
from fertjax.data.inputs import Inputs, gather_surveys, raise_or_skip_faults
from fertjax.data.places import population_names
from fertjax.data.quality import check_quality
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions, TabulationOptions, as_list, sort_options
from fertjax.periods.populations import Population, merge_surveys
from fertjax.periods.regions import with_regions, world_region
from fertjax.periods.settings import CLOSURE, MIN_DECLINE, Settings
from fertjax.periods.tables import REGIONS, UN_TFR, TableInput, read_table
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.period.answer import answer_of, populations_of
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import InputError, collect_warnings, hold_warnings, warn
from fertjax.runtime.provenance import Source, describe_run
from fertjax.runtime.results import ResultWithFigures, save_if_asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fertjax.inference.hardware import Hardware


@dataclass(frozen=True, eq=False, repr=False)
class PeriodResult(ShowsAnswer, ResultWithFigures):
    """Each table is named as its CSV file, and `run` is what `run.json` holds. See docs/period.md."""

    indicators: pd.DataFrame
    indicators_by_parity: pd.DataFrame
    rates_by_duration: pd.DataFrame
    pathways: pd.DataFrame
    want_no_more: pd.DataFrame
    coefficients: pd.DataFrame
    notes: pd.DataFrame
    run: dict[str, Any]
    pathways_to_four: pd.DataFrame
    differences: pd.DataFrame
    quality: pd.DataFrame
    quality_series: pd.DataFrame

    def answer(self) -> Answer:
        return answer_of(self._tables(), self.run)

    def plot(self, population: str | None = None) -> "Figure":
        """A matplotlib figure of fertility, progression and birth intervals: of all, or of one population."""
        return populations_of(self._tables(), self.run).figure(population, self.run)

    def _write_report(self, stage: Path, figures: bool) -> None:
        from fertjax.report.period.page import write_report

        write_report(self._tables(), self.run, stage, figures)


@command("surveys", "un_tfr", "regions")
def period(
    surveys: Inputs,
    out: Folder | None = None,
    *,
    seed: int = 0,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    weights: str = "survey",
    paper: bool = False,
    paper_model: bool = False,
    closure: int = CLOSURE,
    refit: bool = False,
    un_tfr: TableInput | None = None,
    regions: TableInput | None = None,
    figures: bool = False,
    min_decline: float = MIN_DECLINE,
    device: str | None = None,
    progress: bool = True,
    **options: Any,
) -> PeriodResult:
    """Estimate parity progression and birth intervals by period, and name each population's pathway.

    The surveys of a country are pooled. Nothing is written or drawn unless `out` names a folder. `closure`
    is the longest birth interval in months. `paper_model` fits the paper's regression instead of the
    extended one, and `paper` also follows the authors' code in its midpoints and twins. `refit` draws the
    two lines of the classification through these populations instead of the paper's. `un_tfr` and `regions`
    are tables for the figures. `min_decline` is the smallest fall in total fertility that gets a pathway.
    `device` is `cpu` or `gpu`; by default a GPU if JAX sees one. `options` say how the files are read, as
    for `tabulate`.

    Returns a `PeriodResult`, with a table for each CSV file.
    """
    (reading,) = sort_options(options, SurveyOptions)
    settings = Settings(paper, closure, refit, seed, paper_model, min_decline)
    selection = Selection.parse(where, by)
    weighted = TabulationOptions(weights=weights).weights != "none"
    if taken := [name for name in selection.by if name in ("age", "parity", "population", "world_region")]:
        raise InputError(f"--by cannot be {taken[0]}, which the method itself tells apart")
    began = time.perf_counter()
    with collect_warnings() as messages:
        un_input = None if un_tfr is None else read_table(un_tfr, UN_TFR, "un_tfr")
        region_input = None if regions is None else read_table(regions, REGIONS, "regions")
        records, faults = gather_surveys(surveys, reading, selection.columns)
        populations, unusable = merge_surveys(records, selection, weighted)
        raise_or_skip_faults([*faults, *unusable], any_good=bool(populations), skip_bad=reading.skip_bad)
        codes = reading.country.values() if isinstance(reading.country, Mapping) else [reading.country or ""]
        for population in populations:
            population.columns["world_region"] = world_region(population, codes)
        used = dict.fromkeys(sample.survey for population in populations for sample in population.samples)
        quality = check_quality(list(used), weighted)
        read_at = time.perf_counter()
        # Only now, so that bad input is refused without waiting for JAX.
        from fertjax.inference.hardware import Hardware
        from fertjax.periods.estimation import estimate

        hardware = Hardware.choose(device).first_device()
        # The matrices are small, and idle BLAS threads would spin on the cores that JAX needs.
        with threadpool_limits(1, user_api="blas"):
            tables, lines = estimate(populations, settings, quality.quality, hardware)
            if paper:
                _warn_of_paper(tables, populations, settings, quality.quality, hardware)
        if un_input is not None:
            tables["indicators"] = _with_un_tfr(tables["indicators"], *un_input)
        if region_input is not None:
            tables = with_regions(tables, *region_input)
    sources = dict.fromkeys(source for record in records for source in record.sources)
    chosen = {"paper": paper, "paper_model": not settings.extended, "closure": int(closure), "refit": refit}
    run = describe_run(
        "period",
        chosen
        | {"min_decline": min_decline, "weights": weights, "by": selection.by, "where": as_list(where)}
        | options,
        [*sources, *(source for _, source in filter(None, (un_input, region_input)))],
        seed=seed,
        synthetic=is_synthetic(tables["pathways"]),
        surveys=list(dict.fromkeys(survey.survey for survey in used)),
        places=population_names(
            ((one.name, one.columns["country"]) for one in populations), (one.name for one in sources)
        ),
        devices=hardware.describe(),
        lines=lines._asdict(),
        warnings=messages,
        timings={"reading": round(read_at - began, 2), "estimation": round(time.perf_counter() - read_at, 2)},
    )
    return save_if_asked(PeriodResult(**tables, **quality._asdict(), run=run), out, figures=figures)


def _warn_of_paper(
    tables: Mapping[str, pd.DataFrame],
    populations: Sequence[Population],
    settings: Settings,
    quality: pd.DataFrame,
    hardware: "Hardware",
) -> None:
    """Fit the default too, to say what the authors' midpoints do to these data."""
    from fertjax.periods.differences import paper_against_default
    from fertjax.periods.estimation import estimate

    try:
        with hold_warnings():
            default, _ = estimate(
                populations, replace(settings, paper=False, paper_model=False), quality, hardware
            )
        gap = paper_against_default(tables, default)
    except InputError:
        gap = "the default gives no result"
    warn(
        f"--paper differs from the default on these data: {gap}. Its estimates depend on the distance from "
        "1987, so use it to see what the authors' code does, and the default for findings"
    )


def _with_un_tfr(indicators: pd.DataFrame, un_table: pd.DataFrame, source: Source) -> pd.DataFrame:
    keys = ["population", "period_start"]
    matched = indicators[keys].merge(un_table[[*keys, "un_tfr"]], how="left")["un_tfr"]
    if lacking := int(matched.isna().sum()):
        warn(f"{source.name}: it has no un_tfr for {lacking} of the {len(matched)} periods of the results")
    return indicators.assign(un_tfr=matched)
