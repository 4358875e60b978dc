"""The findings and the trends of `period` and `classify`. Importing this loads no matplotlib."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from fertjax.data.dating import PERIOD_YEARS, period_label, without_excluded
from fertjax.data.places import with_names
from fertjax.report.answer import Answer, labelled, sentence, with_interval
from fertjax.report.charts import Chart, chart_of
from fertjax.report.page import Finding
from fertjax.report.period.words import POSTPONEMENT, SPACING, STOPPING, decline_in_words, pathway_in_words
from fertjax.report.populations import Populations, Tables

_CLASSES = (
    "Limiting is stopping at a chosen number of children, and curtailment is stopping at any number. "
    "Spacing makes short birth intervals rarer, and postponement makes very long ones commoner. The "
    "classes come from the paper's thresholds, and a single mechanism can lie between two of them. A "
    "probability or a 95% interval allows for sampling error, but not for errors of the model or of the "
    "dates that women report."
)
_PADTFR = (
    "Total fertility here is adjusted for parity and birth intervals (PADTFR), and differs from the ordinary "
    "rate, which fertjax rates gives."
)
_STRICTER = (
    "A fall is measured from the highest period. The test of sampling error allows for that choice and the "
    "interval does not, so a fall can fail the test although its interval excludes zero."
)


def populations_of(tables: Tables, run: Mapping[str, Any]) -> Populations:
    named = with_names(tables, run)
    return Populations(named, named["pathways"]["population"].tolist(), _findings, _charts)


def answer_of(tables: Tables, run: Mapping[str, Any]) -> Answer:
    populations = populations_of(tables, run)
    title = labelled(f"Period fertility: {populations.title}", run["synthetic"])
    pathways = populations.tables["pathways"]
    meaning = meaning_of(pathways)
    if populations.are_few:
        return Answer(title, [*map(str, populations.each_finding()), *meaning])
    rows = [
        {
            "Population": row["population"],
            "Fall in children": with_interval(row, "decline"),
            "To": with_interval(row, "tfr"),
            "Pathway": pathway_in_words(row),
        }
        for _, row in pathways.iterrows()
    ]
    counts = [f"{one.headline} {one.text}" for one in tally(pathways)]
    return Answer(title, [counts, pd.DataFrame(rows), *meaning])


def meaning_of(pathways: pd.DataFrame) -> list[str]:
    """Only of what these populations show."""
    meaning = [_PADTFR]
    if pathways[["stopping", "postponement"]].notna().any(axis=None):
        meaning.append(_CLASSES)
    if pathways["status"].str.contains("beyond sampling error").any():
        meaning.append(_STRICTER)
    return meaning


def tally(pathways: pd.DataFrame) -> Iterator[Finding]:
    """How many populations are in each class."""
    for column, level, words in (
        ("stopping", "limiting", STOPPING["limiting"]),
        ("stopping", "curtailment", STOPPING["curtailment"]),
        ("postponement", "substantial", POSTPONEMENT["substantial"]),
        ("spacing", 1, SPACING[1]),
    ):
        if len(known := pathways[column].dropna()):
            yield Finding(
                f"{(known == level).sum()} of {len(known)}", f"classified populations show {words}."
            )
    if without := pathways["status"].str.startswith("no decline").sum():
        yield Finding(f"{without} of {len(pathways)}", "populations show no decline, and so no pathway.")


def _findings(own: Tables) -> list[Finding]:
    row = own["pathways"].iloc[0]
    headline, fall = row["population"], decline_in_words(row)
    if fall:
        headline += f": from {row['tfr'] + row['decline']:.1f} to {row['tfr']:.1f} children per woman"
    elif pd.notna(row["tfr"]):
        headline += f": {row['tfr']:.1f} children per woman in the last period"
    return [Finding(headline, f"{fall} {sentence(pathway_in_words(row))}".strip())]


def _charts(tables: Tables) -> list[Chart]:
    periods = without_excluded(tables["indicators"])
    periods = periods.assign(year=periods["period_start"] + PERIOD_YEARS / 2)
    by_parity = tables["indicators_by_parity"].query("parity < 10")
    ends = periods.groupby("population")["period_start"]
    is_last = by_parity["period_start"] == by_parity["population"].map(ends.max())
    if len(tables["pathways"]) == 1:
        ratios = by_parity[is_last | (by_parity["period_start"] == periods["period_start"].min())]
        ratios, title = ratios.assign(line=ratios["period_start"].map(period_label)), "Have another birth"
    else:
        ratios, title = by_parity.assign(line=by_parity["population"])[is_last], "Another birth, last period"
    return [
        chart_of("Children per woman (PADTFR)", "Year", periods, "year", "padtfr", "population"),
        chart_of(title, "Children so far", ratios, "parity", "ppr", "line", is_share=True),
        chart_of(
            "Median birth interval, months",
            "Year",
            periods,
            "year",
            "median_closed",
            "population",
            from_zero=False,
        ),
    ]
