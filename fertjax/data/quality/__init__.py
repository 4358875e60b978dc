"""The checks that a demographer makes first: displacement, heaping, omission, and overlapping surveys."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.checks import ALL_WOMEN
from fertjax.data.design import Design
from fertjax.data.histograms import PROVENANCE
from fertjax.data.histories import BirthHistories
from fertjax.data.measures import Domain
from fertjax.data.quality import heaping
from fertjax.data.quality.displacement import displacement, with_heaping
from fertjax.data.quality.index import DatedBirths, Index
from fertjax.data.quality.omission import omission
from fertjax.data.quality.overlap import overlap
from fertjax.data.quality.series import series_of
from fertjax.runtime.errors import hold_warnings

_KEYS = ("survey", "country", "year", PROVENANCE)
_INDEX_COLUMNS = ("measure", "estimate", "se", "n", "detail", "cut_off")


class Quality(NamedTuple):
    """Each is named as its CSV file; docs/quality.md lists the columns."""

    quality: pd.DataFrame
    quality_series: pd.DataFrame


def check_quality(surveys: Sequence[BirthHistories], weighted: bool) -> Quality:
    """The indices and the series of each whole survey, with a warning for each fault."""
    rows, series = [], []
    for survey, indices in zip(surveys, warn_of_faults(surveys, weighted), strict=True):
        keys = {"survey": survey.survey, **survey.carried}
        for index in indices:
            shown = {name: getattr(index, name) for name in _INDEX_COLUMNS}
            rows.append(keys | shown | {"flagged": bool(index.fault)})
        series.append(series_of(_all_women(survey, weighted)).assign(**keys))  # type: ignore[arg-type]
    return Quality(
        _with_keys_first(pd.DataFrame(rows), [*_INDEX_COLUMNS, "flagged"]).astype({"flagged": bool}),
        _with_keys_first(pd.concat(series or [pd.DataFrame()], ignore_index=True), ["series", "x", "value"]),
    )


def warn_of_faults(surveys: Sequence[BirthHistories], weighted: bool) -> list[list[Index]]:
    """Warn of each fault in a whole survey. Returns each survey's indices."""
    previous, found = previous_surveys(surveys), []
    for survey in surveys:
        earlier = _all_women(previous[survey], weighted) if survey in previous else None
        found.append(indices_of(_all_women(survey, weighted), earlier))
        for index in found[-1]:
            if index.fault:
                survey.warn(index.fault)
    return found


def indices_of(domain: Domain, earlier: Domain | None) -> list[Index]:
    """Those that the women's reports allow. `earlier` is the same group in the country's previous survey."""
    births = DatedBirths.of(domain)
    # These faults arise in the interview, so each report counts once. Weights would only add noise.
    reports = domain._replace(weight=np.ones(len(domain.survey)))
    indices: list[Index | None] = []
    if births is not None:
        displaced, years = (
            displacement(reports, births),
            list(filter(None, heaping.birth_years(reports, births))),
        )
        indices += [
            displaced and with_heaping(displaced, years),
            *years,
            heaping.birth_months(reports, births),
        ]
    if not domain.survey.mothers_only:
        indices += [heaping.women_ages(reports), *omission(domain, births)]
    if earlier is not None:
        indices.append(overlap(earlier, domain))
    return [index for index in indices if index is not None]


def previous_surveys(surveys: Sequence[BirthHistories]) -> Mapping[BirthHistories, BirthHistories]:
    """For each survey with full histories of all women, the last such survey before it in its country.

    Ever-married women are selected for early births, and more so the younger they are, so two samples of
    them would always disagree.
    """
    dated = [survey for survey in surveys if survey.births is not None and survey.history_months is None]
    latest: dict[str, BirthHistories] = {}
    previous = {}
    for survey in sorted(dated, key=lambda survey: survey.interview.min()):
        if survey.country and survey.universe(_factor(survey)) == ALL_WOMEN:
            if survey.country in latest:
                previous[survey] = latest[survey.country]
            latest[survey.country] = survey
    return previous


def _factor(survey: BirthHistories) -> np.ndarray | None:
    with hold_warnings():
        return survey.all_women_factor()


def _all_women(survey: BirthHistories, weighted: bool) -> Domain:
    ones, factor = np.ones(len(survey)), _factor(survey)
    weight = survey.weight.astype(float) if weighted else ones
    design = Design.with_variance(survey)
    return Domain(survey, design, ones > 0, weight, ones if factor is None else factor)


def _with_keys_first(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    keys = [name for name in _KEYS if name != PROVENANCE or name in table]
    return table.reindex(columns=[*keys, *columns]).astype({"year": "Int64"})
