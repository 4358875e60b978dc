"""Tell from its quantiles whether a distribution has two modes."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from fertjax.inference.arrays import AnyArray, namespace, running_min

LEVELS = np.linspace(0.005, 0.995, 100)
"""The quantiles that `has_two_modes` takes: steps of 1%."""
PEAK_STEPS = 4
"""A peak's density is taken over this many steps. Over fewer, a run of repeated draws would pass for one."""
VALLEYS = ((2, 3.0), (6, 2.2))
"""The steps over which a valley's density is taken, and how many times higher each peak must be.

The short window finds a small mode, and the long one a shallow valley.
"""
ENOUGH_DRAWS = 1500
"""The quantiles of fewer draws are rougher, so a valley must be deeper."""


def has_two_modes(
    quantiles: Float[AnyArray, "*series level"], draws: Any = ENOUGH_DRAWS
) -> Bool[AnyArray, "*series"]:
    """Whether the density, which is low where quantiles lie far apart, dips between two higher places.

    `draws` is the number behind the quantiles: one for all, or one for each series.
    """
    xp, at_peaks = namespace(quantiles), _spacing(quantiles, PEAK_STEPS)
    closest_below, closest_above = running_min(at_peaks), running_min(at_peaks[..., ::-1])[..., ::-1]
    roughness = xp.maximum(xp.sqrt(ENOUGH_DRAWS / xp.asarray(draws)), 1)[..., None]
    found = xp.zeros(quantiles.shape[:-1], bool)
    for steps, depth in VALLEYS:
        in_valleys = _spacing(quantiles[..., PEAK_STEPS:-PEAK_STEPS], steps)
        count = in_valleys.shape[-1]
        at_lower_peak = xp.maximum(closest_below[..., :count], closest_above[..., -count:])
        found |= (in_valleys > depth**roughness * at_lower_peak).any(axis=-1)
    return found


def _spacing(quantiles: Float[AnyArray, "*series level"], steps: int) -> Float[AnyArray, "*series start"]:
    """The mean distance between neighbouring quantiles, in each window of so many steps."""
    return (quantiles[..., steps:] - quantiles[..., :-steps]) / steps
