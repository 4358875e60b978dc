"""Every survey under every prior, from as few runs of the sampler as will do.

The base fit's draws are reweighted to each prior. Where some priors are too far from them, the survey
is refitted under the most central of those, and the rest try again with both runs' draws. After a few
such bridges, whatever is left is refitted in one batch. A prior that favours a mode which the base fit
hardly reaches is always refitted.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float
from threadpoolctl import threadpool_limits

from fertjax.inference import reweighting
from fertjax.inference.chains import take
from fertjax.inference.multimodality import LEVELS, has_two_modes
from fertjax.inference.reweighting import Run
from fertjax.inference.rounds import Samples
from fertjax.inference.target import Rows
from fertjax.mixture import status
from fertjax.mixture.batches import batch_of, seeds_of
from fertjax.mixture.draws import INTERVAL, SUFFIXES
from fertjax.mixture.fitting import sample
from fertjax.mixture.priors import Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.starts import MAY_HAVE_TWO_MODES
from fertjax.mixture.study.decomposition import PARAMETERS
from fertjax.mixture.sweeps.prior_densities import PriorDensities
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

Reported = Float[np.ndarray, "reported draw"]

MOST_BRIDGES = 4
KEPT_DRAWS = 500
BASE, REWEIGHTED, BRIDGED, REFIT = METHODS = ("base", "reweighted", "bridged", "refit")


class Sweeper:
    """Fills arrays shaped [prior, survey] by `run`.

    `statistics` has each reported quantity's mean, SD and interval, and `checks` the diagnostics. For the
    surveys in `keep`, `kept` has a few evenly weighted draws of what a decomposition needs.
    """

    def __init__(
        self, base: Fit, settings: Settings, priors: Mapping[str, Priors], keep: Sequence[int]
    ) -> None:
        self._base, self._settings = base, settings
        self.labels = list(priors)
        # The base prior goes last, to be indexed like the others.
        self._priors = [*priors.values(), settings.priors]
        self._coefficients = [prior.coefficients() for prior in self._priors]
        self._batch = batch_of(base.histograms, settings).without_lengthening()
        self._densities = PriorDensities(
            settings.model(base.histograms),
            list(zip(self._coefficients, (prior.functions for prior in self._priors), strict=True)),
            settings.hardware,
            settings.chains * settings.draws,
        )
        shape = len(priors), len(base.histograms)
        self.reported = base.posterior.reported
        self.statistics = np.full((*shape, len(self.reported), 4), np.nan)
        self.theta_median, self.modes = np.full(shape, np.nan), np.ones(shape, int)
        self._missed = np.zeros(shape, bool)
        self.method = np.full(shape, "", object)
        self.checks = {
            name: np.zeros(shape, base.diagnostics[name].to_numpy().dtype) for name in status.DIAGNOSTICS
        }
        self.pareto_k = np.full(shape, np.nan)
        self.kept = {row: np.empty((len(priors), len(PARAMETERS), KEPT_DRAWS), np.float32) for row in keep}
        self._runs: dict[int, dict[int, Run]] = {}
        self._base_samples = Samples(
            base.posterior.values,
            evaluations=np.zeros(shape[1], int),
            imprecise=np.zeros(shape[1], bool),
            missed=base.diagnostics["status"].str.contains(status.MISSED_MODE).to_numpy(),
            **{name: base.diagnostics[name].to_numpy() for name in status.DIAGNOSTICS},
        )

    def run(self, progress: bool = False) -> None:
        """Fill the arrays, taking as many surveys at a time as fit in memory if every prior needs a refit."""
        priors, surveys = self.method.shape
        bytes_each = 4 * prod(self._base.posterior.values.shape[1:]) * (priors + 1)
        size = max(1, int(self._settings.memory * 1e9 / 2 / bytes_each))
        # The products are small, and our own threads already fill the cores.
        with (
            thread_pool() as pool,
            threadpool_limits(1, "blas"),
            Progress("swept", self.method.size, progress) as bar,
        ):
            for start in range(0, surveys, size):
                self._sweep(np.arange(start, min(start + size, surveys)), pool.map, bar)

    def faults(self) -> status.Faults:
        """What is wrong with each row, flattened."""
        histograms = self._base.histograms
        unidentified = status.unidentified(histograms, self._settings.model(histograms))
        flat: Any = {name: values.ravel() for name, values in self.checks.items()}
        sampling = status.unconverged(
            Samples(
                np.empty(0),
                evaluations=np.empty(0, int),
                missed=self._missed.ravel(),
                imprecise=np.empty(0, bool),
                **flat,
            )
        )
        return {fault: np.tile(flags, len(self.labels)) for fault, flags in unidentified.items()} | sampling

    def _sweep(self, surveys: Rows, parallel_map: Callable[..., Any], bar: Progress) -> None:
        self._runs = {survey: {} for survey in surveys}
        samples = take(self._base_samples, surveys)
        base_prior = len(self.labels)
        self._remember(np.full(len(surveys), base_prior), surveys, samples)
        for prior in range(base_prior):
            if self._priors[prior] == self._settings.priors:
                self._record(np.full(len(surveys), prior), surveys, samples, BASE)
        priors, places = np.nonzero(self._raise_remote_modes(surveys) & (self.method[:, surveys] == ""))
        self._refit(priors, surveys[places], remember=False)
        counted = 0
        for bridges in range(MOST_BRIDGES + 1):
            unfinished = surveys[(self.method[:, surveys] == "").any(axis=0)]
            central = np.array(list(parallel_map(self._reweight, unfinished)), int)
            if bridges < MOST_BRIDGES:
                priors, rows = central[central >= 0], unfinished[central >= 0]
            else:
                priors, places = np.nonzero(self.method[:, surveys] == "")
                rows = surveys[places]
            self._refit(priors, rows, remember=bridges < MOST_BRIDGES)
            done = int((self.method[:, surveys] != "").sum())
            bar.advance(done - counted)
            counted = done

    def _raise_remote_modes(self, surveys: Rows) -> Bool[np.ndarray, "prior survey"]:
        """Which priors favour a mode that the base fit hardly reaches. Reweighting cannot serve those."""
        batch, engine = take(self._batch, surveys), self._settings.engine(self._base.histograms)
        modes = engine.modes(batch, cache_folder("programs"))
        raised, everyone = np.zeros((len(self.labels), len(surveys)), bool), np.arange(len(self._priors))
        for place, draws in enumerate(self._base.posterior.values[surveys]):
            remote = reweighting.are_remote(modes.quantities[place], draws) & (modes.share[place] > 0)
            if remote.any():
                # The modes take the place of the first draws, as the program's shapes are fixed.
                points = draws.reshape(len(draws), -1).copy()
                points[:, : remote.sum()] = modes.quantities[place, remote].T
                logs = self._densities.at(everyone, [points.reshape(draws.shape)])
                raised[:, place] = reweighting.raises_a_mode(logs[:-1] - logs[-1], modes.share[place, remote])
        return raised

    def _reweight(self, survey: int) -> int:
        """Fill the rows that reweighting can serve. Returns the next prior to refit, or else -1."""
        pending = np.flatnonzero(self.method[:, survey] == "")
        runs = self._runs[survey]
        if not runs:
            return int(pending[0])
        draws = [run.draws for run in runs.values()]
        logs = self._densities.at(np.array([*runs, *pending]), draws)
        reweighted = reweighting.reweight(list(runs.values()), logs[: len(runs)], logs[len(runs) :])
        self.pareto_k[pending, survey] = np.where(reweighted.k == -np.inf, np.nan, reweighted.k)
        # The ridge that joins the stoppers to the rest shows as a shoulder in lam.
        lam = draws[0][self._base.posterior.names.index("lam")].ravel()
        if len(runs) == 1 and (widening := reweighted.prior_that_widens(lam)) is not None:
            return int(pending[widening])
        if (trusted := reweighted.trusted).any():
            place = pending[trusted], survey
            weights = reweighted.weights[trusted]
            values = self._quantities(np.concatenate(draws, axis=1))
            summary = reweighting.statistics(values, weights, (*INTERVAL, 0.5))
            self.statistics[place] = summary[..., :4]
            self.theta_median[place] = summary[:, self.reported.index("theta"), 4]
            # A few heavy weights can pass for a mode, so a run must have shown two by itself.
            if any(self._has_two_modes(prior, survey) for prior in runs):
                modal = values[[self.reported.index(name) for name in MAY_HAVE_TWO_MODES]]
                quantiles = reweighting.quantile_grid(modal, weights, LEVELS)
                self.modes[place] = 1 + has_two_modes(quantiles).any(axis=0)
            self.method[place] = REWEIGHTED if list(runs) == [len(self.labels)] else BRIDGED
            self.checks["rhat"][place] = max(run.rhat for run in runs.values())
            self.checks["ess_bulk"][place] = reweighted.ess_bulk[trusted]
            self.checks["ess_tail"][place] = reweighted.ess_tail[trusted]
            self._keep(*place, values, weights)
        return -1 if trusted.all() else int(pending[reweighted.most_central(np.flatnonzero(~trusted))])

    def _has_two_modes(self, prior: int, survey: int) -> bool:
        """Whether the run under this prior has; the base prior comes after the others."""
        is_base = prior == len(self.labels)
        return bool(self._base.posterior.have_two_modes[survey] if is_base else self.modes[prior, survey] > 1)

    def _refit(self, priors: Rows, surveys: Rows, remember: bool) -> None:
        """One batch, unless the priors hold different functions of the user's."""
        histograms = self._base.histograms
        for functions in dict.fromkeys(self._priors[prior].functions for prior in priors):
            chosen = np.array([self._priors[prior].functions == functions for prior in priors])
            members, rows = priors[chosen], surveys[chosen]
            stacked = jax.tree.map(lambda *x: np.stack(x), *(self._coefficients[k] for k in members))
            # Runs that are to be pooled must not share their random numbers.
            names = [
                f"{histograms.surveys[row]}\n{self.labels[k]}" for k, row in zip(members, rows, strict=True)
            ]
            batch = take(self._batch, rows)._replace(seeds=seeds_of(names, self._settings.seed))
            batch = batch._replace(data=batch.data._replace(prior=stacked))
            engine = replace(self._settings, priors=self._priors[members[0]]).engine(histograms)
            samples = sample(engine, batch, self._settings).samples
            self._record(members, rows, samples, REFIT)
            if remember:
                self._remember(members, rows, samples)

    def _remember(self, priors: Rows, surveys: Rows, samples: Samples) -> None:
        """Draws that have not converged are never reweighted."""
        for row in np.flatnonzero(samples.converged):
            run = Run(*(getattr(samples, name)[row] for name in Run._fields))
            self._runs[surveys[row]][priors[row]] = run

    def _record(self, priors: Rows, surveys: Rows, samples: Samples, method: str) -> None:
        table = replace(self._base.posterior, values=samples.draws).statistics
        numbers = table[[name + end for name in self.reported for end in SUFFIXES]].to_numpy()
        self.statistics[priors, surveys] = numbers.reshape(len(table), -1, len(SUFFIXES))
        self.theta_median[priors, surveys] = table["theta_median"]
        self.modes[priors, surveys] = table["modes"]
        self._missed[priors, surveys] = samples.missed
        self.method[priors, surveys] = method
        for name, values in self.checks.items():
            values[priors, surveys] = getattr(samples, name)
        size = samples.draws[0, 0].size
        for row in np.flatnonzero(np.isin(surveys, list(self.kept))):
            values = self._quantities(samples.draws[row])
            self._keep(priors[row : row + 1], surveys[row], values, np.full((1, size), 1 / size))

    def _quantities(self, draws: Float[np.ndarray, "quantity chain draw"]) -> Reported:
        posterior = replace(self._base.posterior, values=draws[None])
        return np.stack([posterior.of(name).ravel() for name in self.reported])

    def _keep(self, priors: Rows, survey: int, values: Reported, weights: reweighting.Weights) -> None:
        if survey in self.kept:
            chosen = reweighting.resampled(values[self.reported.index("q_ps")], weights, KEPT_DRAWS)
            # Two surveys' draws are paired by their places, so each needs an order of its own.
            order = np.random.default_rng(self._batch.seeds[survey]).permutation(KEPT_DRAWS)
            needed = values[[self.reported.index(name) for name in PARAMETERS]]
            self.kept[survey][priors] = needed[:, chosen[:, order]].swapaxes(0, 1)
