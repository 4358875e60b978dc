"""The report of a cohort analysis, from its tables."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure as Drawing

from fertjax.data.histograms import is_synthetic
from fertjax.data.receipt import counted
from fertjax.report import cohort_figures as plots
from fertjax.report.charts import by_population
from fertjax.report.cohort import panels
from fertjax.report.cohort.answer import CAUTION, MEANINGS, SPANS, populations_of, tally
from fertjax.report.cohort.drawing import Task, drawing
from fertjax.report.page import Block, Details, Figure, LeftOut, Page, Paragraph, Section, Table
from fertjax.report.quality import quality_findings, quality_section
from fertjax.report.style import UNSTAMPED, Picture, new_figure, render

MOST_DRAWN, MOST_SERIES = 60, 6
_TABLE_1 = {
    **{"pattern": "Pattern", "trough_cv": "Trough in CV", "population": "Population"},
    **{"probability": "Probability", "onset_cohort": "From cohort", "onset_fertility": "Total fertility"},
    **{"end_cohort": "To cohort", "end_fertility": "Total fertility then", "onset_parity": "Onset parity"},
    **{"onset_cv": "Onset CV", "shift": "Shift in parity"},
}


class _Renderer:
    """Renders figures for the page, and keeps copies for print if asked."""

    def __init__(self, folder: Path, for_print: bool) -> None:
        self.folder, self.for_print = folder, for_print

    def __call__(self, figure: Drawing, name: str, rows: pd.DataFrame, caption: str, alt: str) -> Figure:
        picture = render(figure, synthetic=is_synthetic(rows), for_print=self.for_print)
        return self.keep(picture, name, caption, alt)

    def keep(self, picture: Picture, name: str, caption: str, alt: str) -> Figure:
        """The page's block for a picture that is rendered already."""
        if self.for_print:
            picture.save(self.folder, name)
        return Figure(picture, caption, alt)


def write_report(
    tables: Mapping[str, pd.DataFrame],
    reference: pd.DataFrame,
    run: Mapping[str, Any],
    folder: Path,
    figures: bool = False,
) -> None:
    """Write report.html into a staged folder, and with `figures` each picture as PNG and PDF."""
    codes, told = tables["patterns"].population.tolist(), populations_of(tables, run)
    tables, draw = told.tables, _Renderer(folder, figures)
    patterns, populations = tables["patterns"], by_population(tables, told.names)
    non_migrants = {rows["patterns"].iloc[0].get("non_migrants_of"): rows for rows in populations.values()}
    tasks = [
        Task(rows, non_migrants.get(name), is_synthetic(rows["patterns"]))
        for name, rows in populations.items()
    ]
    with drawing(tasks[:MOST_DRAWN], figures, run["settings"].get("jobs")) as finish:
        onset = _onset(patterns, run["settings"]["upper"], draw) if figures or not told.are_few else []
        fertility = _fertility(list(populations.values()), tables, draw)
        stylised = _reference(reference, run["cv_and_parities_60"], draw)
        checks = [*_projection(tables["projection_check"], draw), *_outside(tables, populations, draw)]
        pictures = finish()
    findings = told.lead() if told.are_few else list(tally(patterns))
    sheets, undrawn = _sheets(told.names, codes, pictures, draw)
    sections = [
        Section("Findings", [*findings, *quality_findings(tables), Paragraph(CAUTION)]),
        Section(
            "Each population" if len(codes) > 1 else "Parity by parity", [*told.stories(sheets), *undrawn]
        ),
        Section("Total fertility", fertility),
        Section("Patterns", [*_patterns(patterns), *_other_labels(patterns), *stylised]),
        Section("Onset", [] if told.are_few else onset),
        Section("Checks", checks),
        quality_section(tables, run, folder if figures else None),
    ]
    subtitle = "Cohort parity progression, after Lerch (2020)"
    if where := run["settings"]["where"]:
        subtitle += f"; women with {' and '.join(where)}"
    Page(f"Where birth limitation began: {told.title}", sections, subtitle, run["synthetic"], run).save(
        folder
    )


