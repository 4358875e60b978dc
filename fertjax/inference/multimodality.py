"""Tell from its quantiles whether a distribution has two modes."""

import numpy as np
from jaxtyping import Bool, Float

LEVELS = np.linspace(0.005, 0.995, 100)
"""The quantiles that `has_two_modes` takes: steps of 1%."""
VALLEYS = ((1, 6.0), (3, 2.5))
"""Steps in a window, and how many times wider a valley's window is than the narrowest on each side of it.

Narrow windows find a small mode and wide ones a shallow valley. Both depths are beyond the noise of 1,000
effective draws.
"""


def has_two_modes(quantiles: Float[np.ndarray, "*series level"]) -> Bool[np.ndarray, "*series"]:
    """Whether the density, which is low where quantiles lie far apart, dips between two higher places."""
    found = np.zeros(quantiles.shape[:-1], bool)
    for steps, depth in VALLEYS:
        widths = quantiles[..., steps:] - quantiles[..., :-steps]
        narrowest_below = np.minimum.accumulate(widths, axis=-1)
        narrowest_above = np.minimum.accumulate(widths[..., ::-1], axis=-1)[..., ::-1]
        found |= (widths > depth * np.maximum(narrowest_below, narrowest_above)).any(axis=-1)
    return found
