"""Run each method, with its defaults, on what was read; and give its verdicts and its series of fertility.

A survey that one method cannot use is passed over with a warning, since another may use it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fertjax.cohorts.histograms import histogram_populations
from fertjax.cohorts.inputs import read_samples
from fertjax.cohorts.settings import Settings
from fertjax.data.dating import PERIOD_YEARS, date_histograms
from fertjax.data.histograms import Histograms
from fertjax.data.populations import pool_surveys
from fertjax.data.selection import Selection
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.tables import TableOptions
from fertjax.data.tabulation import histograms_of
from fertjax.mixture.study.splits import ParameterDraws, completed_fertility, decompose_change
from fertjax.report.charts import by_population
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.survival.settings import Settings as SurvivalSettings
from fertjax.workflows.compare import verdicts
from fertjax.workflows.compare.inputs import ComparisonData
from fertjax.workflows.compare.verdicts import INTERVAL_SUFFIXES, Row, with_notes

MEAN_AGE = 28
"""A round mean age at childbearing, which only sets cohorts and periods on one axis. No verdict uses it."""
COMPLETE_FROM = 40
NEEDS = {
    "mixture": "two usable surveys or histograms of completed families, of different years or cohorts",
    "cohort": "women aged 40 or more, of three or more known cohorts",
    "period": "survey files with the dates of all births, childless women included",
    "mechanisms": "survey files with the dates of all births, childless women included",
}
_FERTILITY = [f"fertility{end}" for end in INTERVAL_SUFFIXES]


class MethodOutput(NamedTuple):
    """A row of `comparison.csv` for each population that the method reached, and rows of `trends.csv`."""

    rows: dict[str, Row]
    trends: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = {}
    """Its own, for the report."""


def mixture(data: ComparisonData, seed: int, min_decline: float, device: str | None) -> MethodOutput:
    """The verdict on the first and the last histogram of each population, as in the paper."""
    from fertjax.workflows.decompose import draws_of
    from fertjax.workflows.fit import fit

    histograms, names = _histograms(data)
    points = _dates(histograms, names)
    if undated := points["survey"][points["date"].isna()].tolist():
        warn(f"left out, for want of a year or a cohort: {listed(undated)}")
    # Younger women have fewer children so far, which would pass for a decline.
    if (young := points["youngest"] < COMPLETE_FROM).any():
        warn(
            f"left out, as their women are under {COMPLETE_FROM}: {listed(points['survey'][young].tolist())}"
        )
        points.loc[young, "date"] = np.nan
    if (points.groupby("population")["date"].nunique() < 2).all():
        return MethodOutput({}, pd.DataFrame())
    fitted = fit(histograms, seed=seed, device=device)
    draws = draws_of(fitted)
    total = completed_fertility(draws, draws)
    points[_FERTILITY] = np.column_stack([total.mean(axis=1), *np.quantile(total, [0.025, 0.975], axis=1)])
    points = points.join(fitted.summary[["status", *(f"q_ps{end}" for end in INTERVAL_SUFFIXES)]])
    points = points.dropna(subset="date").sort_values("date", kind="stable")
    rows = {str(name): _mixture_row(part, draws, min_decline) for name, part in points.groupby("population")}
    return MethodOutput(_with_cmp_shares(rows, histograms, seed, device), points[points["status"] == "ok"])


def _with_cmp_shares(
    rows: dict[str, Row], histograms: Histograms, seed: int, device: str | None
) -> dict[str, Row]:
    """The rows, with the stopping share under a family that can be narrower than a Poisson."""
    from fertjax.mixture.settings import Settings as MixtureSettings
    from fertjax.mixture.study.family_shares import SHARE, with_family_shares

    split = {name: row for name, row in rows.items() if "stopping_symmetric_share" in row}
    declines = pd.DataFrame(list(split.values()), pd.Index(list(split)), ["first_survey", "last_survey"])
    (table,) = with_family_shares(
        [declines], histograms, MixtureSettings.from_options(seed=seed, device=device), ["cmp"]
    )
    return rows | {
        name: row | {"stopping_symmetric_share_cmp": 1 - table[f"{SHARE}_cmp"][name]}
        for name, row in split.items()
    }


def _histograms(data: ComparisonData) -> tuple[Histograms, list[str]]:
    """Every histogram, and its population."""
    by = Selection.parse((), data.tabulation.by).by
    parts, names, faults = [], [], []
    for survey in data.surveys:
        part, failed = histograms_of([survey], data.tabulation)
        faults += failed
        if part is not None:
            parts.append(part)
            names += [" ".join([survey.area, *labels]) for labels in part.carried[list(by)].to_numpy()]
    for table in data.tables:
        parts.append(table)
        names += [population.name for population in histogram_populations(table, by)]
    if not parts:
        raise InputError("\n".join(faults))
    for fault in faults:
        warn(f"skipped {fault}")
    return Histograms.concatenate(parts), names


def _dates(histograms: Histograms, populations: list[str]) -> pd.DataFrame:
    """A population's histograms go by cohort, unless more of them have a year."""
    dates = pd.DataFrame(date_histograms(histograms))
    points = pd.DataFrame({"population": populations, "survey": histograms.surveys})
    known = dates[["cohort", "year"]].groupby(points["population"]).transform("count")
    by_cohort = known["cohort"] >= known["year"]
    return points.assign(
        time=np.where(by_cohort, "cohort", "survey year"),
        date=dates["cohort"].where(by_cohort, dates["year"]),
        year=dates["cohort"] + MEAN_AGE,
        youngest=dates["youngest_age"],
    )


