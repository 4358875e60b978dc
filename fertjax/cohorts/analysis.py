"""From samples of ratios to the tidy tables of a cohort analysis. No file is touched."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.cohorts import verdicts
from fertjax.cohorts.checks import projection_check
from fertjax.cohorts.decomposition import decompose
from fertjax.cohorts.intervals import with_interval, with_wider_interval
from fertjax.cohorts.patterns import Indicators, indicators, main_parities
from fertjax.cohorts.samples import FACTORS, TOP, UNCAPPED, Sample
from fertjax.cohorts.settings import Settings
from fertjax.cohorts.smoothing import Series, join
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.runtime.errors import InputError, listed, warn

MOST_POPULATIONS = 2_000
_BATCH_PAIRS = 250_000
"""Populations are decomposed together until they hold so many pairs of cohorts, which bounds the memory."""
_LARGE_CAP = 15
"""Too few women have more children for a higher top class to deserve a warning."""
_WHOLE = (
    *("onset_cohort", "end_cohort", "trough_cohort", "onset_parity", "counted_to"),
    *("modal_parity", "parities_60", "year"),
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


def analyse(samples: Sequence[Sample], settings: Settings) -> Tables:
    """Join each population's samples, decompose its changes and label its pattern."""
    populations: dict[str, list[Sample]] = {}
    for sample in samples:
        populations.setdefault(sample.population.name, []).append(sample)
    if len(populations) > MOST_POPULATIONS:
        raise InputError(
            f"there are {len(populations):,} populations, past the limit of {MOST_POPULATIONS:,}"
        )
    parts: list[dict[str, pd.DataFrame]] = []
    batch: list[tuple[list[Sample], Series]] = []
    for number, own in enumerate(populations.values(), 1):
        batch.append((own, join(own, settings)))
        if number == len(populations) or sum(s.factors.size for _, s in batch) > _BATCH_PAIRS * FACTORS:
            parts += _decomposed(batch, settings)
            batch = []
    about = pd.DataFrame([_about(own) for own in populations.values()])
    tables = Tables(**{name: _joined([part[name] for part in parts], about) for name in Tables._fields})
    _tell(tables)
    return tables


