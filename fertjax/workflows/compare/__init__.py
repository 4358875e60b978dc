"""`fertjax.compare`: every method on the same surveys, with their verdicts side by side."""

import re
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fertjax.data.histograms import PROVENANCE, is_synthetic
from fertjax.data.inputs import Inputs
from fertjax.data.quality import check_quality
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions, TabulationOptions, as_list, option_names, sort_options
from fertjax.data.tables import TableOptions
from fertjax.mixture.study.decomposition import MIN_DECLINE
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.compare.answer import answer_of, populations_of
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import FertjaxWarning, InputError, collect_warnings, hold_warnings, listed, warn
from fertjax.runtime.options import check_choice, real_number, whole_number
from fertjax.runtime.progress import with_progress
from fertjax.runtime.provenance import describe_run
from fertjax.runtime.results import Result, save_if_asked
from fertjax.workflows.compare import verdicts
from fertjax.workflows.compare.inputs import ComparisonData, read_data
from fertjax.workflows.compare.methods import COMPLETE_FROM, MEAN_AGE, METHODS, MethodOutput, no_verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT_COLUMNS = ("verdict", "label", "mechanisms", "agreement", "differs_from", "time", "note")
COMPARISON = (
    *("population", "method", "verdict", "probability", "label", "mechanisms", "agreement", "differs_from"),
    *("time", "start", "end", "start_year", "end_year", *verdicts.Fall._fields),
    *verdicts.PROBABILITIES.values(),
    *("stopping_symmetric_share", "stopping_symmetric_share_lo", "stopping_symmetric_share_hi"),
    *("surveys", "note", "stopping_symmetric_share_cmp"),
    *verdicts.PART_COLUMNS,
)
TRENDS = (
    *("population", "method", "time", "date", "year", "fertility", "fertility_lo", "fertility_hi"),
    *("survey", "q_ps", "q_ps_lo", "q_ps_hi"),
)
_RESERVED_COLUMNS = {*COMPARISON, *TRENDS, PROVENANCE, "age", "parity", "count", "cohort", "world_region"}
OWN_COMMANDS = {"mixture": "study", "cohort": "cohort", "period": "period", "mechanisms": "mechanisms"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ShowsAnswer, Result):
    """Each table is named as its CSV file, and `run` is `run.json`. docs/compare.md has the columns."""

    comparison: pd.DataFrame
    trends: pd.DataFrame
    run: dict[str, Any]
    quality: pd.DataFrame
    quality_series: pd.DataFrame
    _of_mechanisms: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def answer(self) -> Answer:
        return answer_of(self._tables(), self.run)

    def plot(self, population: str | None = None) -> "Figure":
        """A matplotlib figure of what each method sees: in one population, with its verdicts; or in all."""
        from fertjax.report.compare_figures import comparison_figure

        populations = populations_of(self._tables(), self.run)
        name = populations.names[0] if population is None and len(populations.names) == 1 else population
        if name is not None and len((own := populations.rows_of(name, self.run))["trends"]):
            return comparison_figure(own["comparison"], own["trends"])
        return populations.figure(population, self.run)

    def _write_files(self, stage: Path) -> None:
        """Write the tables, `run.json` and `report.html`."""
        from fertjax.report.compare.page import comparison_page

        super()._write_files(stage)
        comparison_page(self._tables(), self.run, self._of_mechanisms).save(stage)


