"""A finished fit: its summary, its draws, and its folder on disk."""

import os
import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.errors import InputError
from fertjax.data.histograms import PROVENANCE, SYNTHETIC, Histograms, Source
from fertjax.data.output import staged, write_csv
from fertjax.data.provenance import read_run, write_run
from fertjax.mixture.draws import Draws
from fertjax.mixture.pooling import prediction
from fertjax.mixture.pooling.hierarchy import HYPERPARAMETERS_FILE, Hierarchy, drop_stale
from fertjax.mixture.posterior_file import POSTERIOR_FILE, read_posterior, write_posterior
from fertjax.mixture.settings import whole

SUMMARY_FILE = "summary.csv"
SHOWN_COLUMNS = ("survey", "n", "mean_parity", "q0", "q_ps", "lam", "mean_stoppers", "status")
SHOWN_ROWS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posteriors of many surveys. `summary` has a row for each, and `run` is what `run.json` holds."""

    _histograms: Histograms
    _draws: Draws
    _checks: pd.DataFrame
    run: dict[str, Any]
    _hierarchy: Hierarchy | None = None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Posterior means, standard deviations and 95% intervals, diagnostics and status."""
        data = self._histograms
        sizes = pd.DataFrame({"n": data.n, "mean_parity": data.mean_parity})
        results = pd.concat([sizes, self._draws.statistics(), self._checks], axis=1)
        carried = data.carried.rename(columns=renamed(data.carried.columns, ["survey", *results.columns]))
        return pd.concat([pd.DataFrame({"survey": data.surveys}), carried, results], axis=1)

    @cached_property
    def hyperparameters(self) -> pd.DataFrame | None:
        """A pooled fit's intercepts, slopes, standard deviations and group offsets; otherwise None."""
        return None if self._hierarchy is None else self._labelled(self._hierarchy.table)

    def predict(self, new: pd.DataFrame | dict[str, Any], *, seed: int = 0) -> pd.DataFrame:
        """What a pooled fit expects of surveys that it has not seen, given their groups and covariates."""
        if self._hierarchy is None:
            raise InputError("only a pooled fit can predict a new survey; fit with pool, trend or covariates")
        table = prediction.described(new)
        found = prediction.predict(self._hierarchy, self._draws, table, whole("seed", seed, 0, 2**63 - 1))
        return self._labelled(table.rename(columns=renamed(table.columns, found.columns)).join(found))

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**({PROVENANCE: SYNTHETIC} if self._histograms.synthetic.any() else {}))

    def draws(self, name: str) -> Float[np.ndarray, "*survey chain draw"]:
        """The draws of a quantity of the summary, such as `q_ps` or `q2`; or of a hyperparameter, by name."""
        if self._hierarchy is not None and "." in str(name):
            return self._hierarchy.of_name(name).copy()
        return self._draws.of(name).copy()

    def to_arviz(self) -> Any:
        """The posterior as the installed ArviZ holds one: an InferenceData, or from 1.0 on a DataTree."""
        import arviz

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, POSTERIOR_FILE)
            self._write_posterior(path)
            posterior = arviz.from_netcdf(path, engine="h5netcdf")
            posterior.load(**({"inplace": True} if arviz.__version__.startswith("0.") else {}))
            posterior.close()
        return posterior

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `summary.csv`, `posterior.nc` and `run.json`, and any `hyperparameters.csv`, together."""
        with staged(folder) as stage:
            self._write(stage)

    def _write(self, stage: Path) -> None:
        write_csv(self.summary, stage / SUMMARY_FILE)
        self._write_posterior(stage / POSTERIOR_FILE)
        write_run(self.run, stage)
        if self.hyperparameters is None:
            drop_stale(stage.parent)
        else:
            write_csv(self.hyperparameters, stage / HYPERPARAMETERS_FILE)

    def _write_posterior(self, path: Path) -> None:
        write_posterior(path, self._histograms, self._draws, self._checks)
        if self._hierarchy is not None:
            self._hierarchy.append_to(path)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Fit":
        """Open what `save` wrote. `summary.csv` is not read, so a spreadsheet may have changed it."""
        path = Path(folder).expanduser()
        run = read_run(path)
        sources = tuple(Source(one["name"], one["sha256"]) for one in run.get("inputs", ()))
        return cls(
            *read_posterior(path / POSTERIOR_FILE, sources), run, Hierarchy.read(path / POSTERIOR_FILE)
        )

    def __repr__(self) -> str:
        table = self.summary[list(SHOWN_COLUMNS)].round({"n": 0}).astype({"n": int})
        shown = table.to_string(index=False, max_rows=SHOWN_ROWS, float_format="{:.3f}".format)
        return f"{self._headline()}\n{shown}" + (f"\n{self._hierarchy}" if self._hierarchy else "")

    def _headline(self) -> str:
        count, _, chains, length = self._draws.values.shape
        kinds = Counter(status.split(":")[0].split(";")[0] for status in self._checks["status"])
        label = ", synthetic data" if self._histograms.synthetic.any() else ""
        states = ", ".join(f"{number} {kind}" for kind, number in kinds.most_common())
        return (
            f"Fit of {count} survey{'s' * (count != 1)}{label}: {states}; {chains} chains of {length} draws"
        )


def renamed(carried: Any, taken: Any) -> dict[str, str]:
    """New names for the input's columns that a result's own would hide."""
    used, names = {*carried, *taken}, {}
    for name in carried:
        if name in taken:
            names[name] = f"input_{name}"
            while names[name] in used:
                names[name] = f"input_{names[name]}"
            used.add(names[name])
    return names
