"""How far two estimates lie apart: those of two groups, and those of `--paper` and the default."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from fertjax.data.dating import period_label
from fertjax.data.pairs import pairs_within
from fertjax.periods.indicators import Z
from fertjax.runtime.errors import listed

MEASURES = ("padtfr", "median_closed", "mean_age_first_birth", "B30", "B60")
_COLUMNS = ["other", "period_start", "measure", "difference", "difference_lo", "difference_hi"]


def group_differences(indicators: pd.DataFrame, names: Sequence[str], areas: Sequence[str]) -> pd.DataFrame:
    """One group less another, with the groups taken as independent. Both are indexed by population."""
    parts = list(_differences(indicators, names, areas))
    return pd.concat(parts)[_COLUMNS] if parts else pd.DataFrame(columns=_COLUMNS)


def _differences(
    indicators: pd.DataFrame, names: Sequence[str], areas: Sequence[str]
) -> Iterator[pd.DataFrame]:
    rows = {place: indicators.loc[[place]].set_index("period_start") for place in indicators.index.unique()}
    for one, other in pairs_within(areas):
        if one not in rows or other not in rows:
            continue
        first, second = rows[one].align(rows[other], join="inner", axis=0)
        for name in MEASURES:
            difference = first[name] - second[name]
            margin = Z * np.hypot(first[f"{name}_se"], second[f"{name}_se"])
            columns = {"difference": difference, "difference_lo": difference - margin}
            table = pd.DataFrame(columns | {"difference_hi": difference + margin}).reset_index()
            yield table.assign(other=names[other], measure=name).set_axis(np.full(len(table), one))


def paper_against_default(paper: Mapping[str, pd.DataFrame], default: Mapping[str, pd.DataFrame]) -> str:
    """The largest differences between the tables of two runs on the same surveys, in words."""
    keys = ["population", "period_start"]
    both = paper["indicators"].merge(default["indicators"], on=keys, suffixes=("", "_default"))
    if both.empty:
        return "the default has no estimate of the same periods"
    clauses = []
    for name, what, unit in (
        ("padtfr", "PADTFR", "children"),
        ("median_closed", "the median interval", "months"),
    ):
        gap = (both[name] - both[f"{name}_default"]).abs().fillna(0)
        row = both.iloc[gap.argmax()]
        clauses.append(
            f"{what} by up to {gap.max():.2f} {unit} ({row['population']} in "
            f"{period_label(row['period_start'])}: {row[name]:.2f} against {row[f'{name}_default']:.2f})"
        )
    ours, usual = paper["pathways"], default["pathways"]
    classes = ["stopping", "postponement", "spacing"]
    differs = ours[classes].astype("string").fillna("").ne(usual[classes].astype("string").fillna(""))
    if changed := ours["population"][differs.any(axis=1)].tolist():
        clauses.append(f"the pathway of {listed(changed)}")
    level_here, level_usually = (table["status"].str.startswith("no decline") for table in (ours, usual))
    if turned := ours["population"][level_here != level_usually].tolist():
        clauses.append(f"whether there is a decline in {listed(turned)}")
    return "; ".join(clauses)