@command("inputs")
def compare(
    inputs: Inputs,
    out: Folder | None = None,
    *,
    seed: int = 0,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    weights: str | None = None,
    ages: str | None = None,
    min_decline: float = MIN_DECLINE,
    device: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Ask three published methods and fertjax's own model whether fertility fell by stopping at a target.

    `inputs` are survey files or histogram tables. A method that they cannot support gets a row that says
    what it needs. `ages` are those of the mixture's histograms, 45-49 by default. `min_decline` is the
    smallest fall, in children, that gets a mechanism. `options` say how files are read, as for `fit`.
    Returns a `Comparison`, which is saved only if `out` names a folder.
    """
    whole_number("seed", seed, 0, 2**63 - 1)
    real_number("min-decline", min_decline, 0, 10)
    survey_options, table_options = sort_options(options | {"where": where}, SurveyOptions, TableOptions)
    tabulation = TabulationOptions(ages, by, where, weights)
    selection = _checked_selection(tabulation)
    check_choice("device", device, (None, "cpu", "gpu"))
    timings = {}
    began = time.perf_counter()
    with collect_warnings() as messages:
        with collect_warnings() as reader_warnings:
            data = read_data(inputs, survey_options, tabulation, table_options)
            quality = check_quality(data.surveys, weighted=weights != "none")
        timings["reading"] = round(time.perf_counter() - began, 2)
        from fertjax.inference.hardware import Hardware

        Hardware.choose(device)  # A method's own refusal of it would look like a lack of data.
        outputs = {}
        held: dict[str, list[Warning]] = {}
        for method in with_progress("ran method", METHODS, len(METHODS)):
            began = time.perf_counter()
            with hold_warnings() as held[method]:
                outputs[method] = _run_method(method, data, seed, min_decline, device, reader_warnings)
            timings[method] = round(time.perf_counter() - began, 2)
        _warn_once_with_methods(held)
        comparison = _comparison(outputs, data, quality.quality)
        _warn_of_blanks(comparison.replace({"population": dict(data.places)}))
    chosen = {
        "by": selection.by,
        "where": as_list(where),
        "weights": weights or "survey",
        "ages": ages or "45-49",
    }
    run = describe_run(
        "compare",
        chosen | {"min_decline": min_decline, "mean_age": MEAN_AGE} | options,
        data.sources,
        seed=seed,
        synthetic=is_synthetic(comparison),
        places=data.places,
        warnings=messages,
        timings=timings,
    )
    trends = pd.concat([outputs[name].trends.assign(method=name) for name in METHODS], ignore_index=True)
    trends = _standard_columns(trends, TRENDS, data)
    return save_if_asked(Comparison(comparison, trends, run, *quality, outputs["mechanisms"].tables), out)


def _checked_selection(tabulation: TabulationOptions) -> Selection:
    """Refuse here what a method would refuse, or its refusal would look like a lack of data."""
    selection = Selection.parse(tabulation.where, tabulation.by)
    if taken := [name for name in selection.by if name in _RESERVED_COLUMNS]:
        raise InputError(f"--by cannot be {taken[0]}, which the methods or their results already use")
    if "age" in selection.columns:
        raise InputError("--where cannot take age, as each method chooses its own ages")
    if len(tabulation.age_ranges()) > 1:
        raise InputError("--ages takes one range here, as the mixture compares women of the same age")
    if any(low < COMPLETE_FROM for low, _ in tabulation.age_ranges()):
        raise InputError(
            f"--ages starts at {COMPLETE_FROM} or later here, as the mixture needs completed families"
        )
    return selection


def _run_method(
    method: str,
    data: ComparisonData,
    seed: int,
    min_decline: float,
    device: str | None,
    reader_warnings: Sequence[str],
) -> MethodOutput:
    with _naming_the_command(OWN_COMMANDS[method]):
        # A record repeats its reader's notes to each method that takes it.
        for message in reader_warnings:
            warnings.filterwarnings("ignore", re.escape(message), FertjaxWarning)
        try:
            return METHODS[method](data, seed, min_decline, device)
        except InputError as error:
            warn(str(error))
            return MethodOutput({}, pd.DataFrame())


def _warn_once_with_methods(held: Mapping[str, list[Warning]]) -> None:
    """Methods that read the same file give the same warnings of it."""
    methods_of: dict[str, list[str]] = {}
    for method, given in held.items():
        for warning in given:
            if isinstance(warning, FertjaxWarning):
                methods_of.setdefault(str(warning), []).append(method)
            else:
                warnings.warn(warning, stacklevel=1)
    for message, methods in methods_of.items():
        warn(f"{' and '.join(methods)} method{'s' if len(methods) > 1 else ''}: {message}")


@contextmanager
def _naming_the_command(name: str) -> Iterator[None]:
    """A method's warning may advise a flag that only its own command has."""
    own = {*signature(compare).parameters, *option_names(SurveyOptions), *option_names(TableOptions)}
    try:
        with hold_warnings() as held:
            yield
    finally:
        for warning in held:
            flags = dict.fromkeys(re.findall(r"(?<!\S)--([a-z][a-z-]+)", str(warning)))
            if foreign := [f"--{flag}" for flag in flags if flag.replace("-", "_") not in own]:
                warning = FertjaxWarning(f"{warning} (for {listed(foreign)}, run `fertjax {name}`)")
            warnings.warn(warning, stacklevel=1)


def _comparison(
    outputs: Mapping[str, MethodOutput], data: ComparisonData, quality: pd.DataFrame
) -> pd.DataFrame:
    displaced = set(quality["survey"][quality["flagged"] & (quality["measure"] == "displacement")])
    rows = []
    for name, given in data.members.items():
        by_method = {method: outputs[method].rows.get(name) or no_verdict(method) for method in METHODS}
        agreement = verdicts.agreement({method: row.get("verdict") for method, row in by_method.items()})
        for method, row in by_method.items():
            if (used := row.get("surveys", given)) < given:
                row = verdicts.with_notes(row, f"uses {used} of the {given} surveys and histograms")
            elif row.get("surveys") == 1:
                row = verdicts.with_notes(row, "rests on one survey, so on recall and on unfinished families")
            doubtful = [survey for survey in data.surveys_of.get(name, ()) if survey in displaced]
            if doubtful and method != "mixture" and row.get("decline", 0) > 0:
                row = verdicts.with_notes(
                    row, f"displaced births in {listed(doubtful, most=3)} may add to the fall"
                )
            rows.append({"population": name, "method": method} | row | agreement[method])
    table = _standard_columns(pd.DataFrame(rows), COMPARISON, data)
    return table.astype(dict.fromkeys(_TEXT_COLUMNS, object) | {"surveys": "Int64"})


def _warn_of_blanks(comparison: pd.DataFrame) -> None:
    blank = comparison[comparison["verdict"].isna()]
    held: dict[str, list[Warning]] = {method: [] for method in METHODS}
    for (method, need), rows in blank.groupby(["method", blank["note"].str.split(";").str[0]], sort=False):
        held[str(method)].append(
            FertjaxWarning(f"no verdict for {listed(rows['population'].tolist())}: {need}")
        )
    _warn_once_with_methods(held)


def _standard_columns(table: pd.DataFrame, columns: Sequence[str], data: ComparisonData) -> pd.DataFrame:
    """The same columns whichever methods ran, with the `--by` columns after the population and the method."""
    table = table.reindex(columns=list(columns))
    for name in table.columns.intersection(["start", "end", "date", "start_year", "end_year", "year"]):
        # A date is as the input gave it; a year of childbearing is only nominal.
        values = table[name].astype(float) // 1 if name.endswith("year") else table[name].astype(float)
        table[name] = values.astype("Int64") if (values.dropna() % 1 == 0).all() else values
    labels = data.populations.reindex(table["population"]).reset_index(drop=True)
    return pd.concat([table.iloc[:, :2], labels, table.iloc[:, 2:]], axis=1)
