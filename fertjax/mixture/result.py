"""A finished fit: its summary, its draws, and its folder on disk."""

import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.histograms import Histograms, with_provenance
from fertjax.data.stoppers import STOPPERS_IN_BRIEF
from fertjax.inference.learned import Packed
from fertjax.mixture.draws import Draws
from fertjax.mixture.families import FAMILIES, family_from
from fertjax.mixture.fitted_shares import fitted_shares
from fertjax.mixture.netcdf import in_arviz
from fertjax.mixture.pooling import prediction
from fertjax.mixture.pooling.curves import Curves
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.mixture.posterior_file import POSTERIOR_FILE, read_posterior, write_posterior
from fertjax.mixture.validation import name_of
from fertjax.report.answer import Answer, ShowsAnswer, labelled
from fertjax.report.fit.answer import MEANING, MEANING_WITHOUT_TARGETS, captions_of, estimates_table
from fertjax.report.fit.histograms import MOST_IN_FIGURE, MOST_IN_FILE, histograms_figure, histograms_svg
from fertjax.runtime.contents import FIT_PICTURE_FILE
from fertjax.runtime.destination import Folder, folder_path
from fertjax.runtime.errors import InputError, listed
from fertjax.runtime.options import whole_number
from fertjax.runtime.provenance import Source, read_run_that_wrote
from fertjax.runtime.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FROM_A_POSTERIOR = "Make a fit of a Posterior with likelihood.to_fit; a saved one opens with Posterior.load"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ShowsAnswer, Result):
    """The posteriors of many surveys. `summary` has a row for each, and `run` is what `run.json` holds."""

    histograms: Histograms
    posterior: Draws
    diagnostics: pd.DataFrame
    """A row for each survey: R-hat, the effective sample sizes, the status, divergences and rounds."""
    run: dict[str, Any]
    hierarchy: Hierarchy | None = None
    """The hyperparameters of a pooled fit."""
    learned: Packed | None = None
    """Each survey's modes and adapted proposal, from which a sweep starts."""
    functions: Mapping[str, Any] = field(default_factory=dict)
    """The user's family and priors, as `Settings.functions`. They are neither saved nor pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"functions": {}}

    def unedited(self) -> "Fit":
        """The same draws, with a summary and a record that are not those in the user's hands."""
        return replace(self, run=deepcopy(self.run))

    def family_option(self, given: Any = None) -> Any:
        """What `family` must be to repeat this fit. A function that was not saved must be `given` again."""
        name = self.run["settings"]["family"]
        # Earlier releases recorded a user's function under its own name, even if that was one of ours.
        if callable(given) and name in (name_of(given), family_from(given).name):
            return given
        if "family" in self.functions:
            return self.functions["family"]
        if name not in FAMILIES:
            raise InputError(
                f"the fit's family is a function, {name}, which is not saved; give it to sweep as family"
            )
        return name

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Posterior means, standard deviations and 95% intervals, diagnostics and status."""
        data = self.histograms
        sizes = pd.DataFrame({"n": data.n, "mean_parity": data.mean_parity})
        results = pd.concat([sizes, self.posterior.statistics, self.diagnostics], axis=1)
        carried = data.carried.rename(columns=renamed(data.carried.columns, ["survey", *results.columns]))
        return pd.concat([pd.DataFrame({"survey": data.surveys}), carried, results], axis=1)

    @cached_property
    def hyperparameters(self) -> pd.DataFrame | None:
        """A pooled fit's intercepts, slopes, standard deviations and group offsets; otherwise None."""
        if self.hierarchy is None:
            return None
        return with_provenance(self.hierarchy.table, self.histograms.synthetic.any())

    @cached_property
    def curves(self) -> pd.DataFrame | None:
        """A smooth fit's curves, with a row for each group and year of birth; otherwise None."""
        if (curves := Curves.of(self.hierarchy, self.histograms, self.posterior.layout)) is None:
            return None
        points, statistics = curves.table(self.diagnostics["status"])
        table = points.rename(columns=renamed(points.columns, statistics.columns)).join(statistics)
        return with_provenance(table, self.histograms.synthetic.any())

    def predict(self, new: pd.DataFrame | dict[str, Any], *, seed: int = 0) -> pd.DataFrame:
        """Return a summary row for each unseen survey, from its groups and covariates, for a pooled fit."""
        if self.hierarchy is None:
            raise InputError(
                "only a pooled fit can predict a new survey; fit with pool, trend, smooth or covariates"
            )
        table = prediction.new_surveys_table(new)
        seed = whole_number("seed", seed, 0, 2**63 - 1)
        predicted = prediction.predict(self.hierarchy, self.posterior.layout, table, seed)
        table = table.rename(columns=renamed(table.columns, predicted.columns)).join(predicted)
        return with_provenance(table, self.histograms.synthetic.any())

    def draws(self, name: str) -> Float[np.ndarray, "*survey chain draw"]:
        """The draws of a quantity of the summary, such as `q_ps` or `q2`; or of a hyperparameter, by name."""
        if self.hierarchy is not None and "." in str(name):
            return self.hierarchy.draws_of(name).copy()
        return self.posterior.of(name).copy()

    def to_arviz(self) -> Any:
        """The posterior as the installed ArviZ holds one: an InferenceData, or from 1.0 on a DataTree."""
        return in_arviz(self._write_posterior)

    def save(self, folder: Folder) -> Path:
        """Write the tables, `posterior.nc`, `fit.svg` and `run.json`; return the folder."""
        if self.run.get("command") not in ("fit", "study"):  # An earlier release let others overwrite it.
            self.run["command"] = "fit"
        return super().save(folder)

    def _write_files(self, stage: Path) -> None:
        super()._write_files(stage)
        self._write_posterior(stage / POSTERIOR_FILE)
        if self.run["command"] == "fit":
            # A family of the user's is not saved, so a fit that was loaded may have no picture.
            with suppress(InputError):
                picture = histograms_svg(*self._observed_and_fitted(self._spread(MOST_IN_FILE)))
                (stage / FIT_PICTURE_FILE).write_text(picture, encoding="utf-8")

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"summary": self.summary, "hyperparameters": self.hyperparameters, "curves": self.curves}
        return {name: table for name, table in tables.items() if table is not None}

    def _write_posterior(self, path: Path) -> None:
        write_posterior(path, self.histograms, self.posterior, self.diagnostics, self.hierarchy, self.learned)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Fit":
        """Return the fit that `save` wrote. `summary.csv` is not read, so a spreadsheet may change it."""
        path = folder_path(folder)
        run = read_run_that_wrote(path, POSTERIOR_FILE)
        if run.get("command") == "sample":
            raise InputError(f"{folder} holds the result of fertjax.sample, and no fit. {FROM_A_POSTERIOR}")
        sources = tuple(Source(one["name"], one["sha256"]) for one in run.get("inputs", ()))
        histograms, draws, checks, learned = read_posterior(path / POSTERIOR_FILE, sources)
        return cls(histograms, draws, checks, run, Hierarchy.read(path / POSTERIOR_FILE), learned)

    def answer(self) -> Answer:
        has_targets = any(self.posterior.targets)
        table = estimates_table(self._as_fitted(), self.run, has_targets)
        meaning = f"{MEANING} {STOPPERS_IN_BRIEF}." if has_targets else MEANING_WITHOUT_TARGETS
        parts: list[str | pd.DataFrame] = [table, meaning]
        if self.hierarchy:
            parts += [
                "The main hyperparameters, on the scale of logarithms. hyperparameters.csv has all.",
                self.hierarchy.in_brief(),
            ]
        return Answer(self._headline(), parts)

    def plot(self, *surveys: str) -> "Figure":
        """A matplotlib figure of observed and fitted histograms: of these surveys, or else of up to 12."""
        names = self.histograms.surveys
        if unknown := [name for name in surveys if name not in names]:
            raise InputError(f"there is no survey {unknown[0]!r}; choose among {listed(names)}")
        rows = [names.index(name) for name in dict.fromkeys(surveys)] or self._spread(MOST_IN_FIGURE)
        return histograms_figure(
            *self._observed_and_fitted(rows), bool(self.histograms.synthetic[rows].any())
        )

    def _as_fitted(self) -> pd.DataFrame:
        """The summary, whatever the user has done to the one in her hands."""
        return replace(self).summary

    def _spread(self, most: int) -> list[int]:
        return np.unique(np.linspace(0, len(self.histograms) - 1, most).round().astype(int)).tolist()

    def _observed_and_fitted(self, rows: list[int]) -> tuple[pd.DataFrame, str, dict[str, tuple[str, str]]]:
        """The shares of these surveys, a heading, and each survey's title and note."""
        family = family_from(self.family_option())
        heading = labelled("Observed and fitted histograms", self.histograms.synthetic[rows].any())
        if len(rows) < len(self.histograms):
            heading += f": {len(rows)} of the {len(self.histograms):,} surveys"
        captions = captions_of(self._as_fitted(), self.run, rows, any(self.posterior.targets))
        return fitted_shares(self.histograms, self.posterior, family, rows), heading, captions

    def _headline(self) -> str:
        count, _, chains, length = self.posterior.values.shape
        kinds = Counter(status.split(":")[0].split(";")[0] for status in self.diagnostics["status"])
        label = ", synthetic data" if self.histograms.synthetic.any() else ""
        states = ", ".join(f"{number} {kind}" for kind, number in kinds.most_common())
        if two := self.posterior.have_two_modes.sum():
            states += f"; {two} with two modes, which a mean describes poorly"
        surveys = "1 survey" if count == 1 else f"{count} surveys"
        return f"Fit of {surveys}{label}: {states}; {chains} chains of {length} draws"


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
