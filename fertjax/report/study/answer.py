"""A study's findings, and each country's story. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import places_of_surveys
from fertjax.data.receipt import counted
from fertjax.data.stoppers import STOPPERS_IN_BRIEF
from fertjax.report import declines
from fertjax.report.answer import Answer, Part, labelled, with_interval
from fertjax.report.charts import Chart
from fertjax.report.fit.answer import MEANING, estimates_table, trend_charts
from fertjax.report.page import Finding
from fertjax.report.populations import Populations, Tables, in_brief
from fertjax.report.study.findings import findings

NO_COUNTRY = "Surveys with no country"


def countries_of(tables: Tables, run: Mapping[str, Any]) -> Populations:
    """The surveys that can be trusted, and the declines, each with its country's name as `population`."""
    summary = tables["summary"]
    places = places_of_surveys(summary, run).replace("", NO_COUNTRY)
    place_of = dict(zip(summary["survey"], places, strict=True))
    is_trusted = (summary["status"] == "ok") | run["settings"]["keep_flagged"]
    own = {"summary": summary.assign(population=places, is_trusted=is_trusted)}
    for name in ("decomposition", "eras"):
        own[name] = tables[name].assign(population=tables[name]["first_survey"].map(place_of))
    return Populations(own, places.unique().tolist(), _findings, _charts)


def places_in_brief(countries: Populations) -> str:
    """Empty if no survey names a country."""
    return in_brief([name for name in countries.names if name != NO_COUNTRY], "country", "countries")


def answer_of(tables: Tables, run: Mapping[str, Any]) -> Answer:
    title = f"Study of {counted(len(tables['summary']), 'survey')}"
    if places := places_in_brief(countries_of(tables, run)):
        title += f": {places}"
    table = declines.declines_table(tables["decomposition"], tables["eras"])
    parts: list[Part] = [table, declines.MEANING]
    if table.empty:
        parts = [estimates_table(tables["summary"], run, has_targets=True), MEANING]
    parts += [[one.headline for one in findings(tables, run)], f"{STOPPERS_IN_BRIEF}."]
    if left_out := len(run["left_out"]):
        parts.append(
            f"The inputs do not allow {left_out} of the analyses; the report's last section says why."
        )
    return Answer(labelled(title, run["synthetic"]), parts)


def _findings(own: Tables) -> list[Finding]:
    place, found = own["summary"]["population"].iloc[0], []
    table = declines.declines_table(own["decomposition"], own["eras"])
    for row in table.to_dict("records"):
        text = (
            f"Of that, {row['Stopping']} is due to stopping at a target, and {row['Independent']} to the "
            f"other women. The probability that most of it is parity-independent is "
            f"{row['Mostly independent']}."
        )
        found.append(Finding(f"{row['Place'] or place}, {row['Dates']}: {row['Change']} children", text))
    trusted = own["summary"][own["summary"]["is_trusted"]]
    if trusted.empty:
        text = "None of its fits can be trusted. The warnings say why, and --keep-flagged uses them anyway."
        return [*found, Finding(place, text)]
    dates = trusted.reindex(columns=["cohort", "year"]).apply(pd.to_numeric, errors="coerce")
    last = trusted.loc[dates.sort_values(["cohort", "year"], na_position="first").index[-1]]
    text = (
        f"In {last['survey']}, women had {last['mean_parity']:.1f} children on average, and "
        f"{with_interval(last, 'q_ps', '.0%')} of them stopped at a target."
    )
    return [*found, Finding(f"{place}: {counted(len(own['summary']), 'survey')}", text)]


def _charts(tables: Tables) -> list[Chart]:
    return trend_charts(tables["summary"][tables["summary"]["is_trusted"]])
