"""The probability of each class of a histogram under each stored draw, for any family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.arrays import AnyArray
from fertjax.inference.hardware import Hardware
from fertjax.inference.pipeline import OneByOne, Pipeline
from fertjax.mixture.model import Model, Survey
from fertjax.mixture.priors import Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import SINGLE_PRECISION_WOMEN
from fertjax.runtime.cache import cache_folder

LogClasses = Float[AnyArray, "class draw"]
"""A row for the class that starts at each parity below the model's width, and a last for the open class."""


class Fitted(NamedTuple):
    """A survey and its draws. The survey's type of float is the one to compute in."""

    survey: Survey
    draws: Float[Array, "quantity chain draw"]

    @classmethod
    def of(cls, fit: Fit, model: Model, hardware: Hardware) -> "Fitted":
        """All the surveys of a fit, stacked."""
        if model.names != fit.posterior.names:
            raise ValueError(f"the fit has draws of {fit.posterior.names}, and the model needs {model.names}")
        # With x64 on, a family that works on NumPy arrays cannot stay in float32.
        double = model.family.log_tail is None or fit.histograms.n.max() > SINGLE_PRECISION_WOMEN
        dtype = np.float64 if double else np.float32
        surveys = jax.tree.map(
            lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, surveys_of(fit, model)
        )
        return cls._make((surveys, fit.posterior.values_for(hardware)))

    @property
    def flat_draws(self) -> Float[Array, "quantity draw"]:
        return self.draws.reshape(len(self.draws), -1).astype(self.survey.counts.dtype)


@dataclass(frozen=True)
class ClassLogs:
    """The program that gives one survey's `LogClasses`."""

    model: Model

    def __call__(self, fitted: Fitted) -> Float[Array, "class draw"]:
        def of_one(quantities: Float[Array, " quantity"]) -> list[Array]:
            logs, log_top = self.model.log_classes(self.model.parameters_from(quantities), fitted.survey)
            return [*logs, log_top]

        return jnp.stack(jax.vmap(of_one, in_axes=1)(fitted.flat_draws))


def surveys_of(fit: Fit, model: Model) -> Survey:
    """The fit's histograms as the model takes them. The prior is a placeholder: no prediction uses it."""
    prior = Priors.parse(None, model.family.parameters, model.targets).coefficients()
    return model.surveys(fit.histograms, prior)


def map_surveys(
    work: Callable[[LogClasses, Any], Any],
    more: Any,
    fit: Fit,
    model: Model,
    hardware: Hardware | None = None,
) -> Any:
    """The stacked results of `work` on each survey's log probabilities and its row of `more`."""
    cache = cache_folder("programs") if model.portable else None
    hardware = hardware or Hardware.choose()
    return Pipeline(ClassLogs(model), OneByOne(work), hardware, cache)(Fitted.of(fit, model, hardware), more)
