"""Classify populations from their tables of indicators alone."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fertjax.data.dating import without_excluded
from fertjax.data.histograms import PROVENANCE
from fertjax.periods.pathway_tables import Transition, pathway_tables, transitions_of
from fertjax.periods.pathways import PARITIES, IndicatorSeries, ReferenceLines
from fertjax.periods.support import Periods
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

_KEYS = ["population", "period_start"]
_SHORT_YEARS = {0: 0.75, 9: 0.75, 18: 0.5, 24: 0.5}
"""The duration classes under 30 months, and their widths. The authors' tables lack the first."""

_UNCHECKED = (
    ("indicators", "padtfr_se", "a decline may be sampling error"),
    ("indicators_by_parity", "births", "a class of stopping may rest on a handful of births"),
)


def classify_tables(
    tables: Mapping[str, pd.DataFrame], sources: Mapping[str, Source], refit: bool, min_decline: float
) -> tuple[dict[str, pd.DataFrame], ReferenceLines]:
    """The tables of pathways, with a row for each population of `indicators`; and the lines used."""
    indicators = tables["indicators"]
    kept = without_excluded(indicators).sort_values("period_start", kind="stable").reset_index(drop=True)

    def pivot(name: str, column: str, value: str, needed: list[int]) -> pd.DataFrame:
        """A row for each kept period, and a column for each parity or duration."""
        table, origin = tables[name], sources[name].name
        if unknown := sorted(set(table["population"]) - set(indicators["population"])):
            warn(f"{origin}: not classified, as {sources['indicators'].name} lacks them: {listed(unknown)}")
        wanted = kept[_KEYS].merge(pd.DataFrame({column: needed}), how="cross")
        matched = wanted.merge(table, how="left", indicator=True)
        if len(absent := matched[matched["_merge"] == "left_only"]):
            population, start, level = absent.iloc[0][[*_KEYS, column]]
            raise InputError(
                f"{origin}: it has no row for {population} in {start} with {column} {level}; "
                f"{len(absent):,} of the {len(wanted):,} rows needed are missing"
            )
        wide = table.pivot(index=_KEYS, columns=column, values=value)
        return wide.reindex(pd.MultiIndex.from_frame(kept[_KEYS]))

    parities = list(range(PARITIES))
    ppr = pivot("indicators_by_parity", "parity", "ppr", parities).reindex(columns=parities)
    rates = pivot("rates_by_duration", "duration_start", "rate", list(_SHORT_YEARS)[1:])
    if odd := [start for start in rates.columns.astype(int) if start < 30 and start not in _SHORT_YEARS]:
        origin = sources["rates_by_duration"].name
        raise InputError(f"{origin}: classes under 30 months start at 0, 9, 18 or 24, not {odd[0]}")
    rates = rates.reindex(columns=list(_SHORT_YEARS)).fillna({0: 0})
    kept["B30"] = 1 - np.exp(-rates.to_numpy(float) @ list(_SHORT_YEARS.values()))
    columns = [*(kept[name].to_numpy(float) for name in IndicatorSeries._fields[:-1]), ppr.to_numpy(float)]
    carried = [name for name in ("country", "world_region", PROVENANCE) if name in indicators]
    keys = indicators.groupby("population", sort=False)[carried].first().reset_index()
    rows = kept.groupby("population").indices
    births = np.full((len(kept), PARITIES), np.nan)
    if "births" in tables["indicators_by_parity"]:
        births = (
            pivot("indicators_by_parity", "parity", "births", parities)
            .reindex(columns=parities)
            .to_numpy(float)
        )
    known = (
        kept.reindex(columns=["period_start", "padtfr", "padtfr_se", "extrapolated", "displaced"])
        .to_numpy(float)
        .T
    )
    transitions = []
    for name in keys["population"]:
        if name in rows:
            periods = Periods._make(column[rows[name]] for column in (*known, births))
            series = IndicatorSeries._make(column[rows[name]] for column in columns)
            transitions.append(transitions_of(periods, series, None, min_decline))
        else:
            transitions.append((Transition.missing(),) * 2)
    pathways, lines = pathway_tables(transitions, refit)
    if pathways["pathways"]["stopping"].notna().any():
        for name, column, risk in _UNCHECKED:
            if column not in tables[name]:
                warn(
                    f"{sources[name].name}: it has no column {column}, so {risk}; `fertjax period` writes it"
                )
    return {name: pd.concat([keys, table], axis=1) for name, table in pathways.items()}, lines
