"""Which surveys to compare: a country's first and last, the peaks and troughs of cohorts, or any two.

`surveys` is a table with a row per survey, numbered from 0, and the columns `survey`, `country`, `year`,
`cohort` and `mean_parity`. A series is the surveys of one country and group.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.countries import country_key
from fertjax.data.places import country_names
from fertjax.runtime.errors import InputError, listed, warn

# 6.21 - 5.71 must count as a decline of 0.5, whichever way the subtraction rounds.
_SLACK = 1e-9
_TIMES = ("cohort", "year")
_NO_GROUPS = ("survey", "country", "status", "provenance", "wealth_measure", "ages")


class Pair(NamedTuple):
    """The rows of two surveys, and the column, `year` or `cohort`, that dates them."""

    first: int
    last: int
    time: str
    group: str = ""


class _Survey(NamedTuple):
    row: int
    survey: str
    year: float
    cohort: float
    mean_parity: float


def find_declines(
    surveys: pd.DataFrame, by: Sequence[str] | None, min_decline: float
) -> tuple[list[Pair], list[Pair]]:
    """The series that fell from their first survey to their last, and the eras of decline in cohorts.

    A series is one of cohorts if it has no years, or several cohorts in one year, as the US censuses do.
    The latter has no first or last survey, and so has eras only.
    """
    if no_date := surveys["survey"][surveys["year"].isna() & surveys["cohort"].isna()].tolist():
        warn(f"left out of the decomposition, for want of a year or a cohort: {listed(no_date)}")
        surveys = surveys[~surveys["survey"].isin(no_date)]
    no_country = surveys["survey"][surveys["country"] == ""].tolist()
    if 0 < len(no_country) < len(surveys):
        warn(f"left out of the decomposition, for want of a country: {listed(no_country)}")
        surveys = surveys[surveys["country"] != ""]
    declines, eras, only_eras = [], [], []
    for country, group, series in _series(surveys, grouping_columns(surveys) if by is None else by):
        several_cohorts = _has_several_cohorts(series)
        undated = {time: [s.survey for s in series if np.isnan(getattr(s, time))] for time in _TIMES}
        time = "cohort" if several_cohorts or len(undated["year"]) > len(undated["cohort"]) else "year"
        if undated[time]:
            warn(f"left out of the decomposition, for want of a {time}: {listed(undated[time])}")
        date = attrgetter(time)
        series = sorted((s for s in series if not np.isnan(date(s))), key=date)
        first, last = series[0], series[-1]
        if date(first) == date(last):
            continue
        if time == "cohort":
            eras += [Pair(*rows, time, group) for rows in _eras(series, min_decline)]
        if several_cohorts:
            name = country_names([country]).get(country, country)
            only_eras.append(f"{name} {group}".strip() or "the surveys")
            continue
        _warn_of_tied_ends(series, time)
        if first.mean_parity - last.mean_parity >= min_decline - _SLACK:
            declines.append(Pair(first.row, last.row, time, group))
    if only_eras:
        warn(f"{listed(only_eras)}: a year holds several cohorts, so any declines are in eras.csv")
    return declines, eras


def chosen_pairs(surveys: pd.DataFrame, pairs: Sequence[Sequence[str | int]]) -> list[Pair]:
    """The rows of each pair. An end is a survey's name, or a cohort or year as COUNTRY:NUMBER or NUMBER."""
    chosen = []
    for pair in pairs:
        if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(f"a pair is two surveys, as in pairs=[('SN1986', 'SN2016')], not {pair!r}")
        (first, named_by), (last, _) = (_row_of(surveys, str(name)) for name in pair)
        if first == last:
            raise InputError(f"--pair: {pair[0]} and {pair[1]} are the same survey")
        by_year = named_by != "cohort" and surveys["year"][[first, last]].nunique() == 2
        same_country = surveys[surveys["country"] == surveys["country"][first]]
        by_year &= not _has_several_cohorts(_records(same_country))
        chosen.append(Pair(first, last, "year" if by_year else "cohort"))
    return chosen


