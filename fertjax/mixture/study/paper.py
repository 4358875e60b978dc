"""The estimation of Hruschka et al. (2019): short and long random walks, tested and run twice."""

import itertools
import time
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.countries import is_us
from fertjax.data.histograms import Histograms
from fertjax.data.tabulation import PAPER_MOST_WOMEN
from fertjax.inference.analysis import analyser
from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.chains import later_seeds, starting_points, take
from fertjax.inference.device_rows import DeviceRows, compacted, empty_rows
from fertjax.inference.rounds import Samples
from fertjax.inference.tiles import Tiled
from fertjax.inference.tuned_walk import KEPT, Length, Start, TunedWalk, effective_size, geweke
from fertjax.mixture import status
from fertjax.mixture.batches import batch_of, seeds_of
from fertjax.mixture.draws import Draws
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.errors import listed, warn
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

SHORT = Length(loops=40, burn_in=20_000, steps=200_000)
LONG = Length(loops=500, burn_in=100_000, steps=1_000_000)
CHAINS, RERUNS = 2, 2
ALPHA, LEAST_ESS = 0.05, 100
FAILED = "failed the paper's tests"
PROTOCOL_COLUMNS = ["survey", "chain", "attempt", "run", "steps", "acceptance", "geweke_z", "ess", "passed"]
_HYPERGEOMETRIC_LIMIT = 10**9


def subsample(histograms: Histograms, seed: int) -> Histograms:
    """A random 5,000 of the women of each larger histogram."""
    counts = histograms.counts.copy()
    large = np.flatnonzero(histograms.n > PAPER_MOST_WOMEN + 0.5)
    names = [histograms.surveys[row] for row in large]
    for row, survey_seed in zip(large, seeds_of(names, seed), strict=True):
        random, women = np.random.default_rng(survey_seed), counts[row]
        if (women % 1 == 0).all() and women.sum() < _HYPERGEOMETRIC_LIMIT:
            counts[row] = random.multivariate_hypergeometric(women.astype(int), PAPER_MOST_WOMEN)
        else:
            occupied = np.flatnonzero(women)
            counts[row, occupied] = random.multinomial(PAPER_MOST_WOMEN, women[occupied] / women.sum())
    if names:
        warn(f"--paper uses a random {PAPER_MOST_WOMEN:,} of the women of {listed(names)}")
    return replace(histograms, counts=counts)


def free_parameters(
    draws: Float[AnyArray, "*run quantity draw"], names: tuple[str, ...]
) -> Float[AnyArray, "*run parameter draw"]:
    """The paper's free parameters, which are eight for its targets: the betas, `lam` and `theta`."""
    xp = namespace(draws)
    named = {name: draws[..., place, :].astype(float) for place, name in enumerate(names)}
    log_q = [xp.log(named.pop(name)) for name in names if name[1:].isdigit() and name != "q0"]
    logits = [xp.log(q / (1 - q)) for name in ("q0", "q_ps") if (q := named.pop(name, None)) is not None]
    centred = [log - sum(log_q) / len(log_q) for log in log_q[1:]]
    return xp.stack([*logits, *centred, *named.values()], axis=-2)


@dataclass(frozen=True)
class ConvergenceTests:
    """A chain's worst Geweke z and effective size, and whether they pass, with Bonferroni's correction."""

    names: tuple[str, ...]

    def __call__(self, draws: Float[AnyArray, "*run quantity draw"]) -> dict[str, AnyArray]:
        parameters = free_parameters(draws, self.names)
        shape, series = parameters.shape[:-1], parameters.reshape(-1, parameters.shape[-1])
        z = abs(geweke(series)).reshape(shape).max(axis=-1)
        ess = effective_size(series).reshape(shape).min(axis=-1)
        passed = (z < NormalDist().inv_cdf(1 - ALPHA / 2 / shape[-1])) & (ess >= LEAST_ESS)
        return {"geweke_z": z, "ess": ess, "passed": passed}


