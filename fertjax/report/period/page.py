"""The report of `fertjax period` and `fertjax classify`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from fertjax.report import period_figures as plots
from fertjax.report.charts import by_population
from fertjax.report.page import Block, Details, Figure, LeftOut, Page, Paragraph, Section, Table
from fertjax.report.period.answer import meaning_of, populations_of, tally
from fertjax.report.quality import quality_findings, quality_section
from fertjax.report.style import new_figure, render, stamp_synthetic, styled
from fertjax.runtime.progress import with_progress

MOST_PROFILES, MOST_NAMED, MOST_TILES = 12, 15, 300
Tables = Mapping[str, pd.DataFrame]
Panels = Mapping[str, Callable[[Axes], object]]
_CLASSES = {
    "population": "Population",
    "tfr": "Last PADTFR",
    "decline": "Fall",
    "decline_extrapolated": "Fall extrapolated",
    "stopping": "Stopping",
    "postponement": "Postponement",
    "spacing": "Spacing rose",
    "p_pathway": "Probability",
    "status": "Status",
}
_DIAGNOSTICS = {
    "population": "Population",
    "ppr_drop": "Drop in PPR 4-8 against 0-4",
    "curvature": "Last curve",
    "median_rise": "Rise in median (months)",
    "median_last": "Last median",
    "long_intervals": "Long intervals",
    "short_intervals": "Short intervals",
}
_INDICATORS = {
    "population": "Population",
    "period_start": "Period from",
    "padtfr": "PADTFR",
    "padtfr_lo": "95% from",
    "padtfr_hi": "to",
    "survey_tfr": "Ordinary TFR",
    "median_closed": "Median interval",
    "mean_age_first_birth": "Age at first birth",
    "B30": "B(30)",
    "B60": "B(60)",
    "extrapolated": "Extrapolated",
}
_DIFFERENCES = {
    "population": "Population",
    "other": "Less",
    "measure": "In",
    "period_start": "Period from",
    "difference": "Difference",
    "difference_lo": "95% from",
    "difference_hi": "to",
}
_RATIOS = {
    "population": "Population",
    "period_start": "Period from",
    "parity": "Parity",
    "ppr": "Fitted",
    "ppr_observed": "Without a model",
    "births": "Births",
}


@dataclass(frozen=True)
class _FigureMaker:
    """Draws figures for the page, and also into `folder` if there is one."""

    folder: Path | None
    synthetic: bool

    def draw(
        self, name: str, panels: Panels, caption: str, across: int = 1, size: tuple[float, float] = (7, 4.4)
    ) -> Figure:
        with styled():
            figure = new_figure(*size)
            if self.synthetic:
                stamp_synthetic(figure)
            for place, (title, plot) in enumerate(panels.items(), 1):
                ax = figure.add_subplot(math.ceil(len(panels) / across), across, place, title=title)
                plot(ax)
        picture = render(figure, synthetic=self.synthetic, for_print=self.folder is not None)
        if self.folder is not None:
            picture.save(self.folder, name)
        return Figure(picture, caption, alt=f"Chart. {caption.split('. ')[0]}.")


def write_report(tables: Tables, run: Mapping[str, Any], folder: Path, figures: bool) -> None:
    """Write report.html, and with `figures` a PNG and a PDF of each figure."""
    maker, populations = (
        _FigureMaker(folder if figures else None, run["synthetic"]),
        populations_of(tables, run),
    )
    named, few = populations.tables, populations.are_few
    notes = []
    if "notes" in tables:
        table = _table(named, "notes", {"population": "Population", "note": "Note"})
        notes.append(Details("What the models could not use", [table]))
    findings: list[Block] = populations.lead() if few else [*tally(tables["pathways"])]
    quality = []
    if "quality" in tables:
        findings += quality_findings(tables)
        quality.append(quality_section(tables, run, folder if figures else None))
    # Among many points there is room for codes only.
    drawn = named if len(populations.names) <= MOST_NAMED else tables
    across: list[Block] = []
    if figures or not few:
        across = [*_grid(drawn, maker), *_against_others(drawn, maker), *_comparisons(drawn, run, maker)]
    elif tables["indicators"].filter(["un_tfr"]).notna().any(axis=None):
        across = list(_against_others(drawn, maker))
    if few:
        across = [Details("The paper's figures, which compare countries", across)]
    profiles, undrawn = _profiles(named, tables["indicators"]["population"].unique().tolist(), maker)
    Page(
        f"Pathways to low fertility: {populations.title}",
        subtitle="Period parity progression and birth intervals, by the method of Timæus and Moultrie (2020)",
        synthetic=run["synthetic"],
        sections=[
            Section("Findings", [*findings, *map(Paragraph, meaning_of(tables["pathways"]))]),
            Section(
                "Each population" if len(populations.names) > 1 else "Period by period",
                [*populations.stories(profiles), *undrawn],
            ),
            Section("Total fertility", list(_total_fertility(named))),
            Section("Pathways", list(_pathways(named))),
            Section("Differences between groups", list(_differences(named))),
            Section("Across populations", across),
            *quality,
        ],
        run=run,
        notes=notes,
    ).save(folder)


def _table(tables: Tables, name: str, labels: Mapping[str, str], caption: str = "") -> Table:
    frame = tables[name][[column for column in labels if column in tables[name]]].copy()
    for column in {"spacing", "extrapolated", "decline_extrapolated"} & set(frame):
        frame[column] = frame[column].astype(float).map({0.0: "no", 1.0: "yes"})
    if "p_pathway" in frame:
        frame["p_pathway"] = frame["p_pathway"].where(frame["status"] == "ok")
    decimals = {"median_closed": 1, "mean_age_first_birth": 1, "B30": 3, "B60": 3, "p_pathway": 2}
    return Table(frame, caption, labels, decimals, file=f"{name}.csv")


def _pathways(tables: Tables) -> Iterator[Block]:
    pathways = tables["pathways"]
    if pathways[["stopping", "postponement"]].isna().all(axis=None):
        yield _table(
            tables, "pathways", {name: _CLASSES[name] for name in ("population", "tfr", "decline", "status")}
        )
        return
    yield _table(tables, "pathways", _CLASSES, "The classes of the paper's Table 3")
    yield Details("The diagnostics of the paper's Table 2", [_table(tables, "pathways", _DIAGNOSTICS)])
    if (pathways["tfr"] < 4).any():
        caption = "Each series ends with its last period of four children or more"
        yield Details(
            "The decline down to four children only", [_table(tables, "pathways_to_four", _CLASSES, caption)]
        )


def _grid(tables: Tables, maker: _FigureMaker) -> Iterator[Block]:
    pathways = tables["pathways"]
    if pathways[["stopping", "postponement"]].isna().all(axis=None):
        return
    if len(pathways) > MOST_TILES:
        yield LeftOut("The grid of pathways", f"there are over {MOST_TILES} populations")
        return
    across = plots.tiles_across(pathways)
    rows = sum(0.8 + math.ceil(len(region) / across) for _, region, _ in plots.regions_of(pathways))
    yield maker.draw(
        "figure7",
        {
            "Stopping": partial(plots.plot_pathways, pathways, axis="stopping"),
            "Postponement and spacing": partial(plots.plot_pathways, pathways, axis="postponement"),
        },
        "The pathway of each population, by world region. After the maps of the paper's Figure 7.",
        size=(7, 1.6 + 0.5 * rows),
    )


def _total_fertility(tables: Tables) -> Iterator[Block]:
    indicators = tables["indicators"]
    yield Paragraph(
        "PADTFR is the number of children of a woman who lives through a period's rates by parity, age and "
        "duration. In an extrapolated period the surveys saw no women of some ages, and the model supplies "
        "their rates."
    )
    table = _table(tables, "indicators", _INDICATORS)
    yield Details("Every period", [table], open=len(indicators) <= 24)


def _against_others(tables: Tables, maker: _FigureMaker) -> Iterator[Block]:
    indicators = tables["indicators"]
    others = {"survey_tfr": "The same surveys", "un_tfr": "United Nations"}
    if panels := {
        title: partial(plots.plot_total_fertility, indicators, against=name)
        for name, title in others.items()
        if name in indicators and indicators[name].notna().any()
    }:
        caption = "PADTFR against the ordinary total fertility rate, period by period. The paper's Figure 2."
        yield maker.draw("figure2", panels, caption, across=len(panels))
    else:
        yield LeftOut("The comparison with ordinary total fertility", "no period has that rate")


def _comparisons(tables: Tables, run: Mapping[str, Any], maker: _FigureMaker) -> Iterator[Block]:
    # These figures place a decline among the pathways, so they leave out the populations that have none.
    pathways = tables["pathways"][~tables["pathways"]["status"].str.startswith("no decline")]
    if pathways.empty:
        return
    across, size = (1, (7, 9)) if len(pathways) > 15 else (2, (7, 3.8))
    yield maker.draw(
        "figure4",
        {
            "Change since the peak": partial(plots.plot_drops, pathways),
            "The last period": partial(
                plots.plot_curvature, pathways[~pathways["status"].str.startswith("no class")]
            ),
        },
        "Progression at high parities against that at low ones. Between the first panel's lines the two "
        "drops are similar. In the second, curtailment lies above both lines and limiting below them; a "
        "population with too few births for that class is left out. The paper's Figure 4.",
        across,
        size,
    )
    yield maker.draw(
        "figure5",
        {"": partial(plots.plot_intervals, tables["indicators"])},
        "The median closed birth interval as fertility fell. A marker shows the last period. The paper's "
        "Figure 5.",
    )
    source = "these populations" if run["settings"]["refit"] else "the paper's countries"
    yield maker.draw(
        "figure6",
        {
            "Postponement": partial(plots.plot_postponement, pathways, line=run["lines"]["long"]),
            "Spacing": partial(plots.plot_spacing, pathways, line=run["lines"]["short"]),
        },
        "Drops from the first period to the last in the chance of a birth, by time since the last one. The "
        f"dotted lines are fitted to {source}. Long intervals count as rising below the first panel's lower "
        "dashed line, and spacing as substantial above the second panel's. The paper's Figure 6.",
        across,
        size,
    )


def _profiles(
    tables: Tables, codes: list[str], maker: _FigureMaker
) -> tuple[dict[str, list[Block]], list[Block]]:
    """The paper's figure of each population, by name; and what was left out. Files bear the `codes`."""
    names = tables["indicators"]["population"].unique().tolist()
    shown, profiles = names if maker.folder is not None else names[:MOST_PROFILES], {}
    each = zip(codes, by_population(tables, shown).items(), strict=False)
    for number, (code, (name, rows)) in enumerate(with_progress("drew population", each, len(shown)), 1):
        if rows["rates_by_duration"].empty:
            continue
        panels = {
            "Fertility by duration": partial(plots.plot_rates, rows["rates_by_duration"]),
            "Progression": partial(plots.plot_progression, rows["indicators_by_parity"]),
        }
        by_parity = rows["indicators_by_parity"]
        if "ppr_observed" in by_parity:
            panels["Progression without a model"] = partial(plots.plot_progression, by_parity, observed=True)
        if "median_closed" in rows["indicators_by_parity"]:
            panels["Birth intervals"] = partial(plots.plot_medians, rows["indicators_by_parity"])
        if asked := "want_no_more" in rows and (rows["want_no_more"]["n"] >= plots.FEWEST_WOMEN).any():
            panels["Preferences"] = partial(plots.plot_want_no_more, rows["want_no_more"])
        caption = f"{name}, period by period. Extrapolated periods are dashed. The paper's Figure 3."
        file = f"figure3_{number}_{re.sub('[^A-Za-z0-9]+', '_', code)[:40]}"
        blocks: list[Block] = [maker.draw(file, panels, caption, 2, (7, 2.8 * math.ceil(len(panels) / 2)))]
        if "ppr_observed" in by_parity:
            caption = (
                f"The figure leaves out the ratios without a model that have under {plots.FEWEST_BIRTHS} "
                "births"
            )
            blocks.append(
                Details(
                    "The ratios, and the births behind each",
                    [_table(rows, "indicators_by_parity", _RATIOS, caption)],
                )
            )
        if not asked and "want_no_more" in rows:
            because = f"no survey has answers from {plots.FEWEST_WOMEN} women in a union at any parity"
            blocks.append(LeftOut(f"The share who want no more children in {name}", because))
        profiles[name] = blocks
    if len(shown) == len(names):
        return profiles, []
    rest = f"The paper's Figure 3 for the other {len(names) - len(shown)} populations"
    return profiles, [LeftOut(rest, "they take long to draw; --figures draws them all")]


def _differences(tables: Tables) -> Iterator[Block]:
    if "differences" in tables and len(differences := tables["differences"]):
        named = differences.assign(measure=differences["measure"].map(_INDICATORS))
        caption = "One group less another. The intervals take the groups as independent"
        yield _table({"differences": named}, "differences", _DIFFERENCES, caption)
