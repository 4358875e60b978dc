"""The page of `fertjax mechanisms`: its limits, the findings, and then the model's checks of itself."""

from collections.abc import Mapping, Sequence
from math import exp
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.data.histograms import is_synthetic
from fertjax.report import style
from fertjax.report.charts import by_population
from fertjax.report.mechanisms.answer import findings_of, populations_of
from fertjax.report.mechanisms.figures import causes_figure, checks_figure
from fertjax.report.mechanisms.words import (
    NAMES,
    OWN_MODEL,
    change,
    children,
    named,
    total_row,
)
from fertjax.report.page import (
    Block,
    Charts,
    Details,
    Figure,
    LeftOut,
    Page,
    Paragraph,
    Section,
    Table,
)
from fertjax.report.quality import quality_findings, quality_section
from fertjax.runtime.errors import listed

Tables = Mapping[str, pd.DataFrame]

MOST_DRAWN = 12
"""Populations that get figures; the tables hold them all."""

_LIMITS = (
    f"{OWN_MODEL} It infers what women meant to do from the dates of their births alone.",
    "Stopping and a very long postponement leave the same trace, most of all in the last years before a "
    "survey. Their sum is surer than either. The intervals allow for sampling, and not for a wrong model: "
    "in simulations a part was often off by 0.2 children, and by 0.5 or more where women behaved in ways "
    "that the model lacks.",
    "Spacing includes any change in breastfeeding or abstinence, and postponement any change in separations "
    "between births. Omitted births and displaced dates bend the trends.",
)
_TWO_MEANINGS = (
    "Here stopping is any holding back for good, at whatever parity. The verdicts below ask only about the "
    "part of it that is due to a target."
)
_MEANINGS = (
    "Fertility is the number of children that a woman would have if she lived her whole life under one "
    "year's conditions. A mechanism's part is the fall that comes of moving it alone from its state at the "
    "start to that at the end, averaged over all orders of moving the four. So the parts add up. A negative "
    "part raised fertility.",
    "Later or no first births: the rate at which childless women become mothers. Stopping: mothers who hold "
    "back for good after a birth, at a target or at any parity (curtailment). Spacing: mothers who wait two "
    "to four years, and then go on. Postponement: mothers who hold back for an open-ended time, and may "
    "resume.",
)


def write_report(tables: Tables, run: Mapping[str, Any], stage: Path, figures: bool) -> None:
    """Write report.html, and if asked each figure as files."""
    told = populations_of(tables, run)
    populations = by_population(told.tables, told.names)
    fitted = {name: own for name, own in populations.items() if len(own["fertility"])}
    causes: dict[str, list[Block]] = {}
    checks: list[Block] = []
    for number, (name, own) in enumerate(list(fitted.items())[:MOST_DRAWN], 1):
        pictures = {"causes": causes_figure(own), "checks": checks_figure(own)}
        drawn = {kind: style.render(figure, for_print=figures) for kind, figure in pictures.items()}
        for kind, picture in drawn.items() if figures else ():
            picture.save(stage, f"{kind}_{number:02}")
        causes[name], checked = _details(name, own, drawn["causes"]), _checks(name, own, drawn["checks"])
        checks += checked if len(populations) == 1 else [Details(name, checked, number == 1)]
    if len(fitted) > MOST_DRAWN:
        subject = f"The stacks of causes and the checks of {len(fitted) - MOST_DRAWN:,} more populations"
        checks.append(LeftOut(subject, f"a report draws {MOST_DRAWN}; use --where for others"))
    if len(populations) == 1:
        findings, stories = [*told.each_finding(), *told.stories(causes)], []
    else:
        trends = [Charts(told.charts(told.tables))] if told.are_few else []
        findings, stories = [_overview(populations), *trends], told.stories(causes)
    synthetic = [name for name, own in populations.items() if is_synthetic(own["attribution"])]
    Page(
        f"What made fertility fall: {told.title}",
        subtitle=OWN_MODEL,
        synthetic=f"Made up: {listed(synthetic)}."
        if 0 < len(synthetic) < len(populations)
        else bool(synthetic),
        sections=[
            Section("Findings", [*findings, *quality_findings(tables)]),
            Section("Limits", [Paragraph(text) for text in _LIMITS]),
            Section("Each population", stories),
            Section("Does the model fit?", checks),
            quality_section(tables, run),
            Section("What the parts mean", [Paragraph(text) for text in _MEANINGS]),
        ],
        run=run,
    ).save(stage)


