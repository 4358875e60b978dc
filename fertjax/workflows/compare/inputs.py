"""Read the inputs of a comparison once, and say which populations they hold."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.cohorts.histograms import histogram_populations
from fertjax.cohorts.samples import Population
from fertjax.cohorts.surveys import MOST_GROUPS, place_of
from fertjax.data.histograms import PROVENANCE, SYNTHETIC, Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.inputs import Inputs, settle, sort_inputs
from fertjax.data.locate import Found
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions, TabulationOptions
from fertjax.data.surveys.reading import read_surveys
from fertjax.data.tables import TableOptions, read_tables
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.provenance import Source

MOST_POPULATIONS = 2_000


class Material(NamedTuple):
    """What every method is handed.

    `populations` is indexed by name, with the `--by` columns and `provenance`. `members` counts the surveys
    and histograms of each.
    """

    surveys: list[BirthHistories]
    tables: list[Histograms]
    populations: pd.DataFrame
    members: Counter[str]
    tabulation: TabulationOptions

    @property
    def sources(self) -> list[Source]:
        """Each file once."""
        return list(
            dict.fromkeys(own for each in (self.surveys, self.tables) for one in each for own in one.sources)
        )


def read_material(
    inputs: Inputs, reading: SurveyOptions, tabulation: TabulationOptions, tabling: TableOptions
) -> Material:
    """An input that cannot be read is bad. One that only some methods can use is theirs to pass over."""
    selection = Selection.parse(tabulation.where, tabulation.by)
    files, given, faults = sort_inputs(inputs, reading)
    records, failed = read_surveys(files, reading, selection.columns) if files else ([], [])
    faults += failed
    surveys, tables, members = [], [], []
    for item in [*records, *given]:
        try:
            if isinstance(item, BirthHistories):
                members += [(own, item.synthetic) for own in _groups(item, selection)]
                surveys.append(item)
            else:
                table = _table(item, tabling)
                members += zip(histogram_populations(table, selection.by), table.synthetic, strict=True)
                tables.append(table)
        except InputError as error:
            faults.append(str(error))
    settle(faults, any_good=bool(members), skip_bad=reading.skip_bad)
    if tables and (tabulation.ages or tabulation.weights):
        warn("--ages and --weights apply to survey files only; tables are taken as they stand")
    if len(tables) > 1:
        Histograms.concatenate(tables)  # It refuses one histogram in two files.
    return Material(surveys, tables, _described(members), Counter(own.name for own, _ in members), tabulation)


def _groups(survey: BirthHistories, selection: Selection) -> list[Population]:
    if np.prod([float(len(survey.trait(name).labels)) for name in selection.by]) > MOST_GROUPS:
        raise InputError(f"{survey.origin} ({survey.survey}): --by would make more than {MOST_GROUPS} groups")
    groups = selection.groups(survey, np.ones(len(survey), bool))
    found = [Population(place_of(survey), tuple(labels.items())) for labels, _ in groups]
    if not found:
        raise InputError(f"{survey.origin} ({survey.survey}): no woman meets the conditions")
    return found


def _table(item: Any, options: TableOptions) -> Histograms:
    if isinstance(item, Histograms):
        return read_tables([item.to_frame()], options) if options.where else item
    return read_tables([item.path if isinstance(item, Found) else item], options)


def _described(members: list[tuple[Population, bool]]) -> pd.DataFrame:
    about: dict[str, dict[str, str]] = {}
    for population, synthetic in members:
        about.setdefault(population.name, dict(population.labels))
        if synthetic:
            about[population.name][PROVENANCE] = SYNTHETIC
    if len(about) > MOST_POPULATIONS:
        raise InputError(f"there are {len(about):,} populations, past the limit of {MOST_POPULATIONS:,}")
    return pd.DataFrame(list(about.values()), index=pd.Index(list(about), name="population"))