def fit_as_published(
    histograms: Histograms, settings: Settings, progress: bool = False
) -> tuple[Fit, pd.DataFrame]:
    """Return a fit whose chains are each survey's two runs, and a row for every run made, kept or not."""
    started = time.perf_counter()
    model = settings.model(histograms)
    samples, protocol = _sample(histograms, settings, progress)
    runs = protocol.groupby("row")
    samples.rounds[:], samples.evaluations[:] = runs["attempt"].max(), runs["steps"].sum()
    faults = status.unidentified(histograms, model)
    hardware = settings.hardware
    draws = Draws.collected(samples.draws, model.names, model.targets, hardware).summarised(hardware)
    warnings = status.messages(histograms.surveys, faults | {status.TWO_MODES: draws.have_two_modes})
    failures = {FAILED: runs["passed"].sum().to_numpy() < CHAINS} | status.unconverged(samples)
    for fault, has in failures.items():
        if names := np.array(histograms.surveys, object)[has].tolist():
            warnings.append(f"{fault}: {listed(names)}. Try another --seed, or leave out --paper.")
    for message in warnings:
        warn(message)
    checks = status.diagnostics_table(samples, faults | failures)
    run = settings.describe_fit(
        histograms,
        {"sampler": "paper", "chains": CHAINS, "draws": KEPT, "rounds": 1 + RERUNS},
        devices=hardware.describe(),
        evaluations=samples.evaluations.sum(),
        timings={"sample": time.perf_counter() - started},
        warnings=warnings,
    )
    protocol.insert(0, "survey", [histograms.surveys[row] for row in protocol["row"]])
    fit = Fit(histograms, draws, checks, run)
    return fit, protocol[PROTOCOL_COLUMNS]


def _sample(histograms: Histograms, settings: Settings, progress: bool) -> tuple[Samples, pd.DataFrame]:
    engine, batch, hardware = settings.engine(histograms), batch_of(histograms, settings), settings.hardware
    cache, names = cache_folder("programs"), engine.target.names
    values = empty_rows((len(histograms), len(names), CHAINS, KEPT), hardware, axes=3)
    with engine.running(batch, cache) as runner:
        modes = runner.modes(batch)
        reference = runner.sample(batch.without_lengthening(), modes=modes)
    starts = starting_points(modes, batch.seeds, CHAINS)

    def arguments(runs: Int[np.ndarray, "run 4"]) -> tuple[Any, Start]:
        rows, chain, attempt, is_long = runs.T
        seeds = later_seeds(batch.seeds[rows], CHAINS * attempt + chain)
        length = Length(*np.array([SHORT, LONG], np.int32)[is_long].T)
        start = Start._make((seeds, starts[rows, :, chain], modes.covariance[rows, 0], length))
        return take(batch.data, rows), start

    # A run is (row, chain, attempt, is_long). The US cohorts start with a long one.
    us = is_us(histograms.carried)
    pending = np.array([(row, chain, 1, us[row]) for row in range(len(us)) for chain in range(CHAINS)])
    walk = Tiled(TunedWalk(engine.target, True), hardware, cache, double=bool(batch.double.any()))
    convergence_tests = analyser(ConvergenceTests(names), hardware)

    def run_tile(runs: Int[np.ndarray, "run 4"]) -> list[dict[Any, Any]]:
        rows, chain, attempt, is_long = runs.T
        walked = walk.start(*arguments(runs))
        draws = DeviceRows.of(walked.draws, len(runs), axes=2) if hardware.is_batched else walked.draws
        values[rows, :, chain] = draws
        steps = (LONG if is_long[0] else SHORT).total
        walk.count(*np.full((3, len(runs)), steps))
        columns = {"row": rows, "chain": chain, "attempt": attempt, "steps": steps}
        columns["run"] = "long" if is_long[0] else "short"
        columns["acceptance"] = walk.fetch(walked.acceptance, len(runs))
        return pd.DataFrame(columns | convergence_tests(draws)).to_dict("records")

    records: list[dict[str, Any]] = []
    with thread_pool(hardware.threads) as pool, Progress("finished chain", len(pending), progress) as bar:
        while len(pending):
            tiles = [
                pending[rows] for rows in walk.calls(np.arange(len(pending)), kinds=pending[:, 3], in_turn=1)
            ]
            reruns = []
            for result in itertools.chain.from_iterable(pool.map(run_tile, tiles)):
                records.append(result)
                if result["passed"] or result["attempt"] > RERUNS:
                    bar.advance(1)
                else:
                    reruns.append((result["row"], result["chain"], result["attempt"] + 1, 1))
            pending = np.array(reruns)
    samples = Samples.diagnosed(compacted(values, hardware), hardware).checked_against(reference, engine)
    return samples, pd.DataFrame(records).sort_values(["row", "chain", "attempt"], ignore_index=True)