def blocks_for_comparison(tables: Tables, names: Sequence[str]) -> dict[str, list[Block]]:
    """The findings and the limits of those of these populations that were fitted, for `compare`."""
    limits = [Paragraph(" ".join(_LIMITS[:2])), Paragraph(_TWO_MEANINGS)]
    return {
        name: [
            *findings_of(own),
            *_details(name, own, style.render(causes_figure(own), for_print=False)),
            *limits,
        ]
        for name, own in by_population(tables, names).items()
        if tables and len(own["fertility"])
    }


def _causes(name: str, own: Tables, picture: style.Picture) -> Figure:
    failure = own["behaviour"].set_index("parameter")["estimate"]["failure"]
    caption = (
        f"{name}. Left: fertility under each year's conditions, with 95% intervals. Each band is the part of "
        "the fall since the start that one mechanism accounts for; a band above the starting level raised "
        "fertility. Right: the share of mothers who hold back for good after each birth. A step up marks a "
        f"target. Some of them conceive all the same: {1 - exp(-12 * failure):.0%} a year, at the age of 25."
    )
    parts = ", ".join(
        f"{named(str(row.mechanism))} {row.children:z.1f}" for row in own["separable"].itertuples()
    )
    return Figure(
        picture, caption, f"Fertility in {name} went {change(own)}. The parts of the fall: {parts}."
    )


def _details(name: str, own: Tables, picture: style.Picture) -> list[Block]:
    blocks: list[Block] = [_causes(name, own, picture)]
    if "stopping" in own["separable"]["mechanism"].tolist():
        split = own["stopping_split"]
        highest = split["highest_target"]
        text = (
            f"Of the part of stopping, targets account for {_range(split['targets'])} children and "
            f"curtailment for {_range(split['curtailment'])}, as the highest target is taken to be "
            f"{highest.min()} to {highest.max()}. The data cannot choose among these, and with no limit "
            "on targets all of it could be theirs."
        )
        blocks.append(Paragraph(text))
    return blocks


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:z.1f}" for value in (values.min(), values.max())))


def _checks(name: str, own: Tables, picture: style.Picture) -> list[Block]:
    checks, optima = own["checks"], own["optima"]
    agreeing = (optima["log_likelihood"] > optima["log_likelihood"].max() - 1).sum()
    text = (
        f"The model misses {checks['missed'].sum()} of {len(checks)} observed figures. "
        f"{agreeing} of its {len(optima)} searches ended within 1 of the best log likelihood."
    )
    caption = (
        f"{name}. Points are the data, with 95% intervals. Lines are the same counts among women like them "
        "who were given births by the fitted model. A progression ratio is the share with another birth "
        "within ten years, by the decade of the last; at parity 0, the share who are mothers by 30, by the "
        "decade in which they were 20. Total fertility is summed over the ages that were seen, so it is low "
        "in early periods."
    )
    return [Paragraph(text), Figure(picture, caption, f"Observed and fitted figures for {name}. {text}")]


def _overview(populations: Mapping[str, Tables]) -> Table:
    """Mechanisms that cannot be told apart are given as a sum, in the last column but one."""
    rows = []
    for name, own in populations.items():
        total, parts = total_row(own), {str(row.mechanism): row for row in own["separable"].itertuples()}
        sums = [f"{named(group)}: {children(row)}" for group, row in parts.items() if group not in NAMES]
        rows.append(
            {"Population": name, "From": total.start, "To": total.end, "Fall": total.children}
            | {
                words.capitalize(): parts[key].children if key in parts else None
                for key, words in NAMES.items()
            }
            | {"Sums": "; ".join(sums) or None, "Status": total.status}
        )
    return Table(
        pd.DataFrame(rows).dropna(axis=1, how="all"),
        "Children per woman that each mechanism accounts for",
        file="attribution.csv",
    )
