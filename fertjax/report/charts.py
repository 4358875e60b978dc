"""Line charts as plain records. `chart_svg` draws them in a page, and `chart_figure` with matplotlib."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.runtime.errors import InputError, listed

Values = Float[np.ndarray, " point"]


class Series(NamedTuple):
    """`low` and `high` are the 95% interval, or NaN."""

    label: str
    x: Values
    y: Values
    low: Values
    high: Values

    @property
    def is_line(self) -> bool:
        """Otherwise some points share a date, and none are joined."""
        return len(self.x) > 1 and bool((np.diff(self.x) > 0).all())


class Chart(NamedTuple):
    title: str
    x_label: str
    series: Sequence[Series]
    is_share: bool = False
    from_zero: bool = True

    @property
    def limits(self) -> tuple[float, float]:
        """Of the vertical axis. An interval may reach only so far beyond the estimates."""
        values = np.concatenate([one.y for one in self.series])
        ends = np.concatenate([values, *(end for one in self.series for end in (one.low, one.high))])
        reach = 2 * np.abs(values).max()
        low, high = max(np.nanmin(ends), values.min() - reach), min(np.nanmax(ends), values.max() + reach)
        low = min(low, 0) if self.from_zero else low
        return float(low), float(max(high, low + 0.01))


def chart_of(title: str, x_label: str, table: pd.DataFrame, x: str, y: str, by: str, **look: bool) -> Chart:
    """A series for each value of the column `by`. It has none if the table has no such values."""
    columns = table.reindex(columns=[x, y, f"{y}_lo", f"{y}_hi"])
    numbers = columns.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    labels, is_known = table[by].to_numpy(str), ~np.isnan(numbers[:, :2]).any(axis=1)
    series = []
    for label in dict.fromkeys(labels[is_known].tolist()):
        rows = numbers[is_known & (labels == label)]
        series.append(Series(label, *rows[rows[:, 0].argsort(kind="stable")].T))
    return Chart(title, x_label, series, **look)


def by_population(tables: Mapping[str, pd.DataFrame], names: Collection[str]) -> dict[str, dict[str, Any]]:
    """Each of these populations' rows of every table that has that column."""
    tables = {key: table for key, table in tables.items() if "population" in table}
    rows = {key: table.groupby("population").indices for key, table in tables.items()}
    return {
        name: {key: table.iloc[rows[key].get(name, [])] for key, table in tables.items()} for name in names
    }


def chosen_population(wanted: str, names: Sequence[str], run: Mapping[str, Any]) -> str:
    """The name of the population that a user gave by name or by code."""
    known = {
        str(key).casefold(): name
        for key, name in [*run.get("places", {}).items(), *zip(names, names, strict=True)]
    }
    name = wanted if wanted in names else known.get(str(wanted).casefold())
    if name not in names:
        raise InputError(f"there is no population {wanted!r}; choose among {listed(names, 20)}")
    return str(name)