def _fertility(populations: Sequence[panels.Rows], tables: panels.Rows, draw: _Renderer) -> list[Block]:
    known = [rows for rows in populations if rows["cohorts"].total_fertility.notna().any()]
    if not known:
        return []
    caption = (
        "Total fertility from the smoothed ratios and from the raw ones, which are only interpolated "
        "between the surveys' cohorts, with any 95% intervals. Smoothing flattens a boom, and straightens "
        "the ends."
    )
    if len(known) > MOST_SERIES:
        caption += f" These are the first {MOST_SERIES} populations; cohorts.csv has all."
    shown = pd.concat([rows["patterns"] for rows in known[:MOST_SERIES]])
    figure = panels.fertility_figure(known[:MOST_SERIES], outside=False)
    blocks: list[Block] = [draw(figure, "fertility", shown, caption, "Total fertility by cohort.")]
    if len(differences := tables["differences"]):
        labels = {"population": "Population", "other": "Less", "cohort": "Cohort", "difference": "Difference"}
        labels |= {"difference_lo": "95% from", "difference_hi": "to"}
        rows = differences[differences.cohort % 5 == 0][list(labels)]
        table = Table(rows, "In children per woman, for every fifth cohort", labels, file="differences.csv")
        blocks.append(Details("Differences between groups", [table], open=len(rows) <= 15))
    return blocks


def _other_labels(patterns: pd.DataFrame) -> list[Block]:
    labels = {"population": "Population", "pattern": "Pattern"}
    labels |= {column: words.capitalize() for column, words in SPANS.items()}
    labels |= {"paper_pattern": "By the paper's onset"}
    rows = patterns.dropna(subset="spans_agree")[list(labels)]
    caption = (
        "The label under other spans of smoothing, and with the paper's onset: the change between the two "
        "oldest cohorts above 5.5 children, if there are such and it is a fall"
    )
    return [Table(rows, caption, labels, file="patterns.csv")] if len(rows) else []


def _reference(reference: pd.DataFrame, correlation: Mapping[str, Any], draw: _Renderer) -> list[Block]:
    caption = (
        "A made-up transition in which limitation starts at the top and reaches each lower parity in turn, "
        "after the paper's Figure 2. The modal parity steps down, and the CV falls and rises again."
    )
    figure = draw(
        panels.reference_figure(reference), "reference", reference, caption, "A stylised transition."
    )
    blocks: list[Block] = [Details("The stylised transition of family limitation, for comparison", [figure])]
    if correlation["r"] is not None:
        text = (
            f"Over the {correlation['n']:,} cohorts whose fertility fell, the CV has a correlation of "
            f"{correlation['r']:z.2f} with the number of parities that make up 60% of the fall. In the "
            "paper's populations its size is 0.77."
        )
        blocks.append(Paragraph(text))
    return blocks


