"""From the weighted states of the chains to a few equally weighted draws that stand for them well.

The draws are a systematic sample of each chain, which keeps the quantiles of one quantity. Whether a far
outlier is among them would still be luck, so a few are then swapped to keep every quantity's variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from fertjax.inference.diagnostics import sorting_order

VARIANCE_TOLERANCE = 0.08
MOST_SWAPS = 12
LEAST_GAIN = 0.01
TINY = 1e-12
BATCHES = 8
"""Each chain's states are cut into this many batches, whose spread gives a Monte Carlo error."""
LEVELS = np.array([0.025, 0.5, 0.975])


@dataclass(frozen=True)
class WeightedStates:
    """One posterior's states. `skewed` is the quantity, if any, that may span powers of ten."""

    recorded: Float[np.ndarray, "quantity+1 chain state"]
    """The quantities, and then the weight."""
    skewed: int | None

    @property
    def values(self) -> Float[np.ndarray, "quantity chain state"]:
        return self.recorded[:-1]

    @cached_property
    def weights(self) -> Float[np.ndarray, "chain state"]:
        """They sum to 1, and every chain has an equal part."""
        weights = np.fmax(self.recorded[-1], 1e-20)
        return weights / (len(weights) * weights.sum(axis=1, keepdims=True))

    @property
    def squared_scores(self) -> Float[np.ndarray, "quantity chain state"]:
        """Squared z-scores, whose weighted mean is 1."""
        return self._scores_and_variances[0]

    @cached_property
    def _scores_and_variances(self) -> tuple[np.ndarray, Float[np.ndarray, " quantity"]]:
        with np.errstate(all="ignore"):
            # Taking a typical value off first keeps the digits of a narrow posterior.
            squares = self.values - self.values[:, :1, -1:]
            squares -= self._mean(squares)[:, None, None]
            squares *= squares
            variances = self._mean(squares)
            squares *= 1 / variances[:, None, None]
        squares[~(np.isfinite(variances) & (variances > 0))] = 1
        return squares, variances

    def draws(self, count: int) -> Float[np.ndarray, "quantity chain draw"]:
        """`count` of each chain's states, in the order of time."""
        chosen = np.sort(self._with_variances_kept(self._systematic_sample(count)))
        return self.values[:, np.arange(len(chosen))[:, None], chosen]

    def largest_sd_gap(self, draws: Float[np.ndarray, "quantity chain draw"]) -> float:
        """As the logarithm of a ratio. Draws cannot keep the variance of a far mode of under one draw."""
        with np.errstate(all="ignore"):
            ratios = draws.reshape(len(draws), -1).var(axis=1) / self._scores_and_variances[1]
            return float(np.nan_to_num(np.abs(np.log(ratios)) / 2).max())

    def relative_error(self) -> float:
        """The largest relative Monte Carlo error of an SD, or of the skewed quantity's mean or quantiles."""
        errors = [self._errors_of_means(self.squared_scores).max() / 2]
        if self.skewed is not None:
            values = self.values[self.skewed]
            quantiles = self._quantiles(LEVELS)
            spread = self._errors_of_means(values <= quantiles[:, None, None])
            low, high = self._quantiles(LEVELS + [[-2], [2]] * spread)
            with np.errstate(all="ignore"):
                of_mean = self._errors_of_means(values[None]) / self._mean(values[None])
                errors += [*np.log(high / low) / 4, *of_mean]
        return float(np.nan_to_num(errors, posinf=0).max())

    def _mean(self, series: Float[np.ndarray, "series chain state"]) -> Float[np.ndarray, " series"]:
        return np.vecdot(series.reshape(len(series), -1), self.weights.ravel())

    def _errors_of_means(self, series: np.ndarray) -> Float[np.ndarray, " series"]:
        """The standard errors of weighted means, by batch means."""
        chains, length = self.weights.shape
        usable = slice(length // BATCHES * BATCHES)
        weights = self.weights[:, usable].reshape(chains, BATCHES, -1)
        sums = np.vecdot(series[:, :, usable].reshape(-1, *weights.shape), weights).reshape(len(series), -1)
        masses = weights.sum(axis=2).ravel()
        return np.linalg.norm(sums - sums.sum(axis=1, keepdims=True) / masses.sum() * masses, axis=1)

    def _quantiles(self, levels: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        return np.interp(levels, *self._distribution)

    @cached_property
    def _distribution(self) -> tuple[Float[np.ndarray, " sorted"], Float[np.ndarray, " sorted"]]:
        """The skewed quantity's cumulative weights, and its values."""
        values = self.values[self.skewed]
        order = sorting_order(values.ravel())
        return self.weights.take(order).astype(float).cumsum(), values.take(order)

    def _systematic_sample(self, count: int) -> Int[np.ndarray, "chain draw"]:
        along = self.squared_scores.sum(axis=0) if self.skewed is None else self.values[self.skewed]
        chains, chosen = len(along), []
        for chain, order in enumerate(sorting_order(along)):
            # The chains' grids interleave, so that together they are one even grid.
            shares = (np.arange(count) + (chain + 0.5) / chains) / count
            cumulative = self.weights[chain].take(order).astype(float).cumsum()
            chosen.append(order[cumulative.searchsorted(shares * cumulative[-1])])
        return np.array(chosen)

    def _with_variances_kept(self, chosen: Int[np.ndarray, "chain draw"]) -> Int[np.ndarray, "chain draw"]:
        """While a variance is off, swap a chain's most extreme draw of it for the state that mends most."""
        scores, chains = self.squared_scores, np.arange(len(chosen))
        drawn = scores[:, chains[:, None], chosen]
        for _ in range(MOST_SWAPS):
            # The draws' variances over those of the states; and the same after each swap that is possible.
            ratios = drawn.sum(axis=(1, 2)) / chosen.size + TINY
            worst = np.abs(np.log(ratios)).argmax()
            if abs(ratios[worst] - 1) < VARIANCE_TOLERANCE:
                break
            extreme = drawn[worst].argmax(axis=1)
            rest = np.maximum(ratios[:, None] - drawn[:, chains, extreme] / chosen.size, TINY)
            misfit = (np.log(rest[:, :, None] + scores / chosen.size) ** 2).sum(axis=0)
            chain, state = np.unravel_index(misfit.argmin(), misfit.shape)
            if misfit[chain, state] > (1 - LEAST_GAIN) * (np.log(ratios) ** 2).sum():
                break
            chosen[chain, extreme[chain]], drawn[:, chain, extreme[chain]] = state, scores[:, chain, state]
        return chosen