def _mixture_row(points: pd.DataFrame, draws: ParameterDraws, min_decline: float) -> Row:
    usable, flagged = points[points["status"] == "ok"], points[points["status"] != "ok"]
    notes = []
    if names := [f"{point.survey} ({point.status})" for point in flagged.itertuples()]:
        notes.append(f"left out for their fit's status: {listed(names, most=3)}")
    if usable["date"].nunique() < 2:
        return no_verdict("mixture", *notes)
    first, last = (
        {name: values[row].astype(float) for name, values in draws.items()} for row in usable.index[[0, -1]]
    )
    row = verdicts.of_mixture(decompose_change(first, last), min_decline)
    ends = usable.iloc[[0, -1]]
    if usable["date"].isin(ends["date"]).sum() > 2:
        notes.append(f"several histograms share an end date, and {' and '.join(ends['survey'])} are compared")
    if (usable["fertility"].cummax() - usable["fertility"]).max() >= max(row["decline"], 0) + min_decline:
        notes.append("a larger fall lies between the two ends, which fertjax decompose --pair can split")
    row |= dict(zip(("first_survey", "last_survey"), ends["survey"], strict=True))
    return with_notes(row, *notes) | _time_span(ends) | {"surveys": len(usable)}


def cohort(data: ComparisonData, seed: int, min_decline: float, device: str | None) -> MethodOutput:
    """The pattern of each population's largest fall between cohorts."""
    from fertjax.cohorts.analysis import analyse
    from fertjax.inference.hardware import Hardware

    given = data.tabulation
    settings = Settings(seed=seed, min_decline=min_decline, weights=given.weights or "survey")
    inputs: list[Any] = [*data.surveys, *data.tables]
    # Not `fertjax.cohort`, which would apply `where` to the tables a second time.
    selection = Selection.parse(given.where, given.by)
    with threadpool_limits(1, user_api="blas"):
        samples, _, _ = read_samples(
            inputs, selection, settings, SurveyOptions(skip_bad=True), TableOptions()
        )
        result = analyse(samples, settings, Hardware.choose(device).first_device(), data.places)
    points = _trend_rows(result.cohorts, "cohort", "cohort", "total_fertility", MEAN_AGE)
    series_of = dict(list(points.groupby("population")))
    rows = {}
    for pattern in result.patterns.to_dict("records"):
        name = pattern["population"]
        if pd.isna(pattern["decline"]):
            rows[name] = {"note": pattern["note"]}
            continue
        series = series_of[name]
        if pattern["status"] == "ok":
            series = series[series["date"].between(pattern["onset_cohort"], pattern["end_cohort"])]
        row = verdicts.of_cohort(pattern, min_decline)
        rows[name] = row | _time_span(series) | {"surveys": pattern["surveys"]}
    return MethodOutput(rows, points)


