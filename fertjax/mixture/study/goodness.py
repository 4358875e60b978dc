"""How well a model fits each histogram: the paper's test, a predictive check and cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.histograms import CLOSED, Histograms, ParityClass
from fertjax.inference import arrays
from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.chains import take
from fertjax.inference.chisquare import PerClass, bootstrap_tests
from fertjax.inference.multinomial import multinomial
from fertjax.mixture.batches import seeds_of
from fertjax.mixture.draws import INTERVAL
from fertjax.mixture.predictions import LogClasses, map_surveys, surveys_of
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import crossvalidation
from fertjax.mixture.study.crossvalidation import CrossValidation, LeaveOneOut, LeftOutClasses
from fertjax.runtime.threads import thread_pool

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


class Observed(NamedTuple):
    """What `Check` takes of a survey. The classes of the test are padded to a fixed number."""

    women: Float[AnyArray, " class"]
    test_class: Int[AnyArray, " model_class"]
    """The class of the test that each row of `LogClasses` adds to, or -1."""
    by_model_class: Float[AnyArray, " model_class"]
    seed: Int[AnyArray, ""]


class Predicted(NamedTuple):
    """As the last fields of `Prediction`, padded."""

    shares: Float[AnyArray, " class"]
    band: Float[AnyArray, "2 class"]
    ppc_p: Float[AnyArray, ""]


@dataclass(frozen=True)
class Check:
    """All that needs a survey's draws, in NumPy or as a program."""

    def __call__(self, logs: LogClasses, observed: Observed) -> tuple[Predicted, LeftOutClasses]:
        xp, places = namespace(logs), observed.test_class
        probabilities = xp.where(places[:, None] >= 0, xp.exp(logs), 0)
        by_class = (places == np.arange(HIGHEST_TOP + 1)[:, None]).astype(logs.dtype) @ probabilities
        return predict(observed.women, by_class, observed.seed), LeaveOneOut()(logs, observed.by_model_class)


class GoodnessOfFit(NamedTuple):
    """Of one model. `table` has its rows of goodness.csv."""

    table: pd.DataFrame
    predictions: Sequence[Prediction]
    crossvalidation: CrossValidation


def assess(models: Sequence[tuple[Fit, Settings]], pool_tail: bool = True) -> list[GoodnessOfFit]:
    """Return each model's tests, predictions and cross-validation.

    Without `pool_tail` the test is the paper's. The host bootstraps one model's tests while the device
    predicts from the next.
    """
    with thread_pool(1) as pool:
        pending = [
            pool.submit(_tested, fit, settings, *_predicted(fit, settings), pool_tail)
            for fit, settings in models
        ]
        return [one.result() for one in pending]


def _predicted(fit: Fit, settings: Settings) -> tuple[list[Prediction], CrossValidation]:
    """All that needs the draws."""
    histograms = fit.histograms
    model = settings.model(histograms)
    seeds = seeds_of(histograms.surveys, settings.seed).tolist()
    surveys, women = surveys_of(fit, model), crossvalidation.women_by_class(fit, model)

    lows = [class_lower_bounds(histograms, row) for row in range(len(histograms))]
    observed = Observed(
        np.zeros((len(lows), HIGHEST_TOP + 1)), np.full(women.shape, -1), women, np.array(seeds)
    )
    for row, own in enumerate(lows):
        observed.women[row, : len(own)] = np.add.reduceat(
            np.pad(histograms.counts[row], (0, HIGHEST_TOP)), own
        )
        classes = np.append(np.flatnonzero(~surveys.joined[row, : int(surveys.top[row])]), -1)
        observed.test_class[row, classes] = np.minimum(np.arange(len(classes)), len(own) - 1)
    predicted, left_out = map_surveys(Check(), observed, fit, model, settings.hardware)
    predictions = []
    for row, own in enumerate(lows):
        (mean, band, ppc_p), used = take(predicted, row), slice(len(own))
        predictions.append(
            Prediction(own, observed.women[row, used], mean[used], band[:, used], float(ppc_p))
        )
    return predictions, crossvalidation.sum_over_classes(fit, women, left_out)


