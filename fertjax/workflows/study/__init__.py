"""`fertjax.study`: inputs in; every analysis of Hruschka et al. (2019), its figures and a report out."""

import os
import time
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.data.inputs import Inputs, read_with_histories
from fertjax.data.survey_options import TabulationOptions, option_names, sort_options
from fertjax.mixture.fitting import fit_histograms, fit_pooled
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.pooling.choices import OPTIONS, Pooling
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.decomposition import MIN_DECLINE, PARAMETERS, decompose_draws
from fertjax.mixture.study.paper import PROTOCOL_COLUMNS, capped, fit_as_published
from fertjax.report.study.drawing import painter
from fertjax.runtime.errors import FertjaxWarning, InputError, collect_warnings, warn
from fertjax.workflows.fit import checkpoints_in
from fertjax.workflows.study.analyses import Analyses
from fertjax.workflows.study.result import Study

_SAMPLING = ("sampler", "chains", "draws", "rounds")
_HARDWARE = ("device", "memory")


def study(
    inputs: Inputs,
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    paper: bool = False,
    pairs: Sequence[Sequence[str | int]] = (),
    min_decline: float = MIN_DECLINE,
    keep_flagged: bool = False,
    targets: str | Iterable[int] = PAPER_TARGETS,
    prior: str | Sequence[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Fit the mixture, test it, split each decline, and relate the estimates to all else that is known.

    Args:
        inputs: Histogram tables or survey files: paths, DataFrames or `example:NAME`, one or several.
        out: A folder for the tables, figures and report. Without it nothing is written or drawn.
        seed: The same seed on the same setup gives the same numbers.
        paper: Follow the paper's own choice of women, its random walk and its test. It takes minutes.
        pairs: Surveys to compare in place of each country's first and last, as in `decompose`.
        min_decline: The least fall, in children, that counts as a decline.
        keep_flagged: Use also the surveys whose status is not ok.
        targets: The parities at which women may stop.
        prior: One SPEC or several, as in `fit`.
        progress: Whether a long run reports on standard error.
        **options: `sampler`, `chains`, `draws`, `rounds`, `device`, `memory` and how to read, as in `fit`;
            so too `pool`, `trend`, `covariates`, `pool_parameters` and `hyperprior`.
    """
    started = time.perf_counter()
    sampling = {name: options.pop(name) for name in (*_SAMPLING, *_HARDWARE) if name in options}
    settings = _settings(sampling, paper, targets=targets, prior=prior, seed=seed)
    pooling = Pooling.chosen(settings, **{name: options.pop(name) for name in OPTIONS if name in options})
    if paper and pooling:
        raise InputError(
            "--paper fits each survey by itself, as the paper did; leave out --paper, or pooling"
        )
    reading = options | {"paper": paper, "seed": seed}
    counting = {name: reading.get(name) for name in option_names(TabulationOptions)}
    (tabulation,) = sort_options(counting, TabulationOptions)
    choices = {"pairs": pairs, "min_decline": min_decline}
    with checkpoints_in(out) as checkpoints, painter(out is not None) as drawing:
        with collect_warnings() as messages:
            histograms, histories = read_with_histories(inputs, **reading)
            _check(histograms, choices)
            read = time.perf_counter()
            if paper:
                fit, runs = fit_as_published(capped(histograms, seed), settings, progress)
            else:
                pooled = pooling and fit_pooled(histograms, settings, pooling, progress)
                fit = pooled or fit_histograms(histograms, settings, checkpoints, progress)
                runs = pd.DataFrame(columns=PROTOCOL_COLUMNS)
            fitted = time.perf_counter()
            analyses = Analyses(fit, settings, histories, tabulation, bool(keep_flagged))
            tables = analyses.declines(**choices) | analyses.descriptions()
            drawing.begin({name: table for name, table in tables.items() if name.startswith("figure_")})
            apart = analyses
            if pooling:
                warn("the estimates are pooled; goodness of fit and sensitivity rest on separate fits")
                with collect_warnings("the separate fits: "):
                    apart = replace(analyses, fit=fit_histograms(histograms, settings, checkpoints))
            tables |= apart.goodness() | analyses.associations() | apart.sensitivity()
            tables |= analyses.protocol(runs)
        fit.run.update(command="study", warnings=messages, left_out=analyses.left_out)
        fit.run["settings"] |= {"paper": bool(paper), "keep_flagged": bool(keep_flagged), **choices}
        fit.run["settings"]["reading"] = options
        fit.run["timings"] |= {"read": read - started, "analyses": time.perf_counter() - fitted}
        result = Study(fit, **tables)
        if out is not None:
            result._save(out, drawing)
    return result


def _settings(sampling: dict[str, Any], paper: bool, **model: Any) -> Settings:
    sampling = {name: value for name, value in sampling.items() if value is not None}
    if paper and (fixed := [name for name in _SAMPLING if name in sampling]):
        raise InputError(
            f"--paper has its own sampler and lengths of run; leave out --{fixed[0]}, or --paper"
        )
    settings = Settings.chosen(**model, **sampling)
    if not any(settings.targets):
        raise InputError("a study needs a target above zero in --targets; it fits the pure Gamma-Poisson too")
    if settings.priors.functions:
        raise InputError("a study takes its prior as a SPEC, which serves both of its models; not a function")
    return settings


def _check(histograms: Histograms, choices: dict[str, Any]) -> None:
    """Rehearse the decomposition, so that a mistyped `--pair` costs no sampling."""
    surveys = histograms.carried.filter(["country", "year", "cohort"]).assign(survey=histograms.surveys)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FertjaxWarning)
        decompose_draws(surveys, dict.fromkeys(PARAMETERS, np.zeros((len(surveys), 1))), **choices)