def period(data: ComparisonData, seed: int, min_decline: float, device: str | None) -> MethodOutput:
    """The pathway of each population, if its fertility fell."""
    from fertjax.workflows.period import period as analyse

    if not data.surveys:
        return MethodOutput({}, pd.DataFrame())
    by, where, weights = data.tabulation.by, data.tabulation.where, data.tabulation.weights
    result = analyse(
        data.surveys,
        seed=seed,
        by=by,
        where=where,
        weights=weights or "survey",
        min_decline=min_decline,
        device=device,
        skip_bad=True,
    )
    points = _trend_rows(result.indicators, "period", "period_start", "padtfr", PERIOD_YEARS / 2)
    series_of = dict(list(points.groupby("population")))
    rows = {}
    for pathway in result.pathways.to_dict("records"):
        name = pathway["population"]
        if len(series := series_of.get(name, points[:0])) < 2:
            rows[name] = {"note": f"needs estimates for two periods, and has {len(series)}"}
            if series.empty:
                rows[name] = with_notes(rows[name], pathway["status"])
            continue
        ends = series[series["date"].isin([pathway["decline_start"], pathway["decline_end"]])]
        row = verdicts.of_period(pathway, min_decline)
        rows[name] = row | _time_span(ends) | {"surveys": pathway["surveys"]}
    return MethodOutput(rows, points)


def mechanisms(data: ComparisonData, seed: int, min_decline: float, device: str | None) -> MethodOutput:
    """The parts of each population's fall, by fertjax's own model."""
    from fertjax.inference.hardware import Hardware
    from fertjax.survival.estimation import estimate

    given = data.tabulation
    populations, faults = pool_surveys(
        data.surveys, Selection.parse(given.where, given.by), given.weights != "none"
    )
    for fault in faults:
        warn(f"skipped {fault}")
    if not populations:
        return MethodOutput({}, pd.DataFrame())
    with threadpool_limits(1, user_api="blas"):
        tables, draws = estimate(
            populations, SurvivalSettings(seed=seed), Hardware.choose(device).first_device(), True
        )
    points = _trend_rows(tables["fertility"], "year", "year", "fertility", 0)
    rows = {}
    rows_of = by_population(tables, [population.name for population in populations])
    for name, _, samples in populations:
        own = rows_of[name]
        if name in draws:
            row = verdicts.of_mechanisms(own, draws[name], min_decline)
            rows[name] = row | _time_span(points[points["population"] == name]) | {"surveys": len(samples)}
        else:
            rows[name] = {"note": own["attribution"]["status"].iloc[0]}
    return MethodOutput(rows, points, tables)


METHODS: dict[str, Callable[[ComparisonData, int, float, str | None], MethodOutput]] = {
    "mixture": mixture,
    "cohort": cohort,
    "period": period,
    "mechanisms": mechanisms,
}


def no_verdict(method: str, *notes: str) -> Row:
    """The row of a population that the method could not reach."""
    return with_notes({"note": f"needs {NEEDS[method]}"}, *notes)


def _trend_rows(table: pd.DataFrame, time: str, date: str, fertility: str, lag: float) -> pd.DataFrame:
    """Rows of `trends.csv`. The births are set `lag` years after the date."""
    names = {date: "date", **{f"{fertility}{end}": f"fertility{end}" for end in INTERVAL_SUFFIXES}}
    points = table.rename(columns=names).dropna(subset="fertility")
    return points.assign(time=time, year=points["date"] + lag)


def _time_span(points: pd.DataFrame) -> Row:
    first, last = points.iloc[0], points.iloc[-1]
    return {
        "time": first["time"],
        "start": first["date"],
        "end": last["date"],
        "start_year": first["year"],
        "end_year": last["year"],
    }
