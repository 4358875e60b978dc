"""`fertjax.study`: inputs in; every analysis of Hruschka et al. (2019), its figures and a report out."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.data.inputs import Inputs, read_with_histories
from fertjax.data.places import countries_of_surveys, with_sure_names
from fertjax.data.survey_options import TabulationOptions, option_names, sort_options
from fertjax.mixture.custom.posterior import refuse_a_posterior
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.pooling.options import Names, Pooling
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.decomposition import MIN_DECLINE, decompose_draws
from fertjax.mixture.study.paper import PROTOCOL_COLUMNS, fit_as_published, subsample
from fertjax.mixture.study.splits import PARAMETERS
from fertjax.report.study.drawing import figure_worker
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import InputError, collect_warnings, hold_warnings, listed, warn
from fertjax.runtime.progress import Progress
from fertjax.runtime.provenance import OWN_MODEL
from fertjax.workflows.fit import checkpoints_in
from fertjax.workflows.study.analyses import Analyses
from fertjax.workflows.study.result import Study, save_study

_POOLED = "the estimates are pooled; goodness of fit, associations and sensitivity rest on separate fits"
_GIVEN = (
    "the estimates are those of the given fit; associations and sensitivity rest on separate fits of the "
    "paper's model"
)


@command("inputs")
def study(
    inputs: Inputs | Fit,
    out: Folder | None = None,
    *,
    seed: int = 0,
    paper: bool = False,
    pairs: Sequence[Sequence[str | int]] = (),
    min_decline: float = MIN_DECLINE,
    keep_flagged: bool = False,
    targets: str | Iterable[int] = PAPER_TARGETS,
    prior: str | Sequence[str] | None = None,
    pool: Names = None,
    trend: bool = False,
    smooth: bool = False,
    covariates: Names = None,
    slopes: Names = None,
    pool_parameters: Names = None,
    hyperprior: Names = None,
    sampler: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    rounds: int | None = None,
    device: str | None = None,
    tile: int | None = None,
    memory: float | None = None,
    progress: bool = True,
    **reading: Any,
) -> Study:
    """Fit the mixture, test it, split each decline, and relate the estimates to all else that is known.

    Args:
        inputs: Histogram tables or survey files: paths, DataFrames or `example:NAME`, one or several.
            Or a `Fit`, such as `likelihood.to_fit` makes of your own model's draws.
        out: A folder for the tables, figures and report. Without it nothing is written or drawn.
        seed: The same seed on the same setup gives the same numbers.
        paper: Follow the paper's own choice of women, its random walk and its test. It takes minutes.
        pairs: Surveys to compare in place of each country's first and last, as in `decompose`.
        min_decline: The least fall, in children, that counts as a decline.
        keep_flagged: Use also the surveys whose status is not ok.
        targets: The parities at which women may stop.
        prior: One SPEC or several, as in `fit`.

    The other arguments are those of `fit`; None stands for its default. Returns the fit and every table.
    """
    started = time.perf_counter()
    sampling = _given(sampler=sampler, chains=chains, draws=draws, rounds=rounds)
    if paper and sampling:
        flag = next(iter(sampling))
        raise InputError(f"--paper has its own sampler and lengths of run; leave out --{flag}, or --paper")
    hardware = _given(device=device, tile=tile, memory=memory)
    regression: dict[str, Any] = {
        "pool": pool,
        "trend": trend,
        "smooth": smooth,
        "covariates": covariates,
        "slopes": slopes,
    }
    refuse_a_posterior(inputs)
    given = inputs.unedited() if isinstance(inputs, Fit) else None
    if given is not None:
        own_targets = None if targets is PAPER_TARGETS else targets
        _refuse_beside_a_fit(paper=paper, targets=own_targets, **regression, **reading)
        targets = given.posterior.targets
    settings = Settings.from_options(targets=targets, prior=prior, seed=seed, **sampling, **hardware)
    if not any(settings.targets):
        raise InputError("a study needs a target above zero in --targets; it fits the pure Gamma-Poisson too")
    if settings.priors.functions:
        raise InputError("a study takes its prior as a SPEC, which serves both of its models; not a function")
    pooling = Pooling.from_options(
        settings, **regression, pool_parameters=pool_parameters, hyperprior=hyperprior
    )
    if paper and pooling:
        raise InputError(
            "--paper fits each survey by itself, as the paper did; leave out --paper, or pooling"
        )
    input_options = reading | {"paper": paper, "seed": seed}
    counting = {name: input_options.get(name) for name in option_names(TabulationOptions)}
    (tabulation,) = sort_options(counting, TabulationOptions)
    choices = {"pairs": pairs, "min_decline": min_decline}
    with checkpoints_in(out) as checkpoints, figure_worker(out is not None) as worker:
        with collect_warnings() as messages, Progress("finished step", 4) as bar:
            histograms, histories = read_with_histories(
                cast(Inputs, inputs) if given is None else given.histograms, **input_options
            )
            _check_declines(histograms, choices)
            read_at = time.perf_counter()
            runs = pd.DataFrame(columns=PROTOCOL_COLUMNS)
            if given is not None:
                fit = given
            elif paper:
                fit, runs = fit_as_published(subsample(histograms, seed), settings, progress)
            else:
                fit = fit_histograms(histograms, settings, checkpoints, progress, pooling)
            fitted_at = time.perf_counter()
            bar.advance(1)
            fit.posterior.summarised(settings.hardware, means=True)
            analyses = Analyses(fit, settings, histories, tabulation, bool(keep_flagged))
            tables = analyses.declines(**choices) | analyses.descriptions()
            sure = countries_of_surveys(fit.summary, fit.run)
            worker.start({name: with_sure_names(table, sure) for name, table in tables.items()})
            bar.advance(1)
            used = fit.run["settings"]
            is_papers_model = used["family"] == settings.family.name and used["sampler"] != OWN_MODEL
            separate, is_pooled = analyses, is_papers_model and fit.hierarchy is not None
            if pooling or given is not None:
                # Pooling shrinks estimates towards the covariates, which would inflate the correlations.
                warn(_POOLED if is_pooled else _GIVEN)
                with collect_warnings("the separate fits: "):
                    separate = replace(analyses, fit=fit_histograms(histograms, settings, checkpoints))
            tested = separate if is_pooled else analyses
            tables |= tested.goodness() | separate.associations() | separate.sensitivity()
            tables |= analyses.protocol(runs)
            bar.advance(1)
            if is_papers_model:
                tables |= analyses.family_shares(tables)
            else:
                analyses.left_out["The shares under other families"] = (
                    "the given fit's model cannot be refitted"
                )
        fit.run.update(
            command="study",
            warnings=messages,
            left_out=analyses.left_out,
            work=settings.hardware.meter.report(),
        )
        fit.run["settings"] |= {"paper": bool(paper), "keep_flagged": bool(keep_flagged), **choices}
        fit.run["settings"] |= {"by": analyses.by, "separate_fits": separate is not analyses}
        fit.run["settings"].setdefault("reading", reading)
        fit.run["timings"] |= {"read": read_at - started, "analyses": time.perf_counter() - fitted_at}
        result = Study(fit, fit.run, **tables)
        if out is not None:
            save_study(result, out, worker)
        return result


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse_beside_a_fit(**options: Any) -> None:
    if named := [name for name, value in options.items() if value is not None and value is not False]:
        raise InputError(f"a fit has its data and its model already, so leave out {listed(named)}")


def _check_declines(histograms: Histograms, choices: dict[str, Any]) -> None:
    """Decompose dummy draws first, so that a mistyped `--pair` costs no sampling."""
    surveys = histograms.carried.filter(["country", "year", "cohort"]).assign(survey=histograms.surveys)
    with hold_warnings():
        decompose_draws(surveys, dict.fromkeys(PARAMETERS, np.zeros((len(surveys), 1))), **choices)
