"""What the methods that follow populations through time show alike: findings, trends and stories."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from fertjax.data.receipt import counted
from fertjax.report.answer import MOST_TOLD
from fertjax.report.charts import Chart, by_population, chosen_population
from fertjax.report.page import Block, Charts, Details, Finding, LeftOut, Stories
from fertjax.runtime.errors import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tables = Mapping[str, pd.DataFrame]
MOST_STORIES = 500


@dataclass(frozen=True)
class Populations:
    """`findings` takes one population's rows of the tables, and `charts` those of one or of several."""

    tables: Tables
    names: Sequence[str]
    findings: Callable[[Tables], Sequence[Finding]]
    charts: Callable[[Tables], Sequence[Chart]]

    @property
    def are_few(self) -> bool:
        return len(self.names) <= MOST_TOLD

    @property
    def title(self) -> str:
        return in_brief(self.names)

    def each_finding(self) -> list[Finding]:
        return [one for own in by_population(self.tables, self.names).values() for one in self.findings(own)]

    def lead(self) -> list[Block]:
        """The findings and the trends, for a few populations."""
        return [*self.each_finding(), Charts(self.charts(self.tables))]

    def stories(self, more: Mapping[str, Sequence[Block]]) -> list[Block]:
        """A reader picks a population, and sees its findings, its trends and any `more` of it."""
        if len(self.names) == 1:
            return list(more.get(self.names[0], ()))
        stories = [
            Details(name, [*self.findings(own), Charts(self.charts(own)), *more.get(name, ())])
            for name, own in by_population(self.tables, sorted(self.names)[:MOST_STORIES]).items()
        ]
        if (rest := len(self.names) - len(stories)) == 0:
            return [Stories(stories)]
        because = f"a report has {MOST_STORIES}; the tables hold all"
        return [Stories(stories), LeftOut(f"The stories of {counted(rest, 'population')}", because)]

    def figure(self, wanted: str | None, run: Mapping[str, Any]) -> "Figure":
        """The trends of all populations, or of the one that is `wanted`."""
        from fertjax.report.chart_figure import figure_of

        if wanted is None:
            return figure_of(self.charts(self.tables), self.title, run["synthetic"])
        name = chosen_population(wanted, self.names, run)
        return figure_of(self.charts(self.rows_of(name, run)), name, run["synthetic"])

    def rows_of(self, wanted: str, run: Mapping[str, Any]) -> Tables:
        """One population's, by its name or its code."""
        name = chosen_population(wanted, self.names, run)
        return by_population(self.tables, [name])[name]


def in_brief(names: Sequence[str], noun: str = "population", plural: str = "") -> str:
    """A few names, or their number."""
    if len(names) > 3:
        return counted(len(names), noun, plural)
    return "; ".join(names) if any("," in name for name in names) else listed(names)
