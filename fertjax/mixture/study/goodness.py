"""How well a model fits each histogram: the paper's test, a predictive check and cross-validation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.histograms import CLOSED, Histograms, ParityClass
from fertjax.inference.chisquare import PerClass, bootstrap_tests
from fertjax.mixture.batches import seeds_of
from fertjax.mixture.draws import INTERVAL
from fertjax.mixture.predictions import LogClasses, map_surveys, surveys_of
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import crossvalidation
from fertjax.mixture.study.crossvalidation import CrossValidation, LeftOutClasses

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


class GoodnessOfFit(NamedTuple):
    """Of one model. `table` has its rows of goodness.csv."""

    table: pd.DataFrame
    predictions: Sequence[Prediction]
    crossvalidation: CrossValidation


def assess(fit: Fit, settings: Settings, pool_tail: bool = True) -> GoodnessOfFit:
    """Return the tests, predictions and cross-validation. Without `pool_tail` the test is the paper's."""
    histograms = fit.histograms
    model = settings.model(histograms)
    seeds = seeds_of(histograms.surveys, settings.seed).tolist()
    surveys, women = surveys_of(fit, model), crossvalidation.women_by_class(fit, model)

    def of_survey(row: int, logs: LogClasses) -> tuple[Prediction, LeftOutClasses]:
        lows = class_lower_bounds(histograms, row)
        classes = np.append(np.flatnonzero(~surveys.joined[row, : int(surveys.top[row])]), -1)
        probabilities = np.exp(logs[classes])
        probabilities[len(lows) - 1] += probabilities[len(lows) :].sum(axis=0)
        counts = np.add.reduceat(np.pad(histograms.counts[row], (0, HIGHEST_TOP)), lows)
        prediction = predict(lows, counts, probabilities[: len(lows)], np.random.default_rng(seeds[row]))
        return prediction, crossvalidation.left_out_classes(women[row], logs)

    predictions, left_out = zip(*map_surveys(of_survey, fit, model, settings.hardware), strict=True)
    least = LEAST_EXPECTED if pool_tail else 0
    counts, shares = zip(*(pool_top_classes(p.women, p.shares, least) for p in predictions), strict=True)
    tests = bootstrap_tests(counts, shares, seeds)
    table = pd.DataFrame(
        {
            "survey": histograms.surveys,
            "model": MIXTURE if model.targets else PURE,
            **tests._asdict(),
            "classes": [len(classes) for classes in counts],
            "largest_deviation": [np.abs(p.shares - p.women / p.women.sum()).max() for p in predictions],
            "ppc_p": [p.ppc_p for p in predictions],
            "status": fit.diagnostics["status"],
        }
    )
    return GoodnessOfFit(table, predictions, crossvalidation.sum_over_classes(fit, women, left_out))


def class_lower_bounds(histograms: Histograms, row: int) -> Int[np.ndarray, " class"]:
    """The lowest parity of each class, up to the survey's open class or to the paper's 20+."""
    top = HIGHEST_TOP if histograms.top[row] == CLOSED else min(histograms.top[row], HIGHEST_TOP)
    return np.flatnonzero(~np.pad(histograms.joined[row], (0, HIGHEST_TOP))[: top + 1])


def predict(
    lows: Int[np.ndarray, " class"],
    women: PerClass,
    probabilities: Float[np.ndarray, "class draw"],
    random: np.random.Generator,
) -> Prediction:
    """The posterior predictive check, by Freeman and Tukey's discrepancy, which tolerates sparse classes."""
    # A draw whose shares of stoppers round to 1 in float32 has no probabilities.
    if not (usable := np.isfinite(probabilities.sum(axis=0))).all():
        probabilities = probabilities[:, usable]
    places = np.linspace(0, probabilities.shape[1] - 1, PREDICTIVE_DRAWS).astype(int)
    mean = _normalised(probabilities.mean(axis=1))
    thinned = _normalised(probabilities.T[places])
    size = max(round(women.sum()), 1)
    replicated = random.multinomial(size, thinned) / size
    observed, simulated = (
        ((np.sqrt(shares) - np.sqrt(thinned)) ** 2).sum(axis=1)
        for shares in (women / women.sum(), replicated)
    )
    band = np.sort(replicated, axis=0)[[round(p * (PREDICTIVE_DRAWS - 1)) for p in INTERVAL]]
    return Prediction(lows, women, mean, band, float((simulated >= observed).mean()))


