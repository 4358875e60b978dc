"""The numbers of a sweep, in arrays shaped [prior, survey], as they come in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.inference.arrays import AnyArray
from fertjax.inference.chains import take
from fertjax.inference.device_rows import compacted, empty_rows
from fertjax.inference.pieces import Outcome
from fertjax.inference.rounds import Samples
from fertjax.mixture import status
from fertjax.mixture.batches import seeds_of
from fertjax.mixture.draws import SUFFIXES
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.splits import PARAMETERS
from fertjax.mixture.sweeps.rows import KEPT_DRAWS, Weighed

Places = Int[np.ndarray, " row"]

BASE, REWEIGHTED, BRIDGED, REFIT = METHODS = ("base", "reweighted", "bridged", "refit")


class Record:
    """`statistics` has each reported quantity's mean, SD and interval, and `checks` the diagnostics.

    For the surveys in `keep`, `kept_draws` has a few evenly weighted draws of what a decomposition needs.
    """

    def __init__(self, base: Fit, settings: Settings, labels: list[str], keep: Sequence[int]) -> None:
        self._fit, self._settings, self.labels = base, settings, labels
        shape, checks = (len(labels), len(base.histograms)), base.diagnostics
        self.base = Samples.empty(base.posterior.values_for(settings.hardware))._replace(
            missed=checks["status"].str.contains(status.MISSED_MODE).to_numpy(),
            **{name: checks[name].to_numpy() for name in status.DIAGNOSTICS},
        )
        self.base_has_two_modes = base.posterior.have_two_modes
        self.reported = base.posterior.reported
        self.statistics = np.full((*shape, len(self.reported), len(SUFFIXES)), np.nan)
        self.theta_median, self.modes = np.full(shape, np.nan), np.ones(shape, int)
        self.method, self.pareto_k = np.full(shape, "", object), np.full(shape, np.nan)
        self.checks = {name: np.zeros(shape, getattr(self.base, name).dtype) for name in status.DIAGNOSTICS}
        self._missed = np.zeros(shape, bool)
        self.is_kept = np.isin(np.arange(shape[1]), keep)
        self.kept_place = self.is_kept.cumsum() - 1
        self._kept = empty_rows((len(keep) * len(labels), len(PARAMETERS), KEPT_DRAWS), settings.hardware)
        seeds = seeds_of(base.histograms.surveys, settings.seed)[self.is_kept]
        orders = [np.random.default_rng(seed).permutation(KEPT_DRAWS) for seed in seeds]
        # The last row serves the surveys before the first that is kept, whose `kept_place` is -1.
        self._orders = np.array([*orders, np.arange(KEPT_DRAWS)], np.int16)

    def put_base(self, priors: Places, surveys: Places) -> None:
        """These priors are the base's."""
        for prior in priors:
            table = self._fit.posterior.statistics.iloc[surveys]
            self._put(np.full(len(surveys), prior), surveys, table, take(self.base, surveys), BASE)

    def put_sampled(self, priors: Places, surveys: Places, outcome: Outcome) -> Samples:
        """Record runs of the whole sampler. Returns their samples, on the batched path as `DeviceRows`."""
        samples, hardware = outcome.samples, self._settings.hardware
        draws = replace(self._fit.posterior, values=samples.draws)
        draws.adopt_device_copy(outcome.on_device)
        self._put(priors, surveys, draws.summarised(hardware).statistics, samples, REFIT)
        return samples._replace(draws=draws.values_for(hardware))

    def _put(
        self, priors: Places, surveys: Places, table: pd.DataFrame, samples: Samples, method: str
    ) -> None:
        place, numbers = (priors, surveys), table[[name + end for name in self.reported for end in SUFFIXES]]
        self.statistics[place] = numbers.to_numpy().reshape(len(table), -1, len(SUFFIXES))
        self.theta_median[place], self.modes[place] = table["theta_median"], table["modes"]
        self._missed[place], self.method[place] = samples.missed, method
        for name, values in self.checks.items():
            values[place] = getattr(samples, name)

    def put_weighted(
        self, priors: Places, surveys: Places, rows: Weighed, method: str, rhat: Float[np.ndarray, " row"]
    ) -> None:
        """Every row's Pareto k, and all else for those that the weights serve."""
        self.pareto_k[priors, surveys] = np.where(rows.k == -np.inf, np.nan, rows.k)
        priors, surveys, rows, rhat = take((priors, surveys, rows, rhat), rows.served)
        place = priors, surveys
        self.statistics[place] = rows.statistics
        self.theta_median[place] = rows.theta_median
        self.modes[place], self.method[place] = 1 + rows.has_two_modes, method
        for name, values in {"rhat": rhat, "ess_bulk": rows.ess_bulk, "ess_tail": rows.ess_tail}.items():
            self.checks[name][place] = values
        self.keep(priors, surveys, rows.kept)

    def orders_of_draws(self, surveys: Places) -> Int[np.ndarray, "row draw"]:
        """Two surveys' kept draws are paired by their places, so each is shuffled in its own way."""
        return self._orders[self.kept_place[surveys]]

    def keep(self, priors: Places, surveys: Places, draws: Float[AnyArray, "row parameter draw"]) -> None:
        rows = self.is_kept[surveys]
        places = self.kept_place[surveys[rows]] * len(self.labels) + priors[rows]
        self._kept[places] = compacted(draws[rows], self._settings.hardware)

    def kept_draws(self) -> Float[AnyArray, "kept*prior parameter draw"]:
        return compacted(self._kept, self._settings.hardware)

    def faults(self) -> status.Faults:
        """What is wrong with each row, flattened."""
        histograms = self._fit.histograms
        unidentified = status.unidentified(histograms, self._settings.model(histograms))
        flat: Any = {name: values.ravel() for name, values in self.checks.items()}
        sampling = status.unconverged(
            Samples.empty(np.empty(0))._replace(missed=self._missed.ravel(), **flat)
        )
        return {fault: np.tile(flags, len(self.labels)) for fault, flags in unidentified.items()} | sampling
