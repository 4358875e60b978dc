"""Which priors some points cannot serve, because the prior that they were drawn under cut off a tail.

Pareto k cannot judge a region that no point reached. Where the base fit reached it, its draws are the judge.
Where the base prior cut it off too, the likelihood is taken to stay level beyond the draws.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import logsumexp, softmax

from fertjax.mixture.priors import positive_log_prior

Pairs = Int[np.ndarray, " pair"]

LEVELS = 200
"""The evenly spaced quantiles that stand for a parameter's draws."""
THIN = 20
"""A refit hardly reaches a region where another prior puts this many times its weight."""
MOST_UNREACHED = 0.004
"""Of another prior's posterior; less than one of the levels has in the base fit."""
END = 0.01
"""The share of the draws that makes up each end of a parameter's range."""
BEYOND = np.geomspace(1e-6, 12, 50)
"""Distances past an end, on the log scale, over which a prior is integrated."""
CUT_BY_PRIOR = 1 / 3
"""The base prior shapes an end if its draws reach this far, as a share of how far the prior alone would."""
MOST_BEYOND = 0.01
"""Of another prior's posterior. To miss so much moves a mean by at most 0.1 SD."""


class Tails:
    """The family's parameters in the base fit, each weighed as if only its own prior had changed."""

    def __init__(
        self,
        draws: Sequence[Float[np.ndarray, "survey chain draw"]],
        priors: Float[np.ndarray, "prior parameter 5"],
        base: Float[np.ndarray, "parameter 5"],
    ) -> None:
        ordered = np.stack([np.sort(one.reshape(len(one), -1)) for one in draws], axis=1)
        ordered, size = ordered.clip(np.finfo(np.float32).tiny), ordered.shape[2]
        levels, count = ((np.arange(LEVELS) + 0.5) / LEVELS * size).astype(int), max(round(END * size), 2)
        self._logs = np.log(ordered[..., levels], dtype=float)
        self._ends = np.log([ordered[..., count::-1], ordered[..., -count - 1 :]], dtype=float)
        # A log prior is linear in its coefficients, so their difference gives the log ratio.
        self._changes: Any = priors - base
        self._base = base

    def are_cut_by_base(self) -> Bool[np.ndarray, "prior survey"]:
        """Whether a prior may put weight beyond the base fit's draws, where the base prior allowed none."""
        edges, outwards = self._ends[..., 0], np.array([-1, 1])[:, None, None]
        reached = np.abs(self._ends[..., 1:].mean(axis=3) - edges)
        of_base = _log_reach(self._base, edges, outwards)
        end, survey, parameter = place = np.nonzero(reached > CUT_BY_PRIOR * np.exp(of_base))
        edges, missed = edges[place], np.zeros((len(self._changes), len(self._logs)), bool)
        for prior, changes in enumerate(self._changes[:, parameter]):
            rows = np.flatnonzero(changes.any(axis=1))
            change, edge, levels = changes[rows], edges[rows, None], self._logs[survey[rows], parameter[rows]]
            gain = _log_prior(change, edge)[:, 0] - logsumexp(
                _log_prior(change, levels), axis=1, b=1 / LEVELS
            )
            reach = _log_reach(self._base[parameter[rows]] + change, edge[:, 0], 2 * end[rows] - 1)
            with np.errstate(over="ignore", invalid="ignore"):
                beyond = END * np.exp(gain) * np.expm1(reach - of_base[place][rows])
            missed[prior, survey[rows[beyond > MOST_BEYOND]]] = True
        return missed

    def are_alike(self, sampled: Pairs, wanted: Pairs) -> Bool[np.ndarray, " pair"]:
        """Whether the two priors are the same for the family's parameters."""
        return (self._changes[sampled] == self._changes[wanted]).all(axis=(1, 2))

    def are_missed(self, surveys: Pairs, sampled: Pairs, wanted: Pairs) -> Bool[np.ndarray, " pair"]:
        """Whether points drawn under the sampled prior would miss a part of the wanted prior's posterior."""
        changes = self._changes[np.stack([sampled, wanted])]
        pair, parameter = np.nonzero((changes[0] != changes[1]).any(axis=2))
        ratios = _log_prior(changes[:, pair, parameter], self._logs[surveys[pair], parameter])
        own, others = softmax(ratios, axis=2)
        unreached = np.vecdot(others, others > THIN * own)
        return np.isin(np.arange(len(surveys)), pair[unreached > MOST_UNREACHED])


def _log_prior(coefficients: Float[np.ndarray, "*row 5"], logs: Float[np.ndarray, "*row point"]) -> Any:
    by_term: Any = np.moveaxis(coefficients, -1, 0)[..., None]
    return positive_log_prior(by_term, np.exp(logs), cast(Any, logs))


def _log_reach(
    coefficients: Float[np.ndarray, "*row 5"],
    edges: Float[np.ndarray, "*row"],
    outwards: Int[np.ndarray, "*row"],
) -> Float[np.ndarray, "*row"]:
    """The log of a prior's mass beyond each edge, over its density at that edge."""
    beyond = _log_prior(coefficients, edges[..., None] + outwards[..., None] * BEYOND)
    return logsumexp(beyond - beyond[..., :1], axis=-1, b=np.gradient(BEYOND))
