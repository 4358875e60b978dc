"""From the weighted states of the chains to a few equally weighted draws that stand for them well.

The draws are a systematic sample of each chain, which keeps the quantiles of one quantity. Whether a far
outlier is among them would still be luck, so a few are then swapped to keep every quantity's variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.inference import arrays
from fertjax.inference.arrays import AnyArray, namespace, sorting_order

VARIANCE_TOLERANCE = 0.08
MOST_SWAPS = 12
LEAST_GAIN = 0.01
TINY = 1e-12
BATCHES = 8
"""Each chain's states are cut into this many batches, whose spread gives a Monte Carlo error."""
LEVELS = np.array([0.025, 0.5, 0.975])


class Thinned(NamedTuple):
    draws: Float[AnyArray, "quantity chain draw"]
    error: Float[AnyArray, ""]
    """As `WeightedStates.relative_error`."""
    sd_gap: Float[AnyArray, ""]
    """As `WeightedStates.largest_sd_gap`."""


@dataclass(frozen=True)
class Thin:
    """From the runs that make up one posterior's chains to its draws, in NumPy or as a program."""

    draws: int
    skewed: int | None

    def __call__(
        self, runs: tuple[Float[AnyArray, "quantity+1 chain state"], ...], used: Any = None
    ) -> Thinned:
        """If `used` is given, only so many of the runs count. The rest fill a program's fixed shape."""
        states = self.states(runs, used)
        return self.thinned(states, states.relative_error())

    def states(
        self, runs: tuple[Float[AnyArray, "quantity+1 chain state"], ...], used: Any = None
    ) -> "WeightedStates":
        recorded = namespace(runs[0]).concatenate(runs, axis=2)
        if used is not None:
            recorded = _stretched(recorded, used * runs[0].shape[2])
        return WeightedStates(recorded, self.skewed)

    def thinned(self, states: "WeightedStates", error: Any) -> Thinned:
        draws = states.draws(self.draws)
        return Thinned(draws, error, states.largest_sd_gap(draws))


