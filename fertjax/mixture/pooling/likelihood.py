"""One survey's log likelihood in its effects, with the derivatives that the pooled sampler needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Scalar, Vector
from fertjax.mixture.coordinates import Positive
from fertjax.mixture.families import Family
from fertjax.mixture.model import Model, Parameters, Survey
from fertjax.mixture.pooling.links import SHARES, SPLIT, Links
from fertjax.mixture.priors import Coefficients


@dataclass(frozen=True)
class LogLikelihood:
    """It includes the log prior of the effects that are not pooled."""

    model: Model
    links: Links

    def with_gradient(self, effects: Vector, survey: Survey) -> tuple[Scalar, list[Scalar]]:
        """The gradient is a list, so that under `vmap` each of its parts is vectorised over the surveys."""

        def of_women(effects: list[Scalar]) -> Scalar:
            return self._linearised.log_likelihood(self._parameters(effects), survey)

        value, gradient = jax.value_and_grad(of_women)(list(effects))
        if self.links.pooled != self.links.blocks:
            value += self._unpooled_log_prior(effects, survey.prior)
            of_prior = jax.jacfwd(self._unpooled_log_prior)(effects, survey.prior)
            gradient = list(map(jnp.add, gradient, of_prior))
        return value, gradient

    def with_information(
        self, effects: Vector, survey: Survey
    ) -> tuple[Scalar, Vector, Float[Array, "dim dim"]]:
        """With the Fisher information too, which unlike the Hessian is never indefinite."""

        def of_classes(effects: Vector) -> tuple[Array, Array]:
            logs, log_top = self.model.log_classes(self._parameters(effects), survey)
            stacked = jnp.stack([*logs, log_top])
            return stacked, stacked

        scores, logs = jax.jacfwd(of_classes, has_aux=True)(effects)
        women, scores = jnp.append(survey.counts, survey.in_top), jnp.nan_to_num(scores, posinf=0, neginf=0)
        is_class = jnp.append(~survey.joined & (np.arange(self.model.width) < survey.top), True)
        expected = jnp.where(is_class, women.sum() * jnp.exp(logs), 0)
        value, gradient = women @ jnp.where(women > 0, logs, 0), women @ scores
        information = scores.T @ (expected[:, None] * scores)
        if self.links.pooled != self.links.blocks:
            slope = jax.jacfwd(self._unpooled_log_prior)
            value += self._unpooled_log_prior(effects, survey.prior)
            gradient += slope(effects, survey.prior)
            information -= jax.jacfwd(slope)(effects, survey.prior)
        return value, gradient, information

    @property
    def _linearised(self) -> Model:
        return replace(self.model, family=_LinearisedFamily(**vars(self.model.family)))

    def _parameters(self, effects: Vector | list[Scalar]) -> Parameters:
        odds, family = self.links.model_logs(effects, jnp)
        return Parameters(*([Positive(jnp.exp(log), log) for log in logs] for logs in (odds, family)))

    def _unpooled_log_prior(self, effects: Vector, prior: Coefficients) -> Scalar:
        """From the model's log odds to the effects the Jacobian is constant, so its density serves."""
        pooled, parameters = self.links.pooled, self._parameters(effects)
        unpooled = np.array([name not in pooled for name in self.links.family])
        free_shares = not set(SHARES) & set(pooled)
        free_split = SPLIT not in pooled
        masked = prior._replace(
            positive=prior.positive * unpooled[:, None],
            shares=prior.shares * free_shares,
            concentration=prior.concentration * free_split,
            inverse_scale=prior.inverse_scale * free_split,
        )
        total = self.model.log_prior(parameters, masked)
        # Under a Dirichlet, one share has a beta density whatever the odds of the other.
        for place, name in enumerate(SHARES):
            if not free_shares and name in self.links.blocks and name not in pooled:
                share, alpha = self.model.named(parameters)[name], prior.shares[place]
                total += alpha * jnp.log(share) + (prior.shares.sum() - alpha) * jnp.log1p(-share)
        return total


class _LinearisedFamily(Family):
    """Has the same values and first derivatives, which come from a forward pass for each parameter.

    Reverse mode through a family's recurrence compiles slowly, and a user's loop may not allow it.
    """

    def log_masses(self, width: int, top: Scalar, values: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
        exact: Callable[..., Any] = super().log_masses
        fixed = jax.lax.stop_gradient(list(values))
        logs, linear = jax.linearize(lambda values: exact(width, top, values), fixed)
        for moved, change in enumerate(map(jnp.subtract, values, fixed)):
            slopes = linear([jnp.full_like(one, place == moved) for place, one in enumerate(fixed)])
            logs = jax.tree.map(lambda log, slope, by=change: log + jnp.nan_to_num(slope) * by, logs, slopes)
        return logs
