"""What the results of all commands share: tables named as their files, a record of the run, and `save`."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from fertjax.runtime.output import refuse_a_fits_folder, staged, write_csv
from fertjax.runtime.provenance import write_run


class Result:
    """The base of a dataclass whose DataFrames are its tables. `run` is what `run.json` holds."""

    run: Mapping[str, Any]
    _SUBFOLDER: ClassVar[str | None] = None
    """Set by a result that may not replace a fit: the subfolder to suggest instead."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write each table as CSV, `run.json`, and any report, all together. Returns the folder."""
        self.check_folder(folder)
        with staged(folder) as stage:
            self.write_files(stage)
        return Path(folder).expanduser()

    @classmethod
    def check_folder(cls, folder: str | os.PathLike[str]) -> None:
        """Refuse a folder that this kind of result may not go into."""
        if cls._SUBFOLDER:
            refuse_a_fits_folder(folder, cls._SUBFOLDER)

    def write_files(self, stage: Path) -> None:
        """Write into a folder that `staged` gave. A result with further files extends this."""
        for name, table in self._tables().items():
            write_csv(table, stage / f"{name}.csv")
        write_run(self.run, stage)

    def _tables(self) -> dict[str, pd.DataFrame]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}


class ResultWithFigures(Result):
    """A result whose report's figures can also be had as files."""

    def save(self, folder: str | os.PathLike[str], *, figures: bool = False) -> Path:
        """Write the tables, `run.json` and `report.html`; with `figures`, also each figure as PNG and PDF.

        Returns the folder.
        """
        self.check_folder(folder)
        with staged(folder) as stage:
            self.write_files(stage)
            self._write_report(stage, figures)
        return Path(folder).expanduser()

    def _write_report(self, stage: Path, figures: bool) -> None:
        raise NotImplementedError