def pool_top_classes(women: PerClass, shares: PerClass, least: float) -> tuple[PerClass, PerClass]:
    """The women and shares once the open class expects `least` women: emptier ones would blunt the test."""
    in_tail = np.cumsum(shares[::-1])[::-1] * women.sum()
    starts = np.arange(max((in_tail >= least).sum(), 1))
    return np.add.reduceat(women, starts), np.minimum(np.add.reduceat(shares, starts), 1)


def fitted_table(fit: Fit, mixture: GoodnessOfFit, pure: GoodnessOfFit) -> pd.DataFrame:
    """Observed and fitted shares, a row per survey and class."""
    draws, predictions = fit.posterior, mixture.predictions
    stoppers = np.zeros((len(predictions), HIGHEST_TOP + 1))
    for rows in draws.blocks():
        for k in draws.targets:
            share = draws.of("q_ps", rows) * draws.of(f"q{k}", rows) if k else draws.of("q0", rows)
            stoppers[rows, k] = share.mean(axis=(1, 2), dtype=float)
    lows = [p.lows for p in predictions]
    stopping = np.concatenate(list(map(np.add.reduceat, stoppers, lows)))
    shares = np.concatenate([p.shares for p in predictions])
    low, high = np.concatenate([p.band for p in predictions], axis=1)
    columns = {
        "survey": np.repeat(np.array(fit.histograms.surveys, object), list(map(len, lows))),
        "parity": [label for p in predictions for label in _labels(p.lows.tolist())],
        "women": np.concatenate([p.women for p in predictions]),
        "observed": np.concatenate([p.women / p.women.sum() for p in predictions]),
        MIXTURE: shares,
        "mixture_lo": low,
        "mixture_hi": high,
        "independent": np.maximum(shares - stopping, 0),
        PURE: np.concatenate([p.shares for p in pure.predictions]),
    }
    return pd.DataFrame(columns)


def deviations_table(fitted: pd.DataFrame, models: Mapping[str, GoodnessOfFit]) -> pd.DataFrame:
    """Predicted less observed shares by class, over all surveys and over those where a model is rejected."""
    parts = []
    low = fitted["parity"].str.extract(r"(\d+)")[0].astype(int)
    for model, result in models.items():
        table = fitted.assign(low=low, gap=fitted[model] - fitted["observed"])
        table["size"] = table["gap"].abs()
        rejected = table[table["survey"].isin(result.table["survey"][result.table["rejected"]])]
        for samples, rows in (("all", table), ("rejected", rejected)):
            deviations = rows.groupby(["low", "parity"]).agg(
                surveys=("gap", "size"),
                mean_deviation=("gap", "mean"),
                mean_absolute=("size", "mean"),
                largest_absolute=("size", "max"),
            )
            if len(deviations):
                parts.append(deviations.reset_index().assign(model=model, samples=samples))
    return pd.concat(parts, ignore_index=True)[["model", "samples", "parity", *deviations.columns]]


def comparison_table(mixture: GoodnessOfFit, pure: GoodnessOfFit) -> pd.DataFrame:
    """The two models' cross-validation side by side. A positive difference favours the mixture."""
    table = crossvalidation.difference(mixture.crossvalidation, pure.crossvalidation)
    for model, result in ((MIXTURE, mixture), (PURE, pure)):
        table["reliable"] &= result.table["status"] == "ok"
        for name in ("elpd", "p_loo", "pareto_k"):
            table[f"{name}_{model}"] = result.crossvalidation.table[name]
    return table


def _normalised(shares: Float[np.ndarray, "*draw class"]) -> Float[np.ndarray, "*draw class"]:
    positive = np.maximum(shares, _SMALLEST_PROBABILITY, dtype=float)
    return positive / positive.sum(axis=-1, keepdims=True)


def _labels(lows: list[int]) -> list[str]:
    highs = [*(after - 1 for after in lows[1:]), None]
    return [str(ParityClass(low, high)) for low, high in zip(lows, highs, strict=True)]
