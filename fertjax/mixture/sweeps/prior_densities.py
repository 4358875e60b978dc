"""Many priors over the one that was sampled, at weighted points, by the samplers' own `Model.log_prior`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.inference.chains import take
from fertjax.inference.lockstep import shared
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.model import Model, Parameters
from fertjax.mixture.priors import Coefficients, Priors

SLOTS = 32
"""The priors that one call can take. The shape is fixed, so that a longer sweep compiles nothing."""
NEGLIGIBLE_LOG_WEIGHT = -25.0
"""A proposal this far below the best is dropped: its quantities may have overflowed in float32."""


class Points(NamedTuple):
    """What one call takes. The points were drawn under the prior in the first slot."""

    weighted: Float[Array, "quantity+1 point"]
    """The quantities, and then the log of each point's weight."""
    modes: Float[Array, "mode quantity"]
    priors: Coefficients
    kinds: Int[Array, " slot"]
    """Which of the user's functions each prior has, as an index of `PriorRatios.models`."""
    filled: Int[Array, ""]


class Ratios(NamedTuple):
    values: Float[Array, "quantity draw"]
    log_weights: Float[Array, " draw"]
    at_draws: Float[Array, "slot draw"]
    at_modes: Float[Array, "slot mode"]
    """Both are the log of each prior over the first, up to one constant."""


@dataclass(frozen=True)
class PriorRatios:
    """The program that evaluates the priors at the first `draws` of one posterior's points."""

    models: tuple[Model, ...]
    draws: int

    @classmethod
    def of(
        cls, model: Model, priors: Sequence[Priors], draws: int
    ) -> tuple["PriorRatios", Int[np.ndarray, " prior"]]:
        """The program for these priors, and each one's kind."""
        kinds: list[tuple[Callable[..., Any], ...]] = list(dict.fromkeys(prior.functions for prior in priors))
        # The histograms' width does not affect a prior, and each width would compile its own program.
        models = tuple(replace(Model(model.family, model.targets), prior_functions=one) for one in kinds)
        return cls(models, draws), np.array([kinds.index(prior.functions) for prior in priors], np.int32)

    def __call__(self, points: Points) -> Ratios:
        values, log_weights = points.weighted[:-1, : self.draws], points.weighted[-1, : self.draws]
        best = jnp.argmax(log_weights)
        counts = log_weights > log_weights[best] + NEGLIGIBLE_LOG_WEIGHT
        values, log_weights = (
            jnp.where(counts, values, values[:, best, None]),
            jnp.where(counts, log_weights, -jnp.inf),
        )
        everywhere = jnp.hstack([values, points.modes.T]).astype(float)
        parameters = no_inline(jax.vmap(self.models[0].parameters_from, in_axes=1))(everywhere)

        def log_prior(slot: Any) -> Float[Array, " point"]:
            branches = [partial(_log_prior, model) for model in self.models]
            return jax.lax.switch(points.kinds[slot], branches, parameters, take(points.priors, slot))

        def fill(slot: Int[Array, ""], ratios: Array) -> Array:
            ratio = no_inline(log_prior)(slot) - sampled
            # Near zero, float32 keeps its digits.
            ratio -= jnp.nan_to_num(ratio[best], posinf=0, neginf=0)
            return ratios.at[slot].set(ratio.astype(jnp.float32))

        sampled, ratios = no_inline(log_prior)(0), jnp.zeros((SLOTS, everywhere.shape[1]), jnp.float32)
        ratios = jax.lax.fori_loop(1, shared(points.filled), fill, ratios)
        return Ratios(values, log_weights, *jnp.split(ratios, [self.draws], axis=1))


def _log_prior(model: Model, parameters: Parameters, prior: Coefficients) -> Float[Array, " point"]:
    return jax.vmap(model.log_prior, (0, None))(parameters, prior)
