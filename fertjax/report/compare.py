"""The report of `fertjax compare`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.histograms import is_synthetic
from fertjax.data.stoppers import MEANING_OF_STOPPERS
from fertjax.report import style
from fertjax.report.compare_figures import comparison_figure
from fertjax.report.mechanisms.page import lead_blocks
from fertjax.report.page import Block, Details, Figure, Finding, Page, Paragraph, Section, Table
from fertjax.report.quality import quality_findings, quality_section
from fertjax.runtime.errors import listed

MOST_IN_FULL = 12
"""Populations that get a figure; the tables hold them all."""

MEANINGS = {
    "stopping": "fertility fell mostly because women stopped at a target parity",
    "independent": "it fell mostly in ways that do not depend on parity",
    "mixed": "it fell in both ways",
    "unclear": "the method ran, and its result points neither way",
    "no decline": "there is no fall large enough to explain",
}
_AGREEMENTS = {
    "differ": "The methods differ",
    "partly agree": "The methods partly agree",
    "agree": "The methods agree",
    "too few verdicts": "Fewer than two methods take a side",
}
_CAUTION = (
    "A probability covers sampling error only: a method can be sure, and wrong. In simulations of realistic "
    "populations, neither the mixture nor the period method did better than always answering “independent”, "
    "though where the two agreed they were right. The period method often called a pure mechanism “mixed”. "
    "The manual's page on fertjax compare has the counts."
)
_RULES = (
    "Mixture (Hruschka et al. 2019): the larger of the two parts of the fall between the first and last "
    "completed families, that from stopping or that from the mean of the other women.",
    "Cohort (Lerch 2020): the pattern says at which parities fertility fell. It casts no vote on why, since "
    "longer intervals can give the same pattern as stopping.",
    "Period (Timæus and Moultrie 2020): limiting is stopping, and curtailment is independent. It also "
    "names postponement and spacing.",
    "Mechanisms (fertjax's own model): stopping if targets of up to five children account for over three "
    "quarters of the fall, independent if for under a quarter, and otherwise mixed.",
)


def comparison_page(
    tables: Mapping[str, pd.DataFrame], run: Mapping[str, Any], of_mechanisms: Mapping[str, pd.DataFrame]
) -> Page:
    """The page: the mechanisms if there are histories, the verdicts, their evidence, and how to read them."""
    comparison, trends = tables["comparison"], tables["trends"]
    populations = {str(name): rows for name, rows in comparison.groupby("population", sort=False)}
    alone = len(populations) == 1
    synthetic = [name for name, rows in populations.items() if is_synthetic(rows)]
    # Those that need a closer look come first.
    ranks = {name: list(_AGREEMENTS).index(rows["agreement"].iloc[0]) for name, rows in populations.items()}
    order = sorted(populations, key=lambda name: ranks[name])
    evidence: list[Block] = []
    for name in order[:MOST_IN_FULL]:
        rows = populations[name]
        blocks = _evidence(name, rows, trends[trends["population"] == name], run["settings"]["mean_age"])
        if alone:
            evidence += blocks
        else:
            title = f"{name}: {_AGREEMENTS[rows['agreement'].iloc[0]].lower()}"
            blocks = [Paragraph(_agreement(rows)), *_cards(rows), *blocks]
            evidence.append(Details(title, blocks, name == order[0]))
    if len(order) > MOST_IN_FULL:
        text = f"These are {MOST_IN_FULL} of {len(order):,}, with those that differ first."
        evidence.append(Paragraph(text))
    if alone:
        findings = [*_cards(comparison), Paragraph(_agreement(comparison))]
    else:
        findings = [*_tally(comparison), _side_by_side(populations)]
    partly_synthetic = 0 < len(synthetic) < len(order)
    meanings = " ".join(f"“{name.capitalize()}”: {text}." for name, text in MEANINGS.items())
    return Page(
        "Did fertility fall by stopping at a target?",
        subtitle=f"The methods on {listed(list(populations), most=4)}",
        synthetic=f"Made up: {listed(synthetic)}." if partly_synthetic else bool(synthetic),
        sections=[
            Section("The parts of the fall", lead_blocks(of_mechanisms, order[:MOST_IN_FULL])),
            Section(
                "Verdicts",
                [*findings, *quality_findings(tables), Paragraph(_CAUTION), Paragraph(MEANING_OF_STOPPERS)],
            ),
            Section("Evidence", [*evidence, _table(comparison)]),
            quality_section(tables),
            Section("How to read a verdict", [Paragraph(text) for text in (meanings, *_RULES)]),
        ],
        run=run,
    )


def _percentage(probability: float) -> str:
    """No finite number of draws shows certainty."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def _verdict(row: Any) -> str:
    if pd.isna(row.verdict):
        return "no verdict"
    if row.method == "cohort" and row.verdict == "unclear" and row.label != "no decline":
        return "no vote"
    return row.verdict if pd.isna(row.probability) else f"{row.verdict} ({_percentage(row.probability)})"


