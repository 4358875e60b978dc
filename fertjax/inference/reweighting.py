"""Estimates under many priors from the draws of a few, for one posterior's data.

The likelihood cancels from every weight. Runs under several priors are pooled as draws from the mixture
of their posteriors, which then also serves the priors that lie between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.psis import most_k, smooth
from fertjax.inference.rounds import LEAST_ESS, MARGIN

Weights = Float[np.ndarray, "prior draw"]
PerPrior = Float[np.ndarray, " prior"]

MOST_SKEW = 1.0
MOST_WIDENING = 1.05
REMOTE_SDS = 3.0
MOST_MODE_GAIN = 1.5
NEGLIGIBLE_SHARE = 1e-5
"""By Laplace's approximation, which can be a hundred times too low."""
BLOCK = 50
BISECTIONS = 40
CLOSE_ENOUGH = 1e-3


class Run(NamedTuple):
    """A converged run, with the worst diagnostics of its quantities."""

    draws: Float[np.ndarray, "quantity chain draw"]
    rhat: float
    ess_bulk: float
    ess_tail: float


class Reweighted(NamedTuple):
    """The effective sizes allow both for uneven weights and for the chains' autocorrelation."""

    weights: Weights
    k: PerPrior
    ess_bulk: PerPrior
    ess_tail: PerPrior

    @property
    def trusted(self) -> Bool[np.ndarray, " prior"]:
        """Which have an acceptable Pareto `k`, and as many effective draws as a fit must have."""
        enough = np.minimum(self.ess_bulk, self.ess_tail) >= LEAST_ESS * (1 + 10 * MARGIN)
        return enough & (self.k <= most_k(self.weights.shape[1]))

    def most_central(self, among: Int[np.ndarray, " some"]) -> int:
        """The prior whose posterior overlaps the others most, as far as these draws can tell."""
        roots = np.sqrt(self.weights[among])
        return int(among[(roots @ roots.sum(axis=0)).argmax()])

    def prior_that_widens(self, values: Float[np.ndarray, " draw"]) -> int | None:
        """The prior that most widens a skewed quantity, if any does.

        One run may never reach the end of a long thin tail, and `k` cannot judge draws that are not there.
        """
        scores = (values - values.mean()) / values.std()
        variances = self.weights @ scores**2 - (self.weights @ scores) ** 2
        is_risky = abs(np.mean(scores**3)) > MOST_SKEW and variances.max() > MOST_WIDENING**2
        return int(variances.argmax()) if is_risky else None


def reweight(runs: Sequence[Run], sampled: Float[np.ndarray, "run draw"], wanted: Weights) -> Reweighted:
    """Weights for each `wanted` prior. It and `sampled` hold log priors at the runs' concatenated draws."""
    with np.errstate(invalid="ignore"):
        ratios = wanted - log_mixture(sampled)
        weights, k, ess = smooth((ratios - ratios.max(axis=1, keepdims=True)).astype(np.float32))
    by_run = weights.reshape(len(weights), len(runs), -1)
    squares = np.einsum("prd,prd->pr", by_run, by_run)
    run_ess = np.array([(run.ess_bulk, run.ess_tail) for run in runs])
    autocorrelation_times = np.maximum(by_run.shape[2] / run_ess, 1)
    return Reweighted(weights, k, *np.where(ess > 0, 1 / (squares @ autocorrelation_times).T, 0))


def are_remote(
    modes: Float[np.ndarray, "mode quantity"], draws: Float[np.ndarray, "quantity chain draw"]
) -> Bool[np.ndarray, " mode"]:
    """Which modes lie so far out that few of the draws, or none, stand for them."""
    return (np.abs(modes - draws.mean(axis=(1, 2))) > REMOTE_SDS * draws.std(axis=(1, 2))).any(axis=1)


def raises_a_mode(log_ratios: Weights, shares: Float[np.ndarray, " mode"]) -> Bool[np.ndarray, " prior"]:
    """Which priors give one of these modes a much larger share. Neither `k` nor the ESS can see that.

    `log_ratios` is the log of each prior over the sampled one: at the modes, and then at the draws.
    """
    at_modes, at_draws = np.split(log_ratios, [len(shares)], axis=1)
    with np.errstate(all="ignore"):
        largest = at_draws.max(axis=1, keepdims=True)
        gain = np.exp(at_modes - largest) / np.exp(at_draws - largest).mean(axis=1, keepdims=True)
        return ((gain > MOST_MODE_GAIN) & (gain * shares > NEGLIGIBLE_SHARE)).any(axis=1)


