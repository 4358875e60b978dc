"""What the results of all commands share: tables named as their files, a record of the run, and `save`."""

from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from fertjax.runtime.destination import Folder, folder_path
from fertjax.runtime.folders import staged
from fertjax.runtime.output import write_csv

R = TypeVar("R", bound="Result")


class Result:
    """The base of a dataclass whose DataFrames are its tables. `run` is what `run.json` holds."""

    run: dict[str, Any]

    def save(self, folder: Folder) -> Path:
        """Write each table as CSV, `run.json`, and any report, all together. Returns the folder."""
        with staged(folder, self.run["command"], self.run) as stage:
            self._write_files(stage)
        return folder_path(folder)

    def _write_files(self, stage: Path) -> None:
        """Write into a folder that `staged` gave. A result with further files extends this."""
        for name, table in self._tables().items():
            write_csv(table, stage / f"{name}.csv")

    def _tables(self) -> dict[str, pd.DataFrame]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}


class ResultWithFigures(Result):
    """A result whose report's figures can also be had as files."""

    def save(self, folder: Folder, *, figures: bool = False) -> Path:
        """Write the tables, `run.json` and `report.html`; with `figures`, also each figure as PNG and PDF.

        Returns the folder.
        """
        with staged(folder, self.run["command"], self.run) as stage:
            self._write_files(stage)
            self._write_report(stage, figures)
        return folder_path(folder)

    def _write_report(self, stage: Path, figures: bool) -> None:
        raise NotImplementedError


def write_results(stage: Path, *results: Result) -> None:
    """Write the files of several results into one folder that `staged` gave."""
    for result in results:
        result._write_files(stage)


def save_if_asked(result: R, out: Folder | None, **options: Any) -> R:
    """Return the result, after saving it if the command was given a folder."""
    if out is not None:
        result.save(out, **options)
    return result
