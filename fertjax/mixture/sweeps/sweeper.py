"""Every survey under every prior, from a fit and as few new draws as will do.

The fit's draws are reweighted to each prior. Where some priors are too far from them, the most central of
those gets new points, a *bridge*, which are reweighted to its neighbours in turn.

Bridges are weighted proposals. Most come from the fit's own proposal after a short adaptation, which finds no
new mode. So a bridge starts from a new search for modes if its prior favours a mode or a tail which the fit
hardly reaches, or changes the prior of `lam`, which places the widest mode. The whole sampler runs where such
a bridge has any trouble; for a prior so far from the fit that it may make a mode of its own; for one that
keeps a tail which the base prior cut off; and where the fit did not converge.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from enum import IntEnum
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from threadpoolctl import threadpool_limits

from fertjax.inference.analysis import transform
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
from fertjax.mixture.sweeps.prior_densities import SLOTS, AsPoints, Points, PriorRatios
from fertjax.mixture.sweeps.reach import Reach
from fertjax.mixture.sweeps.record import BASE, BRIDGED, REFIT, REWEIGHTED, Record
from fertjax.mixture.sweeps.rows import Known, Reweight, Weighed
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

Chosen = Int[np.ndarray, " row"]
"""A prior for each of some surveys."""

FIRST_BRIDGE_NUMBER = 50
"""Bridges are numbered from here, so that none has the seed of a round."""
BRIDGE_BLOCK = 24
"""On the unbatched path NumPy takes so many bridges at a time, since each is reweighted to few priors."""
MEMORY_OF_FIT = 0.06
"""A bridge counts the draws behind the fit's proposal at this share, or a pass would hardly move it."""
MOST_SEARCHED_K = 0.5
"""After a new search the attempt must succeed with ease: a hard tail needs more points."""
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


