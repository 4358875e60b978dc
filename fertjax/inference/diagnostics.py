"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021), for many series at once.

The definitions are ArviZ's. They run in NumPy, whose vectorised sort is many times faster than XLA's.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

Draws = Float[np.ndarray, "series chain draw"]
PerSeries = Float[np.ndarray, " series"]
TAILS = (0.05, 0.95)
FIRST_LAGS = 24


class Diagnostics(NamedTuple):
    rhat: PerSeries
    ess_bulk: PerSeries
    ess_tail: PerSeries


def diagnose(draws: Draws) -> Diagnostics:
    """All three diagnostics. A series that is constant or not finite gets NaN."""
    halves = _split(draws)
    scores, ordered = _normal_scores(halves)
    middle = ordered.shape[1] // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        median = (ordered[:, middle - 1] + ordered[:, middle]) / 2
        folded, _ = _normal_scores(np.abs(halves - median[:, None, None]))
        if draws.shape[2] % 2:
            ordered = np.sort(draws.reshape(len(draws), -1))
        # No draw lies between a quantile and the draw just below it.
        below = [halves <= ordered[:, int((ordered.shape[1] - 1) * p), None, None] for p in TAILS]
        bulk, *tails = _ess(np.concatenate([scores, *below])).reshape(-1, len(draws))
        found = Diagnostics(np.maximum(_rhat(scores), _rhat(folded)), bulk, np.minimum(*tails))
    usable = np.isfinite(ordered[:, [0, -1]]).all(axis=1) & (ordered[:, 0] < ordered[:, -1])
    return Diagnostics(*(np.where(usable, values, np.nan) for values in found))


def quantile(ordered: Float[np.ndarray, "series sorted"], p: float) -> PerSeries:
    """A quantile of sorted rows, interpolated linearly."""
    place, part = divmod((ordered.shape[1] - 1) * p, 1)
    low, high = ordered[:, int(place)].astype(float), ordered[:, int(place) + 1]
    return low + part * (high - low)


def sorting_order(values: Float[np.ndarray, "*series draw"]) -> Int[np.ndarray, "*series draw"]:
    """As `np.argsort`, in half the time for float32: each value is sorted with its index in one integer."""
    if values.dtype != np.float32:
        return np.argsort(values)
    bits = values.view(np.int32)
    # Negative floats sort in the reverse order of their bits.
    keys = (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64)
    keys <<= 32
    keys |= np.arange(values.shape[-1])
    keys.sort()
    keys &= 0xFFFFFFFF
    return keys


def _split(draws: Draws) -> Draws:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


@cache
def _score_table(size: int) -> Float[np.ndarray, " rank"]:
    """The normal score of every whole and half rank."""
    ranks = np.arange(2, 2 * size + 1) / 2
    return np.array([NormalDist().inv_cdf(p) for p in (ranks - 3 / 8) / (size + 1 / 4)], dtype=np.float32)


def _normal_scores(draws: Draws) -> tuple[Draws, Float[np.ndarray, "series sorted"]]:
    """Replace draws by the normal scores of their ranks, ties averaged. Also gives the sorted draws."""
    flat = draws.reshape(len(draws), -1)
    count, size = flat.shape
    order = sorting_order(flat)
    order += size * np.arange(count)[:, None]
    ordered = flat.take(order)
    # A run of tied draws lies between two edges, and its mean rank is half way from the first to the last.
    is_edge = np.ones((count, size + 1), dtype=bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=is_edge[:, 1:-1])
    places = np.arange(size, dtype=np.int32)
    below = np.maximum.accumulate(is_edge[:, :-1] * places, axis=1)
    above = np.maximum.accumulate(is_edge[:, :0:-1] * places, axis=1)[:, ::-1]
    scores = np.empty(flat.size, dtype=np.float32)
    scores[order.ravel()] = _score_table(size).take((size - 1 + below - above).ravel())
    return scores.reshape(draws.shape), ordered


def _variances(draws: Draws) -> tuple[Draws, PerSeries, PerSeries]:
    """The draws about their chain's mean, the variance within chains, and the whole variance."""
    _, chains, length = draws.shape
    means = np.vecdot(draws, np.ones(length, draws.dtype)) / length
    centred = draws - means[:, :, None]
    within = np.vecdot(centred, centred).sum(axis=1, dtype=float) / (chains * length)
    return centred, within * length / (length - 1), within + means.var(axis=1, ddof=1)


def _rhat(draws: Draws) -> PerSeries:
    _, within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _ess(draws: Draws) -> PerSeries:
    """The effective sample size by Geyer's initial monotone sequence."""
    _, chains, length = draws.shape
    size = chains * length
    centred, within, whole = _variances(draws)
    most = 2 * ((length - 1) // 2)

    def correlations(covariances: Float[np.ndarray, "some lag"], rows: np.ndarray | slice) -> np.ndarray:
        rho = 1 - (within[rows, None] - covariances / size) / whole[rows, None]
        rho[:, 0] = 1
        return rho

    # Well-mixed chains end their sequence within a few lags, which are cheaper than a transform.
    lags = min(FIRST_LAGS, most)
    spaced = np.zeros((len(draws), chains, length + lags), centred.dtype)
    spaced[:, :, :length] = centred
    joined = spaced.reshape(len(draws), -1)
    shifted = sliding_window_view(joined, joined.shape[1] - lags + 1, axis=1)
    first = np.vecdot(shifted, shifted[:, :1])
    time, ended = _geyer(correlations(first, slice(None)))
    if not ended.all():
        spectrum = np.fft.rfft(centred[~ended], n=1 << (2 * length - 1).bit_length())
        covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1))[:, :most]
        time[~ended] = _geyer(correlations(covariances, ~ended))[0]
    return np.where(whole > 0, size / np.maximum(time, 1 / np.log10(size)), size)


def _geyer(rho: Float[np.ndarray, "series lag"]) -> tuple[PerSeries, np.ndarray]:
    """The autocorrelation time, and whether the sums of pairs of lags turned negative within `rho`."""
    pairs = rho[:, ::2] + rho[:, 1::2]
    ended = (pairs <= 0).any(axis=1)
    stop = np.where(ended, (pairs <= 0).argmax(axis=1), pairs.shape[1] - 1)
    summed = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(pairs.shape[1]) < stop[:, None])
    rows = np.arange(len(rho))
    next_lag = rho[rows, 2 * stop]
    return 2 * summed - 1 + np.where(pairs[rows, stop] >= 0, next_lag, np.maximum(next_lag, 0)), ended
