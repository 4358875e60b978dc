"""The verdicts of `compare` in words. Importing this loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import with_names
from fertjax.report.answer import Answer, Part, labelled, percentage
from fertjax.report.charts import Chart, by_population, chart_of
from fertjax.report.page import Finding
from fertjax.report.populations import Populations, Tables
from fertjax.runtime.errors import listed

MEANINGS = {
    "stopping": "fertility fell mostly because women stopped at a target parity",
    "parity-independent": "it fell mostly in ways that do not depend on parity",
    "mixed": "the result lies between the two, which does not prove that both acted",
    "unclear": "the method ran, and its result points neither way",
    "no decline": "there is no fall large enough to explain",
}
AGREEMENTS = {
    "differ": "The methods differ",
    "partly agree": "The methods partly agree",
    "agree": "The methods agree",
    "too few verdicts": "Fewer than two methods take a side",
}
CAUTION = (
    "A probability covers sampling error only: a method can be sure, and wrong. In simulations of realistic "
    "populations, neither the mixture nor the period method did better than always answering "
    "“parity-independent”, though where the two agreed they were right. The period method often called a "
    "pure mechanism “mixed”. The manual's page on validation has the counts."
)


def populations_of(tables: Tables, run: Mapping[str, Any]) -> Populations:
    named = with_names(tables, run)
    return Populations(named, named["comparison"]["population"].unique().tolist(), _findings, _charts)


def answer_of(tables: Tables, run: Mapping[str, Any]) -> Answer:
    populations = populations_of(tables, run)
    comparison = populations.tables["comparison"]
    parts: list[Part] = []
    if populations.are_few:
        for name, own in by_population(populations.tables, populations.names).items():
            rows = [
                {
                    "Method": row.method,
                    "Verdict": verdict_of(row),
                    "Fall in children": fall_of(row),
                    "Over": _dates(row),
                }
                for row in own["comparison"].itertuples()
            ]
            parts += [f"{name}. {_agreement(own['comparison'])}", pd.DataFrame(rows)]
    else:
        parts += [list(map(str, tally(comparison))), side_by_side(comparison)]
    shown = {verdict_of(row).partition(" (")[0] for row in comparison.itertuples()}
    parts += [
        "Each verdict has its probability, and each fall its 95% interval.",
        [f"“{name}”: {text}" for name, text in MEANINGS.items() if name in shown],
    ]
    title = f"Did fertility fall by stopping at a target? {populations.title}"
    return Answer(labelled(title, run["synthetic"]), [*parts, CAUTION])


def _findings(own: Tables) -> list[Finding]:
    rows = own["comparison"]
    headline, _, reasons = _agreement(rows).partition(": ")
    return [*_cards(rows), Finding(headline.rstrip("."), reasons[:1].upper() + reasons[1:])]


def _charts(tables: Tables) -> list[Chart]:
    trends, label = tables["trends"], "Year of childbearing"
    if trends["year"].isna().all():
        trends, label = trends.assign(year=trends["date"]), "Year of the survey"
    if trends["population"].nunique() == 1:
        return [chart_of("Children per woman, by method", label, trends, "year", "fertility", "method")]
    return [
        chart_of(f"Children per woman: {method}", label, rows, "year", "fertility", "population")
        for method, rows in trends.groupby("method", sort=False)
    ]


def verdict_of(row: Any) -> str:
    if pd.isna(row.verdict):
        return "no verdict"
    if row.method == "cohort" and row.verdict == "unclear" and row.label != "no decline":
        return "no vote"
    verdict = verdict_in_words(row.verdict)
    return verdict if pd.isna(row.probability) else f"{verdict} ({percentage(row.probability)})"


def verdict_in_words(verdict: str) -> str:
    return "parity-independent" if verdict == "independent" else verdict


def _dates(row: Any) -> str:
    if pd.isna(row.start):
        return ""
    if row.time == "year":
        return f"the years {row.start:g} to {row.end:g}"
    if row.time == "period":
        return f"the periods {row.start:g}-{row.start + 4:g} to {row.end:g}-{row.end + 4:g}"
    return f"the {'cohorts born' if row.time == 'cohort' else 'surveys of'} {row.start:g} to {row.end:g}"


def years_of(row: Any) -> str:
    return "" if pd.isna(row.start_year) or pd.isna(row.end_year) else f"{row.start_year} to {row.end_year}"


def fall_of(row: Any) -> str:
    if pd.isna(row.decline):
        return ""
    interval = "" if pd.isna(row.decline_lo) else f" ({row.decline_lo:z.1f} to {row.decline_hi:z.1f})"
    return f"{row.decline:z.1f}{interval}"


def _cards(rows: pd.DataFrame) -> list[Finding]:
    cards: list[Finding] = []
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
            sentences.append(f"the fall in children per woman is {fall_of(row)}, over {_dates(row)}")
        if pd.notna(row.note):
            sentences.append(row.note)
        text = " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences)
        cards.append(Finding(f"{row.method.capitalize()}: {verdict_of(row)}", text))
    return cards


def _agreement(rows: pd.DataFrame) -> str:
    """How far one population's verdicts agree, and whether they cover the same years."""
    sides = rows[rows["verdict"].notna() & (rows["verdict"] != "unclear")]
    clauses = []
    for row in sides.itertuples():
        years = f" of births from about {years_of(row)}" if years_of(row) else ""
        clauses.append(f"the {row.method} method says “{verdict_in_words(str(row.verdict))}”{years}")
    text = AGREEMENTS[rows["agreement"].iloc[0]] + (f": {'; '.join(clauses)}." if clauses else ".")
    ends = sides.set_index("method")["end_year"].dropna()
    if "period" in ends and (lag := ends["period"] - ends.min()) >= 5:
        text += (
            f" Completed families lag behind: the {ends.idxmin()} method stops about {lag} years before the "
            "period method, and cannot see what changed since."
        )
    return text


def tally(comparison: pd.DataFrame) -> list[Finding]:
    each = comparison.drop_duplicates("population")
    return [
        Finding(f"{words} in {len(names):,} of {len(each):,}", f"{listed(names)}.")
        for state, words in AGREEMENTS.items()
        if (names := each["population"][each["agreement"] == state].tolist())
    ]


def side_by_side(comparison: pd.DataFrame) -> pd.DataFrame:
    """A row of verdicts for each population."""
    rows = [
        {"Population": name}
        | {str(row.method).capitalize(): verdict_of(row) for row in verdicts.itertuples()}
        | {"Agreement": verdicts["agreement"].iloc[0]}
        for name, verdicts in comparison.groupby("population", sort=False)
    ]
    return pd.DataFrame(rows)
