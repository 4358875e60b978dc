"""A finished study: its tables, and its folder on disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fertjax.mixture.result import Fit
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.study.answer import answer_of, countries_of
from fertjax.report.study.drawing import FigureWorker
from fertjax.runtime.destination import Folder, folder_path
from fertjax.runtime.folders import staged
from fertjax.runtime.results import Result, write_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study(ShowsAnswer, Result):
    """Each table is named as its CSV file, and is empty if `run["left_out"]` says why. See docs/study.md."""

    fit: Fit
    run: dict[str, Any]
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
        """The summary of the mixture's fit."""
        return self.fit.summary

    def answer(self) -> Answer:
        return answer_of(self._tables() | {"summary": self.summary}, self.run)

    def plot(self, country: str | None = None) -> "Figure":
        """A matplotlib figure of the trends in all countries, or in one. Without dates, of the histograms."""
        populations = countries_of(self._tables() | {"summary": self.summary}, self.run)
        if country is None and not populations.charts(populations.tables):
            return self.fit.plot()
        places = dict(
            zip(self.summary.get("country", ()), populations.tables["summary"]["population"], strict=False)
        )
        return populations.figure(country, self.run | {"places": places})

    def save(self, folder: Folder) -> Path:
        """Write what `Fit.save` does, the tables, the figures and `report.html`. Returns the folder."""
        return save_study(self, folder, FigureWorker())


def save_study(study: Study, folder: Folder, worker: FigureWorker) -> Path:
    """`Study.save`, with a worker that may already be drawing some figures. Returns the folder."""
    from fertjax.report.study.page import StudyReport

    tables = study._tables() | {"summary": study.summary}
    with staged(folder, "study", study.run) as stage:
        write_results(stage, study.fit, study)
        pictures = worker.finish(tables)
        for name, picture in pictures.items():
            picture.save(stage, name)
        StudyReport(tables, pictures, study.run).page().save(stage)
    return folder_path(folder)
