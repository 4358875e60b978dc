"""Pearson's test of counts against given probabilities, with a bootstrapped reference and Holm's rule.

A small p-value needs all the replicates, and nearly all of those fall far short of the observed
statistic. `Sieve` draws only the few that might reach it. The number that do has the same distribution
as if every one had been drawn. The sieve stays because a plain bootstrap costs about 40 times as much
on 313 surveys.
"""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln

from fertjax.runtime.threads import thread_pool

PerClass = Float[np.ndarray, " class"]

STAGES = (500, 10_000, 100_000)
"""The replicates after which a test may stop."""
ENOUGH_HITS, STANDARD_ERRORS = 50, 4
LEVEL = 0.05
MOST_SIEVED_WOMEN = 10_000_000
"""Past this, the sieve's tables cost more than they spare."""
_TILTS = np.array([4, 8, 13, 20, 30, 45])
_TIE = 1 - 1e-9


class ChiSquareTests(NamedTuple):
    chi2: Float[np.ndarray, " test"]
    p: Float[np.ndarray, " test"]
    rejected: Bool[np.ndarray, " test"]
    p_holm: Float[np.ndarray, " test"]
    replicates: Int[np.ndarray, " test"]


def pearson(counts: Float[np.ndarray, "*replicate class"], expected: PerClass) -> np.ndarray:
    """The chi-square statistic of each replicate."""
    return np.vecdot((counts - expected) ** 2, 1 / expected)


def holm(p: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """The adjusted p-values. Those at or below a level are rejected with that family-wise error."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def bootstrap_tests(
    counts: Sequence[PerClass], probabilities: Sequence[PerClass], seeds: Sequence[int]
) -> ChiSquareTests:
    """Return one family of tests. Replicates of fractional counts have the nearest whole size."""
    chi2 = np.array([pearson(n, n.sum() * p) for n, p in zip(counts, probabilities, strict=True)])
    hits, drawn = np.zeros((2, len(chi2)), dtype=int)
    running = np.ones(len(chi2), dtype=bool)

    def more_hits(row: int, total: int) -> int:
        random = np.random.default_rng([seeds[row], total])
        size = max(round(counts[row].sum()), 1)
        count = count_hits if total == STAGES[0] or size > MOST_SIEVED_WOMEN else count_by_sieve
        return count(size, probabilities[row], chi2[row], total - drawn[row], random)

    with thread_pool() as pool:
        for total in STAGES:
            hits[running] += np.fromiter(pool.map(more_hits, np.flatnonzero(running), repeat(total)), int)
            drawn[running] = total
            running &= ~_clearly_not_rejected(hits, drawn)
    p = (hits + 1) / (drawn + 1)
    return ChiSquareTests(chi2, p, holm(p) <= LEVEL, holm(p), drawn)


def _clearly_not_rejected(hits: Int[np.ndarray, " test"], drawn: Int[np.ndarray, " test"]) -> np.ndarray:
    """Those that Holm's rule would keep even if every p-value were far below its estimate."""
    least = np.maximum(hits - STANDARD_ERRORS * np.sqrt(hits), 0) / drawn
    return (hits >= ENOUGH_HITS) & (holm(least) > LEVEL)


def count_hits(size: int, p: PerClass, chi2: float, replicates: int, random: np.random.Generator) -> int:
    """How many multinomial replicates reach `chi2`."""
    return int((pearson(random.multinomial(size, p, replicates), size * p) >= chi2 * _TIE).sum())


def count_by_sieve(size: int, p: PerClass, chi2: float, replicates: int, random: np.random.Generator) -> int:
    """A count with the distribution of `count_hits`, and far quicker where hits are rare."""
    sieve = Sieve.of(size, p, chi2 * _TIE) if chi2 > 0 else None
    if sieve is None or sieve.bound >= 1:
        return count_hits(size, p, chi2, replicates, random)
    return sieve.accepted(random.binomial(replicates, sieve.bound), random)


class Sieve(NamedTuple):
    """Rejection sampling under Chernoff's bound.

    A multinomial is independent Poisson counts, given their sum. A candidate takes all but the largest
    class from Poissons tilted by exp(tilt x term of the statistic), and the largest holds the remainder.
    For any counts that reach `chi2`, bound x P(candidate) x P(accepted) is their multinomial probability.
    """

    size: int
    chi2: float
    tilt: float
    bound: float
    lowest: Int[np.ndarray, " class"]
    terms: Float[np.ndarray, "class count"]
    tilted: Float[np.ndarray, "class count"]
    """The classes are in order of size, and their counts run upwards from `lowest`."""

    @classmethod
    def of(cls, size: int, p: PerClass, chi2: float) -> "Sieve":
        expected = np.sort(size * p)[:, None]
        # Beyond this lies under 1e-14 of a Poisson's mass.
        reach = 8 * np.sqrt(expected) + 15
        lowest = np.maximum(expected - reach, 0).astype(int)
        counts = lowest + np.arange(int((expected + reach - lowest).max()) + 2)
        log_poisson = counts * np.log(expected) - expected - gammaln(counts + 1)
        # A term that reaches chi2 alone need not be told from a larger one, and the cap keeps sums finite.
        terms = np.minimum((counts - expected) ** 2 / expected, chi2)
        tilts = np.unique(np.minimum(_TILTS / chi2, 0.45))
        tilted = np.exp(np.maximum(log_poisson + tilts[:, None, None] * terms, -700))
        log_bounds = np.log(tilted[:, :-1].sum(axis=2)).sum(axis=1) + np.log(tilted[:, -1].max(axis=1))
        log_bounds -= tilts * chi2 + size * np.log(size) - size - gammaln(size + 1)
        best = log_bounds.argmin()
        return cls(size, chi2, tilts[best], np.exp(log_bounds[best]), lowest[:, 0], terms, tilted[best])

    def accepted(self, candidates: int, random: np.random.Generator) -> int:
        """How many of this many candidates are accepted."""
        statistic = np.zeros(candidates)
        left = np.full(candidates, self.size - self.lowest.sum())
        for terms, weights in zip(self.terms[:-1], self.tilted[:-1].cumsum(axis=1), strict=True):
            place = weights.searchsorted(weights[-1] * random.random(candidates))
            statistic += terms[place]
            left -= place
        possible = (left >= 0) & (left < self.terms.shape[1])
        left = left[possible]
        excess = statistic[possible] + self.terms[-1, left] - self.chi2
        chance = self.tilted[-1, left] / self.tilted[-1].max() * np.exp(-self.tilt * excess)
        return int(((excess >= 0) & (random.random(len(left)) < chance)).sum())
