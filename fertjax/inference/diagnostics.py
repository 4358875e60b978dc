"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021), for many series at once.

The definitions are ArviZ's. The draws are arrays of NumPy or of JAX; see `arrays.py`.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from fertjax.inference import arrays
from fertjax.inference.arrays import AnyArray, namespace

Draws = Float[AnyArray, "series chain draw"]
PerSeries = Float[AnyArray, " series"]
TAILS = (0.05, 0.95)
FIRST_LAGS = 24


class Diagnostics(NamedTuple):
    rhat: PerSeries
    ess_bulk: PerSeries
    ess_tail: PerSeries


def diagnose(draws: Draws) -> Diagnostics:
    """All three diagnostics. A series that is constant or not finite gets NaN."""
    xp, halves = namespace(draws), _split(draws)
    scores, ordered = _normal_scores(halves)
    middle = ordered.shape[1] // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        median = (ordered[:, middle - 1] + ordered[:, middle]) / 2
        folded, _ = _normal_scores(xp.abs(halves - median[:, None, None]))
        if draws.shape[2] % 2:
            ordered = arrays.sort(draws.reshape(len(draws), -1))
        # No draw lies between a quantile and the draw just below it.
        below = [halves <= ordered[:, int((ordered.shape[1] - 1) * p), None, None] for p in TAILS]
        bulk, *tails = _ess(xp.concatenate([scores, *below])).reshape(-1, len(draws))
        found = Diagnostics(xp.maximum(_rhat(scores), _rhat(folded)), bulk, xp.minimum(*tails))
    lowest, highest = ordered[:, 0], ordered[:, -1]
    usable = xp.isfinite(lowest) & xp.isfinite(highest) & (lowest < highest)
    return Diagnostics(*(xp.where(usable, values, np.nan) for values in found))


def worst_diagnostics(
    draws: Float[AnyArray, "*batch quantity chain draw"],
) -> dict[str, Float[AnyArray, "*batch"]]:
    """Each posterior's highest R-hat and lowest effective sample sizes."""
    rhat, bulk, tail = (
        one.reshape(draws.shape[:-2]) for one in diagnose(draws.reshape(-1, *draws.shape[-2:]))
    )
    return {"rhat": rhat.max(axis=-1), "ess_bulk": bulk.min(axis=-1), "ess_tail": tail.min(axis=-1)}


def _split(draws: Draws) -> Draws:
    half = draws.shape[2] // 2
    return namespace(draws).concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


@cache
def _score_table(size: int) -> Float[np.ndarray, " rank"]:
    """The normal score of every whole and half rank."""
    ranks = np.arange(2, 2 * size + 1) / 2
    return np.array([NormalDist().inv_cdf(p) for p in (ranks - 3 / 8) / (size + 1 / 4)], dtype=np.float32)


def _normal_scores(draws: Draws) -> tuple[Draws, Float[AnyArray, "series sorted"]]:
    """Replace draws by the normal scores of their ranks, ties averaged. Also gives the sorted draws."""
    xp, flat = namespace(draws), draws.reshape(len(draws), -1)
    count, size = flat.shape
    order = arrays.sorting_order(flat)
    order += size * np.arange(count)[:, None]
    ordered = flat.take(order)
    # A run of tied draws lies between two edges, and its mean rank is half way from the first to the last.
    ends = xp.ones((count, 1), bool)
    is_edge = xp.concatenate([ends, ordered[:, 1:] != ordered[:, :-1], ends], axis=1)
    places = np.arange(size, dtype=np.int32)
    below = arrays.running_max(is_edge[:, :-1] * places)
    above = arrays.running_max(is_edge[:, :0:-1] * places)[:, ::-1]
    by_rank = xp.asarray(_score_table(size)).take((size - 1 + below - above).ravel())
    scores = arrays.assigned(xp.empty(flat.size, np.float32), order.ravel(), by_rank)
    return scores.reshape(draws.shape), ordered


def _variances(draws: Draws) -> tuple[Draws, PerSeries, PerSeries]:
    """The draws about their chain's mean, the variance within chains, and the whole variance."""
    xp, (_, chains, length) = namespace(draws), draws.shape
    means = xp.vecdot(draws, xp.ones(length, draws.dtype)) / length
    centred = draws - means[:, :, None]
    within = xp.vecdot(centred, centred).sum(axis=1, dtype=float) / (chains * length)
    return centred, within * length / (length - 1), within + means.var(axis=1, ddof=1)


def _rhat(draws: Draws) -> PerSeries:
    _, within, whole = _variances(draws)
    return namespace(draws).sqrt(whole / within)


def _ess(draws: Draws) -> PerSeries:
    """The effective sample size by Geyer's initial monotone sequence."""
    xp, (count, chains, length) = namespace(draws), draws.shape
    size, most = chains * length, 2 * ((length - 1) // 2)
    centred, within, whole = _variances(draws)

    def from_all_lags(centred: Draws, within: PerSeries, whole: PerSeries) -> tuple[PerSeries]:
        spectrum = xp.fft.rfft(centred, n=1 << (2 * length - 1).bit_length())
        products = xp.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1))[:, :most]
        return _geyer(products / size, within, whole)[:1]

    time, ended = xp.zeros(count), xp.zeros(count, bool)
    if arrays.is_numpy(draws):
        # Well-mixed chains end their sequence within a few lags, which are cheaper than a transform.
        time, ended = _geyer(_lagged_products(centred, min(FIRST_LAGS, most)) / size, within, whole)
    (time,) = arrays.where_needed(~ended, from_all_lags, (centred, within, whole), (time,))
    return xp.where(whole > 0, size / xp.maximum(time, 1 / np.log10(size)), size)


def _lagged_products(
    centred: Float[np.ndarray, "series chain draw"], lags: int
) -> Float[np.ndarray, "series lag"]:
    count, chains, length = centred.shape
    spaced = np.zeros((count, chains, length + lags), centred.dtype)
    spaced[:, :, :length] = centred
    joined = spaced.reshape(count, -1)
    shifted = sliding_window_view(joined, joined.shape[1] - lags + 1, axis=1)
    return np.vecdot(shifted, shifted[:, :1])


def _geyer(
    covariances: Float[AnyArray, "series lag"], within: PerSeries, whole: PerSeries
) -> tuple[PerSeries, Bool[AnyArray, " series"]]:
    """The autocorrelation time, and whether the sums of pairs of lags turned negative within these lags."""
    xp = namespace(covariances)
    rho = arrays.assigned(1 - (within[:, None] - covariances) / whole[:, None], np.s_[:, 0], 1)
    pairs = rho[:, ::2] + rho[:, 1::2]
    ended = (pairs <= 0).any(axis=1)
    stop = xp.where(ended, (pairs <= 0).argmax(axis=1), pairs.shape[1] - 1)
    summed = arrays.running_min(pairs).sum(axis=1, where=xp.arange(pairs.shape[1]) < stop[:, None])
    rows = np.arange(len(rho))
    next_lag = rho[rows, 2 * stop]
    return 2 * summed - 1 + xp.where(pairs[rows, stop] >= 0, next_lag, xp.maximum(next_lag, 0)), ended
