"""Rival models of the same histograms, each a family and a set of targets, ranked by cross-validation."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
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


def rivals(
    family: FamilyChoice | Iterable[FamilyChoice],
    targets: TargetChoice | Iterable[TargetChoice],
    prior: PriorChoice,
    **sampling: Any,
) -> list[Settings]:
    """Each family with each set of targets, and with those parts of the prior that it has parameters for."""
    kinds, stops = _as_list(family), _as_list(targets)
    if all(isinstance(one, Integral) for one in stops):
        stops = [stops]
    if not 2 <= len(kinds) * len(stops) <= MOST_MODELS:
        raise InputError(
            f"a comparison takes 2 to {MOST_MODELS} models, not {len(kinds) * len(stops)}; "
            "give --family or --targets more than once"
        )
    models = [Settings.chosen(family=kind, targets=one, **sampling) for kind in kinds for one in stops]
    names = [(one.family.name, one.targets) for one in models]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two models have the family {twice[0][0]} and the targets {written(twice[0][1])}")
    parts = [
        term
        for part in ([] if prior is None else _as_list(prior))
        for term in (filter(str.strip, part.split(";")) if isinstance(part, str) else [part])
    ]
    # A part that no model has parameters for goes to them all, and the first refuses it.
    return [
        replace(model, priors=Priors.parse(own, model.family.parameters, model.targets))
        for model in models
        for own in [[part for part in parts if _has(model, part) or not any(_has(m, part) for m in models)]]
    ]


def written(targets: Sequence[int]) -> str:
    """In a form that no spreadsheet takes for a date."""
    return " ".join(map(str, targets)) or "none"


def compared(fits: Sequence[Fit], models: Sequence[Settings]) -> pd.DataFrame:
    """A row per survey and model: the model, its score against the survey's best, then its summary."""
    histograms = fits[0].histograms
    scores = [leave_one_out(fits[k], one.model(histograms), one.hardware) for k, one in enumerate(models)]
    is_ok = np.array([fit.summary["status"] == status.OK for fit in fits])
    usable = is_ok & np.array([one.table["reliable"] for one in scores])
    elpd = np.nan_to_num([one.table["elpd"] for one in scores], nan=-np.inf)
    best = np.where(usable | ~usable.any(axis=0), elpd, -np.inf).argmax(axis=0)
    left_out = np.array([one.left_out for one in scores])[best, np.arange(len(best))]
    parts = []
    for k, (model, score) in enumerate(zip(models, scores, strict=True)):
        gap = difference(score, score._replace(left_out=left_out))
        worse = -gap["elpd_diff"] > np.maximum(CLEAR_ERRORS * gap["elpd_diff_se"], CLEAR_GAP)
        own = score.table[["survey"]].assign(
            family=model.family.name,
            targets=written(model.targets),
            verdict=np.select([~usable[k], best == k, worse], [UNRELIABLE, BEST, WORSE], CLOSE),
            **{name: gap[name] for name in ("elpd_diff", "elpd_diff_se")},
            **{name: score.table[name] for name in ("elpd", "elpd_se", "p_loo", "pareto_k")},
        )
        summary = fits[k].summary.drop(columns="survey")
        parts.append(own.join(summary.rename(columns=renamed(summary.columns, own.columns))))
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    checks = list(fits[0].diagnostics)
    return table[[*table.columns.drop(checks), *checks]]


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """A row per model, in the order given: its surveys by verdict."""
    counts = table[["family", "targets"]].assign(**{name: table["verdict"] == name for name in VERDICTS})
    return counts.groupby(["family", "targets"], sort=False, as_index=False).sum()


def _as_list(choice: Any) -> list[Any]:
    return (
        list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str | Mapping) else [choice]
    )


def _has(model: Settings, part: Any) -> bool:
    names = argument_names(part) if callable(part) else re.findall(r"^\s*(\w+)", str(part))
    blocks = {name.lower() for name in model.priors.distributions}
    return all(BLOCK_OF.get(name, name).lower() in blocks for name in names)
