"""Which priors a refit cannot serve, because its own prior cut off a tail that theirs keeps.

Pareto k cannot judge a region that no point reached. The base fit did reach it, so its draws are the judge.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from fertjax.mixture.priors import positive_log_prior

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
        # A log prior is linear in its coefficients, so their difference gives the log ratio.
        self._changes: Any = np.moveaxis(priors - base, 2, 0)[..., None]

    def are_missed(
        self, survey: int, sampled: int, wanted: Int[np.ndarray, " prior"]
    ) -> Bool[np.ndarray, " prior"]:
        """Whether points drawn under the sampled prior would miss a part of each wanted prior's posterior."""
        values, changes = self._values[survey], self._changes[:, [sampled, *wanted]]
        if (changes == changes[:, :1]).all():
            return np.zeros(len(wanted), bool)
        weights = softmax(positive_log_prior(changes, values, np.log(values)), axis=2)
        unreached = weights[1:].sum(axis=2, where=weights[1:] > THIN * weights[0])
        return (unreached > MOST_UNREACHED).any(axis=1)