def _stretched(
    recorded: Float[AnyArray, "quantity+1 chain state"], length: Any
) -> Float[AnyArray, "quantity+1 chain state"]:
    """The first `length` states, each repeated to fill the array, with its weight shared among its copies."""
    size = recorded.shape[2]
    source = namespace(recorded).arange(size) * length // size
    copies = -(-(source + 1) * size // length) + (-source * size // length)
    repeated = recorded[:, :, source]
    return arrays.assigned(repeated, -1, repeated[-1] / copies.astype(recorded.dtype))


@dataclass(frozen=True)
class WeightedStates:
    """One posterior's states. `skewed` is the quantity, if any, that may span powers of ten."""

    recorded: Float[AnyArray, "quantity+1 chain state"]
    """The quantities, and then the weight."""
    skewed: int | None

    @property
    def _xp(self) -> Any:
        return namespace(self.recorded)

    @property
    def values(self) -> Float[AnyArray, "quantity chain state"]:
        return self.recorded[:-1]

    @cached_property
    def weights(self) -> Float[AnyArray, "chain state"]:
        """They sum to 1, and every chain has an equal part."""
        weights = self._xp.fmax(self.recorded[-1], 1e-20)
        return weights / (len(weights) * weights.sum(axis=1, keepdims=True))

    @property
    def squared_scores(self) -> Float[AnyArray, "quantity chain state"]:
        """Squared z-scores, whose weighted mean is 1."""
        return self._scores_and_variances[0]

    @cached_property
    def _scores_and_variances(self) -> tuple[AnyArray, Float[AnyArray, " quantity"]]:
        with np.errstate(all="ignore"):
            # Taking a typical value off first keeps the digits of a narrow posterior.
            squares = self.values - self.values[:, :1, -1:]
            squares -= self._mean(squares)[:, None, None]
            squares *= squares
            variances = self._mean(squares)
            squares *= 1 / variances[:, None, None]
        xp = self._xp
        is_constant = ~(xp.isfinite(variances) & (variances > 0))
        (squares,) = arrays.where_needed(is_constant, lambda x: (xp.ones_like(x),), (squares,), (squares,))
        return squares, variances

    def draws(self, count: int) -> Float[AnyArray, "quantity chain draw"]:
        """`count` of each chain's states, in the order of time."""
        chosen = self._xp.sort(self._with_variances_kept(self._systematic_sample(count)))
        return self.values[:, np.arange(len(chosen))[:, None], chosen]

    def largest_sd_gap(self, draws: Float[AnyArray, "quantity chain draw"]) -> Float[AnyArray, ""]:
        """As the logarithm of a ratio. Draws cannot keep the variance of a far mode of under one draw."""
        xp = self._xp
        with np.errstate(all="ignore"):
            ratios = draws.reshape(len(draws), -1).var(axis=1) / self._scores_and_variances[1]
            return xp.nan_to_num(xp.abs(xp.log(ratios)) / 2).max()

    def relative_error(self) -> Float[AnyArray, ""]:
        """The largest relative Monte Carlo error of an SD, or of the skewed quantity's mean or quantiles."""
        xp, errors = self._xp, [self._errors_of_means(self.squared_scores) / 2]
        if self.skewed is not None:
            values = self.values[self.skewed]
            quantiles = self._quantiles(LEVELS)
            spread = self._errors_of_means(values <= quantiles[:, None, None])
            low, high = self._quantiles(LEVELS + np.array([[-2], [2]]) * spread)
            with np.errstate(all="ignore"):
                errors += [
                    xp.log(high / low) / 4,
                    self._errors_of_means(values[None]) / self._mean(values[None]),
                ]
        return xp.nan_to_num(xp.concatenate(errors), posinf=0).max()

    def _mean(self, series: Float[AnyArray, "series chain state"]) -> Float[AnyArray, " series"]:
        return self._xp.vecdot(series.reshape(len(series), -1), self.weights.ravel())

    def _errors_of_means(self, series: AnyArray) -> Float[AnyArray, " series"]:
        """The standard errors of weighted means, by batch means."""
        xp, (chains, length) = self._xp, self.weights.shape
        usable = slice(length // BATCHES * BATCHES)
        weights = self.weights[:, usable].reshape(chains, BATCHES, -1)
        sums = xp.vecdot(series[:, :, usable].reshape(-1, *weights.shape), weights).reshape(len(series), -1)
        masses = weights.sum(axis=2).ravel()
        return xp.linalg.norm(sums - sums.sum(axis=1, keepdims=True) / masses.sum() * masses, axis=1)

    def _quantiles(self, levels: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        return self._xp.interp(levels, *self._distribution)

    @cached_property
    def _distribution(self) -> tuple[Float[AnyArray, " sorted"], Float[AnyArray, " sorted"]]:
        """The skewed quantity's cumulative weights, and its values."""
        values = self.values[self.skewed]
        order = sorting_order(values.ravel())
        return self.weights.take(order).astype(float).cumsum(), values.take(order)

    def _systematic_sample(self, count: int) -> Int[AnyArray, "chain draw"]:
        along = self.squared_scores.sum(axis=0) if self.skewed is None else self.values[self.skewed]
        order, chains = sorting_order(along), np.arange(len(along))[:, None]
        # The chains' grids interleave, so that together they are one even grid.
        shares = (np.arange(count) + (chains + 0.5) / len(along)) / count
        cumulative = self.weights.take(order + chains * along.shape[1]).astype(float).cumsum(axis=1)
        return order[chains, arrays.search_rows(cumulative, shares * cumulative[:, -1:])]

    def _with_variances_kept(self, chosen: Int[AnyArray, "chain draw"]) -> Int[AnyArray, "chain draw"]:
        """While a variance is off, swap a chain's most extreme draw of it for the state that mends most."""
        xp, scores, chains = self._xp, self.squared_scores, np.arange(len(chosen))

        def after(chosen: AnyArray, swaps_left: Any) -> _Choice:
            drawn = scores[:, chains[:, None], chosen]
            ratios = drawn.sum(axis=(1, 2)) / chosen.size + TINY
            return _Choice(chosen, drawn, ratios, xp.abs(xp.log(ratios)).argmax(), swaps_left)

        def is_off(choice: _Choice) -> Any:
            return (choice.swaps_left > 0) & (xp.abs(choice.ratios[choice.worst] - 1) >= VARIANCE_TOLERANCE)

        def swap(choice: _Choice) -> _Choice:
            chosen, drawn, ratios, worst, swaps_left = choice
            extreme = drawn[worst].argmax(axis=1)
            # The ratios after each swap that is possible.
            rest = xp.maximum(ratios[:, None] - drawn[:, chains, extreme] / chosen.size, TINY)
            misfit = (xp.log(rest[:, :, None] + scores / chosen.size) ** 2).sum(axis=0)
            chain, state = xp.divmod(misfit.argmin(), misfit.shape[1])
            helps = misfit[chain, state] <= (1 - LEAST_GAIN) * (xp.log(ratios) ** 2).sum()
            place = chain, extreme[chain]
            chosen = arrays.assigned(chosen, place, xp.where(helps, state, chosen[place]))
            return after(chosen, xp.where(helps, swaps_left - 1, 0))

        return arrays.while_loop(is_off, swap, after(chosen, xp.asarray(MOST_SWAPS)), like=chosen).chosen


class _Choice(NamedTuple):
    chosen: Int[AnyArray, "chain draw"]
    drawn: Float[AnyArray, "quantity chain draw"]
    """The squared scores of the chosen states."""
    ratios: Float[AnyArray, " quantity"]
    """The draws' variances over those of the states."""
    worst: Int[AnyArray, ""]
    swaps_left: Int[AnyArray, ""]
