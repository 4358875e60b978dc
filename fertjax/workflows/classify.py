"""`fertjax.classify`: tables of period indicators in, each population's pathway out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.data.histograms import PROVENANCE
from fertjax.data.tables.options import TableOptions
from fertjax.periods.classification import classify_tables
from fertjax.periods.reading import FORMS, REGIONS, Given, locate, read_table
from fertjax.report.period.words import pathway_in_words
from fertjax.runtime.errors import collect_warnings, listed, warn
from fertjax.runtime.output import prepare_folder, staged, write_csv
from fertjax.runtime.provenance import Source, describe_run, write_run


@dataclass(frozen=True, eq=False, repr=False)
class ClassifyResult:
    """`pathways` is pathways.csv, and `run` is what `run.json` holds. See docs/period.md."""

    pathways: pd.DataFrame
    run: Mapping[str, Any]
    _inputs: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<ClassifyResult{summary(self.pathways)}>"

    def save(self, folder: str | os.PathLike[str], *, figures: bool = False) -> Path:
        """Write the table, `run.json` and `report.html`; with `figures`, also each figure as PNG and PDF."""
        if (Path(folder).expanduser() / "coefficients.csv").exists():
            warn(
                f"{folder}: the pathways, report and run.json of `fertjax period` are replaced, and with "
                "them the probabilities; another --out would keep them"
            )
        return write_results(
            folder, {**self._inputs, "pathways": self.pathways}, ["pathways"], self.run, figures
        )


def classify(
    tables: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    refit: bool = False,
    regions: Given | None = None,
    encoding: str | None = None,
    figures: bool = False,
) -> ClassifyResult:
    """Name each population's pathway to low fertility, by Tables 2 and 3 of Timæus and Moultrie (2020).

    `tables` is a folder or a result of `period`, or its `indicators`, `indicators_by_parity` and
    `rates_by_duration`, in that order or by name. `refit` draws the two lines of the classification through
    these populations instead of the paper's. `regions` is a table of each population's world region.
    """
    encoding = TableOptions(encoding=encoding).encoding
    given, countries = locate(tables)
    if out is not None:
        prepare_folder(out)
    with collect_warnings() as messages:
        read = {name: read_table(given[name], form, name, encoding) for name, form in FORMS.items()}
        found, sources = {name: own[0] for name, own in read.items()}, [own[1] for own in read.values()]
        if (listing := countries if regions is None else regions) is not None:
            named, source = read_table(listing, REGIONS, "regions", encoding)
            found |= with_regions({"indicators": found["indicators"]}, named, source)
            sources.append(source)
        pathways, lines = classify_tables(found, {name: own[1].name for name, own in read.items()}, refit)
    for place, name in enumerate(("country", "world_region"), 1):
        pathways.insert(place, name, pathways.pop(name) if name in pathways else None)
    synthetic = PROVENANCE in pathways and bool(pathways[PROVENANCE].notna().any())
    run = describe_run(
        "classify", {"refit": refit}, sources, synthetic=synthetic, lines=lines._asdict(), warnings=messages
    )
    result = ClassifyResult(pathways, run, found)
    if out is not None:
        result.save(out, figures=figures)
    return result


def with_regions(
    tables: Mapping[str, pd.DataFrame], regions: pd.DataFrame, source: Source
) -> dict[str, pd.DataFrame]:
    """Set `world_region` by population or else by country, and `country` where a table has none."""
    regions, result = regions.set_index("population"), {}
    for name, table in tables.items():
        own = table["population"].map(regions["world_region"]).astype(object)
        if "country" in table:
            own = own.where(own.notna(), table["country"].map(regions["world_region"]))
        elif "country" in regions:
            table = table.assign(country=table["population"].map(regions["country"]))
        if "world_region" in table:
            own = own.where(own.notna(), table["world_region"])
        result[name] = table.assign(world_region=own)
    if lacking := result["indicators"].query("world_region.isna()")["population"].unique().tolist():
        warn(f"{source.name}: it has no region for {listed(lacking)}")
    return result


def summary(pathways: pd.DataFrame) -> str:
    """The end of a result's repr."""
    label = ", synthetic" if PROVENANCE in pathways and pathways[PROVENANCE].notna().any() else ""
    verdicts = [f"{row['population']} ({pathway_in_words(row)})" for _, row in pathways.iterrows()]
    return f"{label}: {listed(verdicts, most=4)}"


def write_results(
    folder: str | os.PathLike[str],
    tables: Mapping[str, pd.DataFrame],
    own: Sequence[str],
    run: Mapping[str, Any],
    figures: bool,
) -> Path:
    """Write the tables that `own` names, and a report of them all."""
    from fertjax.report.period.page import write_report

    with staged(folder) as stage:
        for name in own:
            write_csv(tables[name], stage / f"{name}.csv")
        write_run(run, stage)
        write_report(tables, run, stage, figures)
    return Path(folder)
