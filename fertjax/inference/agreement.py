"""Whether one sampler's draws cover the posterior that another's describe.

R-hat cannot see a mode that every chain has left. A sampler that moves by small steps is therefore held
against one that crosses between modes.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fertjax.inference.diagnostics import Draws
from fertjax.inference.multimodality import LEVELS, has_two_modes

# With 400 effective draws on either side, chance exceeds each of these less than once in 10,000 quantities.
MOST_UNVISITED = 0.025
MOST_DISTANCE = 0.16
LEAST_SD_RATIO = 0.7


def misses_mass(draws: Draws, has_mixed: bool, reference: Draws, modal: Sequence[int]) -> bool:
    """Whether `draws` lack a part of `reference`. `modal` are the quantities in which modes differ."""
    series, wanted = (np.sort(one.reshape(len(one), -1)) for one in (draws, reference))
    if any(map(_distributions_differ, series, wanted)):
        return True
    series, wanted = series[list(modal)], wanted[list(modal)]
    # A mode of a few draws in a thousand shows only in the standard deviation.
    if (series.std(axis=1) < LEAST_SD_RATIO * wanted.std(axis=1)).any():
        return True
    return not has_mixed and bool(has_two_modes(np.quantile(wanted, LEVELS, axis=1).T).any())


def _distributions_differ(series: Float[np.ndarray, " sorted"], wanted: Float[np.ndarray, " other"]) -> bool:
    """Whether much of `wanted` lies beyond `series`, or Kolmogorov and Smirnov's distance is large."""
    unvisited = max(np.mean(wanted < series[0]), np.mean(wanted > series[-1]))
    shares = series.searchsorted(wanted) / len(series) - wanted.searchsorted(wanted) / len(wanted)
    return bool(unvisited > MOST_UNVISITED or np.abs(shares).max() > MOST_DISTANCE)
