"""What the results of all commands share: tables named as their files, a record of the run, and `save`."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import pandas as pd

from fertjax.runtime.errors import InputError
from fertjax.runtime.output import prepare_folder, staged, write_csv
from fertjax.runtime.provenance import write_run

Folder = str | os.PathLike[str]
R = TypeVar("R", bound="Result")


class Result:
    """The base of a dataclass whose DataFrames are its tables. `run` is what `run.json` holds."""

    run: Mapping[str, Any]
    _SUBFOLDER: ClassVar[str | None] = None
    """Set by a result that may not replace a fit: the subfolder to suggest instead."""

    def save(self, folder: Folder) -> Path:
        """Write each table as CSV, `run.json`, and any report, all together. Returns the folder."""
        _check_folder(type(self), folder)
        with staged(folder) as stage:
            self._write_files(stage)
        return Path(folder).expanduser()

    def _write_files(self, stage: Path) -> None:
        """Write into a folder that `staged` gave. A result with further files extends this."""
        for name, table in self._tables().items():
            write_csv(table, stage / f"{name}.csv")
        write_run(self.run, stage)

    def _tables(self) -> dict[str, pd.DataFrame]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}


class ResultWithFigures(Result):
    """A result whose report's figures can also be had as files."""

    def save(self, folder: Folder, *, figures: bool = False) -> Path:
        """Write the tables, `run.json` and `report.html`; with `figures`, also each figure as PNG and PDF.

        Returns the folder.
        """
        _check_folder(type(self), folder)
        with staged(folder) as stage:
            self._write_files(stage)
            self._write_report(stage, figures)
        return Path(folder).expanduser()

    def _write_report(self, stage: Path, figures: bool) -> None:
        raise NotImplementedError


def prepare_output(kind: type[Result], out: Folder | None) -> None:
    """Refuse a folder that `save` would refuse, before any long work is spent."""
    if out is not None:
        _check_folder(kind, prepare_folder(out))


def _check_folder(kind: type[Result], folder: Folder) -> None:
    """Refuse a fit's folder, if this kind of result would replace its `run.json`."""
    if kind._SUBFOLDER and Path(folder, "posterior.nc").expanduser().exists():
        raise InputError(
            f"{folder}: it holds a fit, whose run.json would be lost; "
            f"write into another folder, such as {Path(folder, kind._SUBFOLDER)}"
        )


def write_results(stage: Path, *results: Result) -> None:
    """Write the files of several results into one folder that `staged` gave."""
    for result in results:
        result._write_files(stage)


def save_if_asked(result: R, out: Folder | None, **options: Any) -> R:
    """Return the result, after saving it if the command was given a folder."""
    if out is not None:
        result.save(out, **options)
    return result
