"""Which priors a refit cannot serve, because its own prior cut off a tail that theirs keeps.

Pareto k cannot judge a region that no point reached. The base fit did reach it, so its draws are the judge.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from fertjax.mixture.priors import positive_log_prior

Pairs = Int[np.ndarray, " pair"]

LEVELS = 200
"""The evenly spaced quantiles that stand for a parameter's draws."""
THIN = 20
"""A refit hardly reaches a region where another prior puts this many times its weight."""
MOST_UNREACHED = 0.004
"""Of another prior's posterior; less than one of the levels has in the base fit."""


class Tails:
    """The family's parameters in the base fit, each weighed as if only its own prior had changed."""

    def __init__(
        self,
        draws: Sequence[Float[np.ndarray, "survey chain draw"]],
        priors: Float[np.ndarray, "prior parameter 5"],
        base: Float[np.ndarray, "parameter 5"],
    ) -> None:
        places = ((np.arange(LEVELS) + 0.5) / LEVELS * draws[0][0].size).astype(int)
        quantiles = [np.sort(one.reshape(len(one), -1))[:, places] for one in draws]
        self._values: Any = np.stack(quantiles, axis=1).clip(np.finfo(np.float32).tiny).astype(float)
        self._logs = np.log(self._values)
        # A log prior is linear in its coefficients, so their difference gives the log ratio.
        self._changes: Any = priors - base

    def are_missed(self, surveys: Pairs, sampled: Pairs, wanted: Pairs) -> Bool[np.ndarray, " pair"]:
        """Whether points drawn under the sampled prior would miss a part of the wanted prior's posterior."""
        changes = self._changes[np.stack([sampled, wanted])]
        pair, parameter = np.nonzero((changes[0] != changes[1]).any(axis=2))
        place, coefficients = (surveys[pair], parameter), np.moveaxis(changes[:, pair, parameter], 2, 0)
        ratios = positive_log_prior(coefficients[..., None], self._values[place], self._logs[place])
        own, others = softmax(ratios, axis=2)
        unreached = np.vecdot(others, others > THIN * own)
        return np.isin(np.arange(len(surveys)), pair[unreached > MOST_UNREACHED])
