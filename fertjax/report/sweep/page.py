"""The plot and the report of a sweep."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fertjax.data.stoppers import MEANING_OF_STOPPERS
from fertjax.report import style
from fertjax.report.page import Block, Details, Figure, LeftOut, Page, Paragraph, Section, Table
from fertjax.report.sweep.answer import HEADLINE, by_decline, findings_of, with_places

MOST_DRAWN = 50
LABEL_WIDTH = 46
_PANELS = {"q_ps": "Stoppers, q_ps", "lam": "Mean of the rest, lam"}
_LABELS = {
    "prior": "Prior",
    "q_ps_moved": "q_ps moved",
    "lam_moved": "lam moved",
    "mostly_independent": "Mostly independent",
    HEADLINE: "Mean share",
    "flagged": "Flagged",
    "refit": "Refitted",
}
_DECLINE_LABELS = {
    "place": "Place",
    "first_survey": "From",
    "last_survey": "To",
    "least": "Least, %",
    "most": "Most, %",
    "warning": "Warning",
}


@style.styled()
def overview(rows: pd.DataFrame, base: pd.DataFrame, priors: pd.DataFrame, synthetic: bool) -> Drawing:
    """A figure with a line per prior: how the surveys' estimates change from the base's, and the headline."""
    names = [name for name in _PANELS if (base[f"{name}_sd"] > 0).any()]
    shape = len(priors), len(base)
    usable = (rows["status"] == "ok").to_numpy().reshape(shape)
    # Flagged surveys are shown only if there is nothing else, and the figure then says so.
    shown = usable if usable.any() else ~usable
    changes = [pd.DataFrame(rows[name].to_numpy().reshape(shape) - base[name].to_numpy()) for name in names]
    drawn = np.sort(np.argsort(-rows["shift"].to_numpy().reshape(shape).mean(axis=1))[:MOST_DRAWN])
    labels = [
        textwrap.fill(text, LABEL_WIDTH, max_lines=2, placeholder=" ...") for text in _spaced(priors)[drawn]
    ]
    lines = 1.6 if any("\n" in label for label in labels) else 1
    figure = style.new_figure(8.5, 1.5 + 0.19 * lines * max(len(drawn), 4))
    axes = figure.subplots(1, len(names) + (HEADLINE in priors), squeeze=False)[0]
    for ax, name, change in zip(axes, names, changes, strict=False):
        low, left, middle, right, high = (
            change.where(shown).quantile([0.05, 0.25, 0.5, 0.75, 0.95], axis=1).to_numpy()[:, drawn]
        )
        ax.axvline(0, color=style.GREY, linewidth=0.7)
        ax.hlines(range(len(drawn)), left, right, color=style.SKY, linewidth=4.5)
        _intervals(ax, middle, low, high, style.BLUE)
        ax.set(title=_PANELS[name], xlabel="Change from the base prior")
    if HEADLINE in priors:
        middle, low, high = (priors[HEADLINE + end].to_numpy()[drawn] for end in ("", "_lo", "_hi"))
        _intervals(axes[-1], middle, low, high, style.VERMILION)
        axes[-1].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes[-1].set(title="Declines", xlabel="Parity-independent share")
    axes[0].set_yticks(range(len(drawn)), labels, fontsize=7.5)
    note = "Changes: median, middle half and middle 90% of the surveys"
    if not usable.any():
        note += ", all flagged"
    if HEADLINE in priors:
        note += ". Declines: mean share, with its 95% interval"
    if len(drawn) < len(priors):
        note += f". The {MOST_DRAWN} priors that move most"
    figure.supxlabel(f"{note}.", fontsize=7.5, color=style.GREY)
    if synthetic:
        style.stamp_synthetic(figure)
    return figure


def _spaced(priors: pd.DataFrame) -> np.ndarray:
    """Labels that can break between their terms."""
    return np.array([label.replace(";", "; ").replace(";  ", "; ") for label in priors["prior"]], object)


def _intervals(ax: Axes, middle: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str) -> None:
    places = np.arange(len(middle))
    rules = LineCollection(
        [np.c_[[0, 1], [y, y]] for y in places], colors=style.PALE, linewidths=0.5, zorder=0
    )
    rules.set_transform(ax.get_yaxis_transform())
    ax.add_collection(rules, autolim=False)
    ax.hlines(places, low, high, color=colour, linewidth=0.9)
    ax.plot(middle, places, "o", color=colour, markersize=3)
    ax.set(ylim=(len(places) - 0.4, -0.6), yticks=[])
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def page(picture: style.Picture, tables: Mapping[str, pd.DataFrame], run: Mapping[str, Any]) -> Page:
    """The report's page. `picture` is the rendered `overview`."""
    rows, priors, base = tables["sweep"], tables["priors"], tables["base"]
    declines = by_decline(tables["decomposition"], base, run)
    usable = rows[rows["status"] == "ok"]
    caption = "How each prior changes the estimates of the surveys whose status is ok."
    alt = "A line for each prior, with the spread of changes in q_ps and lam across surveys."
    farthest = usable.nlargest(20, "shift")[["prior", "survey", "shifted", "shift", "method"]]
    by_prior = priors[[name for name in _LABELS if name in priors]].assign(prior=_spaced(priors))
    blocks: list[Block] = [
        Figure(picture, caption, alt),
        Paragraph("A survey has moved if its mean is over half a standard deviation from the base's."),
        Table(by_prior, "Surveys under each prior", _LABELS, file="priors.csv"),
        Details("The rows that move most", [Table(farthest, "In standard deviations", file="sweep.csv")]),
    ]
    findings: list[Block] = [*findings_of(priors, declines)]
    if len(declines):
        heading = "The parity-independent share of each decline, over the priors"
        shown = declines[[name for name in _DECLINE_LABELS if (declines[name] != "").any()]]
        findings.append(Table(shown, heading, _DECLINE_LABELS, file="decomposition.csv"))
    sections = [
        Section("Findings", [*findings, Paragraph(MEANING_OF_STOPPERS)]),
        Section("Priors", blocks),
        Section("Power-scaling", _power_scaling(tables["sensitivity"])),
    ]
    subtitle = f"The base prior is {run['settings']['prior'].replace(';', '; ') or 'a function'}"
    title = with_places("How much the prior matters", base, run)
    return Page(title, sections, subtitle, run["synthetic"], run)


def _power_scaling(sensitivity: pd.DataFrame) -> list[Block]:
    usable = sensitivity[(sensitivity["status"] == "ok") & (sensitivity["verdict"] != "")]
    if usable.empty:
        return [LeftOut("The count of verdicts", "no survey's status is ok; sensitivity.csv has them all")]
    counts = (
        pd.crosstab(usable["parameter"], usable["verdict"]).loc[usable["parameter"].unique()].reset_index()
    )
    text = (
        "The base prior and the likelihood are each raised to a power near 1. A parameter is robust if the "
        "prior's power hardly moves it. The prior rules if only its power does; they conflict if both do."
    )
    labels = {str(name): str(name).capitalize() for name in counts}
    return [Paragraph(text), Table(counts, "Surveys by verdict", labels, file="sensitivity.csv")]
