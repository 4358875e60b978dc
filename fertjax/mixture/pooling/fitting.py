"""From histograms and settings to a pooled fit."""

import time
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from fertjax.data.histograms import Histograms
from fertjax.inference.hardware import Hardware
from fertjax.inference.mode import LEAST_MODE_SHARE
from fertjax.inference.rounds import LEAST_ESS, MOST_RHAT, Samples
from fertjax.mixture import status
from fertjax.mixture.batches import batch_of
from fertjax.mixture.draws import Draws
from fertjax.mixture.pooling.chain import Trace
from fertjax.mixture.pooling.design import Design
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.mixture.pooling.hyperpriors import default_of
from fertjax.mixture.pooling.links import SHARES, Links, LogLikelihood
from fertjax.mixture.pooling.options import Pooling
from fertjax.mixture.pooling.sampling import WARM_UP_SWEEPS, Sampler, start_sampler
from fertjax.mixture.pooling.state import Problem
from fertjax.mixture.settings import Settings
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.progress import Progress

FIRST_THINNING = 8
BYTES_PER_EFFECT = 40
"""A draw of one effect is held in float64, and in several copies while rounds are joined and diagnosed."""
LEAST_POOLED_THETA = 0.01
"""A mode below this owes its mass to the separate fit's prior, which is flat in log theta."""
REMEDY = (
    f"R-hat is not below {MOST_RHAT}, or an effective sample size is under {LEAST_ESS}. Allow more --rounds "
    "or --draws, pool all parameters, or give a firmer --hyperprior such as 'theta.sd=halfnormal(0.5)'. "
    "Where a separate fit gives a survey two modes, the pooled sampler may be unable to cross between them."
)


def sample_pooled(
    histograms: Histograms, settings: Settings, pooling: Pooling, progress: bool = False
) -> tuple[Draws, pd.DataFrame, dict[str, Any], Hierarchy]:
    """Sample all surveys jointly until they converge. Returns the fields of a `Fit` after its histograms."""
    begun = time.perf_counter()
    model = settings.model(histograms)
    effects = len(histograms) * len(pooling.links.effect_blocks)
    needed = effects * settings.chains * settings.draws * BYTES_PER_EFFECT / 1e9
    if needed > settings.memory:
        raise InputError(
            f"a pooled fit holds all its draws at once, {needed:.2g} GB for these {len(histograms)} surveys; "
            f"allow more --memory than {settings.memory:g}, or fewer --draws"
        )
    design, problem = problem_of(histograms, settings, pooling)
    double = needs_double(histograms, settings)
    cache = cache_folder("programs") if model.portable else None
    loglik = LogLikelihood(model, pooling.links)
    anchor = anchor_of(histograms, pooling.links)
    ends = outer_modes(histograms, settings, pooling.links)
    with start_sampler(loglik, problem, anchor, ends, settings, double, cache) as sampler:
        compile_seconds = time.perf_counter() - begun
        samples, hierarchy = _converge(sampler, design, model.names, settings, progress)

    faults = status.unidentified(histograms, model)
    draws = Draws(samples.draws, model.names, model.targets).summarised(settings.hardware)
    warnings = status.messages(histograms.surveys, faults | {status.TWO_MODES: draws.have_two_modes})
    warnings += _convergence_warnings(histograms, samples, hierarchy)
    faults[status.NOT_CONVERGED] = ~samples.mixed
    faults[f"{status.NOT_CONVERGED}: hyperparameters"] = _on_unconverged_hyperparameters(hierarchy, problem)
    checks = status.diagnostics_table(samples, faults)
    for message in warnings:
        warn(message)
    run = settings.describe_fit(
        histograms,
        _recorded_settings(settings, pooling, design) | {"precision": "float64" if double else "float32"},
        devices=settings.hardware.describe()[:1],
        processes=1,
        sweeps=sampler.sweeps,
        timings={"compile": compile_seconds, "sample": time.perf_counter() - begun - compile_seconds},
        warnings=warnings,
    )
    return draws, checks, run, hierarchy


def needs_double(histograms: Histograms, settings: Settings) -> bool:
    """The chains run with x64 on, where a family that works on NumPy arrays cannot stay in float32."""
    return bool(settings.needs_double(histograms).any()) or settings.family.log_tail is None


def problem_of(histograms: Histograms, settings: Settings, pooling: Pooling) -> tuple[Design, Problem]:
    """The design, and all the numbers that the chains take."""
    table = histograms.carried.set_axis(list(histograms.surveys))
    design = Design.of(table, pooling.groups, pooling.covariates)
    surveys = settings.model(histograms).surveys(histograms, settings.priors.coefficients())
    terms = design.matrix(table) * design.units[:, None]
    parents = tuple(np.array(level.parents, np.int32) for level in design.levels)
    arrays = (terms, tuple(design.places(table)), parents, *pooling.hyperpriors.arrays(design))
    return design, Problem._make((surveys, *arrays))