def _dates(row: Any) -> str:
    if pd.isna(row.start):
        return ""
    if row.time == "year":
        return f"the years {row.start:g} to {row.end:g}"
    if row.time == "period":
        return f"the periods {row.start:g}-{row.start + 4:g} to {row.end:g}-{row.end + 4:g}"
    return f"the {'cohorts born' if row.time == 'cohort' else 'surveys of'} {row.start:g} to {row.end:g}"


def _years(row: Any) -> str:
    return "" if pd.isna(row.start_year) or pd.isna(row.end_year) else f"{row.start_year} to {row.end_year}"


def _fall(row: Any) -> str:
    if pd.isna(row.decline):
        return ""
    interval = "" if pd.isna(row.decline_lo) else f" ({row.decline_lo:z.1f} to {row.decline_hi:z.1f})"
    return f"{row.decline:z.1f}{interval}"


def _cards(rows: pd.DataFrame) -> list[Block]:
    cards: list[Block] = []
    row: Any
    leads = (rows["method"] == "mechanisms") & rows["verdict"].notna()
    for row in pd.concat([rows[leads], rows[~leads]]).itertuples():
        sentences = []
        if pd.notna(row.label):
            share = row.stopping_symmetric_share_lo, row.stopping_symmetric_share_hi
            interval = "" if pd.isna(share[0]) else f" ({share[0]:z.0%} to {share[1]:z.0%})"
            sentences.append(f"its own label: {row.label}{interval}")
        if pd.notna(row.stopping_symmetric_share_cmp):
            sentences.append(
                "with a family that can be narrower than a Poisson, that share is "
                f"{row.stopping_symmetric_share_cmp:z.0%}"
            )
        if pd.notna(row.decline):
            sentences.append(f"the fall in children per woman is {_fall(row)}, over {_dates(row)}")
        if pd.notna(row.note):
            sentences.append(row.note)
        text = " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences)
        cards.append(Finding(f"{row.method.capitalize()}: {_verdict(row)}", text))
    return cards


def _agreement(rows: pd.DataFrame) -> str:
    """How far one population's verdicts agree, and whether they cover the same years."""
    sides = rows[rows["verdict"].notna() & (rows["verdict"] != "unclear")]
    clauses = []
    for row in sides.itertuples():
        years = f" of births from about {_years(row)}" if _years(row) else ""
        clauses.append(f"the {row.method} method says “{row.verdict}”{years}")
    text = _AGREEMENTS[rows["agreement"].iloc[0]] + (f": {'; '.join(clauses)}." if clauses else ".")
    ends = sides.set_index("method")["end_year"].dropna()
    if "period" in ends and (lag := ends["period"] - ends.min()) >= 5:
        text += (
            f" Completed families lag behind: the {ends.idxmin()} method stops about {lag} years before the "
            "period method, and cannot see what changed since."
        )
    return text


def _tally(comparison: pd.DataFrame) -> list[Block]:
    each = comparison.drop_duplicates("population")
    return [
        Finding(f"{words} in {len(names):,} of {len(each):,}", f"{listed(names)}.")
        for state, words in _AGREEMENTS.items()
        if (names := each["population"][each["agreement"] == state].tolist())
    ]


def _side_by_side(populations: Mapping[str, pd.DataFrame]) -> Table:
    rows = [
        {"Population": name}
        | {str(row.method).capitalize(): _verdict(row) for row in verdicts.itertuples()}
        | {"Agreement": verdicts["agreement"].iloc[0]}
        for name, verdicts in populations.items()
    ]
    return Table(pd.DataFrame(rows), "Each method's verdict, and its probability")


def _evidence(name: str, rows: pd.DataFrame, trends: pd.DataFrame, mean_age: int) -> list[Block]:
    if rows["verdict"].isna().all():
        return []
    picture = style.render(comparison_figure(rows, trends), for_print=False)
    caption = (
        f"{name}. Left: the fertility that each method sees, with 95% intervals. A cohort is drawn at "
        f"the age of {mean_age}. Right: the probability of each verdict, from sampling error alone."
    )
    verdicts = ", ".join(f"{row.method} {_verdict(row)}" for row in rows.itertuples())
    return [Figure(picture, caption, f"Fertility by year in {name}, and the verdicts: {verdicts}.")]


def _table(comparison: pd.DataFrame) -> Table:
    rows = [
        {
            "Population": row.population,
            "Method": row.method,
            "Verdict": _verdict(row),
            "Own label": row.label,
            "Fall (95% interval)": _fall(row) or None,
            "Births of about": _years(row) or None,
            "Differs from": row.differs_from,
            "Note": row.note,
        }
        for row in comparison.itertuples()
    ]
    return Table(pd.DataFrame(rows), "Every verdict", file="comparison.csv")
