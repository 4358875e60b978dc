"""Estimates under many priors from each posterior's weighted points: a fit's draws, or weighted proposals.

The likelihood cancels from every weight. The points are arrays of NumPy or of JAX; see `arrays.py`.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.arrays import AnyArray, namespace, search_rows, sums_of_rows, where_needed
from fertjax.inference.psis import most_k, smooth
from fertjax.inference.rounds import LEAST_ESS, MARGIN

Weights = Float[AnyArray, "batch prior draw"]
PerPrior = Float[AnyArray, "batch prior"]
Series = Float[AnyArray, "batch draw"]
Values = Float[AnyArray, "batch quantity draw"]
Orders = Int[AnyArray, "batch quantity draw"]
"""The indices that sort each quantity. One sort serves all priors."""

MOST_SKEW = 1.0
MOST_WIDENING = 1.05
REMOTE_SDS, REMOTE_SHARE = 4.0, 0.001
"""A mode is remote if it is this far from the mean of some quantity, with less of the weight beyond it."""
MOST_MODE_GAIN = 1.5
LAPLACE_ERROR = 100
"""Laplace's approximation to a mode's share can be this many times too low."""
MOST_HIDDEN_VARIANCE = 0.3
BLOCK = 25


class Reweighted(NamedTuple):
    """The first prior is the one that was sampled.

    The effective sizes allow both for uneven weights and for the chains' autocorrelation.
    """

    weights: Weights
    k: PerPrior
    ess_bulk: PerPrior
    ess_tail: PerPrior

    @property
    def trusted(self) -> Bool[AnyArray, "batch prior"]:
        """Which have an acceptable Pareto `k`, and as many effective draws as a fit must have."""
        enough = namespace(self.k).minimum(self.ess_bulk, self.ess_tail) >= LEAST_ESS * (1 + 10 * MARGIN)
        return enough & (self.k <= most_k(self.weights.shape[2]))

    def overlap(self, others: Bool[AnyArray, "batch prior"]) -> PerPrior:
        """How much each prior's posterior overlaps those of the others, as far as these draws can tell."""
        roots = namespace(self.k).sqrt(self.weights)
        return _means(roots, (others.astype(roots.dtype)[:, None] @ roots)[:, 0])

    def widening(self, values: Series) -> PerPrior:
        """The factor on a skewed quantity's variance, for the priors that widen it notably; else zero.

        One run may never reach the end of a long thin tail, and `k` cannot judge draws that are not there.
        """
        xp, sampled = namespace(values), self.weights[:, :1]
        centred = values - _means(sampled, values)
        scores = centred / xp.sqrt(_means(sampled, centred**2))
        variances = _means(self.weights, scores**2) - _means(self.weights, scores) ** 2
        is_skewed = xp.abs(_means(sampled, scores * scores**2)) > MOST_SKEW
        return xp.where(is_skewed & (variances > MOST_WIDENING**2), variances, 0)

    def hidden_variance(
        self,
        modes: Float[AnyArray, "batch mode quantity"],
        shares: Float[AnyArray, "batch mode"],
        values: Values,
    ) -> Float[AnyArray, "batch mode"]:
        """For each remote mode, the most that it may add to a variance, as a share of it; else zero."""
        xp, sampled = namespace(values), self.weights[:, 0]
        mean = _means(values, sampled)
        squared_sds = (modes - mean[:, None]) ** 2 / _means((values - mean[..., None]) ** 2, sampled)[:, None]
        is_far = (squared_sds > REMOTE_SDS**2) & (shares > 0)[..., None]
        draws = xp.broadcast_arrays(modes[..., None], values[:, None], sampled[:, None, None])[1:]
        none_beyond = xp.zeros(modes.shape, values.dtype)
        (beyond,) = where_needed(is_far, _weight_beyond, (modes, *draws), (none_beyond,))
        largest = xp.where(is_far & (beyond < REMOTE_SHARE), squared_sds, 0).max(axis=2)
        return largest * xp.minimum(LAPLACE_ERROR * shares, REMOTE_SHARE)

    def raises_a_mode(
        self,
        at_modes: Float[AnyArray, "batch prior mode"],
        at_draws: Weights,
        hidden_variance: Float[AnyArray, "batch mode"],
    ) -> Bool[AnyArray, "batch prior"]:
        """Which priors give a remote mode so much more weight that it may matter. `k` cannot see that.

        `at_modes` and `at_draws` are the log of each prior over the sampled one.
        """
        xp = namespace(at_draws)

        def raises(at_modes: Any, at_draws: Weights, hidden: Any, sampled: Series) -> tuple[AnyArray]:
            largest = at_draws.max(axis=2, keepdims=True)
            gain = xp.exp(at_modes - largest) / _means(xp.exp(at_draws - largest), sampled)[..., None]
            return (((gain > MOST_MODE_GAIN) & (gain * hidden[:, None] > MOST_HIDDEN_VARIANCE)).any(axis=2),)

        arguments, none = (
            (at_modes, at_draws, hidden_variance, self.weights[:, 0]),
            xp.zeros_like(self.k, bool),
        )
        return where_needed((hidden_variance > 0).any(axis=1), raises, arguments, (none,))[0]