def log_mixture(sampled: Float[np.ndarray, "run draw"]) -> Float[np.ndarray, " draw"]:
    """The log of the sum of the priors, each over its marginal likelihood. Runs are equally long."""
    length = sampled.shape[1] // len(sampled)
    mixture = sampled[0]
    for count, log_prior in enumerate(sampled[1:], start=2):
        log_ratios = (log_prior - mixture)[: count * length]
        mixture = np.logaddexp(mixture, log_prior - _log_marginal_likelihood(log_ratios, length))
    return mixture


def _log_marginal_likelihood(log_ratios: Float[np.ndarray, " draw"], run_length: int) -> float:
    """Meng and Wong's (1996) bridge sampling: where a new run's expected share of draws equals its length."""
    # Two priors with bounded support may each rule out the other's draws.
    finite = log_ratios[np.isfinite(log_ratios)]
    low, high = finite.min(initial=0) - 20, finite.max(initial=0) + 20
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        claimed = np.nansum(1 + np.tanh(((log_ratios - middle) / 2).astype(np.float32))) / 2
        if abs(claimed - run_length) < CLOSE_ENOUGH * run_length:
            break
        low, high = (middle, high) if claimed > run_length else (low, middle)
    return middle


def statistics(
    values: Float[np.ndarray, "quantity draw"], weights: Weights, levels: tuple[float, ...]
) -> Float[np.ndarray, "prior quantity 2+level"]:
    """The weighted mean, standard deviation and quantiles. One sort of each quantity serves all."""
    origin = values.mean(axis=1, dtype=float)
    centred = values - origin[:, None]
    shift, square = np.split(weights @ np.vstack([centred, centred**2]).T, 2, axis=1)
    summary = np.empty((*shift.shape, 2 + len(levels)))
    summary[..., 0], summary[..., 1] = origin + shift, np.sqrt(np.maximum(square - shift**2, 0))
    summary[..., 2:] = _quantiles(values, weights, np.array(levels)).transpose(2, 0, 1)
    return summary


def _quantiles(
    values: Float[np.ndarray, "quantity draw"], weights: Weights, shares: Float[np.ndarray, " share"]
) -> Float[np.ndarray, "quantity share prior"]:
    """A running sum is slow, so it runs over blocks of sorted draws, and then within one block."""
    priors, size = weights.shape
    quantity = np.arange(len(values))[:, None, None]
    # The last block is filled up with a draw of no weight.
    order = np.full((len(values), size + -size % BLOCK), size)
    order[:, :size] = np.argsort(values)
    by_draw = np.zeros((size + 1, priors), weights.dtype)
    by_draw[:size] = weights.T
    blocks = by_draw.take(order, axis=0).reshape(len(values), -1, BLOCK, priors)
    masses = np.ones(BLOCK, weights.dtype) @ blocks
    cumulative = masses.cumsum(axis=1)
    block = (cumulative[:, None] < shares[:, None, None]).sum(axis=2)
    missing = shares[:, None] - (cumulative - masses)[quantity, block, np.arange(priors)]
    inside = (blocks[quantity, block, :, np.arange(priors)].cumsum(axis=3) < missing[..., None]).sum(axis=3)
    return values[quantity, order[quantity, np.minimum(block * BLOCK + inside, size - 1)]]


def quantile_grid(
    values: Float[np.ndarray, "quantity draw"], weights: Weights, levels: Float[np.ndarray, " level"]
) -> Float[np.ndarray, "quantity prior level"]:
    """Many weighted quantiles of a few quantities."""
    return np.array([series[_at_quantiles(series, weights, levels)] for series in values])


def _at_quantiles(
    along: Float[np.ndarray, " draw"], weights: Weights, levels: Float[np.ndarray, " level"]
) -> Int[np.ndarray, "prior level"]:
    order = np.argsort(along)
    return np.array([order[below.searchsorted(levels)] for below in weights[:, order].cumsum(axis=1)])


def resampled(
    along: Float[np.ndarray, " draw"], weights: Weights, size: int
) -> Int[np.ndarray, "prior size"]:
    """Indices of equally weighted draws, by systematic resampling along one quantity, to add little noise."""
    return _at_quantiles(along, weights, (np.arange(size) + 0.5) / size)
