"""The metric of NUTS: a scale for each coordinate, and further scales along a few directions.

It is the one that brings draws and gradients closest to those of a standard normal (Seyboldt et al. 2026).
Gradients tell the scales from far fewer draws than a covariance needs. A step costs time in proportion to
the coordinates, and not to their square.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
from blackjax.adaptation.metric_estimators import fisher_score_low_rank
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray

MOST_RANK, MOST_ENTRIES = 200, 150_000
"""Of the directions. More entries would not stay in a core's cache, and cost more than most gradients."""
ESTIMATION_DRAWS = 400
"""A window's draws are repeated or thinned to this many, so that one program takes every window."""
PRIOR_DRAWS = 10
"""The weight of the diagonal metric. With less, chance correlations pass for directions."""

Window = Float[np.ndarray, "chain draw dim"]
Coordinates = Float[AnyArray, " dim"]


class Metric(NamedTuple):
    """A move of `white` in the sampler's coordinates is one of `scale * stretched(white)` in the model's."""

    scale: Coordinates
    directions: Float[AnyArray, "rank dim"]
    stretch: Float[AnyArray, " rank"]

    @classmethod
    def diagonal(cls, scale: Float[np.ndarray, " dim"]) -> "Metric":
        rank = _rank(len(scale))
        return cls(scale, np.zeros((rank, len(scale))), np.ones(rank))

    def stretched(self, vector: Coordinates, power: int = 1) -> Coordinates:
        return vector + ((self.stretch**power - 1) * (self.directions @ vector)) @ self.directions


def _rank(dim: int) -> int:
    return min(dim, MOST_RANK, MOST_ENTRIES // dim)


def diagonal_from(positions: Window, gradients: Window, old: Metric) -> Metric:
    """A coordinate that did not move, or along which the density is straight, keeps its old scale."""
    with np.errstate(all="ignore"):
        scale = (positions.var(axis=1).mean(axis=0) / gradients.var(axis=1).mean(axis=0)) ** 0.25
    return Metric.diagonal(np.where(np.isfinite(scale) & (scale > 0), scale, old.scale))


def low_rank_estimator(dim: int) -> Callable[[Window, Window, Metric], Metric]:
    """Compile BlackJAX's estimator. It runs on the CPU, between the sampler's calls."""
    on_cpu = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
    with jax.enable_x64(True):
        example = jax.ShapeDtypeStruct((ESTIMATION_DRAWS, dim), float, sharding=on_cpu)
        estimate = partial(fisher_score_low_rank, max_rank=min(dim, ESTIMATION_DRAWS))
        compiled = jax.jit(estimate).lower(example, example, gamma=np.float64(1)).compile()

    def low_rank_from(positions: Window, gradients: Window, old: Metric) -> Metric:
        plain = diagonal_from(positions, gradients, old)
        scaled = _pooled(positions / plain.scale), _pooled(gradients * plain.scale)
        repeats = max(ESTIMATION_DRAWS / prod(positions.shape[:2]), 1)
        with jax.enable_x64(True):
            found = compiled(*scaled, gamma=np.float64(PRIOR_DRAWS * repeats))
        scale, directions, variances = map(np.asarray, found)
        # BlackJAX ranks the wide directions first, but the narrow ones limit the step size.
        kept = np.argsort(-np.abs(np.log(variances)))[: _rank(dim)]
        metric = Metric(scale * plain.scale, directions.T[kept], np.sqrt(variances[kept]))
        # In those units every scale is near 1, unless a coordinate told nothing.
        is_sound = all(np.isfinite(part).all() for part in metric) and np.abs(np.log(scale)).max() < 1
        return metric if is_sound else plain

    return low_rank_from


def _pooled(window: Window) -> Any:
    """About each chain's own mean, lest chains that are still apart widen the metric."""
    centred = (window - window.mean(axis=1, keepdims=True)).reshape(-1, window.shape[2])
    return centred[np.arange(ESTIMATION_DRAWS) * len(centred) // ESTIMATION_DRAWS]