def _decomposed(batch: Sequence[tuple[list[Sample], Series]], settings: Settings) -> list[dict[str, Any]]:
    """The first cohort is set against nothing, so it gets its total fertility and no contributions."""
    younger = [series.factors for _, series in batch]
    older = [np.concatenate([own[:, :1] * np.nan, own[:, :-1]], axis=1) for own in younger]
    flat = (np.concatenate([own.reshape(-1, FACTORS) for own in side]) for side in (older, younger))
    totals, contributions = decompose(next(flat), next(flat), settings.order)
    ends = np.cumsum([own.size // FACTORS for own in younger])[:-1]
    return [
        _tables(samples, series, total.reshape(own.shape[:2]), parts.reshape(own.shape), settings)
        for (samples, series), own, total, parts in zip(
            batch, younger, np.split(totals, ends), np.split(contributions, ends), strict=True
        )
    ]


def _tables(
    samples: Sequence[Sample],
    series: Series,
    total: Float[np.ndarray, "draw cohort"],
    contributions: Float[np.ndarray, "draw cohort factor"],
    settings: Settings,
) -> dict[str, pd.DataFrame]:
    change = np.diff(total, axis=1, prepend=np.nan)
    found = indicators(contributions[:-1])
    row = verdicts.verdict_row(samples, series, total[:-1], found, settings)
    return {
        "ppr": pd.DataFrame(_ppr(series)),
        "contributions": pd.DataFrame(_contributions(series, contributions, change[0])),
        "cohorts": pd.DataFrame(_cohorts(series, total, change, contributions[0], found)),
        "patterns": pd.DataFrame([{name: row.get(name, np.nan) for name in verdicts.COLUMNS}]),
        "survey_ppr": pd.DataFrame(_survey_ppr(samples, series)),
        "projection_check": projection_check(samples, settings.min_women),
    }


def _ppr(series: Series) -> Columns:
    ratios = series.values[..., :TOP]
    basis = np.where(series.cohort[:, None] > series.last_observed[:TOP], "projected", "observed")
    return {
        "cohort": np.repeat(series.cohort, TOP),
        "parity": np.tile(np.arange(TOP), len(series.cohort)),
        **{name: own.clip(0, 1) for name, own in with_wider_interval("ppr", ratios).items()},
        "basis": np.where(np.isnan(ratios[0]), "missing", basis).ravel(),
        "mean_6plus": np.repeat(series.values[0, :, TOP], TOP),
    }


def _contributions(series: Series, contributions: np.ndarray, change: np.ndarray) -> Columns:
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
    series: Series, total: np.ndarray, change: np.ndarray, contributions: np.ndarray, found: Indicators
) -> Columns:
    modal = found.modal_parity
    agreeing = (modal[1:] == modal[0]).mean(axis=0) if len(modal) > 1 else np.nan
    return {
        "cohort": series.cohort,
        **with_wider_interval("total_fertility", total),
        **with_wider_interval("tf_change", change),
        **{
            name: own.clip(TOP)
            for name, own in with_wider_interval("mean_6plus", series.values[..., TOP]).items()
        },
        "modal_parity": modal[0],
        "modal_probability": np.where(np.isnan(modal[0]), np.nan, agreeing),
        **with_interval("cv", found.cv),
        "parities_60": np.where(np.isnan(modal[0]), np.nan, main_parities(contributions)),
    }


def _survey_ppr(samples: Sequence[Sample], series: Series) -> Columns:
    def each_point(name: str) -> np.ndarray:
        spread = [np.broadcast_to(getattr(sample, name), len(sample.cohort)) for sample in samples]
        return np.repeat(np.concatenate(spread), TOP)

    intervals = [with_interval("ppr", sample.values[..., :TOP]) for sample in samples]
    women = np.concatenate([sample.women[:, :TOP] for sample in samples]).ravel()
    return {
        **{name: each_point(name) for name in ("survey", "year", "ages", "cohort")},
        "parity": np.tile(np.arange(TOP), len(series.used)),
        **{name: np.concatenate([own[name] for own in intervals]) for name in intervals[0]},
        "women": np.where(np.isinf(women), np.nan, women),
        "basis": np.where(each_point("projected"), "projected", "observed"),
        "source": each_point("source"),
        "used": series.used[:, :TOP].ravel(),
        "mean_6plus": np.repeat(np.concatenate([sample.values[0, :, TOP] for sample in samples]), TOP),
    }


def _about(samples: Sequence[Sample]) -> Columns:
    """The columns that lead every table."""
    population = samples[0].population
    about: Columns = {"population": population.name, **dict(population.labels)}
    if len(about) <= len(population.labels) or PROVENANCE in about:
        raise InputError(f"--by cannot be population or {PROVENANCE}, which are columns of the results")
    if twin_of := next(filter(None, (sample.twin_of for sample in samples)), None):
        about["non_migrants_of"] = twin_of
    return about | ({PROVENANCE: SYNTHETIC} if any(sample.synthetic for sample in samples) else {})


def _joined(parts: Sequence[pd.DataFrame], about: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if taken := [name for name in about if name in table]:
        raise InputError(f"--by cannot be {taken[0]}, which is a column of the results")
    for name in table.columns.intersection([*_WHOLE, "cohort"]):
        values = table[name].astype(float)
        if (values.dropna() % 1 == 0).all():
            table[name] = values.astype("int64" if name == "cohort" else "Int64")
    lead = about.iloc[np.repeat(np.arange(len(parts)), [len(part) for part in parts])]
    return pd.concat([lead.reset_index(drop=True), table], axis=1)


def _tell(tables: Tables) -> None:
    """Warn of what the tables mark, since few readers look at every column."""
    patterns, points = tables.patterns, tables.survey_ppr
    for note, own in patterns[patterns.status != verdicts.OK].groupby("note", sort=False):
        warn(f"no pattern for {listed(own.population.tolist())}: {note}")
    judged = patterns[patterns.status != verdicts.LACKING]
    for cap, own in judged[judged.counted_to.fillna(UNCAPPED) < _LARGE_CAP].groupby("counted_to"):
        effect = "always 0" if cap == TOP else "understated"
        warn(
            f"{listed(own.population.tolist())}: the input stops at {cap} or more children, who count as "
            f"{cap}; total fertility is a lower bound, and the contribution of the class 6+ is {effect}"
        )
    blank = points[points.ppr.isna() & points.population.isin(judged.population)]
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
        tables.cohorts.total_fertility.isna() & tables.cohorts.population.isin(judged.population)
    ]
    if len(gaps):
        warn(
            f"{listed(gaps.population.unique().tolist())}: {len(gaps):,} cohorts lack a ratio that matters, "
            "and so have no total fertility and no contributions"
        )
