"""How well a model fits each histogram: the paper's test, a predictive check and cross-validation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.histograms import CLOSED, Histograms, ParityClass
from fertjax.inference.chisquare import bootstrap_tests
from fertjax.mixture.draws import INTERVAL
from fertjax.mixture.fitting import seeds_of
from fertjax.mixture.predictions import LogClasses, map_surveys, surveys_of
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import crossvalidation
from fertjax.mixture.study.crossvalidation import CrossValidation, LeftOutClasses

PerClass = Float[np.ndarray, " class"]

MIXTURE, PURE = "mixture", "gamma_poisson"
HIGHEST_TOP = 20
LEAST_EXPECTED = 5.0
PREDICTIVE_DRAWS = 400
_SMALLEST_PROBABILITY = 1e-100


class Prediction(NamedTuple):
    """Of one survey, by class. The last class is open."""

    lows: Int[np.ndarray, " class"]
    women: PerClass
    shares: PerClass
    """The posterior mean of each probability."""
    band: Float[np.ndarray, "2 class"]
    """The 95% interval of a new sample's shares."""
    ppc_p: float


class Check(NamedTuple):
    """One model's. `table` has its rows of goodness.csv."""

    table: pd.DataFrame
    predictions: Sequence[Prediction]
    left_out: CrossValidation


def check(fit: Fit, settings: Settings, pool_tail: bool = True) -> Check:
    """All three, in one pass over the draws. The paper's test is that without `pool_tail`."""
    histograms = fit.histograms
    model, seeds = settings.model(histograms), seeds_of(histograms.surveys, settings.seed).tolist()
    surveys, women = surveys_of(fit, model), crossvalidation.women_by_class(fit, model)

    def of_survey(row: int, logs: LogClasses) -> tuple[Prediction, LeftOutClasses]:
        lows = classes_of(histograms, row)
        own = np.append(np.flatnonzero(~surveys.joined[row, : int(surveys.top[row])]), -1)
        probabilities = np.exp(logs[own])
        probabilities[len(lows) - 1] += probabilities[len(lows) :].sum(axis=0)
        counts = np.add.reduceat(np.pad(histograms.counts[row], (0, HIGHEST_TOP)), lows)
        prediction = predict(lows, counts, probabilities[: len(lows)], np.random.default_rng(seeds[row]))
        return prediction, crossvalidation.left_out_classes(women[row], logs)

    predictions, left_out = zip(*map_surveys(of_survey, fit, model, settings.hardware), strict=True)
    tested = [pooled(one.women, one.shares, LEAST_EXPECTED * pool_tail) for one in predictions]
    tests = bootstrap_tests([one[0] for one in tested], [one[1] for one in tested], seeds)
    table = pd.DataFrame(
        {
            "survey": histograms.surveys,
            "model": MIXTURE if model.targets else PURE,
            **tests._asdict(),
            "classes": [len(one[0]) for one in tested],
            "largest_deviation": [
                np.abs(one.shares - one.women / one.women.sum()).max() for one in predictions
            ],
            "ppc_p": [one.ppc_p for one in predictions],
            "status": fit.diagnostics["status"],
        }
    )
    return Check(table, predictions, crossvalidation.summed(fit, women, left_out))


def classes_of(histograms: Histograms, row: int) -> Int[np.ndarray, " class"]:
    """The lowest parity of each class, up to the survey's open class or to the paper's 20+."""
    top = HIGHEST_TOP if histograms.top[row] == CLOSED else min(histograms.top[row], HIGHEST_TOP)
    return np.flatnonzero(~np.pad(histograms.joined[row], (0, HIGHEST_TOP))[: top + 1])


def predict(
    lows: Int[np.ndarray, " class"],
    women: PerClass,
    probabilities: Float[np.ndarray, "class draw"],
    random: np.random.Generator,
) -> Prediction:
    """Freeman and Tukey's discrepancy is used because classes with next to no women do not upset it."""
    # A draw whose shares of stoppers round to 1 in float32 has no probabilities.
    if not (usable := np.isfinite(probabilities.sum(axis=0))).all():
        probabilities = probabilities[:, usable]
    places = np.linspace(0, probabilities.shape[1] - 1, PREDICTIVE_DRAWS).astype(int)
    mean, some = _normalised(probabilities.mean(axis=1)), _normalised(probabilities.T[places])
    size = max(round(women.sum()), 1)
    replicated, roots = random.multinomial(size, some) / size, np.sqrt(some)
    observed, simulated = (
        ((np.sqrt(shares) - roots) ** 2).sum(axis=1) for shares in (women / women.sum(), replicated)
    )
    band = np.sort(replicated, axis=0)[[round(p * (PREDICTIVE_DRAWS - 1)) for p in INTERVAL]]
    return Prediction(lows, women, mean, band, float((simulated >= observed).mean()))


