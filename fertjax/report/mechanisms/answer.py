"""The findings and the trends of `mechanisms`. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import with_names
from fertjax.report.answer import Answer, labelled, sentence, with_interval
from fertjax.report.charts import Chart, by_population, chart_of
from fertjax.report.mechanisms.words import NAMES, OWN_MODEL, change, children, named, total_row
from fertjax.report.page import Finding
from fertjax.report.populations import Populations, Tables

MEANING = (
    "Each part is the children per woman that one mechanism took away, with its 95% interval; a negative "
    f"part raised fertility. Stopping is for good, at a target or at any other parity. {OWN_MODEL}"
)
_ALL_STOPPING = "stopping, at a target or not"


def populations_of(tables: Tables, run: Mapping[str, Any]) -> Populations:
    tables = with_names(tables, run)
    return Populations(tables, tables["attribution"]["population"].unique().tolist(), findings_of, _charts)


def answer_of(tables: Tables, run: Mapping[str, Any]) -> Answer:
    populations = populations_of(tables, run)
    parts: list[str | pd.DataFrame] = []
    rows = []
    for name, own in by_population(populations.tables, populations.names).items():
        total, each = total_row(own), list(own["separable"].itertuples())
        if own["fertility"].empty:
            parts.append(f"{name}: no estimate: {total.status}")
            rows.append({"Population": name, "Status": total.status})
            continue
        falls = {named(str(row.mechanism)): children(row) for row in each} | {
            "the whole fall": children(total)
        }
        parts += [
            f"{name}: fertility went {change(own)}.",
            pd.DataFrame({"Mechanism": list(falls), "Children": list(falls.values())}),
            "" if total.status == "ok" else f"Take care: {total.status}.",
        ]
        largest = own["separable"].loc[own["separable"]["children"].idxmax()]
        leader = f"{named(largest['mechanism'])}: {with_interval(largest, 'children')}"
        fall = with_interval(total, "children")
        rows.append({"Population": name, "Fall": fall, "Largest part": leader, "Status": total.status})
    title = labelled(f"The mechanisms: {populations.title}", run["synthetic"])
    return Answer(title, [*(parts if populations.are_few else [pd.DataFrame(rows)]), MEANING])


def findings_of(own: Tables) -> list[Finding]:
    """One population's fall, its parts, and any doubt about them."""
    total = total_row(own)
    if own["fertility"].empty:
        return [Finding("No estimate", sentence(total.status))]
    if total.children_lo > 0:
        headline = f"{total.children:.1f} children fewer"
    else:
        headline = f"{-total.children:.1f} children more" if total.children_hi < 0 else "No clear change"
    findings = [Finding(headline, f"Fertility went {change(own)}. The fall is {children(total)}.")]
    for row in own["separable"].sort_values("children", ascending=False).itertuples():
        interval = f"95% interval: {row.children_lo:z.2f} to {row.children_hi:z.2f} children."
        name = _ALL_STOPPING if row.mechanism == "stopping" else named(str(row.mechanism))
        findings.append(Finding(f"{name.capitalize()}: {row.children:z.1f}", interval))
    doubts = []
    if total.status != "ok":
        doubts.append(sentence(total.status))
        if len(own["separable"]) < len(NAMES):
            doubts.append("So only their sum is given here.")
    if pd.notna(note := total.get("note")):
        doubts.append(f"Note that {note}.")
    return [*findings, Finding("Take care", " ".join(doubts))] if doubts else findings


def _charts(tables: Tables) -> list[Chart]:
    stopping = tables["stopping_by_parity"]
    years = stopping.groupby("population")["year"]
    is_last = stopping["year"] == years.transform("max")
    if stopping["population"].nunique() == 1:
        stopping, title, line = stopping[is_last | (stopping["year"] == years.transform("min"))], "", "year"
    else:
        stopping, title, line = stopping[is_last], ", last year", "population"
    return [
        chart_of("Children per woman", "Year", tables["fertility"], "year", "fertility", "population"),
        chart_of(
            f"Mothers who stop{title}", "Children so far", stopping, "parity", "stop", line, is_share=True
        ),
    ]