def _patterns(patterns: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [
        Paragraph(
            "The change in total fertility from cohort to cohort is split among the parities 0 to 6+. "
            "The modal parity takes the largest part of a fall. The coefficient of variation (CV) "
            "is above 1 where the fall is concentrated (C), and lower where it is generalised (G). The modal "
            "parity then shifts downward (D) or upward (U). A probability is the share of bootstrap "
            "replicates that give a label."
        )
    ]
    labelled = patterns.dropna(subset="pattern")
    if len(labelled):
        rank = labelled.pattern.map({name: index for index, name in enumerate(MEANINGS)})
        ranked = labelled.assign(rank=rank).sort_values(["rank", "trough_cv"])[list(_TABLE_1)]
        ranked["onset_parity"] = [plots.PARITIES[parity] for parity in ranked.onset_parity]
        caption = "Populations by pattern and by the trough in the CV, as in the paper's Table 1"
        blocks.append(Table(ranked, caption, _TABLE_1, {"shift": 1, "probability": 2}, "patterns.csv"))
    if len(labelled) < len(patterns):
        labels = {"population": "Population", "status": "Status", "note": "Why"}
        blocks.append(Table(patterns[patterns.pattern.isna()][list(labels)], "Without a pattern", labels))
    chances = {f"p_{name}": name.replace("_", " ") for name in (*MEANINGS, "no_decline")}
    if len(known := patterns.dropna(subset="p_CD")):
        caption = "The probability of each pattern"
        labels = {"population": "Population"} | chances
        table = Table(known[list(labels)], caption, labels, dict.fromkeys(chances, 2), "patterns.csv")
        blocks.append(table if len(known) <= 5 else Details(caption, [table]))
    return blocks


def _onset(patterns: pd.DataFrame, upper: int, draw: _Renderer) -> list[Block]:
    if patterns.pattern.isna().all():
        return [LeftOut("The onset plot", "no population has a pattern")]
    figure = new_figure(7, 3.8)
    plots.plot_onset(patterns, figure.add_subplot(label=UNSTAMPED), upper)
    caption = (
        "The first change of each decline, with any 95% interval of its CV. The classic onset lies in the "
        "upper left: concentrated, at an upper parity."
    )
    return [draw(figure, "onset", patterns, caption, "Populations by modal parity and CV at the onset.")]


def _sheets(
    names: Sequence[str], codes: Sequence[str], pictures: Sequence[Picture], draw: _Renderer
) -> tuple[dict[str, list[Block]], list[Block]]:
    """Each population's figure, by name; and what was left out. Files bear the `codes`."""
    key = (
        "Left: each survey's progression ratios, hollow where projected, and their smooth. Middle: the "
        "parities' shares in each change, with falls above the axis and rises below; the dashed line is "
        "total fertility, and the thin one the same unsmoothed. Right: the path of the cohorts whose "
        "fertility fell, from one ringed cohort to the other, each with its total fertility. Any broad "
        "grey line is the path of the non-migrants."
    )
    sheets: dict[str, list[Block]] = {}
    for number, (name, code, picture) in enumerate(zip(names, codes, pictures, strict=False), 1):
        file = f"population_{number:02}_{re.sub(r'[^A-Za-z0-9]+', '_', code)[:40]}".rstrip("_")
        alt = f"The ratios, the contributions and the path of {name}."
        sheets[name] = [draw.keep(picture, file, f"{name}. {key}", alt)]
    if len(names) <= MOST_DRAWN:
        return sheets, []
    subject = f"The paper's figures of {counted(len(names) - MOST_DRAWN, 'further population')}"
    return sheets, [LeftOut(subject, f"a report draws {MOST_DRAWN}; the tables hold all")]


def _projection(check: pd.DataFrame, draw: _Renderer) -> list[Block]:
    if check.empty:
        return [LeftOut("Projected against observed ratios", "no later survey observed a projected cohort")]
    figure = new_figure(5.6, 4)
    plots.plot_projection_check(check, figure.add_subplot(label=UNSTAMPED))
    caption = "Projected ratios against those that a later survey observed. Points on the line agree."
    agrees = ((check.difference_lo <= 0) & (check.difference_hi >= 0)).where(check.difference_lo.notna())
    grouped = check.assign(gap=check.difference.abs(), agrees=agrees.astype(float)).groupby("parity")
    summary = grouped[["difference", "gap", "agrees"]].mean().assign(pairs=grouped.size()).reset_index()
    labels = {"parity": "From parity", "difference": "Mean difference", "gap": "Mean absolute difference"}
    labels |= {"agrees": "Share within sampling error", "pairs": "Pairs"}
    decimals = {"difference": 3, "gap": 3, "agrees": 2}
    return [
        draw(figure, "projection_check", check, caption, "Projected against later observed ratios."),
        Table(summary, "Projected less observed", labels, decimals, "projection_check.csv"),
    ]


def _outside(tables: panels.Rows, populations: Mapping[str, panels.Rows], draw: _Renderer) -> list[Block]:
    check = tables["outside_check"]
    if check.empty:
        return [LeftOut("Total fertility against an outside series", "--outside gave none for these cohorts")]
    compared = [rows for rows in populations.values() if len(rows["outside_check"])][:MOST_DRAWN]
    grouped = check.assign(gap=check.difference.abs()).groupby(["population", "series"], sort=False)
    summary = grouped.agg(cohorts=("gap", "size"), mean=("difference", "mean"), gap=("gap", "max"))
    labels = {"population": "Population", "series": "Series", "cohorts": "Cohorts"}
    labels |= {"mean": "Mean difference", "gap": "Largest difference"}
    caption = "Total fertility from the ratios, with any 95% interval, and from the outside series."
    figure = panels.fertility_figure(compared, outside=True)
    return [
        draw(figure, "outside_check", check, caption, "Total fertility by cohort."),
        Table(summary.reset_index(), "Ours less the outside series", labels, file="outside_check.csv"),
    ]
