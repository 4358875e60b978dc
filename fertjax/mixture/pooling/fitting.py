"""From histograms and settings to a pooled fit."""

import time
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool

from fertjax.data.histograms import Histograms
from fertjax.inference.chains import after_thinning, joined, take
from fertjax.inference.rounds import LEAST_ESS, MOST_RHAT, Samples
from fertjax.mixture import status
from fertjax.mixture.draws import Draws
from fertjax.mixture.pooling.checks import DiagnosedTrace, ToQuantities, on_host
from fertjax.mixture.pooling.design import Design
from fertjax.mixture.pooling.hierarchy import OF_GROUPS, Hierarchy
from fertjax.mixture.pooling.likelihood import LogLikelihood
from fertjax.mixture.pooling.links import SHARES, Links
from fertjax.mixture.pooling.options import Pooling
from fertjax.mixture.pooling.problem import State, columns_by_tier, problem_of
from fertjax.mixture.pooling.programs import Programs
from fertjax.mixture.pooling.sampling import Sampler
from fertjax.mixture.pooling.starts import first_effects
from fertjax.mixture.pooling.warm_up import tune_again, warm_up
from fertjax.mixture.settings import Settings
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

FIRST_THINNING = 2
FAR_OFF_RHAT, FAR_OFF_ESS = 1.025, LEAST_ESS / 2
"""A round that ends beyond either would not converge at twice its length. The ESS is that of the bulk: among
thousands of numbers, one long visit to a tail can lower the least tail ESS of a sampler that is sound."""
MOST_DIVERGENT = 0.05
"""Of the iterations. Some steps are too long on purpose, so a few diverge in any run."""
BYTES_PER_EFFECT = 40
"""A draw of one effect is held in float64, and in several copies while rounds are joined and diagnosed."""
BYTES_PER_ELEMENT = 50
"""Of the matrices that define a chain's coordinates, likewise."""
MOST_SHARED = 4000
"""Coefficients of the shared tier, whose matrix is dense."""
REMEDY = (
    f"R-hat is not below {MOST_RHAT}, or an effective sample size is under {LEAST_ESS}. Allow more --rounds "
    "or --draws, pool any parameter that --pool-parameters left out, or give a firmer --hyperprior such as "
    "'theta.sd=halfnormal(0.25)'. Where a separate fit gives a survey two modes, the pooled sampler may be "
    "unable to cross between them."
)


def sample_pooled(
    histograms: Histograms,
    settings: Settings,
    pooling: Pooling,
    checkpoints: Path | None = None,
    progress: bool = False,
) -> tuple[Draws, pd.DataFrame, dict[str, Any], Hierarchy]:
    """Sample all surveys jointly until they converge. Returns the fields of a `Fit` after its histograms."""
    begun = time.perf_counter()
    model, loading_before = settings.model(histograms), settings.hardware.meter.loading.seconds
    table = histograms.carried.set_axis(list(histograms.surveys))
    design = Design.of(table, pooling.groups, pooling.covariates, pooling.slopes, pooling.smooth)
    _check_memory(len(histograms), design, pooling.links, settings)
    surveys = model.surveys(histograms, settings.priors.coefficients())
    problem = problem_of(surveys, table, design, pooling.hyperpriors)
    double = needs_double(histograms, settings)
    with thread_pool(settings.hardware.threads) as pool:
        programs = Programs(LogLikelihood(model, pooling.links), problem, settings, double, pool, checkpoints)
        sampler = Sampler(problem, programs, settings.chains, settings.seed)
        warm_up(sampler, first_effects(histograms, settings, pooling.links), progress)
        to_quantities = ToQuantities(pooling.hyperpriors, design, model.names, len(histograms))
        last = _converge(sampler, to_quantities, settings, progress)
    samples, hierarchy = last.samples, last.hierarchy(pooling.links, design, settings.hardware)
    compile_seconds = settings.hardware.meter.loading.seconds - loading_before

    faults = status.unidentified(histograms, model)
    draws = Draws.collected(samples.draws, model.names, model.targets, settings.hardware)
    draws.summarised(settings.hardware)
    warnings = status.messages(histograms.surveys, faults | {status.TWO_MODES: draws.have_two_modes})
    warnings += _convergence_warnings(histograms, samples, hierarchy)
    faults[status.NOT_CONVERGED] = ~samples.mixed
    faults[status.UNSETTLED_HYPERPARAMETERS] = _on_unconverged_hyperparameters(hierarchy, table)
    warnings += _divergence_warnings(sampler)
    checks = status.diagnostics_table(samples, faults).assign(divergences=sampler.divergences)
    for message in warnings:
        warn(message)
    run = settings.describe_fit(
        histograms,
        _recorded_settings(settings, pooling, design) | {"precision": "float64" if double else "float32"},
        devices=settings.hardware.describe()[:1],
        processes=1,
        pieces={"total": programs.calls, "resumed": programs.resumed},
        long_ridges=sampler.has_long_ridges,
        sweeps=sampler.sweeps,
        gradients=sampler.gradients,
        divergences=sampler.divergences,
        timings={"compile": compile_seconds, "sample": time.perf_counter() - begun - compile_seconds},
        warnings=warnings,
    )
    return draws, checks, run, hierarchy


