"""Read every kind of input that a cohort analysis takes, into samples of ratios."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fertjax.cohorts.cohort_tables import Labelled
from fertjax.cohorts.histograms import histogram_populations, histogram_samples
from fertjax.cohorts.ratio_tables import find_ratio_table, table_samples
from fertjax.cohorts.samples import TOP, Population, Sample, common_caps
from fertjax.cohorts.settings import Settings
from fertjax.cohorts.surveys import place_of, survey_samples
from fertjax.data.histograms import Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.inputs import Inputs, settle, sort_inputs
from fertjax.data.locate import Found
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.tables import TableOptions, read_tables
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

MOST_DRAWS = 10_000_000
"""Of all samples' cohorts times replicates. Each takes 56 bytes."""


def gather(
    inputs: Inputs, selection: Selection, settings: Settings, reading: SurveyOptions, tabling: TableOptions
) -> tuple[list[Sample], list[Source]]:
    """The samples and their sources. Every bad input is named before the run stops or carries on."""
    files, given, faults = sort_inputs(inputs, reading)

    def tried(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except InputError as error:
            faults.append(str(error))
            return None

    surveys = _surveys(files, reading, selection, faults)
    tables = [tried(_table, item, tabling) for item in given]
    counted: list[tuple[Histograms, list[Population]]] = [
        (table, populations)
        for table in tables
        if isinstance(table, Histograms)
        and (populations := tried(histogram_populations, table, selection.by))
    ]
    if len(counted) > 1:
        Histograms.concatenate([table for table, _ in counted])  # It refuses one histogram in two files.
    tops = [
        (own.place, int(top)) for table, all_ in counted for own, top in zip(all_, table.top, strict=True)
    ]
    caps = common_caps([*tops, *((place_of(survey), survey.top) for survey in surveys)])
    _check_size(len(tops), settings)
    samples: list[Sample] = []
    sources: list[Source] = []
    for survey in surveys:
        own = tried(survey_samples, survey, selection, settings, caps.get(place_of(survey), TOP)) or []
        samples += own
        sources += survey.sources if own else ()
        _check_size(len(tops) + 4 * len(samples), settings)
    for table, populations in counted:
        own, failed = histogram_samples(table, populations, settings, caps)
        samples += own
        faults += failed
        sources += table.sources if own else ()
    for table in tables:
        if isinstance(table, Labelled) and (own := tried(table_samples, table, selection.by)):
            samples += own
            sources.append(table.source)
    settle(faults, any_good=bool(samples), skip_bad=reading.skip_bad)
    if given and (settings.non_migrants or settings.weights == "none"):
        warn("--non-migrants and --weights apply to survey files only; tables are taken as they stand")
    return samples, list(dict.fromkeys(sources))


def _surveys(
    files: Sequence[Any], reading: SurveyOptions, selection: Selection, faults: list[str]
) -> list[BirthHistories]:
    if not files:
        return []
    from fertjax.data.surveys.reading import read_surveys

    surveys, failed = read_surveys(files, reading, selection.columns)
    faults += failed
    if len(surveys) > 1 and (alone := [survey.survey for survey in surveys if not survey.country]):
        warn(f"{listed(alone)}: each names no country, so it is a population by itself; --country joins them")
    return surveys


def _table(item: Any, options: TableOptions) -> Histograms | Labelled:
    given = item.path if isinstance(item, Found) else item
    if isinstance(given, Histograms):
        return read_tables([given.to_frame()], options) if options.where else given
    # A pipe can be read only once, so it is taken for histograms.
    is_pipe = isinstance(given, Path) and not given.is_file()
    return (None if is_pipe else find_ratio_table(given, options)) or read_tables([given], options)


def _check_size(points: int, settings: Settings) -> None:
    if points * (1 + settings.replicates) > MOST_DRAWS:
        raise InputError(
            f"{points:,} cohorts times {settings.replicates:,} replicates pass the limit of {MOST_DRAWS:,}; "
            "lower --replicates, or give fewer populations at a time"
        )
