"""Decomposed declines in words. Importing this loads no matplotlib."""

import pandas as pd

from fertjax.report.answer import percentage, with_interval

FLAGGED = "rests on a flagged fit"
MEANING = (
    "Changes are in the fitted mean number of children, with any 95% intervals. Stopping is the part due to "
    "women who stop at a target; the independent part is due to fewer births among the others."
)


def declines_table(decomposition: pd.DataFrame, eras: pd.DataFrame) -> pd.DataFrame:
    """A row of text for each decline and era, the largest fall first."""
    parts = [table for table in (decomposition, eras) if len(table)]
    if not parts:
        return pd.DataFrame()
    declines = pd.concat(parts).drop_duplicates(["first_survey", "last_survey"])
    rows = []
    for row in declines.sort_values("model_change", kind="stable").to_dict("records"):
        if pd.isna(row["span"]):
            dates = f"{row['first_survey']} to {row['last_survey']}"
        else:
            dates = f"{'born ' * (row['time'] == 'cohort')}{row['start']:g} to {row['start'] + row['span']:g}"
        names = [row.get(name) for name in ("name", "group")]
        chance = row.get("p_mostly_independent", float("nan"))
        rows.append(
            {
                "Place": ", ".join(str(name) for name in names if pd.notna(name) and name),
                "Dates": dates,
                "Change": f"{row['model_change']:z.1f}",
                "Stopping": with_interval(row, "stopping_symmetric"),
                "Independent": with_interval(row, "independent_symmetric"),
                "Mostly independent": "" if pd.isna(chance) else percentage(chance),
                "Warning": FLAGGED if row.get("status") == "flagged" else "",
            }
        )
    return pd.DataFrame(rows)
