"""The scales on which parameters are pooled, and one survey's likelihood on them.

A survey's *effects* are log(q0 / rest), log(q_ps / rest), the logarithm of each of the family's
parameters, and orthonormal contrasts of the log split among targets, which favour no target.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.inference.custom.constraints import helmert_contrasts
from fertjax.inference.target import Points, Quantities, Scalar, SearchPlan, Vector
from fertjax.mixture.coordinates import Positive
from fertjax.mixture.model import Model, Parameters, Survey
from fertjax.mixture.priors import Coefficients

SPLIT = "targets"
SHARES = ("q0", "q_ps")


@dataclass(frozen=True)
class Links:
    """The order of the effects: those of the `pooled` blocks come first. `posterior.nc` stores the fields."""

    family: tuple[str, ...]
    targets: tuple[int, ...]
    pooled: tuple[str, ...]

    @property
    def stops(self) -> tuple[int, ...]:
        return tuple(k for k in self.targets if k)

    @property
    def blocks(self) -> tuple[str, ...]:
        """All that could be pooled."""
        shares = compress(SHARES, (0 in self.targets, len(self.stops) > 0))
        return (*shares, *self.family, SPLIT) if len(self.stops) > 1 else (*shares, *self.family)

    @property
    def effect_blocks(self) -> tuple[str, ...]:
        """The block of each effect."""
        order = (*self.pooled, *(block for block in self.blocks if block not in self.pooled))
        return tuple(block for block in order for _ in range(len(self.stops) - 1 if block == SPLIT else 1))

    @property
    def block_of(self) -> Int[np.ndarray, " pooled"]:
        """For each pooled effect, the place of its block in `pooled`."""
        return np.array([self.pooled.index(block) for block in self.effect_blocks if block in self.pooled])

    @property
    def contrasts(self) -> Float[np.ndarray, "target contrast"]:
        return helmert_contrasts(len(self.stops))

    @property
    def reported(self) -> tuple[tuple[str, ...], Float[np.ndarray, "parameter effect"]]:
        """The reported names, and the matrix that turns contrasts into centred log shares for them."""
        effect_blocks = np.array(self.effect_blocks[: len(self.block_of)])
        identity = np.eye(len(effect_blocks))
        rows: dict[str, np.ndarray] = {}
        for block in self.pooled:
            picks = identity[effect_blocks == block]
            if block == SPLIT:
                rows |= {f"q{k}": row for k, row in zip(self.stops, self.contrasts @ picks, strict=True)}
            else:
                rows[block] = picks[0]
        return tuple(rows), np.array(list(rows.values()))

    def logs(self, effects: Any, xp: Any = np) -> dict[str, Any]:
        """The logarithms of the two odds, of the family's parameters and of the split, in NumPy or JAX."""
        logs = {block: effects[d] for d, block in enumerate(self.effect_blocks) if block != SPLIT}
        if SPLIT in self.blocks:
            first = self.effect_blocks.index(SPLIT)
            rows = self.contrasts.tolist()
            centred = [sum(c * effects[first + d] for d, c in enumerate(row) if c) for row in rows]
            total = xp.log(reduce(xp.add, map(xp.exp, centred)))
            logs |= {f"q{k}": value - total for k, value in zip(self.stops, centred, strict=True)}
        return logs

    def model_logs(self, effects: Any, xp: Any) -> tuple[list[Any], list[Any]]:
        """The logarithms of the odds at each target, and of the family's parameters."""
        logs = self.logs(effects, xp)
        odds = [logs["q_ps"] + logs.get(f"q{k}", 0) if k else logs["q0"] for k in self.targets]
        return odds, [logs[name] for name in self.family]

    def named(self, effects: Float[np.ndarray, "effect ..."]) -> dict[str, np.ndarray]:
        """The paper's parameters."""
        values = {name: np.exp(log) for name, log in self.logs(effects).items()}
        total_odds = 1 + sum(values.get(name, 0) for name in SHARES)
        return {name: value / total_odds if name in SHARES else value for name, value in values.items()}

    def effects(self, named: Mapping[str, np.ndarray]) -> Float[np.ndarray, "effect ..."]:
        """The inverse of `named`."""
        rest = 1 - sum(named.get(name, 0) for name in SHARES)
        logs = {name: np.log(value / rest if name in SHARES else value) for name, value in named.items()}
        by_block = {name: [log] for name, log in logs.items()}
        if SPLIT in self.blocks:
            log_split = [logs[f"q{k}"] for k in self.stops]
            by_block[SPLIT] = list(np.tensordot(self.contrasts.T, log_split, axes=1))
        return np.array([effect for block in dict.fromkeys(self.effect_blocks) for effect in by_block[block]])

    def vector(self, by_block: Mapping[str, Any]) -> Float[np.ndarray, "effect ..."]:
        """A value for each effect, from one for each block."""
        return np.array([by_block[block] for block in self.effect_blocks if block in by_block], dtype=float)


@dataclass(frozen=True)
class LogLikelihood:
    """One survey's log likelihood in its effects, plus the log prior of those that are not pooled."""

    model: Model
    links: Links

    def __call__(self, effects: Vector, survey: Survey) -> Scalar:
        odds, family = self.links.model_logs(effects, jnp)
        parameters = Parameters(list(map(_positive, odds)), list(map(_positive, family)))
        total = self.model.log_likelihood(parameters, survey)
        if self.links.pooled != self.links.blocks:
            total += self._unpooled_log_prior(parameters, survey.prior)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def _unpooled_log_prior(self, parameters: Parameters, prior: Coefficients) -> Scalar:
        """From the model's log odds to the effects the Jacobian is constant, so its density serves."""
        pooled = self.links.pooled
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


class Anchored(NamedTuple):
    """A survey with a loose normal prior, which gives it a mode to start from."""

    survey: Survey
    mean: Vector
    sd: Vector


@dataclass(frozen=True)
class AnchoredPosterior:
    """The posterior of an anchored survey, in distances from the anchor."""

    loglik: LogLikelihood

    @property
    def portable(self) -> bool:
        return self.loglik.model.portable

    @property
    def search(self) -> SearchPlan:
        return SearchPlan(len(self.loglik.links.effect_blocks))

    @property
    def names(self) -> tuple[str, ...]:
        return self.loglik.links.effect_blocks

    def evaluate(self, points: Points, data: Anchored) -> tuple[Float[Array, " point"], Quantities]:
        effects = data.mean[:, None] + points
        anchor = sum((points / data.sd[:, None]) ** 2)
        return jax.vmap(self.loglik, (1, None))(effects, data.survey) - anchor / 2, effects


def _positive(log: Scalar) -> Positive:
    return Positive(jnp.exp(log), log)
