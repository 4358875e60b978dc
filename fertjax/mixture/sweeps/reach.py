"""Which priors may be served by points that were drawn under another, before any weight is computed."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.mixture.priors import Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.sweeps.tails import Pairs, Tails


class Reach:
    """The base prior is the last of `priors`. Those of one of the `kinds` have the same functions."""

    def __init__(
        self,
        base: Fit,
        priors: Sequence[Priors],
        of_family: Float[np.ndarray, "prior parameter 5"],
        kinds: Int[np.ndarray, " prior"],
    ) -> None:
        draws = [base.posterior.of(name) for name in priors[-1].parameters]
        self._tails, self._kinds = Tails(draws, of_family, of_family[-1]), kinds
        self._base_has_two_modes = base.posterior.have_two_modes
        # Nothing says which tails a user's function cuts off.
        drops_function = [bool(set(priors[-1].functions) - set(one.functions)) for one in priors[:-1]]
        self.is_beyond_base = self._tails.are_cut_by_base()[:-1] | np.array(drops_function)[:, None]
        """By prior and survey: whether the prior may keep a tail that the base prior cut off."""

    def allows(self, surveys: Pairs, sampled: Pairs, wanted: Pairs) -> Bool[np.ndarray, " pair"]:
        """The points are all the base fit's, or all those of refits."""
        is_beyond, kinds = self.is_beyond_base[wanted, surveys], self._kinds
        if (sampled == len(kinds) - 1).all():
            return ~is_beyond
        # The base fit's draws can judge neither a further function of the user's, nor a tail beyond them.
        has_same_functions = kinds[sampled] == kinds[wanted]
        is_safe = np.where(
            is_beyond,
            has_same_functions & self._tails.are_alike(sampled, wanted),
            has_same_functions | (kinds[sampled] == kinds[-1]),
        )
        # A prior that is too far from the fit's draws may weigh their two modes in any way.
        is_safe &= ~self._base_has_two_modes[surveys] & (wanted != sampled)
        is_safe[is_safe] = ~self._tails.are_missed(surveys[is_safe], sampled[is_safe], wanted[is_safe])
        return is_safe
