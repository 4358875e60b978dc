"""What `tabulate` and `rates` say beside their tables."""

import pandas as pd

from fertjax.data.histograms import is_synthetic
from fertjax.data.places import places_of_surveys
from fertjax.data.receipt import counted
from fertjax.report.answer import Answer, labelled

NORMAL_95 = 1.96


def histograms_answer(table: pd.DataFrame, files: list[str]) -> Answer:
    women = table.assign(place=_places(table, files)).groupby(["place", "survey"], sort=False)["count"].sum()
    shown = women.map("{:,.0f}".format).rename("women").reset_index().rename(columns=str.capitalize)
    meaning = "From a survey file with weights, the number of women is the effective sample size."
    return Answer(labelled(counted(len(shown), "histogram"), is_synthetic(table)), [shown, meaning])


def rates_answer(table: pd.DataFrame, files: list[str], by: list[str]) -> Answer:
    """Total fertility; or for files without birth dates, the children of the oldest women."""
    rows = table[table["measure"] == "tfr"]
    title = "Total fertility rates"
    if rows.empty:
        rows = table[(table["measure"] == "mean_ceb") & table["ages"].astype(str).str.match("40-4[5-9]")]
        title = "Mean children ever born"
    estimates = [
        f"{value:.2f}"
        if pd.isna(se)
        else f"{value:.2f} ({value - NORMAL_95 * se:.2f} to {value + NORMAL_95 * se:.2f})"
        for value, se in zip(rows["estimate"], rows["se"], strict=True)
    ]
    shown = rows.filter(["survey", *by, "ages"]).rename(columns=str.capitalize).assign(Children=estimates)
    shown.insert(0, "Place", _places(rows, files), allow_duplicates=True)
    meaning = (
        "Brackets hold 95% intervals. Compare these figures with the survey's own report before you go on. "
        "A warning names any fault found in ages or dates; each survey's last rows are those checks."
    )
    return Answer(labelled(title, is_synthetic(table)), [shown, meaning])


def _places(table: pd.DataFrame, files: list[str]) -> pd.Series:
    return places_of_surveys(table, {"inputs": [{"name": name} for name in files]})
