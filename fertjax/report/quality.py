"""The section on data quality that the reports of `period`, `cohort` and `compare` share."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import MaxNLocator

from fertjax.data.histograms import is_synthetic
from fertjax.data.places import places_of_surveys
from fertjax.report import style
from fertjax.report.page import Block, Details, Figure, Finding, LeftOut, Paragraph, Section, Table
from fertjax.runtime.errors import listed

MOST_DRAWN = 6
Tables = Mapping[str, pd.DataFrame]
_CHECKS = {
    "displacement": "Displacement of births",
    "heaping_women_ages": "Heaping of women's ages",
    "heaping_child_ages": "Heaping of children's ages",
    "heaping_birth_years": "Heaping of years of birth",
    "heaping_birth_months": "Heaping of months of birth",
    "omission_ceb": "Oldest women: children ever born",
    "omission_early_births": "Oldest women: births by 30",
    "overlap": "Agreement with the previous survey",
}
# The title and the axes' labels of each series.
_PANELS = {
    "births_by_year": ("Displacement and heaping of births", "Year of birth", "Births reported"),
    "fertility_by_year": ("Overlap of the surveys", "Year", "Births per woman, ages 15-34"),
    "women_by_age": ("Heaping of ages", "Age", "Women interviewed"),
    "mean_ceb_by_age": ("Omission", "Age group from", "Mean children ever born"),
}
_LABELS = {"survey": "Survey", "measure": "Check", "estimate": "Index", "se": "SE", "detail": "Of"}


def quality_findings(tables: Tables) -> Iterator[Finding]:
    """A card for the top of a report, if any survey has a fault."""
    if len(flagged := tables["quality"][tables["quality"]["flagged"]]):
        faults = [
            f"{_CHECKS[str(measure)]}: {listed(rows['survey'].tolist(), most=3)}."
            for measure, rows in flagged.groupby("measure", sort=False)
        ]
        yield Finding(
            "The data have faults", f"{' '.join(faults)} See “Data quality” before you trust a trend."
        )


def quality_section(tables: Tables, run: Mapping[str, Any], folder: Path | None = None) -> Section:
    """The indices, and the series of each country, those with faults first. `folder` gets the figures too."""
    quality, series = tables["quality"], tables["quality_series"]
    if series.empty:
        return Section("Data quality", [LeftOut("The checks of ages and dates", "they need survey files")])
    blocks: list[Block] = [
        Paragraph(
            "Most indices are 100 in faultless data; those of the oldest women are higher where fertility "
            "fell. Displaced births show as a peak and then a trough, a few years before the survey; "
            "heaping as a saw; omission as fewer children among the oldest women; and disagreement as "
            "lines that part where surveys overlap. The checks cover each whole survey, whichever women "
            "were chosen for the analysis. No estimate has been corrected for them."
        )
    ]
    flagged = quality[quality["flagged"]]
    if len(flagged):
        blocks.append(_table(flagged, "Beyond sampling error, and large enough to matter"))
    else:
        blocks.append(Paragraph("None of the checks that could be made found a fault."))
    if absent := [words for name, words in _CHECKS.items() if name not in set(quality["measure"])]:
        because = (
            "each needs enough women or dated births, and the overlap two surveys of one country's women"
        )
        blocks.append(LeftOut("; ".join(absent), because))
    places = places_of_surveys(series, run)
    countries = list(series.groupby(places.where(places != "", series["survey"]), sort=False))
    countries.sort(key=lambda country: not country[1]["survey"].isin(flagged["survey"]).any())
    for number, (name, rows) in enumerate(countries[:MOST_DRAWN], 1):
        picture = style.render(
            _figure(rows, flagged[flagged["survey"].isin(rows["survey"])]),
            synthetic=is_synthetic(rows),
            for_print=folder is not None,
        )
        if folder is not None:
            picture.save(folder, f"quality_{number}")
        caption = (
            f"{name}: the series behind the checks, survey by survey. A dashed line marks any displacement."
        )
        blocks.append(
            Figure(picture, caption, f"Births by year, and women by age, in the surveys of {name}.")
        )
    if len(countries) > MOST_DRAWN:
        because = f"a report draws {MOST_DRAWN}, those with faults first; quality_series.csv has all"
        blocks.append(LeftOut(f"The series of {len(countries) - MOST_DRAWN} more countries", because))
    if len(quality):
        blocks.append(Details("Every index", [_table(quality, "")]))
    return Section("Data quality", blocks)


def _table(quality: pd.DataFrame, caption: str) -> Table:
    frame = quality[list(_LABELS)].assign(measure=quality["measure"].map(_CHECKS))
    return Table(frame, caption, _LABELS, {"estimate": 0, "se": 0}, "quality.csv")


@style.styled()
def _figure(series: pd.DataFrame, flagged: pd.DataFrame) -> Drawing:
    names = [name for name in _PANELS if (series["series"] == name).any()]
    surveys = series.sort_values("year", kind="stable")["survey"].unique()
    shades = colormaps[style.SEQUENTIAL](np.linspace(0.8, 0, len(surveys)) if len(surveys) > 1 else [0.3])
    colours = dict(zip(surveys, shades, strict=True))
    rows = (len(names) + 1) // 2
    figure = style.new_figure(7.5, 0.5 + 2.3 * rows)
    for place, name in enumerate(names, 1):
        ax = figure.add_subplot(rows, 2, place, label=style.UNSTAMPED)
        _panel(ax, series[series["series"] == name], colours, *_PANELS[name])
        if name == "births_by_year":
            for survey, cut_off in flagged[["survey", "cut_off"]].dropna().to_numpy():
                # A year's point stands for its middle.
                ax.axvline(cut_off - 0.5, color=colours[survey], lw=0.8, ls="--")
    handles = [ax.plot([], [], color=colour)[0] for colour in colours.values()]
    labels = [style.truncated(survey, 16) for survey in surveys]
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(surveys), 7), fontsize=7)
    return figure


def _panel(
    ax: Axes, series: pd.DataFrame, colours: Mapping[str, np.ndarray], title: str, x: str, y: str
) -> None:
    for survey, rows in series.groupby("survey", sort=False):
        ax.plot(rows["x"], rows["value"], color=colours[str(survey)], lw=1.1, marker="o", ms=1.8)
    ax.set(title=title, xlabel=x, ylabel=y, ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 5, 10]))
    ax.grid(axis="x")
