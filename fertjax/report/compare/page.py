"""The report of `fertjax compare`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.histograms import is_synthetic
from fertjax.data.places import with_names
from fertjax.data.stoppers import MEANING_OF_STOPPERS
from fertjax.report import style
from fertjax.report.charts import by_population
from fertjax.report.compare.answer import (
    AGREEMENTS,
    CAUTION,
    MEANINGS,
    fall_of,
    populations_of,
    side_by_side,
    tally,
    verdict_of,
    years_of,
)
from fertjax.report.compare_figures import comparison_figure
from fertjax.report.mechanisms.page import blocks_for_comparison
from fertjax.report.page import Block, Figure, LeftOut, Page, Paragraph, Section, Table
from fertjax.report.quality import quality_findings, quality_section
from fertjax.runtime.errors import listed

MOST_IN_FULL = 12
"""Populations that get a figure; the tables hold them all."""

_RULES = (
    "Mixture (Hruschka et al. 2019): the larger of the two parts of the fall between the first and last "
    "completed families, that from stopping or that from the mean of the other women.",
    "Cohort (Lerch 2020): the pattern says at which parities fertility fell. It casts no vote on why, since "
    "longer intervals can give the same pattern as stopping.",
    "Period (Timæus and Moultrie 2020): limiting is stopping, and curtailment is parity-independent. "
    "It also names postponement and spacing.",
    "Mechanisms (fertjax's own model): stopping if targets of up to five children account for over three "
    "quarters of the fall, parity-independent if for under a quarter, and otherwise mixed.",
)


def comparison_page(
    tables: Mapping[str, pd.DataFrame], run: Mapping[str, Any], of_mechanisms: Mapping[str, pd.DataFrame]
) -> Page:
    """The page: the mechanisms if there are histories, the verdicts, their evidence, and how to read it."""
    told = populations_of(tables, run)
    comparison, populations = told.tables["comparison"], by_population(told.tables, told.names)
    synthetic = [name for name, own in populations.items() if is_synthetic(own["comparison"])]
    # Those that need a closer look are drawn in full.
    ranks = {
        name: list(AGREEMENTS).index(own["comparison"]["agreement"].iloc[0])
        for name, own in populations.items()
    }
    order = sorted(populations, key=lambda name: ranks[name])
    in_full = order[:MOST_IN_FULL]
    parts = blocks_for_comparison(with_names(of_mechanisms, run), in_full)
    evidence = {
        name: _evidence(
            name, populations[name]["comparison"], populations[name]["trends"], run["settings"]["mean_age"]
        )
        for name in in_full
    }
    findings: list[Block]
    lead, stories = list[Block](), list[Block]()
    if len(order) == 1:
        lead, findings = parts.get(order[0], []), [*told.each_finding(), *evidence[order[0]]]
    else:
        findings = [
            *tally(comparison),
            Table(side_by_side(comparison), "Each method's verdict, and its probability"),
        ]
        stories = told.stories({name: [*parts.get(name, ()), *evidence[name]] for name in in_full})
        if len(order) > MOST_IN_FULL:
            because = f"a report draws {MOST_IN_FULL}, first those on which the methods differ"
            stories.append(LeftOut(f"The full figures of {len(order) - MOST_IN_FULL:,} populations", because))
    partly_synthetic = 0 < len(synthetic) < len(order)
    meanings = " ".join(f"“{name.capitalize()}”: {text}." for name, text in MEANINGS.items())
    return Page(
        "Did fertility fall by stopping at a target?",
        subtitle=f"The methods on {told.title}",
        synthetic=f"Made up: {listed(synthetic)}." if partly_synthetic else bool(synthetic),
        sections=[
            Section("The parts of the fall", lead),
            Section(
                "Verdicts",
                [*findings, *quality_findings(tables), Paragraph(CAUTION), Paragraph(MEANING_OF_STOPPERS)],
            ),
            Section("Each population", stories),
            Section("Evidence", [_table(comparison)]),
            quality_section(tables, run),
            Section("How to read a verdict", [Paragraph(text) for text in (meanings, *_RULES)]),
        ],
        run=run,
    )


def _evidence(name: str, rows: pd.DataFrame, trends: pd.DataFrame, mean_age: int) -> list[Block]:
    if rows["verdict"].isna().all():
        return []
    picture = style.render(comparison_figure(rows, trends), for_print=False)
    caption = (
        f"{name}. Left: the fertility that each method sees, with 95% intervals. A cohort is drawn at "
        f"the age of {mean_age}. Right: the probability of each verdict, from sampling error alone."
    )
    verdicts = ", ".join(f"{row.method} {verdict_of(row)}" for row in rows.itertuples())
    return [Figure(picture, caption, f"Fertility by year in {name}, and the verdicts: {verdicts}.")]


def _table(comparison: pd.DataFrame) -> Table:
    rows = [
        {
            "Population": row.population,
            "Method": row.method,
            "Verdict": verdict_of(row),
            "Own label": row.label,
            "Fall (95% interval)": fall_of(row) or None,
            "Births of about": years_of(row) or None,
            "Differs from": row.differs_from,
            "Note": row.note,
        }
        for row in comparison.itertuples()
    ]
    return Table(pd.DataFrame(rows), "Every verdict", file="comparison.csv")
