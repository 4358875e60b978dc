"""Random-walk Metropolis of a fixed length, tuned in loops, and the tests of the R package coda.

A chain keeps a fixed number of evenly spaced draws, so a longer run takes no more memory.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from fertjax.inference.arrays import AnyArray, namespace, while_loop
from fertjax.inference.chains import generator, key_from
from fertjax.inference.diagnostics import PerSeries
from fertjax.inference.linalg import Matrix, cholesky_and_inverse
from fertjax.inference.lockstep import shared
from fertjax.inference.target import Count, Scalar, Target, Vector, logdensity, stored
from fertjax.inference.xla_hints import as_one_kernel, no_inline

Series = Float[AnyArray, "series draw"]

LOOP, KEPT = 1000, 2000
"""The steps of a tuning loop, and the draws that a chain keeps."""
ACCEPTANCE = 0.234
OLD_SHARE = 0.05
"""Of the last covariance in the next, lest a loop that hardly moved leave a singular one."""


class Length(NamedTuple):
    """`burn_in` and `steps` are multiples of `KEPT`."""

    loops: Any
    burn_in: Any
    steps: Any

    @property
    def total(self) -> Any:
        return self.loops * LOOP + self.burn_in + self.steps


class Start(NamedTuple):
    seed: UInt32[Array, ""]
    position: Vector
    covariance: Matrix
    length: Length


class Walk(NamedTuple):
    draws: Float[Array, "quantity draw"]
    acceptance: Scalar


class _Segment(NamedTuple):
    position: Vector
    trace: Float[Array, "slot dim"]
    accepted: Count


@dataclass(frozen=True)
class TunedWalk:
    """The program that runs one chain: its tuning loops, its burn-in and the steps that count.

    The chains of a tile must be equally long.
    """

    target: Target
    one_kernel: bool

    def __call__(self, data: Any, start: Start) -> Walk:
        key = key_from(start.seed)
        loops, burn_in, steps = map(shared, start.length)
        walk = as_one_kernel(self._walk) if self.one_kernel else self._walk

        def stage(index: Count, state: tuple[Matrix, Scalar, _Segment]) -> tuple[Matrix, Scalar, _Segment]:
            covariance, scale, before = state
            count = jnp.where(index < loops, LOOP, jnp.where(index == loops, burn_in, steps))
            root = scale * cholesky_and_inverse(covariance)[0]
            after = walk(data, jax.random.key_data(jax.random.fold_in(key, index)), root, count, before)
            centred = after.trace[:LOOP] - after.trace[:LOOP].mean(axis=0)
            seen = jnp.matmul(centred.T, centred) / (LOOP - 1)
            covariance = jnp.where(index < loops, OLD_SHARE * covariance + (1 - OLD_SHARE) * seen, covariance)
            scale *= jnp.where(index < loops, jnp.exp(2 * (after.accepted / LOOP - ACCEPTANCE)), 1)
            return covariance, scale, after

        dim, dtype = len(start.position), start.position.dtype
        first = _Segment(start.position, jnp.zeros((KEPT, dim), dtype), jnp.int32(0))
        state = (start.covariance, jnp.asarray(2.38 / dim**0.5, dtype), first)
        *_, last = jax.lax.fori_loop(jnp.int32(0), loops + 2, stage, state)
        return Walk(stored(self.target, last.trace.T[:, None], data)[:, 0], last.accepted / steps)

    def _walk(self, data: Any, seed: Array, root: Matrix, count: Count, before: _Segment) -> _Segment:
        from blackjax.mcmc import random_walk

        key, thin = jax.random.wrap_key_data(seed, impl=generator()), jnp.maximum(count // KEPT, 1)

        def density(position: Vector) -> Scalar:
            return no_inline(partial(logdensity, self.target))(position, data)

        def jump(key: Array, position: Vector) -> Vector:
            return (root * jax.random.normal(key, position.shape, jnp.float32)).sum(axis=1)

        def step(index: Count, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, trace, accepted = carry
            state, info = random_walk.build_additive_step()(
                jax.random.fold_in(key, index), state, density, jump
            )
            trace = jax.lax.dynamic_update_index_in_dim(trace, state.position, index // thin, 0)
            return state, trace, accepted + info.is_accepted

        carry = (random_walk.init(before.position, density), before.trace, jnp.int32(0))
        state, trace, accepted = jax.lax.fori_loop(jnp.int32(0), count, step, carry)
        return _Segment(state.position, trace, accepted)


def geweke(series: Series) -> PerSeries:
    """The z of the mean of the first tenth against that of the last half. NaN for a chain that is stuck."""
    first, last = series[:, : series.shape[1] // 10], series[:, series.shape[1] // 2 :]
    variance = spectrum_at_zero(first) / first.shape[1] + spectrum_at_zero(last) / last.shape[1]
    return (first.mean(axis=1) - last.mean(axis=1)) / variance**0.5


def effective_size(series: Series) -> PerSeries:
    return series.shape[1] * series.var(axis=1, ddof=1) / spectrum_at_zero(series)


class _Autoregression(NamedTuple):
    """A step of Levinson and Durbin's recursion, with the best spectrum among the lower orders."""

    order: Any
    weights: Float[AnyArray, "series lag"]
    """Zero at lag 0, and beyond the order."""
    variance: PerSeries
    least_aic: PerSeries
    spectrum: PerSeries


def spectrum_at_zero(series: Series) -> PerSeries:
    """That of the autoregression, fitted by Yule and Walker's equations, that has the least AIC."""
    xp, (count, length) = namespace(series), series.shape
    lags = np.arange(min(length - 2, int(10 * np.log10(length))) + 1)
    power = abs(xp.fft.rfft(series - series.mean(axis=1, keepdims=True), n=2 * length)) ** 2
    covariances = xp.fft.irfft(power)[:, : len(lags)] / length

    def next_order(last: _Autoregression) -> _Autoregression:
        order = last.order + 1
        mirrored = xp.maximum(order - lags, 0)
        explained = (last.weights * covariances[:, mirrored]).sum(axis=1)
        partial_r = ((covariances[:, order] - explained) / last.variance)[:, None]
        weights = xp.where(lags == order, partial_r, last.weights - partial_r * last.weights[:, mirrored])
        variance = last.variance * (1 - partial_r[:, 0] ** 2)
        spectrum = variance * length / (length - order - 1) / (1 - weights.sum(axis=1)) ** 2
        aic = length * xp.log(variance) + 2 * order
        best = xp.where(aic < last.least_aic, spectrum, last.spectrum)
        return _Autoregression(order, weights, variance, xp.fmin(aic, last.least_aic), best)

    with np.errstate(invalid="ignore", divide="ignore"):
        variance = covariances[:, 0]
        aic, spectrum = length * xp.log(variance), variance * length / (length - 1)
        first = _Autoregression(0, xp.zeros((count, len(lags))), variance, aic, spectrum)
        found = while_loop(lambda last: last.order < lags[-1], next_order, first, like=series)
    return xp.where(xp.ptp(series, axis=1) > 0, found.spectrum, np.nan)
