"""A finished study: its tables, and its folder on disk."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.mixture.result import Fit
from fertjax.report.study.drawing import Painter
from fertjax.runtime.output import staged, write_csv


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Each table is named as its CSV file, and is empty if `run["left_out"]` says why. See docs/study.md."""

    fit: Fit
    goodness: pd.DataFrame
    fitted: pd.DataFrame
    deviations: pd.DataFrame
    crossvalidation: pd.DataFrame
    decomposition: pd.DataFrame
    eras: pd.DataFrame
    regions: pd.DataFrame
    indicators: pd.DataFrame
    associations: pd.DataFrame
    sensitivity: pd.DataFrame
    sensitivity_surveys: pd.DataFrame
    protocol: pd.DataFrame
    duplicates: pd.DataFrame
    agreement: pd.DataFrame
    agreement_surveys: pd.DataFrame
    table_s1: pd.DataFrame
    table_s2: pd.DataFrame
    figure_1: pd.DataFrame
    figure_2: pd.DataFrame
    figure_3: pd.DataFrame
    figure_4: pd.DataFrame
    figure_5: pd.DataFrame
    figure_s1: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """That of the mixture's fit."""
        return self.fit.summary

    @property
    def run(self) -> dict[str, Any]:
        """What `run.json` holds."""
        return self.fit.run

    def __repr__(self) -> str:
        from fertjax.report.study.findings import counted, findings

        heading = (
            f"Study of {counted(len(self.summary), 'survey')}{', synthetic data' * self.run['synthetic']}"
        )
        found = [one.headline for one in findings(self._tables() | {"summary": self.summary}, self.run)]
        return "\n  ".join([heading, *found])

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what `Fit.save` does, the tables, each figure as PNG and PDF, and `report.html`."""
        return self._save(folder, Painter())

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)}

    def _save(self, folder: str | os.PathLike[str], painter: Painter) -> Path:
        from fertjax.report.study.page import StudyReport

        tables, path = self._tables(), Path(folder).expanduser()
        figures = {name: table for name, table in tables.items() if name.startswith("figure_")}
        with staged(folder) as stage:
            self.fit.write_files(stage)
            for name, table in tables.items():
                write_csv(table, stage / f"{name}.csv")
            pictures = painter.finish(figures)
            for name, picture in pictures.items():
                picture.save(stage, name)
            StudyReport(tables | {"summary": self.summary}, pictures, self.run).page().save(stage)
        # An earlier study's figure must not pass for one of this study's.
        for stale in (
            path / f"{name}.{kind}" for name in figures.keys() - pictures for kind in ("png", "pdf")
        ):
            if stale.is_file():
                stale.unlink()
        return path
