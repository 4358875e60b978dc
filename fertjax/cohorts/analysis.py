"""From samples of ratios to the tidy tables of a cohort analysis. No file is touched."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.cohorts import pattern_table
from fertjax.cohorts.checks import projection_check
from fertjax.cohorts.decomposition import decompose
from fertjax.cohorts.differences import TotalFertility, group_differences
from fertjax.cohorts.intervals import with_interval, with_wider_interval
from fertjax.cohorts.patterns import Indicators, change_indicators, main_parities
from fertjax.cohorts.samples import FACTORS, TOP, UNCAPPED, CohortSample, check_population_count
from fertjax.cohorts.settings import Settings
from fertjax.cohorts.smoothing import CohortSeries, smooth_series
from fertjax.data.checks import warn_of_mixed_universes
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.places import with_names
from fertjax.inference.hardware import Hardware
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.progress import with_progress

_BATCH_PAIRS = 250_000
"""Populations are decomposed together until they hold so many pairs of cohorts, which bounds the memory."""
_LARGE_CAP = 15
"""Too few women have more children for a higher top class to deserve a warning."""
_INTEGER_COLUMNS = (
    *("onset_cohort", "end_cohort", "trough_cohort", "onset_parity", "counted_to"),
    *("modal_parity", "parities_60", "year", "paper_onset_cohort", "paper_onset_parity"),
)
Columns = dict[str, Any]


class Tables(NamedTuple):
    """Each is named as its CSV file; docs/cohort.md lists the columns."""

    ppr: pd.DataFrame
    contributions: pd.DataFrame
    cohorts: pd.DataFrame
    patterns: pd.DataFrame
    survey_ppr: pd.DataFrame
    projection_check: pd.DataFrame
    differences: pd.DataFrame


class _Population(NamedTuple):
    """`by_span` has the series under each of the other spans. Only the unsmoothed one has replicates."""

    samples: Sequence[CohortSample]
    series: CohortSeries
    by_span: Mapping[float, CohortSeries]

    @classmethod
    def of(cls, samples: Sequence[CohortSample], settings: Settings) -> "_Population":
        estimates = [sample._replace(values=sample.values[:1]) for sample in samples]
        by_span = {
            span: smooth_series(estimates if span else samples, replace(settings, span=span))
            for span in pattern_table.OTHER_SPANS
        }
        return cls(samples, smooth_series(samples, settings), by_span)

    @property
    def factors(self) -> list[np.ndarray]:
        return [series.factors for series in (self.series, *self.by_span.values())]


def analyse(
    samples: Sequence[CohortSample], settings: Settings, hardware: Hardware, places: Mapping[str, str]
) -> Tables:
    """The tables of every population: its smoothed ratios, their decomposition and its pattern.

    Warnings call a population by its name in `places`.
    """
    populations: dict[str, list[CohortSample]] = {}
    for sample in samples:
        populations.setdefault(sample.population.name, []).append(sample)
    check_population_count(len(populations))
    parts: list[dict[str, pd.DataFrame]] = []
    totals: list[TotalFertility] = []
    batch: list[_Population] = []
    pairs = 0
    for number, members in enumerate(with_progress("smoothed", populations.values(), len(populations)), 1):
        name = members[0].population.name
        warn_of_mixed_universes(places.get(name, name), [(one.survey, one.universe) for one in members])
        batch.append(_Population.of(members, settings))
        pairs += sum(factors.size for factors in batch[-1].factors) // FACTORS
        if number == len(populations) or pairs > _BATCH_PAIRS:
            for part, total in _analyse_batch(batch, settings, hardware):
                parts.append(part)
                totals.append(total)
            batch, pairs = [], 0
    for part, differences in zip(parts, group_differences(totals), strict=True):
        part["differences"] = differences
    labels = pd.DataFrame([_label_columns(members) for members in populations.values()])
    tables = Tables(**{name: _stack([part[name] for part in parts], labels) for name in Tables._fields})
    _warn_of_gaps(Tables(**with_names(tables._asdict(), {"places": places})))
    return tables


def _decompose_series(
    younger: Sequence[np.ndarray], order: str, hardware: Hardware
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each series' total fertility and contributions. Its first cohort has no predecessor, and so none."""
    older = [np.concatenate([factors[:, :1] * np.nan, factors[:, :-1]], axis=1) for factors in younger]
    pairs = [np.concatenate([factors.reshape(-1, FACTORS) for factors in side]) for side in (older, younger)]
    totals, contributions = decompose(pairs[0], pairs[1], order, hardware)
    end = 0
    for factors in younger:
        start, end = end, end + factors.size // FACTORS
        yield totals[start:end].reshape(factors.shape[:2]), contributions[start:end].reshape(factors.shape)


