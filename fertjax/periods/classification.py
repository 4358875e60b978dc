"""Classify populations from their tables of indicators alone."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fertjax.data.histograms import PROVENANCE
from fertjax.periods.pathways import PARITIES, Lines, Series, measure, pathways_table, stacked
from fertjax.runtime.errors import InputError, listed, warn

_KEYS = ["population", "period_start"]
_SHORT_YEARS = {0: 0.75, 9: 0.75, 18: 0.5, 24: 0.5}
"""The duration classes under 30 months, and their widths. The authors' tables lack the first."""


def classify_tables(
    tables: Mapping[str, pd.DataFrame], origins: Mapping[str, str], refit: bool
) -> tuple[pd.DataFrame, Lines]:
    """The pathway of each population of `indicators`. `origins` name the tables in messages."""
    every = tables["indicators"]
    excluded = every["excluded"] == 1 if "excluded" in every else np.zeros(len(every), bool)
    kept = every[~excluded].sort_values("period_start", kind="stable").reset_index(drop=True)

    def across(name: str, column: str, value: str, needed: list[int]) -> pd.DataFrame:
        """A row for each kept period, and a column for each parity or duration."""
        table = tables[name]
        if strangers := sorted(set(table["population"]) - set(every["population"])):
            warn(
                f"{origins[name]}: not classified, as {origins['indicators']} lacks them: {listed(strangers)}"
            )
        wanted = kept[_KEYS].merge(pd.DataFrame({column: needed}), how="cross")
        found = wanted.merge(table, how="left", indicator=True)
        if len(absent := found[found["_merge"] == "left_only"]):
            population, start, level = absent.iloc[0][[*_KEYS, column]]
            raise InputError(
                f"{origins[name]}: it has no row for {population} in {start} with {column} {level}; "
                f"{len(absent):,} of the {len(wanted):,} rows needed are missing"
            )
        wide = table.pivot(index=_KEYS, columns=column, values=value)
        return wide.reindex(pd.MultiIndex.from_frame(kept[_KEYS]))

    ppr = across("indicators_by_parity", "parity", "ppr", list(range(PARITIES))).reindex(
        columns=range(PARITIES)
    )
    rates = across("rates_by_duration", "duration_start", "rate", list(_SHORT_YEARS)[1:])
    if odd := [start for start in rates.columns.astype(int) if start < 30 and start not in _SHORT_YEARS]:
        raise InputError(
            f"{origins['rates_by_duration']}: classes under 30 months start at 0, 9, 18 or 24, not {odd[0]}"
        )
    rates = rates.reindex(columns=list(_SHORT_YEARS)).fillna({0: 0})
    kept["B30"] = 1 - np.exp(-rates.to_numpy(float) @ list(_SHORT_YEARS.values()))
    columns = [*(kept[name].to_numpy(float) for name in Series._fields[:-1]), ppr.to_numpy(float)]
    carried = [name for name in ("country", "world_region", PROVENANCE) if name in every]
    keys = every.groupby("population", sort=False)[carried].first().reset_index()
    rows = kept.groupby("population").indices
    series = [
        Series._make(own[rows[name]] for own in columns) if name in rows else Series.missing()
        for name in keys["population"]
    ]
    pathways, lines = pathways_table(stacked([measure(own) for own in series]), refit)
    return pd.concat([keys, pathways], axis=1), lines