def pooled(women: PerClass, shares: PerClass, least: float) -> tuple[PerClass, PerClass]:
    """Widen the open class until it expects `least` women: emptier ones would blunt the test."""
    in_tail = np.cumsum(shares[::-1])[::-1] * women.sum()
    starts = np.arange(max((in_tail >= least).sum(), 1))
    return np.add.reduceat(women, starts), np.minimum(np.add.reduceat(shares, starts), 1)


def fitted_table(fit: Fit, mixture: Check, pure: Check) -> pd.DataFrame:
    """Observed and fitted shares, a row per survey and class."""
    draws, own = fit.posterior, mixture.predictions
    stoppers = np.zeros((len(own), HIGHEST_TOP + 1))
    for rows in draws.blocks():
        for k in draws.targets:
            share = draws.of("q_ps", rows) * draws.of(f"q{k}", rows) if k else draws.of("q0", rows)
            stoppers[rows, k] = share.mean(axis=(1, 2), dtype=float)
    stopping = np.concatenate(
        [np.add.reduceat(row, one.lows) for row, one in zip(stoppers, own, strict=True)]
    )
    shares = np.concatenate([one.shares for one in own])
    low, high = np.concatenate([one.band for one in own], axis=1)
    columns = {
        "survey": np.repeat(np.array(fit.histograms.surveys, object), [len(one.lows) for one in own]),
        "parity": [label for one in own for label in _labels(one.lows.tolist())],
        "women": np.concatenate([one.women for one in own]),
        "observed": np.concatenate([one.women / one.women.sum() for one in own]),
        MIXTURE: shares,
        "mixture_lo": low,
        "mixture_hi": high,
        "independent": np.maximum(shares - stopping, 0),
        PURE: np.concatenate([one.shares for one in pure.predictions]),
    }
    return pd.DataFrame(columns)


def deviations_table(fitted: pd.DataFrame, checks: Mapping[str, Check]) -> pd.DataFrame:
    """Predicted less observed shares by class, over all surveys and over those where a model is rejected."""
    parts = []
    low = fitted["parity"].str.extract(r"(\d+)")[0].astype(int)
    for model, own in checks.items():
        table = fitted.assign(low=low, gap=fitted[model] - fitted["observed"])
        table["size"] = table["gap"].abs()
        rejected = table[table["survey"].isin(own.table["survey"][own.table["rejected"]])]
        for samples, rows in (("all", table), ("rejected", rejected)):
            found = rows.groupby(["low", "parity"]).agg(
                surveys=("gap", "size"),
                mean_deviation=("gap", "mean"),
                mean_absolute=("size", "mean"),
                largest_absolute=("size", "max"),
            )
            parts += [found.reset_index().assign(model=model, samples=samples)] * bool(len(found))
    return pd.concat(parts, ignore_index=True)[["model", "samples", "parity", *found.columns]]


def comparison_table(mixture: Check, pure: Check) -> pd.DataFrame:
    """The two models' cross-validation side by side. A positive difference favours the mixture."""
    table = crossvalidation.difference(mixture.left_out, pure.left_out)
    for model, own in ((MIXTURE, mixture), (PURE, pure)):
        table["reliable"] &= own.table["status"] == "ok"
        for name in ("elpd", "p_loo", "pareto_k"):
            table[f"{name}_{model}"] = own.left_out.table[name]
    return table


def _normalised(shares: Float[np.ndarray, "*draw class"]) -> Float[np.ndarray, "*draw class"]:
    positive = np.maximum(shares, _SMALLEST_PROBABILITY, dtype=float)
    return positive / positive.sum(axis=-1, keepdims=True)


def _labels(lows: list[int]) -> list[str]:
    highs = [*(after - 1 for after in lows[1:]), None]
    return [str(ParityClass(low, high)) for low, high in zip(lows, highs, strict=True)]
