"""Many priors over the one that was sampled, at weighted points, by the samplers' own `Model`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.inference.arrays import AnyArray, assigned, namespace
from fertjax.inference.chains import take
from fertjax.inference.lockstep import shared
from fertjax.inference.target import Quantities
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


@dataclass(frozen=True)
class AsPoints:
    """Draws, equally weighted, and padded to `size` like proposals, so that one program takes both."""

    size: int

    def __call__(
        self, draws: Float[AnyArray, "*survey quantity chain draw"]
    ) -> Float[AnyArray, "*survey quantity+1 point"]:
        *surveys, quantities, chains, length = draws.shape
        points = namespace(draws).zeros((*surveys, quantities + 1, self.size), np.float32)
        flat = draws.reshape(*surveys, quantities, -1).astype(np.float32)
        return assigned(points, np.s_[..., :-1, : chains * length], flat)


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
        everywhere = jnp.hstack([values, points.modes.T.astype(values.dtype)])
        ratios = self._built_in(everywhere, points)
        if any(model.prior_functions for model in self.models):
            ratios += self._of_users(everywhere, points.kinds)
        ratios -= jnp.nan_to_num(ratios[:, best, None], posinf=0, neginf=0)
        # The sampled prior's ratio is zero even at a point where its density overflows.
        ratios = jnp.where(np.arange(SLOTS)[:, None] == 0, 0, ratios).astype(jnp.float32)
        return Ratios(values, log_weights, *jnp.split(ratios, [self.draws], axis=1))

    def _built_in(self, values: Quantities, points: Points) -> Float[Array, "slot point"]:
        """Float64 is slow, so only the family's parameters have it, whose priors can be very firm.

        The coefficients are subtracted first, so what two priors share costs no digits.
        """
        model = self.models[0]

        @no_inline
        @partial(jax.vmap, in_axes=1)
        def parameters_at(point: Float[Array, " quantity"]) -> Parameters:
            family = model.parameters_from(point.astype(float)).family
            return model.parameters_from(point)._replace(family=family)

        parameters = parameters_at(values)
        priors = jax.tree.map(lambda numbers: numbers.astype(values.dtype), points.priors)
        changes = jax.tree.map(lambda numbers: numbers - numbers[0], points.priors)
        ratios = jax.vmap(jax.vmap(model.linear_log_prior, (0, None)), (None, 0))(parameters, changes)

        @no_inline
        def of_split(slot: Any) -> Float[Array, " point"]:
            return jax.vmap(model.log_prior_of_split, (0, None))(parameters, take(priors, slot))

        def add_split(slot: Int[Array, ""], ratios: Array) -> Array:
            differs = _has_other_split(points.priors, slot)
            change = jax.lax.cond(
                shared(differs.astype(jnp.int32)) > 0,
                lambda: jnp.where(differs, of_split(slot) - sampled, 0),
                lambda: jnp.zeros_like(sampled),
            )
            return ratios.at[slot].add(change)

        sampled = of_split(0)
        return jax.lax.fori_loop(1, shared(points.filled), add_split, ratios)

    def _of_users(self, values: Quantities, kinds: Int[Array, " slot"]) -> Float[Array, "slot point"]:
        """In float64, since a function may have a large constant."""
        parameters = jax.vmap(self.models[0].parameters_from, in_axes=1)(values.astype(float))
        each = jnp.stack([jax.vmap(model.users_log_prior)(parameters) for model in self.models])
        return each[kinds] - each[kinds[0]]


def _has_other_split(priors: Coefficients, slot: Int[Array, ""]) -> Bool[Array, ""]:
    """Whether its prior for the split among targets differs from that in the first slot."""
    of_split = priors.concentration, priors.baseline_weights, priors.inverse_scale
    return jnp.stack([(numbers[slot] != numbers[0]).any() for numbers in of_split]).any()
