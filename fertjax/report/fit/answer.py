"""A fit's estimates and their trends. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.histories import CLASSES
from fertjax.data.places import places_of_surveys
from fertjax.report.answer import with_interval
from fertjax.report.charts import Chart, chart_of

MEANING = (
    "q_ps is the share of women who stop at a target number of children, and lam is the mean number among "
    "those who have no target. Brackets hold 95% intervals."
)
MEANING_WITHOUT_TARGETS = (
    "lam is the mean number of children of women who have no target, with its 95% interval."
)
_GROUPS = (*CLASSES, "ages", "universe")


def estimates_table(summary: pd.DataFrame, run: Mapping[str, Any], has_targets: bool) -> pd.DataFrame:
    """A row of text for each survey."""
    places, is_flagged = places_of_surveys(summary, run), (summary["status"] != "ok").any()
    rows = [
        {
            "Place": place,
            "Survey": row["survey"],
            "Women": f"{row['n']:,.0f}",
            "Mean parity": f"{row['mean_parity']:.2f}",
            "Stop at a target, q_ps": with_interval(row, "q_ps", ".0%") if has_targets else "",
            "Mean of others, lam": with_interval(row, "lam", ".2f"),
            "Status": row["status"] if is_flagged else "",
        }
        for place, row in zip(places, summary.to_dict("records"), strict=True)
    ]
    return pd.DataFrame(rows)


def captions_of(
    summary: pd.DataFrame, run: Mapping[str, Any], rows: list[int], has_targets: bool
) -> dict[str, tuple[str, str]]:
    """The title and the note over each of these surveys' histograms."""
    places, captions = places_of_surveys(summary, run).iloc[rows], {}
    for place, row in zip(places, summary.iloc[rows].to_dict("records"), strict=True):
        note = f"{row['n']:,.0f} women"
        if row["status"] != "ok":
            note += f"; {row['status']}"
        elif has_targets:
            note += f"; {with_interval(row, 'q_ps', '.0%')} stop"
        name = row["survey"]
        captions[name] = (name if place in name else f"{place}, {name}"), note
    return captions


def trend_charts(summary: pd.DataFrame) -> list[Chart]:
    """A line for each `population`, and for each group of women within it, over cohorts or else years."""
    dates = summary.reindex(columns=["cohort", "year"]).apply(pd.to_numeric, errors="coerce")
    x, label = (
        ("cohort", "Birth cohort") if dates["cohort"].count() >= dates["year"].count() else ("year", "Year")
    )
    if dates[x].nunique() < 2:
        return []
    columns = [name for name in ("population", *_GROUPS) if name in summary and summary[name].nunique() > 1]
    words = summary[columns].astype("string").fillna("").to_numpy().tolist()
    table = summary.assign(line=[", ".join(filter(None, row)) for row in words])
    return [
        chart_of("Mean children per woman", label, table, x, "mean_parity", "line"),
        chart_of("Women who stop at a target", label, table, x, "q_ps", "line", is_share=True),
        chart_of("Mean among the other women", label, table, x, "lam", "line"),
    ]
