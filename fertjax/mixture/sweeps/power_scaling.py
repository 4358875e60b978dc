"""Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari 2024).

Raise the prior, or the likelihood, to a power near 1, and measure how fast a quantity's distribution
moves, by the cumulative Jensen-Shannon distance for each doubling of the power. They take a finite
difference. Its limit is a running sum over the sorted draws, which needs no weights.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from fertjax.inference.arrays import AnyArray, namespace, sorting_order
from fertjax.inference.pipeline import OneByOne, Pipeline
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.draws import Draws, Layout
from fertjax.mixture.model import Model
from fertjax.mixture.predictions import Fitted
from fertjax.mixture.priors import FLAT, Coefficients
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.runtime.cache import cache_folder

THRESHOLD = 0.05
CONFLICT, WEAK, ROBUST = "prior and data conflict", "prior rules", "robust"

_tables: WeakKeyDictionary[Draws, pd.DataFrame] = WeakKeyDictionary()
"""The table depends on the fit alone, so a further sweep from it need not make it again."""


@dataclass(frozen=True)
class LogDensities:
    """The program that gives the log prior, as the SPEC states it, and the log likelihood at every draw."""

    model: Model

    def __call__(self, inputs: tuple[Fitted, Coefficients]) -> Float[Array, "2 draw"]:
        (fitted, prior), model = inputs, self.model
        parameters_of = no_inline(jax.vmap(model.parameters_from, in_axes=1))
        log_likelihood = jax.vmap(model.log_likelihood, (0, None))(
            parameters_of(fitted.flat_draws), fitted.survey
        )
        precise, flat_model = (
            parameters_of(fitted.flat_draws.astype(float)),
            Model(model.family, model.targets),
        )
        log_prior = jax.vmap(model.log_prior, (0, None))(precise, prior)
        log_jacobian = jax.vmap(flat_model.log_prior, (0, None))(precise, _jacobian(prior))
        return jnp.stack([log_prior - log_jacobian, log_likelihood])


@dataclass(frozen=True)
class Sensitivities:
    layout: Layout
    names: tuple[str, ...]

    def __call__(
        self, log_densities: Float[AnyArray, "2 draw"], draws: Float[AnyArray, "quantity chain draw"]
    ) -> Float[AnyArray, "name 2"]:
        values = namespace(draws).stack([self.layout.quantity(draws, name).ravel() for name in self.names])
        return sensitivities(values, log_densities).T


def power_scaling(fit: Fit, settings: Settings) -> pd.DataFrame:
    """A row per survey and free quantity, with its sensitivity to the prior and to the likelihood."""
    if fit.posterior not in _tables:
        _tables[fit.posterior] = _table(fit, settings)
    return _tables[fit.posterior].copy()


def _table(fit: Fit, settings: Settings) -> pd.DataFrame:
    model, draws, count = settings.model(fit.histograms), fit.posterior, len(fit.histograms)
    names = (*model.names, "mean_stoppers") if len(model.targets) > 1 else model.names
    cache = cache_folder("programs") if model.portable else None
    pipeline = Pipeline(
        LogDensities(model), OneByOne(Sensitivities(draws.layout, names)), settings.hardware, cache
    )
    priors = jax.tree.map(lambda x: np.broadcast_to(x, (count, *x.shape)), settings.priors.coefficients())
    fitted = Fitted.of(fit, model, settings.hardware)
    to_prior, to_data = np.concatenate(pipeline((fitted, priors), fitted.draws)).T
    kinds = [np.isnan(to_prior + to_data), to_prior < THRESHOLD, to_data < THRESHOLD]
    columns = {
        "survey": np.repeat(fit.histograms.surveys, len(names)),
        "parameter": np.tile(names, count),
        "prior_sensitivity": to_prior,
        "likelihood_sensitivity": to_data,
        "verdict": np.select(kinds, ["", ROBUST, WEAK], CONFLICT),
    }
    return pd.DataFrame(columns)


def sensitivities(
    values: Float[AnyArray, "quantity draw"], log_densities: Float[AnyArray, "part draw"]
) -> Float[AnyArray, "part quantity"]:
    """The larger of the distances between distribution functions and between survival functions."""
    xp, size, order = namespace(values), values.shape[1], sorting_order(values)
    below = np.arange(1, size) / size
    widths = xp.diff(values.take(order + size * np.arange(len(values))[:, None])).astype(float)
    centred = (log_densities - log_densities.mean(axis=1, keepdims=True)) / size
    moved = centred.take(order[:, :-1], axis=1).cumsum(axis=2) ** 2 * widths
    sides = np.stack([below, 1 - below], axis=1)
    return xp.sqrt(np.log(2) / 8 * (moved @ (1 / sides) / (widths @ sides)).max(axis=2))


def _jacobian(prior: Coefficients) -> Coefficients:
    """`Model.log_prior` is of logarithms. Subtracting this prior leaves the density that the SPEC states."""
    return prior._replace(
        positive=jnp.broadcast_to(jnp.array(FLAT), prior.positive.shape),
        shares=jnp.ones(3),
        concentration=(prior.concentration > 0).astype(float),
        inverse_scale=0 * prior.inverse_scale,
    )
