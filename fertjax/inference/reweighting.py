"""Estimates under many priors from one posterior's weighted points: a fit's draws, or weighted proposals.

The likelihood cancels from every weight. The points are arrays of NumPy or of JAX; see `arrays.py`.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.arrays import AnyArray, namespace, search_rows, sorting_order
from fertjax.inference.psis import most_k, smooth
from fertjax.inference.rounds import LEAST_ESS, MARGIN

Weights = Float[AnyArray, "prior draw"]
PerPrior = Float[AnyArray, " prior"]

MOST_SKEW = 1.0
MOST_WIDENING = 1.05
REMOTE_SDS = 3.0
MOST_MODE_GAIN = 1.5
NEGLIGIBLE_SHARE = 1e-5
"""By Laplace's approximation, which can be a hundred times too low."""
BLOCK = 50


class Reweighted(NamedTuple):
    """The first prior is the one that was sampled.

    The effective sizes allow both for uneven weights and for the chains' autocorrelation.
    """

    weights: Weights
    k: PerPrior
    ess_bulk: PerPrior
    ess_tail: PerPrior

    @property
    def trusted(self) -> Bool[AnyArray, " prior"]:
        """Which have an acceptable Pareto `k`, and as many effective draws as a fit must have."""
        enough = namespace(self.k).minimum(self.ess_bulk, self.ess_tail) >= LEAST_ESS * (1 + 10 * MARGIN)
        return enough & (self.k <= most_k(self.weights.shape[1]))

    def overlap(self, others: Bool[AnyArray, " prior"]) -> PerPrior:
        """How much each prior's posterior overlaps those of the others, as far as these draws can tell."""
        roots = namespace(self.k).sqrt(self.weights)
        return roots @ (others.astype(roots.dtype) @ roots)

    def widening(self, values: Float[AnyArray, " draw"]) -> PerPrior:
        """The factor on a skewed quantity's variance, for the priors that widen it notably; else zero.

        One run may never reach the end of a long thin tail, and `k` cannot judge draws that are not there.
        """
        xp, sampled = namespace(values), self.weights[0]
        centred = values - sampled @ values
        scores = centred / xp.sqrt(sampled @ centred**2)
        variances = self.weights @ scores**2 - (self.weights @ scores) ** 2
        is_skewed = xp.abs(sampled @ (scores * scores**2)) > MOST_SKEW
        return xp.where(is_skewed & (variances > MOST_WIDENING**2), variances, 0)

    def are_remote(
        self, modes: Float[AnyArray, "mode quantity"], values: Float[AnyArray, "quantity draw"]
    ) -> Bool[AnyArray, " mode"]:
        """Which modes lie so far out that few of the draws, or none, stand for them."""
        mean = values @ self.weights[0]
        variance = (values - mean[:, None]) ** 2 @ self.weights[0]
        return ((modes - mean) ** 2 > REMOTE_SDS**2 * variance).any(axis=1)

    def raises_a_mode(
        self, at_modes: Float[AnyArray, "prior mode"], at_draws: Weights, shares: Float[AnyArray, " mode"]
    ) -> Bool[AnyArray, " prior"]:
        """Which priors give one of these modes a much larger share. Neither `k` nor the ESS can see that.

        `at_modes` and `at_draws` are the log of each prior over the sampled one.
        """
        xp, largest = namespace(at_draws), at_draws.max(axis=1, keepdims=True)
        gain = xp.exp(at_modes - largest) / (xp.exp(at_draws - largest) @ self.weights[0])[:, None]
        return ((gain > MOST_MODE_GAIN) & (gain * shares > NEGLIGIBLE_SHARE)).any(axis=1)


def reweight(log_weights: Weights, autocorrelation_times: Float[AnyArray, " 2"]) -> Reweighted:
    """The times are the draws for each effective one, in the bulk and in the tails."""
    weights, k, ess = smooth(log_weights)
    return Reweighted(weights, k, ess / autocorrelation_times[0], ess / autocorrelation_times[1])


def statistics(
    values: Float[AnyArray, "quantity draw"], weights: Weights, levels: tuple[float, ...]
) -> Float[AnyArray, "prior quantity 2+level"]:
    """The weighted mean, standard deviation and quantiles. One sort of each quantity serves all."""
    xp = namespace(values)
    # About a typical value, so that float32 keeps the digits of a narrow posterior.
    origin = values @ weights[0]
    centred = values - origin[:, None]
    shift, square = ((weights @ powers.T).astype(float) for powers in (centred, centred * centred))
    moments = xp.stack([origin + shift, xp.sqrt(xp.maximum(square - shift**2, 0))], axis=2)
    return xp.concatenate([moments, _quantiles(values, weights, np.array(levels)).transpose(2, 0, 1)], axis=2)


def _quantiles(
    values: Float[AnyArray, "quantity draw"], weights: Weights, shares: Float[np.ndarray, " share"]
) -> Float[AnyArray, "quantity share prior"]:
    """A running sum is slow, so it runs over blocks of sorted draws, and then within one block."""
    xp, (priors, size) = namespace(values), weights.shape
    quantity = np.arange(len(values))[:, None, None]
    # The last block is filled up with a draw of no weight.
    order = xp.concatenate([sorting_order(values), xp.full((len(values), -size % BLOCK), size)], axis=1)
    by_draw = xp.concatenate([weights.T, xp.zeros((1, priors), weights.dtype)])
    blocks = by_draw.take(order, axis=0).reshape(len(values), -1, BLOCK, priors)
    masses = xp.ones(BLOCK, weights.dtype) @ blocks
    cumulative = masses.cumsum(axis=1)
    block = xp.minimum((cumulative[:, None] < shares[:, None, None]).sum(axis=2), masses.shape[1] - 1)
    missing = shares[:, None] - (cumulative - masses)[quantity, block, np.arange(priors)]
    inside = (blocks[quantity, block, :, np.arange(priors)].cumsum(axis=3) < missing[..., None]).sum(axis=3)
    return values[quantity, order[quantity, xp.minimum(block * BLOCK + inside, size - 1)]]


def at_quantiles(along: Float[AnyArray, " draw"], weights: Weights, levels: Any) -> Int[AnyArray, "prior level"]:
    """The indices of the draws at many weighted quantiles of one quantity."""
    xp, order = namespace(along), sorting_order(along)
    below = weights.take(order, axis=1).cumsum(axis=1)
    return order[xp.minimum(search_rows(below, levels.astype(below.dtype) * below[:, -1:]), len(order) - 1)]


def resampled(along: Float[AnyArray, " draw"], weights: Weights, size: int) -> Int[AnyArray, "prior size"]:
    """Indices of equally weighted draws, by systematic resampling along one quantity, to add little noise."""
    return at_quantiles(along, weights, (np.arange(size) + 0.5) / size)
