"""The probability of each class of a histogram under each stored draw, for any family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.chains import take
from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import Program
from fertjax.mixture.model import Model, Survey
from fertjax.mixture.priors import Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import SINGLE_PRECISION_WOMEN
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.threads import thread_pool

T = TypeVar("T")
LogClasses = Float[np.ndarray, "class draw"]
"""A row for the class that starts at each parity below the model's width, and a last for the open class."""


@dataclass(frozen=True)
class ClassLogs:
    """The program that gives one survey's `LogClasses`."""

    model: Model

    def __call__(self, survey: Survey, draws: Float[Array, "quantity draw"]) -> Float[Array, "class draw"]:
        def of_one(quantities: Float[Array, " quantity"]) -> list[Array]:
            logs, log_top = self.model.log_classes(self.model.parameters_from(quantities), survey)
            return [*logs, log_top]

        return jnp.stack(jax.vmap(of_one, in_axes=1)(draws))


def surveys_of(fit: Fit, model: Model) -> Survey:
    """The fit's histograms as the model takes them. The prior is a placeholder: no prediction uses it."""
    prior = Priors.parse(None, model.family.parameters, model.targets).coefficients()
    return model.surveys(fit.histograms, prior)


def map_surveys(
    work: Callable[[int, LogClasses], T], fit: Fit, model: Model, hardware: Hardware | None = None
) -> list[T]:
    """Call `work` with each survey's row and log probabilities, on all cores and a tile at a time."""
    if model.names != fit.posterior.names:
        raise ValueError(f"the fit has draws of {fit.posterior.names}, and the model needs {model.names}")
    hardware = hardware or Hardware.choose()
    surveys, draws = surveys_of(fit, model), fit.posterior.values
    draws = draws.reshape(*draws.shape[:2], -1)
    double = model.family.double or bool(fit.histograms.n.max() > SINGLE_PRECISION_WOMEN)
    program = Program(ClassLogs(model), hardware.devices[:1], hardware.sizes.tile, double)
    cache = cache_folder("programs") if model.portable else None
    log_classes = program.load(take((surveys, draws), slice(1)), cache)

    def of_tile(start: int) -> list[T]:
        logs = log_classes(*take((surveys, draws), slice(start, start + program.rows)))
        return [work(start + place, own) for place, own in enumerate(logs)]

    with thread_pool() as pool:
        return [one for tile in pool.map(of_tile, range(0, len(draws), program.rows)) for one in tile]
