"""Every survey under every prior, from a fit and as few new draws as will do.

The fit's draws are reweighted to each prior. Where some priors are too far from them, the most central of
those gets new points, a *bridge*, which are reweighted to its neighbours in turn.

Bridges are weighted proposals. Most come from the fit's own proposal after a short adaptation, which finds no
new mode. So a bridge starts from a new search for modes if its prior favours a mode or a tail which the fit
hardly reaches, or changes the prior of `lam`, which places the widest mode. The whole sampler runs where such
a bridge has any trouble; for a prior so far from the fit that it may make a mode of its own; and where the
fit did not converge.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from enum import IntEnum
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from threadpoolctl import threadpool_limits

from fertjax.inference.chains import Task, later_seeds, take
from fertjax.inference.independence import Independence, Stage
from fertjax.inference.learned import Learned
from fertjax.inference.pipeline import BLOCK, Pipeline
from fertjax.inference.rounds import GLOBAL_SAMPLER, Batch, Runner, Samples
from fertjax.inference.target import Rows
from fertjax.mixture.batches import batch_of, seeds_of
from fertjax.mixture.fitting import sample
from fertjax.mixture.priors import Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.sweeps.prior_densities import SLOTS, Points, PriorRatios
from fertjax.mixture.sweeps.record import BASE, BRIDGED, REFIT, REWEIGHTED, Record
from fertjax.mixture.sweeps.rows import Known, Reweight, Weighed
from fertjax.mixture.sweeps.tails import Tails
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

Chosen = Int[np.ndarray, " row"]
"""A prior for each of some surveys."""

FIRST_BRIDGE_NUMBER = 50
"""Bridges are numbered from here, so that none has the seed of a round."""
BRIDGE_ATTEMPTS, BRIDGE_PASSES = 2, 3
"""Each attempt takes so many passes of adaptation, and uses the points of the last."""
MOST_SEARCHED_K = 0.5
"""After a new search one attempt is made, and it must succeed with ease: a hard tail needs more points."""
MOST_SAMPLED_IN_TURN = 5
"""After this many runs for a survey, all its priors that need the sampler get it at once."""
TIE = 1e-3
FEWEST_IN_COMMON = 25
"""A prior that leaves fewer of the fit's draws effective may have a mode where the fit has none."""