def _analyse_batch(
    batch: Sequence[_Population], settings: Settings, hardware: Hardware
) -> Iterator[tuple[dict[str, pd.DataFrame], TotalFertility]]:
    """Each population's tables, and the draws of its total fertility."""
    decomposed = _decompose_series(
        [factors for one in batch for factors in one.factors], settings.order, hardware
    )
    for samples, series, by_span in batch:
        total, contributions = next(decomposed)
        others = {span: next(decomposed) for span in by_span}
        change = np.diff(total, axis=1, prepend=np.nan)
        # The last draw is no replicate, but the estimate at half the span.
        indicators = change_indicators(contributions[:-1])
        row = pattern_table.pattern_row(samples, series, total[:-1], indicators, settings)
        estimates = {span: (sums[:1], change_indicators(terms[:1])) for span, (sums, terms) in others.items()}
        row = pattern_table.with_other_spans(row, estimates, settings)
        raw = with_interval("raw_total_fertility", others[0][0][:-1])
        tables = {
            "ppr": pd.DataFrame(_ppr(series)),
            "contributions": pd.DataFrame(_contributions(series, contributions, change[0])),
            "cohorts": pd.DataFrame(_cohorts(series, total, change, contributions[0], indicators) | raw),
            "patterns": pd.DataFrame([{name: row.get(name, np.nan) for name in pattern_table.COLUMNS}]),
            "survey_ppr": pd.DataFrame(_survey_ppr(samples, series)),
            "projection_check": projection_check(samples, settings.min_women),
        }
        yield tables, TotalFertility(samples[0].population, series.cohort, total.astype(np.float32))


def cv_and_main_parities(cohorts: pd.DataFrame) -> dict[str, float | None]:
    """The correlation of the CV with the 60% count, over the `n` cohorts that have both."""
    both = cohorts[["cv", "parities_60"]].dropna().astype(float)
    varies = len(both) > 2 and (both.nunique() > 1).all()
    return {"r": float(both["cv"].corr(both["parities_60"])) if varies else None, "n": len(both)}


def _ppr(series: CohortSeries) -> Columns:
    ratios = series.values[..., :TOP]
    basis = np.where(series.cohort[:, None] > series.last_observed[:TOP], "projected", "observed")
    return {
        "cohort": np.repeat(series.cohort, TOP),
        "parity": np.tile(np.arange(TOP), len(series.cohort)),
        **with_wider_interval("ppr", ratios, 0, 1),
        "basis": np.where(np.isnan(ratios[0]), "missing", basis).ravel(),
        "mean_6plus": np.repeat(series.values[0, :, TOP], TOP),
    }


def _contributions(series: CohortSeries, contributions: np.ndarray, change: np.ndarray) -> Columns:
    known = ~np.isnan(change)
    columns = with_wider_interval("contribution", contributions[:, known])
    return {
        "cohort": np.repeat(series.cohort[known], FACTORS),
        "parity": np.tile(np.arange(FACTORS), known.sum()),
        "contribution": columns.pop("contribution"),
        "tf_change": np.repeat(change[known], FACTORS),
        **columns,
    }


def _cohorts(
    series: CohortSeries,
    total: np.ndarray,
    change: np.ndarray,
    contributions: np.ndarray,
    indicators: Indicators,
) -> Columns:
    modal = indicators.modal_parity
    agreeing = (modal[1:] == modal[0]).mean(axis=0) if len(modal) > 1 else np.nan
    return {
        "cohort": series.cohort,
        **with_wider_interval("total_fertility", total),
        **with_wider_interval("tf_change", change),
        **with_wider_interval("mean_6plus", series.values[..., TOP], low=TOP),
        "modal_parity": modal[0],
        "modal_probability": np.where(np.isnan(modal[0]), np.nan, agreeing),
        **with_interval("cv", indicators.cv),
        "parities_60": np.where(np.isnan(modal[0]), np.nan, main_parities(contributions)),
    }


