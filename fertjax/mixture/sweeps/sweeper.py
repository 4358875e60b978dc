"""Every survey under every prior, from a fit and as few new draws as will do.

The fit's draws are reweighted to each prior. Where some priors are too far from them, the fit's proposal is
adapted to the most central of those, and its weighted points are a *bridge*: they serve that prior and its
neighbours. The whole sampler, with a new search for modes, runs only where that fails, where a prior favours
a mode that the fit hardly reaches, or where the fit did not converge.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from math import prod
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int
from threadpoolctl import threadpool_limits

from fertjax.inference.chains import Task, later_seeds, take
from fertjax.inference.independence import FEWEST_REFITS, Independence, Stage
from fertjax.inference.learned import Learned
from fertjax.inference.pipeline import Pipeline
from fertjax.inference.rounds import GLOBAL_SAMPLER, Batch, Runner, Samples
from fertjax.inference.target import Rows
from fertjax.mixture import status
from fertjax.mixture.batches import batch_of, seeds_of
from fertjax.mixture.fitting import sample
from fertjax.mixture.priors import Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.sweeps.prior_densities import SLOTS, Points, PriorRatios
from fertjax.mixture.sweeps.record import BASE, BRIDGED, REFIT, REWEIGHTED, Record
from fertjax.mixture.sweeps.rows import Known, Reweight
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

Chosen = Int[np.ndarray, " row"]
"""A prior for each of some surveys."""

BRIDGE_ATTEMPTS = 2
"""Each takes `FEWEST_REFITS` passes of adaptation, and uses the points of the last."""


class Sweeper:
    """Fills `record` by `run`. For the surveys in `keep`, it keeps the draws that a decomposition needs."""

    def __init__(
        self, base: Fit, settings: Settings, priors: Mapping[str, Priors], keep: Sequence[int]
    ) -> None:
        self._base, self._settings, self._cache = base, settings, cache_folder("programs")
        self._batch = batch_of(base.histograms, settings).without_lengthening()
        self.record = Record(base, settings, list(priors), keep)
        # The base prior goes last, to be indexed like the others.
        self._priors, self._base_prior = [*priors.values(), settings.priors], len(priors)
        self._coefficients = jax.tree.map(lambda *x: np.stack(x), *(one.coefficients() for one in self._priors))
        model = settings.model(base.histograms)
        self._kernel = Independence(model, settings.chains, settings.draws)
        ratios, self._kinds = PriorRatios.of(model, self._priors, settings.chains * settings.draws)
        cache = self._cache if all(one.portable for one in ratios.models) else None
        self._reweight = Pipeline(ratios, Reweight(base.posterior.layout), settings.hardware, cache)
        self._learned = Learned.unpacked(base.learned, model) or self._learn()
        self._needs_sampler = np.zeros(self.record.method.shape, bool)
        self._urgency = np.zeros(self.record.method.shape)

    def _learn(self) -> Learned:
        """For a fit that did not keep what it had learned, as those of the first release did not."""
        settings = replace(self._settings, sampler=GLOBAL_SAMPLER)
        engine, batch = settings.engine(self._base.histograms), self._batch
        samples = sample(engine, batch._replace(most_rounds=np.ones_like(batch.most_rounds)), settings).samples
        learned = Learned.unpacked(samples.learned, engine.target)
        assert learned is not None
        return learned

    def run(self, progress: bool = False) -> None:
        """Take as many surveys at a time as fit in memory if every prior needs the sampler."""
        priors, surveys = self.record.method.shape
        bytes_each = 4 * prod(self._base.posterior.values.shape[1:]) * (priors + 1)
        size = max(1, int(self._settings.memory * 1e9 / 2 / bytes_each))
        # The products are small, and our own threads already fill the cores.
        with (
            thread_pool(self._settings.hardware.threads) as pool,
            threadpool_limits(1, "blas"),
            Progress("swept", priors * surveys, progress) as bar,
        ):
            runners = {kind: self._runner(prior, pool) for prior, kind in enumerate(self._kinds)}
            for start in range(0, surveys, size):
                self._sweep(np.arange(start, min(start + size, surveys)), runners, bar)

    def _runner(self, prior: int, pool: Executor) -> Runner:
        settings = replace(self._settings, priors=self._priors[prior], sampler=GLOBAL_SAMPLER)
        return Runner(settings.engine(self._base.histograms), pool, self._cache)

    def _sweep(self, surveys: Rows, runners: Mapping[int, Runner], bar: Progress) -> None:
        record, runner = self.record, runners[self._kinds[-1]]
        calls = runner.search.program.calls

        def show_progress() -> None:
            bar.advance(int((record.method != "").sum()) - bar.done)

        is_base = np.array([prior == self._settings.priors for prior in self._priors[:-1]])
        record.put_base(np.flatnonzero(is_base), surveys)
        # Draws that have not converged are never reweighted.
        self._needs_sampler[:, surveys] = ~record.base.converged[surveys] & ~is_base[:, None]
        list(runner.pool.map(self._from_base, calls(surveys)))
        while (pending := self._pending(surveys)).any():
            show_progress()
            rows = surveys[pending.any(axis=0)]
            chosen = np.zeros(record.method.shape[1], int)
            chosen[surveys] = np.where(pending, self._urgency[:, surveys], -1).argmax(axis=0)
            programs = 2 * self._kinds[chosen[rows]] + self._batch.double[rows]
            tiles = calls(rows, programs)
            list(runner.pool.map(lambda some, of=chosen: self._bridge(of[some], some, runners), tiles))
        priors, places = np.nonzero(self._needs_sampler[:, surveys])
        for kind in np.unique(self._kinds[priors]):
            is_of_kind = self._kinds[priors] == kind
            self._sample(priors[is_of_kind], surveys[places[is_of_kind]], runner)
        show_progress()

    def _pending(self, surveys: Rows) -> np.ndarray:
        return (self.record.method[:, surveys] == "") & ~self._needs_sampler[:, surveys]

    def _from_base(self, surveys: Rows) -> None:
        base = take(self.record.base, surveys)
        times = np.maximum(base.draws[0, 0].size / np.column_stack([base.ess_bulk, base.ess_tail]), 1)
        sampled = np.full(len(surveys), self._base_prior)
        for survey, priors, found in self._reweighted(self._as_points(base.draws), sampled, surveys, times):
            self.record.keep(np.flatnonzero(self.record.method[:, survey] == BASE), survey, found.kept[0])
            others = take(found, slice(1, len(priors) + 1))
            self.record.put_weighted(priors, survey, others, REWEIGHTED)
            self._needs_sampler[priors, survey] = others.raises_a_mode
            self._urgency[priors, survey] = others.urgency

    def _bridge(self, chosen: Chosen, surveys: Rows, runners: Mapping[int, Runner]) -> None:
        """One call's surveys, each under its own prior, all of one kind and precision."""
        batch, learned = self._batch_under(chosen, surveys), take(self._learned, surveys)
        driver = runners[self._kinds[chosen[0]]].drivers[GLOBAL_SAMPLER, bool(batch.double[0])]
        tuning = self._kernel.tuning_from(learned.mixture, learned.tilt)
        count, unused_starts = len(surveys), np.zeros((self._kernel.target.dim, self._kernel.chains))
        rows = np.arange(count)
        for attempt in range(BRIDGE_ATTEMPTS):
            stage = Stage.first(np.zeros(len(rows), bool), last_pass=FEWEST_REFITS)
            seeds, starts = later_seeds(batch.seeds[rows], np.array(attempt)), np.stack([unused_starts] * len(rows))
            task = Task._make((seeds, np.ones(len(rows), np.int32), starts, tuning._replace(stage=stage)))
            run = driver.call(take(batch.data, rows), task)
            self._serve(run.states.proposals, chosen[rows], surveys[rows])
            failed = self.record.method[chosen[rows], surveys[rows]] == ""
            rows, tuning = rows[failed], take(run.tuning, failed)
            if not len(rows):
                break
        self._needs_sampler[chosen[rows], surveys[rows]] = True

    def _serve(self, proposals: Any, chosen: Chosen, surveys: Rows) -> None:
        """Record what a bridge gives. It serves no other prior unless it serves its own."""
        own = dict(zip(surveys, chosen, strict=True))
        for survey, priors, found in self._reweighted(proposals, chosen, surveys, np.ones((len(surveys), 2))):
            if found.served[0]:
                self.record.put_weighted(np.array([own[survey]]), survey, take(found, slice(1)), REFIT)
                others = take(found, slice(1, len(priors) + 1))
                self.record.put_weighted(priors, survey, others, BRIDGED)
                self._urgency[priors, survey] = others.urgency

    def _sample(self, chosen: Chosen, surveys: Rows, runner: Runner) -> None:
        """Run the whole sampler under priors of one kind."""
        engine = replace(self._settings, priors=self._priors[chosen[0]]).engine(self._base.histograms)
        samples: Samples = sample(engine, self._batch_under(chosen, surveys), self._settings).samples
        self.record.put_sampled(chosen, surveys, samples)

        def keep(rows: Rows) -> None:
            points, times = self._as_points(samples.draws[rows]), np.ones((len(rows), 2))
            found = self._weigh(points, [[prior] for prior in chosen[rows]], surveys[rows], times)
            for row, kept in zip(rows, found.kept, strict=True):
                self.record.keep(chosen[row : row + 1], surveys[row], kept[0])

        list(runner.pool.map(keep, runner.search.program.calls(np.flatnonzero(self.record.is_kept[surveys]))))

    def _batch_under(self, chosen: Chosen, surveys: Rows) -> Batch:
        histograms, labels = self._base.histograms, self.record.labels
        names = [f"{histograms.surveys[row]}\n{labels[k]}" for k, row in zip(chosen, surveys, strict=True)]
        batch = take(self._batch, surveys)._replace(seeds=seeds_of(names, self._settings.seed))
        return batch._replace(data=batch.data._replace(prior=take(self._coefficients, chosen)))

    def _as_points(self, draws: Float[np.ndarray, "row quantity chain draw"]) -> Float[np.ndarray, "row quantity+1 point"]:
        """Equally weighted, and padded to the shape of a bridge's points, so that one program takes both."""
        count, quantities = draws.shape[:2]
        points = np.zeros((count, quantities + 1, self._kernel.chains * self._kernel.steps), np.float32)
        points[:, :-1, : draws[0, 0].size] = draws.reshape(count, quantities, -1)
        return points

    def _reweighted(self, points: Any, sampled: Chosen, surveys: Rows, times: np.ndarray) -> Any:
        """Yield each survey, some of its pending priors, and the rows of the sampled prior and of those."""
        pending = [np.flatnonzero(column) for column in self._pending(surveys).T]
        pending = [priors[priors != own] for priors, own in zip(pending, sampled, strict=True)]
        for start in range(0, max(1, *map(len, pending)), SLOTS - 1):
            chunks = [priors[start : start + SLOTS - 1] for priors in pending]
            slots = [[own, *priors] for own, priors in zip(sampled, chunks, strict=True)]
            found = self._weigh(points, slots, surveys, times)
            for row, (survey, priors) in enumerate(zip(surveys, chunks, strict=True)):
                yield survey, priors, take(found, row)

    def _weigh(self, points: Any, priors: Sequence[Sequence[int]], surveys: Rows, times: np.ndarray) -> Any:
        slots, count = np.array([np.resize(one, SLOTS) for one in priors]), np.array([*map(len, priors)], np.int32)
        modes = self._learned.modes[surveys]
        inputs = Points._make((points, modes, take(self._coefficients, slots), self._kinds[slots], count))
        has_two_modes, is_kept = self.record.base_has_two_modes[surveys], self.record.is_kept[surveys]
        known = Known(count, times, modes, self._learned.shares[surveys], has_two_modes, is_kept)
        return self._reweight.one_call(inputs, known)
