"""Read the inputs of a comparison once, and say which populations they hold."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.cohorts.histograms import histogram_populations
from fertjax.cohorts.inputs import histograms_from
from fertjax.cohorts.samples import PopulationName, check_population_count
from fertjax.cohorts.surveys import MOST_GROUPS
from fertjax.data.histograms import PROVENANCE, SYNTHETIC, Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.idle_options import refuse_idle_options
from fertjax.data.inputs import Inputs, raise_or_skip_faults, split_inputs
from fertjax.data.joining import named_by_files
from fertjax.data.places import population_names
from fertjax.data.receipt import say_what_was_read
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions, TabulationOptions
from fertjax.data.surveys.reading import read_surveys
from fertjax.data.tables import TableOptions
from fertjax.runtime.errors import InputError, record_fault, warn
from fertjax.runtime.provenance import Source


class ComparisonData(NamedTuple):
    """The inputs that every method receives.

    `populations` is indexed by name, with the `--by` columns and `provenance`. `members` counts the surveys
    and histograms of each, and `surveys_of` names its surveys.
    """

    surveys: list[BirthHistories]
    tables: list[Histograms]
    populations: pd.DataFrame
    members: Counter[str]
    tabulation: TabulationOptions
    sources: list[Source]
    surveys_of: Mapping[str, list[str]]
    places: Mapping[str, str]


def read_data(
    inputs: Inputs, survey_options: SurveyOptions, tabulation: TabulationOptions, table_options: TableOptions
) -> ComparisonData:
    """The surveys and histograms. An unreadable input is refused; each method skips what it cannot use."""
    selection = Selection.parse(tabulation.where, tabulation.by)
    files, given, faults = split_inputs(inputs, survey_options)
    records, failed = read_surveys(files, survey_options, selection.columns) if files else ([], [])
    faults += failed
    read = []
    for item in given:
        with record_fault(faults):
            read.append(histograms_from(item, table_options))
    read = named_by_files(read, survey_options)
    if not faults:
        refuse_idle_options(
            survey_options, table_options, records, [one for table in read for one in table.sources]
        )
    say_what_was_read(records, read)
    surveys, tables, members = [], [], []
    surveys_of = defaultdict(list)
    items: list[BirthHistories | Histograms] = [*records, *read]
    for item in items:
        with record_fault(faults):
            if isinstance(item, BirthHistories):
                for group in _groups(item, selection):
                    members.append((group, item.synthetic))
                    surveys_of[group.name].append(item.survey)
                surveys.append(item)
            else:
                members += zip(histogram_populations(item, selection.by), item.synthetic, strict=True)
                tables.append(item)
    raise_or_skip_faults(faults, any_good=bool(members), skip_bad=survey_options.skip_bad)
    if tables and (tabulation.ages or tabulation.weights):
        warn("--ages and --weights apply to survey files only; tables are taken as they stand")
    if len(tables) > 1:
        Histograms.concatenate(tables)  # It refuses one histogram in two files.
    counts = Counter(population.name for population, _ in members)
    sources = dict.fromkeys(source for item in surveys + tables for source in item.sources)
    places = population_names((one.with_country for one, _ in members), (one.name for one in sources))
    return ComparisonData(
        surveys, tables, _population_table(members), counts, tabulation, list(sources), surveys_of, places
    )


def _groups(survey: BirthHistories, selection: Selection) -> list[PopulationName]:
    if np.prod([float(len(survey.trait(name).labels)) for name in selection.by]) > MOST_GROUPS:
        raise InputError(f"{survey.location}: --by would make more than {MOST_GROUPS} groups")
    groups = selection.groups(survey, np.ones(len(survey), bool))
    populations = [PopulationName(survey.area, tuple(labels.items())) for labels, _ in groups]
    if not populations:
        raise InputError(f"{survey.location}: no woman meets the conditions")
    return populations


def _population_table(members: list[tuple[PopulationName, bool]]) -> pd.DataFrame:
    labels: dict[str, dict[str, str]] = {}
    for population, synthetic in members:
        labels.setdefault(population.name, dict(population.labels))
        if synthetic:
            labels[population.name][PROVENANCE] = SYNTHETIC
    check_population_count(len(labels))
    return pd.DataFrame(list(labels.values()), index=pd.Index(list(labels), name="population"))