def _survey_ppr(samples: Sequence[CohortSample], series: CohortSeries) -> Columns:
    def each_point(name: str) -> np.ndarray:
        spread = [np.broadcast_to(getattr(sample, name), len(sample.cohort)) for sample in samples]
        return np.repeat(np.concatenate(spread), TOP)

    intervals = [with_interval("ppr", sample.values[..., :TOP]) for sample in samples]
    women = np.concatenate([sample.women[:, :TOP] for sample in samples]).ravel()
    return {
        **{name: each_point(name) for name in ("survey", "year", "ages", "cohort")},
        "parity": np.tile(np.arange(TOP), len(series.used)),
        **{name: np.concatenate([interval[name] for interval in intervals]) for name in intervals[0]},
        "women": np.where(np.isinf(women), np.nan, women),
        "basis": np.where(each_point("projected"), "projected", "observed"),
        "source": each_point("source"),
        "used": series.used[:, :TOP].ravel(),
        "mean_6plus": np.repeat(np.concatenate([sample.values[0, :, TOP] for sample in samples]), TOP),
    }


def _label_columns(samples: Sequence[CohortSample]) -> Columns:
    """The columns that lead every table."""
    population = samples[0].population
    labels = dict(population.labels)
    has_repeated_name = len(labels) < len(population.labels)
    if has_repeated_name or "population" in labels or PROVENANCE in labels:
        raise InputError(f"--by cannot be population or {PROVENANCE}, which are columns of the results")
    if parents := [sample.non_migrants_of for sample in samples if sample.non_migrants_of]:
        labels["non_migrants_of"] = parents[0]
    if any(sample.synthetic for sample in samples):
        labels[PROVENANCE] = SYNTHETIC
    return {"population": population.name, **labels}


def _stack(parts: Sequence[pd.DataFrame], labels: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if taken := [name for name in labels if name in table]:
        raise InputError(f"--by cannot be {taken[0]}, which is a column of the results")
    for name in table.columns.intersection([*_INTEGER_COLUMNS, "cohort"]):
        values = table[name].astype(float)
        if (values.dropna() % 1 == 0).all():
            table[name] = values.astype("int64" if name == "cohort" else "Int64")
    lead = labels.iloc[np.repeat(np.arange(len(parts)), [len(part) for part in parts])]
    return pd.concat([lead.reset_index(drop=True), table], axis=1)


def _warn_of_gaps(tables: Tables) -> None:
    """Warn of what the tables mark, since few readers look at every column."""
    patterns, points = tables.patterns, tables.survey_ppr
    for note, rows in patterns[patterns.status != pattern_table.OK].groupby("note", sort=False):
        warn(f"no pattern for {listed(rows.population.tolist())}: {note}")
    analysed = patterns[patterns.status != pattern_table.LACKING]
    for cap, rows in analysed[analysed.counted_to.fillna(UNCAPPED) < _LARGE_CAP].groupby("counted_to"):
        effect = "always 0" if cap == TOP else "understated"
        warn(
            f"{listed(rows.population.tolist())}: the input stops at {cap} or more children, who count as "
            f"{cap}; total fertility is a lower bound, and the contribution of the class 6+ is {effect}"
        )
    blank = points[points.ppr.isna() & points.population.isin(analysed.population)]
    if len(blank):
        warn(
            f"{listed(blank.population.unique().tolist())}: {len(blank):,} ratios in survey_ppr.csv are "
            "missing, as no woman or no value stands behind them; a gap between cohorts is interpolated"
        )
    thin = points[points.ppr.notna() & ~points.used]
    if len(thin):
        warn(
            f"{listed(thin.population.unique().tolist())}: {len(thin):,} ratios have fewer women behind them "
            "than --min-women, and stay out of the series; survey_ppr.csv marks them"
        )
    gaps = tables.cohorts[
        tables.cohorts.total_fertility.isna() & tables.cohorts.population.isin(analysed.population)
    ]
    if len(gaps):
        warn(
            f"{listed(gaps.population.unique().tolist())}: {len(gaps):,} cohorts lack a ratio that matters, "
            "and so have no total fertility and no contributions"
        )
