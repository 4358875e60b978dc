"""A finished study: its tables, and its folder on disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fertjax.data.places import countries_of_surveys, with_sure_names
from fertjax.mixture.result import Fit
from fertjax.report.answer import Answer, ShowsAnswer
from fertjax.report.fit.histograms import MOST_IN_FIGURE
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

    def shown_tables(self) -> dict[str, pd.DataFrame]:
        """With the summary, and with no country's name that is in doubt."""
        sure = countries_of_surveys(self.summary, self.run)
        tables = {name: with_sure_names(table, sure) for name, table in self._tables().items()}
        return tables | {"summary": self.summary}

    def answer(self) -> Answer:
        return answer_of(self.shown_tables(), self.run)

    def plot(self, country: str | None = None) -> "Figure":
        """A matplotlib figure of the trends in all countries, or in one. Without dates, of the histograms."""
        countries = countries_of(self.shown_tables(), self.run)
        run = self.run | {"places": countries_of_surveys(self.summary, self.run)}
        own = countries.tables if country is None else countries.rows_of(country, run)
        if countries.charts(own):
            return countries.figure(country, run)
        return self.fit.plot(*own["summary"]["survey"].head(MOST_IN_FIGURE))

    def save(self, folder: Folder) -> Path:
        """Write what `Fit.save` does, the tables, the figures and `report.html`. Returns the folder."""
        return save_study(self, folder, FigureWorker())


def save_study(study: Study, folder: Folder, worker: FigureWorker) -> Path:
    """`Study.save`, with a worker that may already be drawing some figures. Returns the folder."""
    from fertjax.report.study.page import StudyReport

    tables = study.shown_tables()
    with staged(folder, "study", study.run) as stage:
        write_results(stage, study.fit, study)
        pictures = worker.finish(tables)
        for name, picture in pictures.items():
            picture.save(stage, name)
        StudyReport(tables, pictures, study.run).page().save(stage)
    return folder_path(folder)