def _check_memory(surveys: int, design: Design, links: Links, settings: Settings) -> None:
    shared, groups, of_group = (len(links.block_of) * count for count in columns_by_tier(design))
    effects = surveys * len(links.effect_blocks) + shared + groups
    elements = shared**2 + groups * of_group + surveys * of_group * len(links.block_of)
    needed = (
        settings.chains * (effects * settings.draws * BYTES_PER_EFFECT + elements * BYTES_PER_ELEMENT) / 1e9
    )
    if shared > MOST_SHARED:
        raise InputError(
            f"all levels of --pool but the narrowest have {shared:,} coefficients, and the limit is "
            f"{MOST_SHARED:,}; leave out a level or a slope, or name fewer --pool-parameters"
        )
    if needed > settings.memory:
        raise InputError(
            f"a pooled fit holds all its draws at once, {needed:.2g} GB for these {surveys} surveys; "
            f"allow more --memory than {settings.memory:g}, or fewer --draws"
        )


def needs_double(histograms: Histograms, settings: Settings) -> bool:
    """The chains run with x64 on, where a family that works on NumPy arrays cannot stay in float32."""
    return bool(settings.needs_double(histograms).any()) or settings.family.log_tail is None


def _converge(
    sampler: Sampler, to_quantities: ToQuantities, settings: Settings, progress: bool
) -> DiagnosedTrace:
    """Each round doubles the chains. Once, if they are far off, they are tuned again and start afresh."""
    trace: Any = None
    thin, has_tuned_again = FIRST_THINNING, False
    for done in range(1, settings.rounds + 1):
        with closing(_round(sampler, trace, settings.draws, thin, f"round {done}", progress)) as stages:
            for trace in stages:
                latest = DiagnosedTrace.of(trace, to_quantities, done, settings.hardware)
                if latest.has_converged:
                    return latest
        thin *= 2
        if done < settings.rounds and not has_tuned_again and _is_far_off(latest.samples, latest.table):
            has_tuned_again = True
            tune_again(sampler, on_host(trace, settings.hardware), progress)
            trace = None
    return latest


def _round(
    sampler: Sampler, earlier: State | None, draws: int, thin: int, name: str, progress: bool
) -> Generator[State, None, None]:
    """All the draws to keep: at the round's end, and also halfway if it extends an `earlier` one."""
    count = draws if earlier is None else (draws + 1) // 2
    with Progress(f"{name}, iteration", count * thin, progress) as bar:
        run = partial(sampler.run, thin=thin, bar=bar, fetch=False)
        if earlier is None:
            yield run(count)
            return
        first = run(count // 2)
        kept = np.linspace(0, draws - 1, draws - count // 2).round().astype(int)
        yield joined([take(earlier, np.s_[:, kept]), first], axis=1)
        second = run(count - count // 2)
        yield jax.tree.map(after_thinning, earlier, joined([first, second], axis=1))


def _is_far_off(samples: Samples, hyperparameters: pd.DataFrame) -> bool:
    rhat, bulk = (np.append(getattr(samples, name), hyperparameters[name]) for name in ("rhat", "ess_bulk"))
    return bool(rhat.max() > FAR_OFF_RHAT or bulk.min() < FAR_OFF_ESS)


def _on_unconverged_hyperparameters(hierarchy: Hierarchy, table: pd.DataFrame) -> Bool[np.ndarray, " survey"]:
    """The surveys that rest on a hyperparameter, or on a group's offset, that has not converged."""
    design, failed = hierarchy.design, hierarchy.table[hierarchy.table["status"] != status.OK]
    affected = np.full(len(table), not failed["kind"].isin(OF_GROUPS).all())
    for level, group in zip(design.levels, design.places(table), strict=True):
        terms = [level.column, *(f"{level.column}:{term.name}" for term in design.varying)]
        affected |= np.isin(level.labels, failed["group"][failed["term"].isin(terms)].tolist())[group]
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


def _divergence_warnings(sampler: Sampler) -> list[str]:
    if (share := sampler.divergences / sampler.iterations) <= MOST_DIVERGENT:
        return []
    return [
        f"{share:.0%} of the pooled sampler's iterations diverged, so it may have missed a tail of the "
        "posterior. Compare another --seed, or give a firmer --hyperprior."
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
        "slopes": list(dict.fromkeys(term.column for term in design.varying)),
        "smooth": pooling.smooth,
        "pool_parameters": links.pooled,
        "hyperprior": ";".join(f"{key}={prior}" for key, prior in hyperpriors.items()),
    }
