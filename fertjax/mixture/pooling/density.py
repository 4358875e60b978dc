"""The pooled posterior's log density, in the sampler's coordinates."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fertjax.inference.target import Scalar
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling.likelihood import LogLikelihood
from fertjax.mixture.pooling.problem import Problem, State
from fertjax.mixture.pooling.whitening import LogDensity, Position, Whitening, to_state


@dataclass(frozen=True)
class Density:
    """Positions are mapped to effects in float32. Terms are summed in float64."""

    loglik: LogLikelihood
    surveys: Any
    """In the precision that the likelihood needs."""
    problem: Problem
    whitening: Whitening

    @classmethod
    def of(cls, loglik: LogLikelihood, dtype: str, problem: Problem, whitening: Whitening) -> "Density":
        return cls(loglik, cast_floats(problem.surveys, dtype), *cast_floats((problem, whitening), "float32"))

    def state(self, position: Position) -> tuple[State, LogDensity]:
        """With the log prior density."""
        return to_state(self.problem, self.whitening, cast_floats(position, "float32"))

    def total(self, position: Position) -> Scalar:
        total = self._terms(position).total
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def of_groups(self, position: Position) -> Float[Array, " group"]:
        """The terms that depend on each group of the middle tier and on its surveys."""
        _, of_groups, of_surveys = self._terms(position).tiers
        return of_groups.at[self.problem.tiers[-2].group].add(of_surveys)

    def _terms(self, position: Position) -> LogDensity:
        state, prior = self.state(position)
        effects, present = jax.lax.stop_gradient(state.effects), self.problem.present
        of_surveys = no_inline(jax.vmap(self.loglik.with_gradient, in_axes=-1))
        values, gradients = of_surveys(effects.astype(self.surveys.counts.dtype), self.surveys)
        tangent = jnp.where(present, jnp.stack(gradients), 0) * (state.effects - effects)
        loglik = jnp.where(present, values.astype(float), 0) + tangent.sum(axis=0)
        return prior._replace(tiers=(*prior.tiers[:-1], prior.tiers[-1] + loglik))


def cast_floats(arrays: Any, dtype: str) -> Any:
    return jax.tree.map(lambda array: array.astype(dtype) if array.dtype.kind == "f" else array, arrays)