def _tested(
    fit: Fit, settings: Settings, predictions: list[Prediction], scores: CrossValidation, pool_tail: bool
) -> GoodnessOfFit:
    histograms = fit.histograms
    least = LEAST_EXPECTED if pool_tail else 0
    counts, shares = zip(*(pool_top_classes(p.women, p.shares, least) for p in predictions), strict=True)
    tests = bootstrap_tests(counts, shares, seeds_of(histograms.surveys, settings.seed).tolist())
    table = pd.DataFrame(
        {
            "survey": histograms.surveys,
            "model": MIXTURE if settings.targets else PURE,
            **tests._asdict(),
            "classes": [len(classes) for classes in counts],
            "largest_deviation": [np.abs(p.shares - p.women / p.women.sum()).max() for p in predictions],
            "ppc_p": [p.ppc_p for p in predictions],
            "status": fit.diagnostics["status"],
        }
    )
    return GoodnessOfFit(table, predictions, scores)


def class_lower_bounds(histograms: Histograms, row: int) -> Int[np.ndarray, " class"]:
    """The lowest parity of each class, up to the survey's open class or to the paper's 20+."""
    top = HIGHEST_TOP if histograms.top[row] == CLOSED else min(histograms.top[row], HIGHEST_TOP)
    return np.flatnonzero(~np.pad(histograms.joined[row], (0, HIGHEST_TOP))[: top + 1])


def predict(
    women: Float[AnyArray, " class"], probabilities: Float[AnyArray, "class draw"], seed: AnyArray
) -> Predicted:
    """The posterior predictive check, by Freeman and Tukey's discrepancy, which tolerates sparse classes."""
    xp = namespace(probabilities)
    # A draw whose shares of stoppers round to 1 in float32 has no probabilities.
    is_usable = xp.isfinite(probabilities.sum(axis=0))
    mean = _normalised(xp.where(is_usable, probabilities, 0).sum(axis=1))
    ranks = (np.linspace(0, 1, PREDICTIVE_DRAWS) * (is_usable.sum() - 1)).astype(int)
    thinned = _normalised(probabilities.T[is_usable.cumsum().searchsorted(ranks + 1)])
    size = xp.maximum(xp.round(women.sum()), 1)
    replicated = multinomial(seed, size, thinned) / size
    observed, simulated = (
        ((xp.sqrt(shares) - xp.sqrt(thinned)) ** 2).sum(axis=1)
        for shares in (women / women.sum(), replicated)
    )
    band = arrays.sort(replicated.T).T[np.array([round(p * (PREDICTIVE_DRAWS - 1)) for p in INTERVAL])]
    return Predicted(mean, band, (simulated >= observed).mean(dtype=float))


def pool_top_classes(women: PerClass, shares: PerClass, least: float) -> tuple[PerClass, PerClass]:
    """The women and shares once the open class expects `least` women: emptier ones would blunt the test."""
    in_tail = np.cumsum(shares[::-1])[::-1] * women.sum()
    starts = np.arange(max((in_tail >= least).sum(), 1))
    return np.add.reduceat(women, starts), np.minimum(np.add.reduceat(shares, starts), 1)


def fitted_table(fit: Fit, mixture: GoodnessOfFit, pure: GoodnessOfFit) -> pd.DataFrame:
    """Observed and fitted shares, a row per survey and class."""
    draws, predictions = fit.posterior, mixture.predictions
    stoppers = np.zeros((len(predictions), HIGHEST_TOP + 1))
    for k in draws.targets:
        stoppers[:, k] = draws.chain_means[f"stop at {k}"].mean(axis=1)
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


def _normalised(shares: Float[AnyArray, "*draw class"]) -> Float[AnyArray, "*draw class"]:
    positive = namespace(shares).maximum(shares.astype(float), _SMALLEST_PROBABILITY)
    return positive / positive.sum(axis=-1, keepdims=True)


def _labels(lows: list[int]) -> list[str]:
    highs = [*(after - 1 for after in lows[1:]), None]
    return [str(ParityClass(low, high)) for low, high in zip(lows, highs, strict=True)]
