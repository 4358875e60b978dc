"""Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari 2024).

Raise the prior, or the likelihood, to a power near 1, and measure how fast a quantity's distribution
moves, by the cumulative Jensen-Shannon distance for each doubling of the power. They take a finite
difference. Its limit is a running sum over the sorted draws, which needs no weights.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.mixture.predictions import LogClasses, map_surveys
from fertjax.mixture.priors import FLAT, Coefficients
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.crossvalidation import women_by_class
from fertjax.mixture.sweeps.prior_densities import PriorDensities

THRESHOLD = 0.05
CONFLICT, WEAK, ROBUST = "prior and data conflict", "prior rules", "robust"


def power_scaling(fit: Fit, settings: Settings) -> pd.DataFrame:
    """A row per survey and free quantity, with its sensitivity to the prior and to the likelihood."""
    model, draws = settings.model(fit.histograms), fit.posterior
    prior = settings.priors.coefficients()
    prior_and_jacobian = [(prior, settings.priors.functions), (_jacobian(prior), ())]
    densities = PriorDensities(model, prior_and_jacobian, settings.hardware, draws.values[0, 0].size)
    names = [*model.names, "mean_stoppers"] if len(model.targets) > 1 else model.names
    women = women_by_class(fit, model)

    def of_survey(row: int, logs: LogClasses) -> Float[np.ndarray, "quantity 2"]:
        log_prior = np.subtract(*densities.at(np.arange(2), [draws.values[row]]))
        log_likelihood = np.einsum("c,cd->d", women[row][women[row] > 0], logs[women[row] > 0])
        values = np.stack([draws.of(name, slice(row, row + 1)).ravel() for name in names])
        return sensitivities(values, np.stack([log_prior, log_likelihood])).T

    to_prior, to_data = np.concatenate(map_surveys(of_survey, fit, model, settings.hardware)).T
    kinds = [np.isnan(to_prior + to_data), to_prior < THRESHOLD, to_data < THRESHOLD]
    columns = {
        "survey": np.repeat(fit.histograms.surveys, len(names)),
        "parameter": np.tile(names, len(women)),
        "prior_sensitivity": to_prior,
        "likelihood_sensitivity": to_data,
        "verdict": np.select(kinds, ["", ROBUST, WEAK], CONFLICT),
    }
    return pd.DataFrame(columns)


def sensitivities(
    values: Float[np.ndarray, "quantity draw"], log_densities: Float[np.ndarray, "part draw"]
) -> Float[np.ndarray, "part quantity"]:
    """The larger of the distances between distribution functions and between survival functions."""
    size, order = values.shape[1], np.argsort(values)
    below = np.arange(1, size) / size
    with np.errstate(invalid="ignore", divide="ignore"):
        widths = np.diff(np.take_along_axis(values, order, 1)).astype(float)
        centred = (log_densities - log_densities.mean(axis=1, keepdims=True)) / size
        moved = centred.take(order[:, :-1], axis=1).cumsum(axis=2) ** 2 * widths
        sides = np.stack([below, 1 - below], axis=1)
        return np.sqrt(np.log(2) / 8 * (moved @ (1 / sides) / (widths @ sides)).max(axis=2))


def _jacobian(prior: Coefficients) -> Coefficients:
    """`Model.log_prior` is of logarithms. Subtracting this prior leaves the density that the SPEC states."""
    return prior._replace(
        positive=np.broadcast_to(FLAT, prior.positive.shape),  # type: ignore[arg-type]
        shares=np.ones(3),  # type: ignore[arg-type]
        concentration=(prior.concentration > 0).astype(float),
        inverse_scale=0 * prior.inverse_scale,
    )