def _weight_beyond(
    mode: Float[AnyArray, "*row"], values: Float[AnyArray, "*row draw"], weights: Float[AnyArray, "*row draw"]
) -> tuple[Float[AnyArray, "*row"]]:
    """The weight beyond a mode, on whichever side has less."""
    above = (weights * (values > mode.astype(values.dtype)[..., None])).sum(axis=-1)
    return (namespace(values).minimum(above, 1 - above),)


def _means(rows: Float[AnyArray, "batch row draw"], other: Series) -> Float[AnyArray, "batch row"]:
    """Weighted means. Either argument may be the weights."""
    return (rows @ other[..., None])[..., 0]


def reweight(log_weights: Weights, autocorrelation_times: Float[AnyArray, "batch 2"]) -> Reweighted:
    """The times are the draws for each effective one, in the bulk and in the tails."""
    weights, k, ess = smooth(log_weights)
    return Reweighted(weights, k, ess / autocorrelation_times[:, :1], ess / autocorrelation_times[:, 1:])


def statistics(
    values: Values, orders: Orders, weights: Weights, levels: tuple[float, ...]
) -> Float[AnyArray, "batch prior quantity 2+level"]:
    """The weighted mean, standard deviation and quantiles."""
    xp = namespace(values)
    # About the middle draw, so that float32 keeps the digits of a narrow posterior.
    origin = xp.take_along_axis(values, orders[..., orders.shape[2] // 2, None], axis=2)[..., 0]
    centred = values - origin[..., None]
    shift, square = (
        (weights @ powers.swapaxes(1, 2)).astype(float) for powers in (centred, centred * centred)
    )
    moments = xp.stack([origin[:, None] + shift, xp.sqrt(xp.maximum(square - shift**2, 0))], axis=3)
    return xp.concatenate([moments, quantiles(values, orders, weights, levels)], axis=3)


def quantiles(
    values: Values, orders: Orders, weights: Weights, levels: tuple[float, ...]
) -> Float[AnyArray, "batch prior quantity level"]:
    """A running sum is slow, so it runs over blocks of sorted draws, and then within one block."""
    xp, (batch, priors, size), shares = namespace(values), weights.shape, np.array(levels, weights.dtype)
    count = batch * values.shape[1]
    series, prior = np.arange(count)[:, None, None], np.arange(priors)
    # The last block is filled up with a draw of no weight.
    order = xp.concatenate([orders, xp.full((*values.shape[:2], -size % BLOCK), size, orders.dtype)], axis=2)
    by_draw = xp.concatenate([weights.swapaxes(1, 2), xp.zeros((batch, 1, priors), weights.dtype)], axis=1)
    blocks = (order + (size + 1) * np.arange(batch, dtype=order.dtype)[:, None, None]).reshape(-1, BLOCK)
    masses = sums_of_rows(by_draw.reshape(-1, priors), blocks).reshape(count, -1, priors)
    cumulative = masses.cumsum(axis=1)
    block = xp.minimum((cumulative[:, None] < shares[:, None, None]).sum(axis=2), masses.shape[1] - 1)
    missing = shares[:, None] - cumulative[series, block, prior] + masses[series, block, prior]
    members = blocks.take(series * masses.shape[1] + block, axis=0)
    inside = (by_draw.take(members * priors + prior[:, None]).cumsum(axis=3) < missing[..., None]).sum(axis=3)
    draw = order.reshape(count, -1)[series, xp.minimum(block * BLOCK + inside, size - 1)]
    return (
        values.reshape(count, size)[series, draw]
        .reshape(batch, -1, len(shares), priors)
        .transpose(0, 3, 1, 2)
    )


def at_quantiles(
    order: Int[AnyArray, "batch draw"], weights: Weights, levels: Any
) -> Int[AnyArray, "batch prior level"]:
    """The indices of the draws at many weighted quantiles of the quantity that `order` sorts."""
    xp, (batch, priors, size) = namespace(order), weights.shape
    below = (
        xp.stack([weights[row].take(order[row], axis=1) for row in range(batch)])
        .reshape(-1, size)
        .cumsum(axis=1)
    )
    places = xp.minimum(search_rows(below, levels.astype(below.dtype) * below[:, -1:]), size - 1)
    return order[np.arange(batch)[:, None, None], places.reshape(batch, priors, -1)]


def resampled(
    order: Int[AnyArray, "batch draw"], weights: Weights, size: int
) -> Int[AnyArray, "batch prior size"]:
    """Indices of equally weighted draws, by systematic resampling along one quantity, to add little noise."""
    return at_quantiles(order, weights, (np.arange(size) + 0.5) / size)