def _row_of(surveys: pd.DataFrame, name: str) -> tuple[int, str]:
    country, _, number = name.rpartition(":")
    within = surveys[surveys["country"].map(country_key) == country_key(country)] if country else surveys
    value = pd.to_numeric(number, errors="coerce")
    matches = {"survey": surveys.index[surveys["survey"] == name]}
    if not len(matches["survey"]):
        matches = {time: within.index[within[time] == value] for time in _TIMES}
    rows = sorted({row for matched in matches.values() for row in matched})
    if len(rows) > 1:
        raise InputError(f"--pair: {name} may be any of {listed(surveys['survey'][rows].tolist())}; name one")
    if not rows:
        similar = surveys["survey"][surveys["survey"].str.casefold().str.startswith(name[:2].casefold())]
        known = (similar if len(similar) else surveys["survey"]).tolist()
        raise InputError(
            f"--pair: {name!r} is no survey, cohort or year; surveys include {listed(known, 12)}"
        )
    return rows[0], next(column for column, matched in matches.items() if len(matched))


def grouping_columns(surveys: pd.DataFrame) -> list[str]:
    """Text columns, such as `residence`, that split surveys of one date into groups that recur."""
    dates = surveys.groupby(["country", "year", "cohort"], dropna=False).ngroup()
    tied = dates.duplicated(keep=False)
    names = []
    for name in surveys.columns.drop(list(_NO_GROUPS), errors="ignore"):
        column = surveys[name][tied]
        if tied.any() and not pd.api.types.is_numeric_dtype(column):
            splits = (column.groupby(dates[tied]).nunique() > 1).mean() > 0.5
            if splits and column.nunique() < column.count():
                names.append(name)
    if names:
        warn(f"surveys of one date differ by {listed(names)}, so each group is a series; --by overrules this")
    return names


def _records(surveys: pd.DataFrame) -> list[_Survey]:
    return list(map(_Survey._make, surveys[list(_Survey._fields[1:])].itertuples()))


def _series(surveys: pd.DataFrame, by: Sequence[str]) -> list[tuple[str, str, list[_Survey]]]:
    """Each country and group, with its surveys."""
    if unknown := [name for name in by if name not in surveys]:
        raise InputError(f"--by: there is no column {unknown[0]!r}, only {listed(list(surveys), most=20)}")
    keys = zip(*(surveys[name].astype("string").fillna("") for name in ("country", *by)), strict=True)
    members: dict[tuple[str, ...], list[_Survey]] = {}
    for key, survey in zip(keys, _records(surveys), strict=True):
        members.setdefault(key, []).append(survey)
    return [(country, ", ".join(labels), series) for (country, *labels), series in members.items()]


def _has_several_cohorts(series: Sequence[_Survey]) -> bool:
    dates = {(s.year, s.cohort) for s in series if not np.isnan(s.year + s.cohort)}
    return len(dates) > len({year for year, _ in dates})


def _warn_of_tied_ends(series: Sequence[_Survey], time: str) -> None:
    """The paper takes the first row listed and the last, whatever their sizes."""
    date = attrgetter(time)
    for end, used in (("first", series[0]), ("last", series[-1])):
        tied = [f"{s.survey} (mean {s.mean_parity:.2f})" for s in series if date(s) == date(used)]
        if len(tied) > 1:
            warn(
                f"{listed(tied)} share the {end} {time}, {date(used):g}; the {end} listed, {used.survey}, "
                "is used; --pair chooses another"
            )


def _eras(series: Sequence[_Survey], min_decline: float) -> Iterator[tuple[int, int]]:
    """From each peak to the next trough. A rise of less than `min_decline` does not end a decline."""
    cohorts = {s.cohort: s for s in series}
    if skipped := [s.survey for s in series if cohorts[s.cohort] is not s]:
        warn(f"surveys share a cohort, and eras use the last listed, not {listed(skipped)}; --pair chooses")
    rows = [s.row for s in cohorts.values()]
    means = [*(s.mean_parity for s in cohorts.values()), np.inf]
    least = max(min_decline - _SLACK, _SLACK)
    peak = trough = 0
    for place, mean in enumerate(means):
        if mean < means[trough]:
            trough = place
        elif mean > means[peak] or mean - means[trough] >= least:
            if means[peak] - means[trough] >= least:
                yield rows[peak], rows[trough]
            peak = trough = place