def anchor_of(histograms: Histograms, links: Links) -> Float[np.ndarray, "survey effect"]:
    """A first guess at the effects."""
    guess = {block: np.full(len(histograms), default_of(block).mean) for block in links.blocks}
    return links.vector(guess | {"lam": np.log(histograms.mean_parity + 0.5)}).T


def outer_modes(
    histograms: Histograms, settings: Settings, links: Links
) -> Float[np.ndarray, "2 effect survey"]:
    """The modes of each survey's separate posterior with the lowest and the highest `lam`; NaN if it has one.

    One chain starts with every survey at the first, and one with all at the second. Alike surveys may choose
    a mode together, and R-hat then sees whether the chains can cross.
    """
    engine, count = settings.engine(histograms), len(histograms)
    modes = engine.modes(batch_of(histograms, settings), cache_folder("programs"))
    named = dict(zip(engine.target.names, np.moveaxis(modes.quantities, 2, 0), strict=True))
    is_kept = (modes.share >= LEAST_MODE_SHARE) & (named.get("theta", np.inf) > LEAST_POOLED_THETA)
    lowest = np.where(is_kept, named["lam"], np.inf).argmin(axis=1)
    highest = np.where(is_kept, named["lam"], -np.inf).argmax(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = links.effects({name: of[np.arange(count), [lowest, highest]] for name, of in named.items()})
    has_two = (lowest != highest) & np.isfinite(effects).all(axis=(0, 1))
    return np.where(has_two, effects.swapaxes(0, 1), np.nan)


def _converge(
    sampler: Sampler, design: Design, names: tuple[str, ...], settings: Settings, progress: bool
) -> tuple[Samples, Hierarchy]:
    """Each further round runs the frozen chains as long again, and keeps every other draw of the whole."""
    with Progress("warm-up, sweep", WARM_UP_SWEEPS, progress) as bar:
        sampler.warm_up(bar)
    trace: Trace | None = None
    for done in range(settings.rounds):
        thin = FIRST_THINNING << done
        draws = settings.draws if trace is None else (settings.draws + 1) // 2
        with Progress(f"round {done + 1}, sweep", draws * thin, progress) as bar:
            more = sampler.run(draws, thin, bar)
        trace = more if trace is None else jax.tree.map(_join_rounds, trace, more)
        assert trace is not None
        hierarchy = Hierarchy.of(sampler.links, design, *trace[:3])
        converged = (hierarchy.table["status"] == status.OK).all()
        if converged or done + 1 == settings.rounds:
            samples = _diagnosed_samples(sampler.links, trace, names, done + 1, settings.hardware)
            if samples.mixed.all():
                break
    return samples, hierarchy


def _join_rounds(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.concatenate([old[:, 1 + old.shape[1] % 2 :: 2], new], axis=1)


def _diagnosed_samples(
    links: Links, trace: Trace, names: tuple[str, ...], rounds: int, hardware: Hardware
) -> Samples:
    with np.errstate(over="ignore"):
        named = links.named(trace.effects.transpose(2, 3, 0, 1))
        draws = np.stack([named[name] for name in names], axis=1, dtype=np.float32)
    samples = Samples.diagnosed(draws, hardware)
    samples.rounds[:] = rounds
    return samples


def _on_unconverged_hyperparameters(hierarchy: Hierarchy, problem: Problem) -> Bool[np.ndarray, " survey"]:
    """The surveys that rest on a hyperparameter, or on a group's offset, that has not converged."""
    failed = hierarchy.table[hierarchy.table["status"] != status.OK]
    affected = np.full(problem.terms.shape[1], (failed["kind"] != "offset").any())
    for level, group in zip(hierarchy.design.levels, problem.groups, strict=True):
        affected |= np.isin(level.labels, failed["group"][failed["term"] == level.column].tolist())[group]
    return affected


def _convergence_warnings(histograms: Histograms, samples: Samples, hierarchy: Hierarchy) -> list[str]:
    table = hierarchy.table
    failed = {
        "surveys": (np.array(histograms.surveys), ~samples.mixed),
        "hyperparameters": (table["name"].to_numpy(), (table["status"] != status.OK).to_numpy()),
    }
    return [
        f"{status.NOT_CONVERGED}: {bad.sum()} of {len(bad)} {noun} ({listed(names[bad].tolist())}). {REMEDY}"
        for noun, (names, bad) in failed.items()
        if bad.any()
    ]


def _recorded_settings(settings: Settings, pooling: Pooling, design: Design) -> dict[str, object]:
    """As `run.json` records it. The priors that pooling replaced are left out."""
    links = pooling.links
    free = {"shares" if block in SHARES else block for block in links.blocks if block not in links.pooled}
    hyperpriors = pooling.hyperpriors.resolved(design)
    priors = settings.priors.distributions
    return {
        "prior": ";".join(f"{block}={prior}" for block, prior in priors.items() if block in free),
        "pool": design.level_names,
        "covariates": list(dict.fromkeys(term.column for term in design.terms)),
        "pool_parameters": links.pooled,
        "hyperprior": ";".join(f"{key}={prior}" for key, prior in hyperpriors.items()),
    }
