"""Read every kind of input that a cohort analysis takes, into samples of ratios."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fertjax.cohorts.cohort_tables import RATIO_ROLES, CohortTable
from fertjax.cohorts.histograms import histogram_populations, histogram_samples
from fertjax.cohorts.ratio_tables import find_ratio_table, table_samples
from fertjax.cohorts.samples import TOP, CohortSample, common_caps
from fertjax.cohorts.settings import Settings
from fertjax.cohorts.surveys import survey_samples
from fertjax.data.histograms import Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.idle_options import refuse_idle_options
from fertjax.data.inputs import Inputs, raise_or_skip_faults, split_inputs
from fertjax.data.joining import (
    POPULATION_COLUMNS,
    countries_of_files,
    lacks_population,
    named_by_files,
    warn_of_one_population,
)
from fertjax.data.locate import InputFile
from fertjax.data.receipt import counted, say_what_was_read
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.tables import TableOptions, read_histogram_table
from fertjax.runtime.errors import InputError, listed, record_fault, warn
from fertjax.runtime.progress import with_progress
from fertjax.runtime.provenance import Source

MOST_DRAWS = 10_000_000
"""Of all samples' cohorts times replicates. Each takes 56 bytes."""


def read_samples(
    inputs: Inputs,
    selection: Selection,
    settings: Settings,
    survey_options: SurveyOptions,
    table_options: TableOptions,
) -> tuple[list[CohortSample], list[Source], list[BirthHistories]]:
    """The samples, their sources, and the surveys among those. Every bad input is named first."""
    files, given, faults = split_inputs(inputs, survey_options)
    surveys = _surveys(files, survey_options, selection, faults)
    read: list[Histograms | CohortTable] = []
    for item in given:
        with record_fault(faults):
            read.append(_ratio_table(item, table_options) or histograms_from(item, table_options))
    counts = named_by_files([table for table in read if isinstance(table, Histograms)], survey_options)
    ratios = _with_countries([table for table in read if isinstance(table, CohortTable)], survey_options)
    warn_of_one_population([one.name for table in counts if lacks_population(table) for one in table.sources])
    if (
        ratios
        and not counts
        and (idle := [role for role in table_options.columns if role not in RATIO_ROLES])
    ):
        raise InputError(
            f"--columns {idle[0]} takes no effect on a table of ratios, whose roles are {listed(RATIO_ROLES)}"
        )
    if not faults:
        refuse_idle_options(
            survey_options,
            table_options,
            surveys,
            [*(one for table in counts for one in table.sources), *(table.source for table in ratios)],
        )
    if not all(isinstance(item, BirthHistories | Histograms) for item in (*files, *given)):
        rows = sum(len(table.table.body) for table in ratios)
        say_what_was_read(surveys, counts, [f"{counted(rows, 'row')} of ratios"] if ratios else [])
    histograms = []
    tops: list[tuple[str, int]] = []
    for table in counts:
        with record_fault(faults):
            populations = histogram_populations(table, selection.by)
            histograms.append((table, populations))
            tops += zip([population.area for population in populations], table.top.tolist(), strict=True)
    if len(histograms) > 1:
        Histograms.concatenate([table for table, _ in histograms])  # It refuses one histogram in two files.
    caps = common_caps([*tops, *((survey.area, survey.top) for survey in surveys)])
    _check_size(len(tops), settings)
    samples: list[CohortSample] = []
    sources: list[Source] = []
    used = []
    for survey in with_progress("resampled survey", surveys, len(surveys)):
        with record_fault(faults):
            samples += survey_samples(survey, selection, settings, caps.get(survey.area, TOP))
            sources += survey.sources
            used.append(survey)
        _check_size(len(tops) + 4 * len(samples), settings)
    for table, populations in histograms:
        dated, failed = histogram_samples(table, populations, settings, caps)
        samples += dated
        faults += failed
        if dated:
            sources += table.sources
    for of_ratios in ratios:
        with record_fault(faults):
            samples += table_samples(of_ratios, selection.by)
            sources.append(of_ratios.source)
    raise_or_skip_faults(faults, any_good=bool(samples), skip_bad=survey_options.skip_bad)
    if given and (settings.non_migrants or settings.weights == "none"):
        warn("--non-migrants and --weights apply to survey files only; tables are taken as they stand")
    return samples, list(dict.fromkeys(sources)), used


def _with_countries(tables: list[CohortTable], options: SurveyOptions) -> list[CohortTable]:
    """Tables of ratios that name no population get that of `--country`, or else a file's name that is one."""
    tables = [
        table.in_country(code) if (code := options.country_of(table.source.name)) else table
        for table in tables
    ]
    nameless = [
        k
        for k, table in enumerate(tables)
        if not POPULATION_COLUMNS & set(table.keys) and table.table.sections is None
    ]
    paths = [tables[k].source.name for k in nameless]
    countries = countries_of_files(paths) if len(tables) > 1 else None
    if countries is None:
        warn_of_one_population(paths)
    for k, country in zip(nameless, countries or (), strict=False):
        tables[k] = tables[k].in_country(country)
    return tables


def _surveys(
    files: Sequence[Any], survey_options: SurveyOptions, selection: Selection, faults: list[str]
) -> list[BirthHistories]:
    if not files:
        return []
    from fertjax.data.surveys.reading import read_surveys

    surveys, failed = read_surveys(files, survey_options, selection.columns)
    faults += failed
    if len(surveys) > 1 and (alone := [survey.survey for survey in surveys if not survey.country]):
        warn(f"{listed(alone)}: each names no country, so it is a population by itself; --country joins them")
    return surveys


def histograms_from(item: Any, options: TableOptions) -> Histograms:
    """The histograms of one table from `split_inputs`, restricted by `--where`."""
    if isinstance(item, Histograms):
        return read_histogram_table(item.to_frame(), options) if options.where else item
    return read_histogram_table(item.path if isinstance(item, InputFile) else item, options)


def _ratio_table(item: Any, options: TableOptions) -> CohortTable | None:
    given = item.path if isinstance(item, InputFile) else item
    # A pipe can be read only once, so it is taken for histograms.
    is_pipe = isinstance(given, Path) and not given.is_file()
    return None if is_pipe or isinstance(given, Histograms) else find_ratio_table(given, options)


def _check_size(points: int, settings: Settings) -> None:
    if points * (1 + settings.replicates) > MOST_DRAWS:
        raise InputError(
            f"{points:,} cohorts times {settings.replicates:,} replicates pass the limit of {MOST_DRAWS:,}; "
            "lower --replicates, or give fewer populations at a time"
        )
