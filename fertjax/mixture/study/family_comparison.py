"""Rival models of the same histograms, each a family and a set of targets, ranked by cross-validation."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from fertjax.mixture import status
from fertjax.mixture.priors import BLOCK_OF, PriorChoice, Priors
from fertjax.mixture.result import Fit, renamed
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.crossvalidation import difference, leave_one_out
from fertjax.mixture.validation import argument_names
from fertjax.runtime.errors import InputError

FamilyChoice = str | Callable[..., Any]
TargetChoice = str | Iterable[int]

MOST_MODELS = 24
CLEAR_ERRORS, CLEAR_GAP = 2, 4
"""A model is clearly worse when behind by this many standard errors, and by this much."""
BEST, CLOSE, WORSE, UNRELIABLE = VERDICTS = ("best", "close", "worse", "unreliable")


def candidate_models(
    family: FamilyChoice | Iterable[FamilyChoice],
    targets: TargetChoice | Iterable[TargetChoice],
    prior: PriorChoice,
    **sampling: Any,
) -> list[Settings]:
    """Each family with each set of targets, and with those parts of the prior that it has parameters for."""
    families, target_sets = _as_list(family), _as_list(targets)
    if all(isinstance(target, Integral) for target in target_sets):
        target_sets = [target_sets]
    combinations = list(product(families, target_sets))
    if not 2 <= len(combinations) <= MOST_MODELS:
        raise InputError(
            f"a comparison takes 2 to {MOST_MODELS} models, not {len(combinations)}; "
            "give --family or --targets more than once"
        )
    models = [Settings.from_options(family=kind, targets=stops, **sampling) for kind, stops in combinations]
    # One meter counts the work of them all.
    models = [replace(model, hardware=models[0].hardware) for model in models]
    names = [(model.family.name, model.targets) for model in models]
    if repeated := [name for name in names if names.count(name) > 1]:
        name, stops = repeated[0]
        raise InputError(f"two models have the family {name} and the targets {format_targets(stops)}")
    terms: list[Any] = []
    for part in [] if prior is None else _as_list(prior):
        terms += filter(str.strip, part.split(";")) if isinstance(part, str) else [part]
    # A term that no model has parameters for goes to them all, and the first refuses it.
    unclaimed = [term for term in terms if not any(_has_parameters_of(model, term) for model in models)]
    for k, model in enumerate(models):
        applicable = [term for term in terms if _has_parameters_of(model, term) or term in unclaimed]
        models[k] = replace(model, priors=Priors.parse(applicable, model.family.parameters, model.targets))
    return models


def format_targets(targets: Sequence[int]) -> str:
    """The targets as text that no spreadsheet takes for a date."""
    return " ".join(map(str, targets)) or "none"


def comparison_table(fits: Sequence[Fit], models: Sequence[Settings]) -> pd.DataFrame:
    """A row per survey and model: the model, its score against the survey's best, then its summary."""
    histograms = fits[0].histograms
    scores = [leave_one_out(fits[k], m.model(histograms), m.hardware) for k, m in enumerate(models)]
    is_ok = np.array([fit.summary["status"] == status.OK for fit in fits])
    usable = is_ok & np.array([score.table["reliable"] for score in scores])
    elpd = np.nan_to_num([score.table["elpd"] for score in scores], nan=-np.inf)
    best = np.where(usable | ~usable.any(axis=0), elpd, -np.inf).argmax(axis=0)
    left_out = np.array([score.left_out for score in scores])[best, np.arange(len(best))]
    parts = []
    for k, (model, score) in enumerate(zip(models, scores, strict=True)):
        gap = difference(score, score._replace(left_out=left_out))
        worse = -gap["elpd_diff"] > np.maximum(CLEAR_ERRORS * gap["elpd_diff_se"], CLEAR_GAP)
        rows = score.table[["survey"]].assign(
            family=model.family.name,
            targets=format_targets(model.targets),
            verdict=np.select([~usable[k], best == k, worse], [UNRELIABLE, BEST, WORSE], CLOSE),
            **{name: gap[name] for name in ("elpd_diff", "elpd_diff_se")},
            **{name: score.table[name] for name in ("elpd", "elpd_se", "p_loo", "pareto_k")},
        )
        summary = fits[k].summary.drop(columns="survey")
        parts.append(rows.join(summary.rename(columns=renamed(summary.columns, rows.columns))))
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    checks = list(fits[0].diagnostics)
    return table[[*table.columns.drop(checks), *checks]]


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """A row per model, in the order given: its surveys by verdict."""
    counts = table[["family", "targets"]].assign(**{name: table["verdict"] == name for name in VERDICTS})
    return counts.groupby(["family", "targets"], sort=False, as_index=False).sum()


def _as_list(choice: Any) -> list[Any]:
    is_several = isinstance(choice, Iterable) and not isinstance(choice, str | Mapping)
    return list(choice) if is_several else [choice]


def _has_parameters_of(model: Settings, term: Any) -> bool:
    names = argument_names(term) if callable(term) else re.findall(r"^\s*(\w+)", str(term))
    blocks = {name.lower() for name in model.priors.distributions}
    return all(BLOCK_OF.get(name, name).lower() in blocks for name in names)