class Need(IntEnum):
    """What a prior takes if no other's points can serve it. Each kind can serve the lesser needs too."""

    ADAPTATION = 0
    SEARCH = 1
    SAMPLER = 2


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
        self._coefficients = jax.tree.map(
            lambda *x: np.stack(x), *(one.coefficients() for one in self._priors)
        )
        of_family = [base.posterior.of(name) for name in settings.family.parameters]
        self._tails = Tails(of_family, self._coefficients.positive, self._coefficients.positive[-1])
        model = settings.model(base.histograms)
        self._kernel = Independence(model, settings.chains, settings.draws)
        ratios, self._kinds = PriorRatios.of(model, self._priors, settings.chains * settings.draws)
        cache = self._cache if all(one.portable for one in ratios.models) else None
        self._reweight = Pipeline(ratios, Reweight(base.posterior.layout), settings.hardware, cache)
        self._learned = Learned.unpacked(base.learned, model) or self._learn()
        self._need = np.full(self.record.method.shape, Need.ADAPTATION)
        self._urgency = np.zeros(self.record.method.shape)
        of_lam = settings.priors.distributions.get("lam")
        self._changes_lam = np.array(
            [of_lam is None or one.distributions.get("lam") != of_lam for one in priors.values()]
        )

    def _learn(self) -> Learned:
        """For a fit that did not keep what it had learned, as those of the first release did not."""
        settings = replace(self._settings, sampler=GLOBAL_SAMPLER)
        engine, batch = settings.engine(self._base.histograms), self._batch
        samples = sample(
            engine, batch._replace(most_rounds=np.ones_like(batch.most_rounds)), settings
        ).samples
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
        is_base = np.array([prior == self._settings.priors for prior in self._priors[:-1]])
        record.put_base(np.flatnonzero(is_base), surveys)
        self._need[np.ix_(self._changes_lam, surveys)] = Need.SEARCH
        self._need[:, surveys[~record.base.converged[surveys]]] = Need.SAMPLER
        list(runner.pool.map(self._from_base, [surveys[rows] for rows in self._calls(runner, surveys)]))
        runs = np.zeros(len(surveys), int)
        while (pending := self._pending(surveys)).any():
            bar.advance(int((record.method != "").sum()) - bar.done)
            needs = np.where(pending, self._need[:, surveys], -1)
            greatest = needs.max(axis=0)
            chosen = self._most_urgent(needs == greatest, surveys)
            for need in (Need.ADAPTATION, Need.SEARCH):
                self._bridges(chosen[greatest == need], surveys[greatest == need], need, runners)

            is_next = (np.arange(len(pending))[:, None] == chosen) | (runs >= MOST_SAMPLED_IN_TURN)
            priors, places = np.nonzero((needs == Need.SAMPLER) & is_next)
            for kind in np.unique(self._kinds[priors]):
                is_of_kind = self._kinds[priors] == kind
                self._sample(priors[is_of_kind], surveys[places[is_of_kind]], runner)
            runs += greatest == Need.SAMPLER

    def _most_urgent(self, candidates: Bool[np.ndarray, "prior survey"], surveys: Rows) -> Chosen:
        urgency = np.where(candidates, np.nan_to_num(self._urgency[:, surveys]), -1)
        # Two priors always overlap each other equally, and rounding must not choose between them.
        return (urgency >= urgency.max(axis=0) - TIE).argmax(axis=0)

    def _calls(self, runner: Runner, surveys: Rows, kinds: Rows | None = None) -> list[Rows]:
        """Places among `surveys`. A call is padded to its longest list of priors, so they go by length."""
        order = np.argsort(self._pending(surveys).sum(axis=0), kind="stable")
        return runner.search.program.calls(order, None if kinds is None else kinds[order], BLOCK)

    def _pending(self, surveys: Rows) -> Bool[np.ndarray, "prior survey"]:
        return self.record.method[:, surveys] == ""

    def _from_base(self, surveys: Rows) -> None:
        base, sampled = take(self.record.base, surveys), np.full(len(surveys), self._base_prior)
        source = self._source_of(base, sampled, surveys, take(self._learned, surveys))
        for row, priors, own, others in self._reweighted(source):
            survey = surveys[row]
            self.record.keep(np.flatnonzero(self.record.method[:, survey] == BASE), survey, own.kept[0])
            # Draws that have not converged are never reweighted.
            if base.converged[row]:
                self._need[priors[others.is_risky], survey] = Need.SEARCH
                self._need[priors[others.ess_bulk < FEWEST_IN_COMMON], survey] = Need.SAMPLER
                self._put(priors, survey, others, REWEIGHTED, base.rhat[row])

    def _put(self, priors: Chosen, survey: int, rows: Weighed, method: str, rhat: float) -> None:
        self.record.put_weighted(priors, survey, rows, method, rhat)
        self._urgency[priors, survey] = rows.urgency

    def _bridges(self, chosen: Chosen, surveys: Rows, need: Need, runners: Mapping[int, Runner]) -> None:
        runner = runners[self._kinds[-1]]
        # One number for each pair of a prior's functions and a precision, since each has its own program.
        programs = 2 * self._kinds[chosen] + self._batch.double[surveys]

        def bridge(rows: Rows) -> None:
            self._bridge(chosen[rows], surveys[rows], need, runners[self._kinds[chosen[rows[0]]]])

        list(runner.pool.map(bridge, self._calls(runner, surveys, programs)))

    def _bridge(self, chosen: Chosen, surveys: Rows, need: Need, runner: Runner) -> None:
        """One call's surveys, each under its own prior, all of one kind and precision."""
        driver = runner.drivers[GLOBAL_SAMPLER, bool(self._batch.double[surveys[0]])]
        batch, learned = self._batch_under(chosen, surveys), take(self._learned, surveys)
        if need == Need.SEARCH:
            modes = runner.modes_of_call(batch)
            learned = Learned(*self._kernel.first_tuning(modes)[:2], modes.quantities, modes.share)
        tuning = self._kernel.tuning_from(learned.mixture, learned.tilt)
        for attempt in range(BRIDGE_ATTEMPTS if need == Need.ADAPTATION else min(BRIDGE_ATTEMPTS, 1)):
            if not (count := len(surveys)):
                return
            tuning = tuning._replace(stage=Stage.proposing(count, BRIDGE_PASSES))
            unused_starts = np.zeros((count, self._kernel.target.dim, self._kernel.chains))
            seeds = later_seeds(batch.seeds, np.array(FIRST_BRIDGE_NUMBER + attempt))
            run = driver.call(
                batch.data, Task._make((seeds, np.ones(count, np.int32), unused_starts, tuning))
            )
            source = _Source(run.states.proposals, chosen, surveys, learned, np.ones((count, 2)))
            for row, priors, own, others in self._reweighted(source, need):
                # A bridge serves no other prior unless it serves its own.
                is_easy = (
                    run.tuning.spacing[row] == 1 and own.k[0] <= MOST_SEARCHED_K and not own.has_two_modes[0]
                )
                if own.served[0] and (is_easy or need == Need.ADAPTATION):
                    rhat = self.record.base.rhat[surveys[row]]
                    self._put(chosen[row : row + 1], surveys[row], own, REFIT, rhat)
                    self._put(priors, surveys[row], others, BRIDGED, rhat)
            failed = self.record.method[chosen, surveys] == ""
            chosen, surveys, batch, learned, tuning = take(
                (chosen, surveys, batch, learned, run.tuning), failed
            )
        self._need[chosen, surveys] = need + 1

    def _sample(self, chosen: Chosen, surveys: Rows, runner: Runner) -> None:
        """Run the whole sampler under priors of one kind."""
        engine = replace(self._settings, priors=self._priors[chosen[0]]).engine(self._base.histograms)
        samples = sample(engine, self._batch_under(chosen, surveys), self._settings).samples
        self.record.put_sampled(chosen, surveys, samples)
        learned = Learned.unpacked(samples.learned, engine.target)
        # Of several runs for one survey only the first serves others, lest the threads' order decide.
        serves = samples.converged & np.isin(
            np.arange(len(surveys)), np.unique(surveys, return_index=True)[1]
        )

        def reweight(rows: Rows) -> None:
            source = self._source_of(*take((samples, chosen, surveys, learned), rows))
            for place, priors, own, others in self._reweighted(source):
                row = rows[place]
                self.record.keep(chosen[row : row + 1], surveys[row], own.kept[0])
                if serves[row]:
                    self._put(priors, surveys[row], others, BRIDGED, samples.rhat[row])

        wanted = np.flatnonzero(self.record.is_kept[surveys] | (serves & self._pending(surveys).any(axis=0)))
        list(runner.pool.map(reweight, [wanted[rows] for rows in self._calls(runner, surveys[wanted])]))

    def _batch_under(self, chosen: Chosen, surveys: Rows) -> Batch:
        histograms, labels = self._base.histograms, self.record.labels
        names = [f"{histograms.surveys[row]}\n{labels[k]}" for k, row in zip(chosen, surveys, strict=True)]
        batch = take(self._batch, surveys)._replace(seeds=seeds_of(names, self._settings.seed))
        return batch._replace(data=batch.data._replace(prior=take(self._coefficients, chosen)))

    def _source_of(self, samples: Samples, sampled: Chosen, surveys: Rows, learned: Learned) -> "_Source":
        """Draws, equally weighted, and padded to the shape of proposals, so that one program takes both."""
        (count, quantities), size = samples.draws.shape[:2], samples.draws[0, 0].size
        points = np.zeros((count, quantities + 1, self._kernel.chains * self._kernel.steps), np.float32)
        points[:, :-1, :size] = samples.draws.reshape(count, quantities, size)
        times = np.maximum(size / np.column_stack([samples.ess_bulk, samples.ess_tail]), 1)
        return _Source(points, sampled, surveys, learned, times)

    def _reweighted(
        self, source: "_Source", need: Need = Need.SAMPLER
    ) -> Iterator[tuple[int, Chosen, Weighed, Weighed]]:
        """Yield each row of the source, some of its pending priors, its own prior's results, and theirs."""
        surveys, learned = source.surveys, source.learned
        pending = [self._within_reach(*pair, need) for pair in zip(surveys, source.sampled, strict=True)]
        has_two_modes, is_kept = self.record.base_has_two_modes[surveys], self.record.is_kept[surveys]
        for start in range(0, max(1, *map(len, pending)), SLOTS - 1):
            chunks = [priors[start : start + SLOTS - 1] for priors in pending]
            slots = np.array(
                [np.resize([own, *priors], SLOTS) for own, priors in zip(source.sampled, chunks, strict=True)]
            )
            count = 1 + np.array([*map(len, chunks)], np.int32)
            inputs = Points._make(
                (source.points, learned.modes, take(self._coefficients, slots), self._kinds[slots], count)
            )
            known = Known(
                count, source.autocorrelation_times, learned.modes, learned.shares, has_two_modes, is_kept
            )
            found = self._reweight.one_call(inputs, known)
            for row, priors in enumerate(chunks):
                yield row, priors, take(found, np.s_[row, :1]), take(found, np.s_[row, 1 : count[row]])

    def _within_reach(self, survey: int, sampled: int, need: Need) -> Chosen:
        """The survey's other pending priors that points drawn under the sampled one may serve."""
        priors = np.flatnonzero((self.record.method[:, survey] == "") & (self._need[:, survey] <= need))
        if sampled == self._base_prior:
            return priors
        if self._kinds[sampled] != self._kinds[self._base_prior]:
            # Nothing says which tails a user's function cuts off, so only the priors that share it are safe.
            priors = priors[self._kinds[priors] == self._kinds[sampled]]
        priors = priors[priors != sampled]
        return priors[~self._tails.are_missed(survey, sampled, priors)]


class _Source(NamedTuple):
    """Weighted points of some surveys, each drawn under its `sampled` prior. They may be on the device."""

    points: Any
    sampled: Chosen
    surveys: Rows
    learned: Learned
    autocorrelation_times: Float[np.ndarray, "row 2"]