BRIDGE_ATTEMPTS = {Need.ADAPTATION: 2, Need.SEARCH: 1}
BRIDGE_PASSES = {Need.ADAPTATION: 2, Need.SEARCH: 5}
"""Each attempt takes so many passes of adaptation, and uses the points of the last.

A search starts from normal approximations, and its failure costs the whole sampler, so it gets more.
"""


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
        model = settings.model(base.histograms)
        self._kernel = Independence(model, settings.chains, settings.draws)
        ratios, self._kinds = PriorRatios.of(model, self._priors, settings.chains * settings.draws)
        cache = self._cache if all(one.portable for one in ratios.models) else None
        self._reweight = Pipeline(ratios, Reweight(base.posterior.layout), settings.hardware, cache)
        self._learned = Learned.unpacked(base.learned, model) or self._learn()
        self._reach = Reach(base, self._priors, self._coefficients.positive, self._kinds)
        self._need = np.where(self._reach.is_beyond_base, Need.SAMPLER, Need.ADAPTATION)
        needs_double = np.array([one.needs_double for one in priors.values()])
        self._is_double = needs_double[:, None] | self._batch.double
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
        changing_lam = np.ix_(self._changes_lam, surveys)
        self._need[changing_lam] = self._need[changing_lam].clip(min=Need.SEARCH)
        self._need[:, surveys[~record.base.converged[surveys]]] = Need.SAMPLER
        list(runner.pool.map(self._from_base, [surveys[rows] for rows in self._calls(runner, surveys)]))
        runs = np.zeros(len(surveys), int)
        while (pending := self._pending(surveys)).any():
            bar.advance(int((record.method != "").sum()) - bar.done)
            needs = np.where(pending, self._need[:, surveys], -1)
            greatest = needs.max(axis=0)
            chosen = self._most_urgent(needs == greatest, surveys)
            # A survey has one need in a turn, so the bridges can be built while the sampler runs.
            bridges = [
                bridge
                for need in (Need.SEARCH, Need.ADAPTATION)
                for bridge in self._begin_bridges(
                    chosen[greatest == need], surveys[greatest == need], need, runners
                )
            ]
            is_next = (np.arange(len(pending))[:, None] == chosen) | (runs >= MOST_SAMPLED_IN_TURN)
            priors, places = np.nonzero((needs == Need.SAMPLER) & is_next)
            for kind in np.unique(self._kinds[priors]):
                is_of_kind = self._kinds[priors] == kind
                self._sample(priors[is_of_kind], surveys[places[is_of_kind]], runner)
            runs += greatest == Need.SAMPLER
            for bridge in bridges:
                bridge.result()

    def _most_urgent(self, candidates: Bool[np.ndarray, "prior survey"], surveys: Rows) -> Chosen:
        urgency = np.where(candidates, np.nan_to_num(self._urgency[:, surveys]), -1)
        # Two priors always overlap each other equally, and rounding must not choose between them.
        return (urgency >= urgency.max(axis=0) - TIE).argmax(axis=0)

    def _calls(
        self, runner: Runner, surveys: Rows, kinds: Rows | None = None, in_turn: int = BLOCK
    ) -> list[Rows]:
        """Places among `surveys`. A call is padded to its longest list of priors, so they go by length."""
        order = np.argsort(-self._pending(surveys).sum(axis=0), kind="stable")
        return runner.search.program.calls(order, None if kinds is None else kinds[order], in_turn)

    def _pending(self, surveys: Rows) -> Bool[np.ndarray, "prior survey"]:
        return self.record.method[:, surveys] == ""

    def _from_base(self, surveys: Rows) -> None:
        base, sampled = take(self.record.base, surveys), np.full(len(surveys), self._base_prior)
        source = self._source_of(base, sampled, surveys, take(self._learned, surveys))
        for own, others in self._reweighted(source):
            priors, rows = np.nonzero(self.record.method[:, surveys] == BASE)
            self.record.keep(priors, surveys[rows], own.found.kept[rows])
            # Draws that have not converged are never reweighted.
            usable = others.where(base.converged)
            is_remote = usable.found.ess_bulk < FEWEST_IN_COMMON
            for need, has_it in ((Need.SEARCH, usable.found.is_risky), (Need.SAMPLER, is_remote)):
                self._need[usable.priors[has_it], usable.surveys[has_it]] = need
            self._put(usable, REWEIGHTED, base.rhat)

    def _put(self, pairs: "_Pairs", method: str, rhat: Float[np.ndarray, " row"]) -> None:
        self.record.put_weighted(pairs.priors, pairs.surveys, pairs.found, method, rhat[pairs.rows])
        self._urgency[pairs.priors, pairs.surveys] = pairs.found.urgency

    def _begin_bridges(
        self, chosen: Chosen, surveys: Rows, need: Need, runners: Mapping[int, Runner]
    ) -> list[Future[None]]:
        runner = runners[self._kinds[-1]]
        # One number for each pair of a prior's functions and a precision, since each has its own program.
        programs = 2 * self._kinds[chosen] + self._is_double[chosen, surveys]

        def bridge(rows: Rows) -> None:
            self._bridge(chosen[rows], surveys[rows], need, runners[self._kinds[chosen[rows[0]]]])

        return [
            runner.pool.submit(bridge, rows) for rows in self._calls(runner, surveys, programs, BRIDGE_BLOCK)
        ]

    def _bridge(self, chosen: Chosen, surveys: Rows, need: Need, runner: Runner) -> None:
        """One call's surveys, each under its own prior, all of one kind and precision."""
        batch, learned = self._batch_under(chosen, surveys), take(self._learned, surveys)
        driver = runner.drivers[GLOBAL_SAMPLER, bool(batch.double[0])]
        if need == Need.SEARCH:
            modes = runner.modes_of_call(batch)
            learned = Learned(*self._kernel.first_tuning(modes)[:2], modes.quantities, modes.share)
        mixture = learned.mixture._replace(evidence=MEMORY_OF_FIT * learned.mixture.evidence)
        tuning = self._kernel.tuning_from(mixture, learned.tilt)
        for attempt in range(BRIDGE_ATTEMPTS[need]):
            if not (count := len(surveys)):
                return
            tuning = tuning._replace(stage=Stage.proposing(count, BRIDGE_PASSES[need]))
            unused_starts = np.zeros((count, self._kernel.target.dim, self._kernel.chains))
            seeds = later_seeds(batch.seeds, np.array(FIRST_BRIDGE_NUMBER + attempt))
            run = driver.call(
                batch.data, Task._make((seeds, np.ones(count, np.int32), unused_starts, tuning))
            )
            source = _Source(run.states.proposals, chosen, surveys, learned, np.ones((count, 2)))
            for own, others in self._reweighted(source, need):
                found, rhat = own.found, self.record.base.rhat[surveys]
                is_easy = (run.tuning.spacing == 1) & (found.k <= MOST_SEARCHED_K) & ~found.has_two_modes
                # A bridge serves no other prior unless it serves its own.
                serves = found.served & (is_easy | (need == Need.ADAPTATION))
                self._put(own.where(serves), REFIT, rhat)
                self._put(others.where(serves), BRIDGED, rhat)
            failed = self.record.method[chosen, surveys] == ""
            chosen, surveys, batch, learned, tuning = take(
                (chosen, surveys, batch, learned, run.tuning), failed
            )
        self._need[chosen, surveys] = need + 1

    def _sample(self, chosen: Chosen, surveys: Rows, runner: Runner) -> None:
        """Run the whole sampler under priors of one kind."""
        engine = replace(self._settings, priors=self._priors[chosen[0]]).engine(self._base.histograms)
        outcome = sample(engine, self._batch_under(chosen, surveys), self._settings)
        samples = self.record.put_sampled(chosen, surveys, outcome)
        learned = Learned.unpacked(samples.learned, engine.target)
        # Of several runs for one survey only the first serves others, lest the threads' order decide.
        serves = samples.converged & np.isin(
            np.arange(len(surveys)), np.unique(surveys, return_index=True)[1]
        )

        def reweight(rows: Rows) -> None:
            source = self._source_of(*take((samples, chosen, surveys, learned), rows))
            for own, others in self._reweighted(source):
                self.record.keep(own.priors, own.surveys, own.found.kept)
                self._put(others.where(serves[rows]), BRIDGED, samples.rhat[rows])

        wanted = np.flatnonzero(self.record.is_kept[surveys] | (serves & self._pending(surveys).any(axis=0)))
        list(runner.pool.map(reweight, [wanted[rows] for rows in self._calls(runner, surveys[wanted])]))

    def _batch_under(self, chosen: Chosen, surveys: Rows) -> Batch:
        histograms, labels = self._base.histograms, self.record.labels
        names = [f"{histograms.surveys[row]}\n{labels[k]}" for k, row in zip(chosen, surveys, strict=True)]
        seeds, double = seeds_of(names, self._settings.seed), self._is_double[chosen, surveys]
        batch = take(self._batch, surveys)._replace(seeds=seeds, double=double)
        return batch._replace(data=batch.data._replace(prior=take(self._coefficients, chosen)))

    def _source_of(self, samples: Samples, sampled: Chosen, surveys: Rows, learned: Learned) -> "_Source":
        as_points = AsPoints(self._kernel.chains * self._kernel.steps)
        points = transform(as_points, self._settings.hardware, samples.draws)
        size = prod(samples.draws.shape[2:])
        times = np.maximum(size / np.column_stack([samples.ess_bulk, samples.ess_tail]), 1)
        return _Source(points, sampled, surveys, learned, times)

    def _reweighted(
        self, source: "_Source", need: Need = Need.SAMPLER
    ) -> Iterator[tuple["_Pairs", "_Pairs"]]:
        """Yield the results under each row's own prior, and those under some of its pending priors."""
        surveys, sampled, learned = source.surveys, source.sampled, source.learned
        rows, priors = self._within_reach(surveys, sampled, need)
        rank_within_row = np.arange(len(rows)) - rows.searchsorted(rows)
        chunks, places = np.divmod(rank_within_row, SLOTS - 1)
        record = self.record
        of_surveys = (
            record.base_has_two_modes[surveys],
            record.is_kept[surveys],
            record.orders_of_draws(surveys),
        )
        for chunk in range(1 + chunks.max(initial=0)):
            row, slot, prior = take((rows, 1 + places, priors), chunks == chunk)
            slots = sampled[:, None].repeat(SLOTS, axis=1)
            slots[row, slot] = prior
            filled = 1 + np.bincount(row, minlength=len(surveys)).astype(np.int32)
            inputs = Points._make(
                (source.points, learned.modes, take(self._coefficients, slots), self._kinds[slots], filled)
            )
            known = Known(filled, source.autocorrelation_times, learned.modes, learned.shares, *of_surveys)
            found = self._reweight.one_call(inputs, known, unfetched="kept")
            own = _Pairs(np.arange(len(surveys)), surveys, sampled, take(found, np.s_[:, 0]))
            others = _Pairs(row, surveys[row], prior, take(found, (row, slot)))
            # A refit weighs its two modes too roughly to serve another prior.
            yield own, others.where((sampled == self._base_prior) | ~own.found.has_two_modes)

    def _within_reach(self, surveys: Rows, sampled: Chosen, need: Need) -> tuple[Rows, Chosen]:
        """Pairs of a row, in order, and another pending prior that the points of its own may serve."""
        rows, priors = np.nonzero((self._pending(surveys) & (self._need[:, surveys] <= need)).T)
        return take((rows, priors), self._reach.allows(surveys[rows], sampled[rows], priors))


class _Pairs(NamedTuple):
    """What was `found` for pairs of a survey and a prior, each from a row of a `_Source`."""

    rows: Rows
    surveys: Rows
    priors: Chosen
    found: Weighed

    def where(self, is_wanted: Bool[np.ndarray, " row"]) -> "_Pairs":
        return take(self, is_wanted[self.rows])


class _Source(NamedTuple):
    """Weighted points of some surveys, each drawn under its `sampled` prior. They may be on the device."""

    points: Any
    sampled: Chosen
    surveys: Rows
    learned: Learned
    autocorrelation_times: Float[np.ndarray, "row 2"]
