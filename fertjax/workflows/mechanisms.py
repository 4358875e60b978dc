"""`fertjax.mechanisms`: birth histories in; the children that each mechanism accounts for out."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from fertjax.data.histograms import PROVENANCE, is_synthetic
from fertjax.data.inputs import Inputs, gather_surveys, raise_or_skip_faults
from fertjax.data.places import population_names
from fertjax.data.populations import Population, pool_surveys
from fertjax.data.quality import check_quality
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions, TabulationOptions, as_list, sort_options
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.mechanisms.answer import answer_of, populations_of
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import InputError, collect_warnings, listed, warn
from fertjax.runtime.provenance import describe_run
from fertjax.runtime.results import ResultWithFigures, save_if_asked
from fertjax.survival.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESERVED_COLUMNS = {
    *(
        "age",
        "parity",
        "population",
        "country",
        "start",
        "end",
        "year",
        "mechanism",
        "children",
        "status",
        "note",
    ),
    *("targets", "curtailment", "highest_target", "fertility", "stop", "at_target", "parameter", "estimate"),
    *("measure", "first_year", "last_year", "observed", "fitted", "missed", "search", "converged"),
    *("log_likelihood", "first_births", "stopping", "spacing", "postponement", PROVENANCE),
}


@dataclass(frozen=True, eq=False, repr=False)
class Mechanisms(ShowsAnswer, ResultWithFigures):
    """Each table is named as its CSV file, and `run` is what `run.json` holds. See docs/mechanisms.md."""

    attribution: pd.DataFrame
    separable: pd.DataFrame
    paths: pd.DataFrame
    fertility: pd.DataFrame
    stopping_split: pd.DataFrame
    stopping_by_parity: pd.DataFrame
    behaviour: pd.DataFrame
    checks: pd.DataFrame
    optima: pd.DataFrame
    quality: pd.DataFrame
    quality_series: pd.DataFrame
    run: dict[str, Any]

    def answer(self) -> Answer:
        return answer_of(self._tables(), self.run)

    def plot(self, population: str | None = None) -> "Figure":
        """A matplotlib figure of one population's fall as a stack of its causes; or of all their trends."""
        from fertjax.report.mechanisms.figures import causes_figure

        populations = populations_of(self._tables(), self.run)
        name = populations.names[0] if population is None and len(populations.names) == 1 else population
        if name is not None and len((own := populations.rows_of(name, self.run))["fertility"]):
            return causes_figure(own)
        return populations.figure(population, self.run)

    def _write_report(self, stage: Path, figures: bool) -> None:
        from fertjax.report.mechanisms.page import write_report

        write_report(self._tables(), self.run, stage, figures)


@command("surveys")
def mechanisms(
    surveys: Inputs,
    out: Folder | None = None,
    *,
    start: int | None = None,
    end: int | None = None,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    weights: str = "survey",
    seed: int = 0,
    figures: bool = False,
    device: str | None = None,
    tile: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Mechanisms:
    """Split each population's fall in fertility among first births, stopping, spacing and postponement.

    This is fertjax's own model, and has not been peer-reviewed: read its limits in docs/mechanisms.md.
    The surveys of a country are pooled. `start` and `end` are the years to compare; by default about 18
    years before the first survey, and 3 before the last. Nothing is written or drawn unless `out` names a
    folder. `options` say how the files are read, as for `tabulate`.

    Returns a `Mechanisms`, with a table for each CSV file.
    """
    (reading,) = sort_options(options, SurveyOptions)
    settings, selection = Settings(start, end, seed), Selection.parse(where, by)
    weighted = TabulationOptions(weights=weights).weights != "none"
    if taken := [
        name for name in selection.by if name.removesuffix("_lo").removesuffix("_hi") in _RESERVED_COLUMNS
    ]:
        raise InputError(f"--by cannot be {taken[0]}, which the model or its results already use")
    if "parity" in selection.columns:
        raise InputError("--where cannot take parity, since choosing women by it would decide the result")
    began = time.perf_counter()
    with collect_warnings() as messages:
        records, faults = gather_surveys(surveys, reading, selection.columns)
        populations, unusable = pool_surveys(records, selection, weighted)
        raise_or_skip_faults([*faults, *unusable], any_good=bool(populations), skip_bad=reading.skip_bad)
        used = dict.fromkeys(sample.survey for population in populations for sample in population.samples)
        quality = check_quality(list(used), weighted)
        read_at = time.perf_counter()
        # Only now, so that bad input is refused without waiting for JAX.
        from fertjax.inference.hardware import Hardware
        from fertjax.survival.estimation import estimate

        hardware = Hardware.choose(device, tile).first_device()
        # The matrices are small, and idle BLAS threads would spin on the cores that JAX needs.
        with threadpool_limits(1, user_api="blas"):
            tables = estimate(populations, settings, hardware, progress).tables
        notes = {population.name: _note(population, quality.quality) for population in populations}
        tables["attribution"]["note"] = tables["attribution"]["population"].map(notes)
    sources = dict.fromkeys(source for record in records for source in record.sources)
    run = describe_run(
        "mechanisms",
        {"start": start, "end": end, "weights": weights, "by": selection.by, "where": as_list(where)}
        | options,
        sources,
        seed=seed,
        synthetic=is_synthetic(tables["attribution"]),
        surveys=list(dict.fromkeys(survey.survey for survey in used)),
        places=population_names(
            ((one.name, one.columns["country"]) for one in populations), (one.name for one in sources)
        ),
        devices=hardware.describe(),
        warnings=messages,
        timings={"reading": round(read_at - began, 2), "estimation": round(time.perf_counter() - read_at, 2)},
    )
    return save_if_asked(Mechanisms(**tables, **quality._asdict(), run=run), out, figures=figures)


def _note(population: Population, quality: pd.DataFrame) -> str | None:
    """What may bend the trends, whether or not the model fits. The faults of quality have been warned of."""
    surveys, notes = [sample.survey.survey for sample in population.samples], []
    if len(surveys) == 1:
        notes.append("it has one survey, so its trends rest on recall, and its early years on young women")
        warn(f"{population.title}: {notes[-1]}")
    if flagged := quality["survey"][quality["flagged"] & quality["survey"].isin(surveys)].unique().tolist():
        notes.append(f"faults in the dates or ages of {listed(flagged, most=3)} may pass for a change")
    return "; ".join(notes) or None
