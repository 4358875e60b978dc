"""`fertjax.classify`: tables of period indicators in, each population's pathway out."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fertjax.data.histograms import is_synthetic
from fertjax.data.places import population_names
from fertjax.data.receipt import counted, say_what_was_read
from fertjax.data.tables.options import TableOptions
from fertjax.periods.classification import classify_tables
from fertjax.periods.regions import with_regions
from fertjax.periods.settings import MIN_DECLINE
from fertjax.periods.tables import REGIONS, SCHEMAS, TableInput, locate, read_table
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.period.answer import answer_of, populations_of
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import collect_warnings
from fertjax.runtime.options import real_number
from fertjax.runtime.provenance import describe_run
from fertjax.runtime.results import ResultWithFigures, save_if_asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ClassifyResult(ShowsAnswer, ResultWithFigures):
    """Each table is named as its CSV file, and `run` is what `run.json` holds. See docs/period.md."""

    pathways: pd.DataFrame
    run: dict[str, Any]
    _inputs: Mapping[str, pd.DataFrame]
    pathways_to_four: pd.DataFrame

    def answer(self) -> Answer:
        return answer_of({**self._inputs, **self._tables()}, self.run)

    def plot(self, population: str | None = None) -> "Figure":
        """A matplotlib figure of fertility, progression and birth intervals: of all, or of one population."""
        return populations_of({**self._inputs, **self._tables()}, self.run).figure(population, self.run)

    def _write_report(self, stage: Path, figures: bool) -> None:
        from fertjax.report.period.page import write_report

        write_report({**self._inputs, **self._tables()}, self.run, stage, figures)


@command("tables", "regions", uses_jax=False, searches_folders=False)
def classify(
    tables: Any,
    out: Folder | None = None,
    *,
    refit: bool = False,
    regions: TableInput | None = None,
    encoding: str | None = None,
    figures: bool = False,
    min_decline: float = MIN_DECLINE,
    progress: bool = True,
) -> ClassifyResult:
    """Name each population's pathway to low fertility, by Tables 2 and 3 of Timæus and Moultrie (2020).

    `tables` is a folder or a result of `period`, or its `indicators`, `indicators_by_parity` and
    `rates_by_duration`, in that order or by name. `refit` draws the two lines of the classification through
    these populations instead of the paper's. `regions` is a table of each population's world region.
    `min_decline` is the smallest fall in total fertility that gets a pathway.

    Returns a `ClassifyResult`, whose `pathways` has a row for each population.
    """
    real_number("min-decline", min_decline, 0, 10)
    encoding = TableOptions(encoding=encoding).encoding
    given, countries = locate(tables)
    with collect_warnings() as messages:
        inputs, sources = {}, {}
        for name, schema in SCHEMAS.items():
            inputs[name], sources[name] = read_table(given[name], schema, name, encoding)
        populations = counted(inputs["indicators"]["population"].nunique(), "population")
        say_what_was_read(more=[f"the period indicators of {populations}"])
        if regions is None:
            regions = countries
        if regions is not None:
            region_table, sources["regions"] = read_table(regions, REGIONS, "regions", encoding)
            inputs |= with_regions({"indicators": inputs["indicators"]}, region_table, sources["regions"])
        results, lines = classify_tables(inputs, sources, refit, min_decline)
    for table in results.values():
        for place, name in enumerate(("country", "world_region"), 1):
            table.insert(place, name, table.pop(name) if name in table else None)
    run = describe_run(
        "classify",
        {"refit": refit, "min_decline": min_decline},
        list(sources.values()),
        synthetic=is_synthetic(results["pathways"]),
        places=_places(results["pathways"]),
        lines=lines._asdict(),
        warnings=messages,
    )
    return save_if_asked(ClassifyResult(**results, run=run, _inputs=inputs), out, figures=figures)


def _places(pathways: pd.DataFrame) -> dict[str, str]:
    """A table's `country` is a code that starts the population's name, or else the name behind its code."""
    pairs = list(zip(pathways["population"], pathways["country"], strict=True))
    named = pathways.dropna(subset="country").drop_duplicates("country", keep=False)
    named = named[
        named["population"].str.fullmatch("[A-Z]{2,3}") & ~named["country"].isin(pathways["population"])
    ]
    return dict(zip(named["population"], named["country"], strict=True)) | population_names(pairs)
