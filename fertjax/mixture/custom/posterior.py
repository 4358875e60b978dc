"""What `fertjax.sample` returns: the draws of a user's model, how they mixed, and their folder."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.histograms import with_provenance
from fertjax.inference.rounds import LEAST_ESS, MOST_RHAT, UNSETTLED_RHAT, Samples
from fertjax.mixture import netcdf, status
from fertjax.mixture.draws import summarise
from fertjax.mixture.result import FROM_A_POSTERIOR, renamed
from fertjax.report.answer import Answer, ShowsAnswer, labelled
from fertjax.runtime.destination import folder_path
from fertjax.runtime.errors import InputError, listed
from fertjax.runtime.provenance import read_run_that_wrote
from fertjax.runtime.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS_FILE = "draws.nc"
FORMAT_VERSION = 1
NAMED_WORST = 3
OFTEN_AT_MOST_DEPTH = 0.1

SLOW = (
    "Allow more rounds or draws. If these trade off, as an intercept does with the effects of all its "
    "groups, leave one out. If the worst is the spread of some effects, make those a parameter of their "
    "own, used as `sd * z`"
)
APART = (
    "The chains disagree, so there may be several modes, or parameters that only their sum identifies. Give "
    "every parameter a proper prior, and firmer ones to these"
)
DEEP = "Many trajectories were cut short: centre and scale the covariates, and give firmer priors"
DIVERGENT = (
    "NUTS left part of the posterior unexplored. Write small group effects as `sd * z`, declare each bound "
    "in `constraints` so that the density has no wall, or allow more rounds, which shrink the steps"
)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(ShowsAnswer, Result):
    """`draws` has an array for each name, with chain and draw last. `run` is what `run.json` holds."""

    draws: dict[str, Float[np.ndarray, "... chain draw"]]
    run: dict[str, Any]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each number: its mean, standard deviation, 95% interval and diagnostics."""
        checks = {name: getattr(self._samples, name) for name in ("rhat", "ess_bulk", "ess_tail")}
        names = [
            name + (str(list(index)) if index else "")
            for name, draws in self.draws.items()
            for index in np.ndindex(draws.shape[:-2])
        ]
        return pd.DataFrame(summarise(self._samples.draws[:, 0]) | checks, index=names)

    @property
    def status(self) -> str:
        """`ok` if every number meets the rule for a fit, with no divergence; or what went wrong."""
        faults = {
            status.NOT_CONVERGED: not self._samples.mixed.all(),
            status.DIVERGENT: self.run["divergences"],
        }
        return status.status_of(faults)

    @cached_property
    def worst(self) -> pd.DataFrame:
        """Each parameter's number that mixes worst, the worst first, and how many of its numbers fail."""
        table = self.summary[["rhat", "ess_bulk", "ess_tail"]].rename_axis("number").reset_index()
        sizes = [prod(draws.shape[:-2]) for draws in self.draws.values()]
        table.insert(0, "parameter", np.repeat(list(self.draws), sizes))
        table["failing"] = pd.Series(~self._samples.mixed).groupby(table["parameter"]).transform("sum")
        # Each is 1 at its threshold.
        badness = np.maximum(
            (table["rhat"] - 1) / (MOST_RHAT - 1),
            LEAST_ESS / np.minimum(table["ess_bulk"], table["ess_tail"]),
        )
        order = np.argsort(-np.nan_to_num(badness, nan=np.inf), kind="stable")
        return table.iloc[order].drop_duplicates("parameter").set_index("parameter")

    def advice(self) -> list[str]:
        """A warning for each fault, with its likely remedy."""
        messages, failing = [], self.worst[self.worst["failing"] > 0]
        if len(failing):
            named = ", ".join(
                f"{row['number']} (R-hat {row['rhat']:.3f}, ESS {min(row['ess_bulk'], row['ess_tail']):.0f})"
                for row in failing.head(NAMED_WORST).to_dict("records")
            )
            remedies = [SLOW if (failing["rhat"] < UNSETTLED_RHAT).all() else APART]
            if self.run["share_at_most_depth"] > OFTEN_AT_MOST_DEPTH:
                remedies.append(DEEP)
            messages.append(
                f"{status.NOT_CONVERGED}: {failing['failing'].sum()} of {len(self.summary)} numbers, "
                f"and worst {named}. {'. '.join(remedies)}."
            )
        if count := self.run["divergences"]:
            messages.append(f"{status.DIVERGENT}: {count} iterations of the last round. {DIVERGENT}.")
        return messages

    def to_arviz(self) -> Any:
        """The posterior as the installed ArviZ holds one: an InferenceData, or from 1.0 on a DataTree."""
        return netcdf.in_arviz(self._write_draws)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Posterior":
        """Return the posterior that `save` wrote."""
        run = read_run_that_wrote(folder_path(folder), DRAWS_FILE)
        with netcdf.reading(path := folder_path(folder) / DRAWS_FILE, FORMAT_VERSION) as file:
            stored = {
                name: file["posterior"][key] for name, key in json.loads(file.attrs["variables"]).items()
            }
            if sum(8 * prod(variable.shape) for variable in stored.values()) > netcdf.most_bytes(path):
                raise ValueError("it declares more draws than it can hold")
            return cls({name: np.moveaxis(stored[name][...], (0, 1), (-2, -1)) for name in stored}, run)

    def answer(self) -> Answer:
        table = self.summary.round(3).round({"ess_bulk": 0, "ess_tail": 0}).map("{:zg}".format)
        title = f"{labelled('Posterior', self.run['synthetic'])}: {self.status}"
        meaning = "lo and hi are the ends of the 95% interval."
        return Answer(title, [table.rename_axis("name").reset_index(), meaning, *self.advice()])

    def plot(self, *parameters: str) -> "Figure":
        """A matplotlib figure of the means and 95% intervals: of these parameters, or else of all."""
        from fertjax.report.intervals import posterior_figure

        if unknown := [name for name in parameters if name not in self.draws]:
            raise InputError(f"there is no parameter {unknown[0]!r}; choose among {listed(list(self.draws))}")
        sizes = [prod(draws.shape[:-2]) for draws in self.draws.values()]
        is_shown = np.repeat([name in parameters or not parameters for name in self.draws], sizes)
        return posterior_figure(self.summary[is_shown], self.run["synthetic"])

    @cached_property
    def _samples(self) -> Samples:
        series = [draws.reshape(-1, 1, *draws.shape[-2:]) for draws in self.draws.values()]
        return Samples.diagnosed(np.concatenate(series))

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.summary.rename_axis("name").reset_index()
        return {"parameters": with_provenance(table, self.run["synthetic"])}

    def _write_files(self, stage: Path) -> None:
        super()._write_files(stage)
        self._write_draws(stage / DRAWS_FILE)

    def _write_draws(self, path: Path) -> None:
        """A parameter named as one of ArviZ's two dimensions is stored under another name."""
        taken = renamed(self.draws, ("chain", "draw"))
        keys = {name: taken.get(name, name).replace("/", "_") for name in self.draws}
        chains, length = self._samples.draws.shape[-2:]
        with netcdf.writing(path) as (file, _):
            netcdf.label(file, FORMAT_VERSION, self.run["synthetic"])
            file.attrs["variables"] = json.dumps(keys)
            coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}
            group = netcdf.add_group(file, "posterior", coordinates, self.run["synthetic"])
            for name, draws in self.draws.items():
                sizes = {f"{keys[name]}_dim_{axis}": size for axis, size in enumerate(draws.shape[:-2])}
                group.dimensions.update(sizes)
                values = np.moveaxis(draws, (-2, -1), (0, 1))
                netcdf.add_variable(group, keys[name], (*coordinates, *sizes), values)


def refuse_a_posterior(given: Any) -> None:
    """Where a fit or data is wanted."""
    if isinstance(given, Posterior):
        raise InputError(f"a Posterior does not know which of its draws are the surveys'. {FROM_A_POSTERIOR}")
