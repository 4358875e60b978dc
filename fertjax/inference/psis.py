"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many vectors of weights at once."""

from math import ceil, log10, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray, assigned, is_numpy, namespace, places_of_largest

Tails = Float[AnyArray, "row tail"]
PerRow = Float[AnyArray, " row"]

FEWEST_DRAWS = 25
PRIOR_K, PRIOR_WEIGHT = 0.5, 10
BLOCK_ROWS = 32
NEGLIGIBLE = 1e-30
"""With the largest weight at 1, a tail that starts below this has a handful of draws and no shape."""


class Smoothed(NamedTuple):
    weights: Float[AnyArray, "*row draw"]
    """Each row sums to one."""
    k: Float[AnyArray, "*row"]
    """The shape of the weights' tail: -inf where it is flat, and inf where the weights are useless."""
    ess: Float[AnyArray, "*row"]
    """The effective number of draws, if the draws themselves are independent."""


def most_k(draws: int) -> float:
    """The largest `k` at which estimates from this many draws are reliable."""
    return min(1 - 1 / log10(draws), 0.7)


def smooth(log_weights: Float[AnyArray, "*row draw"]) -> Smoothed:
    """Normalised weights, each row's largest replaced by quantiles of a generalised Pareto fitted to them.

    Float32 stays float32. A row with a NaN, or with no finite largest value, gets equal weights,
    an infinite `k` and an `ess` of zero.
    """
    *shape, draws = log_weights.shape
    if draws < FEWEST_DRAWS:
        raise ValueError(f"smoothing needs at least {FEWEST_DRAWS} draws, not {draws}")
    xp, logs = namespace(log_weights), log_weights.reshape(-1, draws)
    largest = logs.max(axis=1, keepdims=True)
    usable, rows = xp.isfinite(largest[:, 0]), np.arange(len(logs))[:, None]
    with np.errstate(all="ignore"):
        weights = xp.where(usable[:, None], xp.exp(logs - largest), 1)
        size = ceil(min(draws / 5, 3 * sqrt(draws)))
        places = places_of_largest(weights, size + 1)
        top = weights[rows, places]
        cutoff, tail = top[:, :1], top[:, 1:]
        k, scale = _fit_pareto(tail - cutoff)
        k = xp.where(tail[:, -1] == cutoff[:, 0], -np.inf, k)
        k = xp.where(xp.isnan(k) | ~usable | (cutoff[:, 0] < NEGLIGIBLE), np.inf, k)
        survival = np.log1p(-(np.arange(size) + 0.5) / size).astype(weights.dtype)
        fitted = cutoff + (scale / k)[:, None] * xp.expm1(-k[:, None] * survival)
        fitted = xp.where(xp.isfinite(k[:, None]) & xp.isfinite(fitted), xp.minimum(fitted, 1), tail)
    weights = assigned(weights, (rows, places[:, 1:]), fitted)
    weights /= weights.sum(axis=1, keepdims=True)
    ess = xp.where(usable, 1 / xp.vecdot(weights, weights), 0)
    return Smoothed(weights.reshape(*shape, draws), k.reshape(shape), ess.reshape(shape))


def _fit_pareto(excess: Tails) -> tuple[PerRow, PerRow]:
    """The shape and scale of sorted rows, by Zhang and Stephens's (2009) average over a grid."""
    xp, size = namespace(excess), excess.shape[1]
    points = 30 + int(sqrt(size))
    quartile = excess[:, int(size / 4 + 0.5) - 1]
    # A chain that repeats its draws can tie a quarter of the tail with the cutoff.
    quartile = xp.where(quartile > 0, quartile, excess.mean(axis=1) / 4)
    spacing = (1 - np.sqrt(points / (np.arange(points) + 0.5))).astype(excess.dtype)
    grid = 1 / excess[:, -1] + spacing[:, None] / (3 * quartile)
    blocks = [slice(start, start + BLOCK_ROWS) for start in range(0, len(excess), BLOCK_ROWS)]
    shapes = xp.hstack([_shapes(grid[:, rows], excess[rows]) for rows in blocks])
    profile = size * (xp.log(-grid / shapes) - shapes - 1)
    profile = xp.where(xp.isfinite(profile), profile, -np.inf)
    posterior = xp.exp(profile - profile.max(axis=0))
    b = (grid * posterior).sum(axis=0) / posterior.sum(axis=0)
    k = _shapes(b, excess)
    return (size * k + PRIOR_WEIGHT * PRIOR_K) / (size + PRIOR_WEIGHT), -k / b


def _shapes(b: Float[AnyArray, "*grid row"], excess: Tails) -> Float[AnyArray, "*grid row"]:
    """The mean of `log(1 - b * excess)`. One logarithm serves a pair, of a small excess and a large one."""
    xp, size, b = namespace(excess), excess.shape[1], b[..., None]
    even = xp.hstack([xp.zeros_like(excess[:, : size % 2]), excess])
    small, large = xp.split(even, 2, axis=1)
    # (1 - b * small) * (1 - b * large), less 1.
    logs = _log1p(b * (b * (small * large) - (small + large)))
    # Unlike a matrix product, `vecdot` rounds a row in the same way whatever rows come with it.
    return xp.vecdot(logs, np.full(logs.shape[-1], 1 / size, excess.dtype))


def _log1p(x: AnyArray) -> AnyArray:
    """NumPy vectorises `log` on more processors than `log1p`. The second term restores the lost digits."""
    if not is_numpy(x):
        return namespace(x).log1p(x)
    rounded = 1 + x
    return np.log(rounded) + (x - (rounded - 1)) / rounded
