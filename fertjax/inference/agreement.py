"""Whether one sampler's draws cover the posterior that another's describe.

R-hat cannot see a mode that every chain has left. A sampler that moves by small steps is therefore held
against one that crosses between modes.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from fertjax.inference import arrays
from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.multimodality import LEVELS, has_two_modes

# With 400 effective draws on either side, chance exceeds each of these less than once in 10,000 quantities.
MOST_UNVISITED = 0.025
MOST_DISTANCE = 0.16
LEAST_SD_RATIO = 0.8

Draws = Float[AnyArray, "*batch quantity chain draw"]
Sorted = Float[AnyArray, "*batch quantity sorted"]


@dataclass(frozen=True)
class MissesMass:
    """Whether `draws` lack a part of `reference`. `modal` are the quantities in which modes differ."""

    modal: tuple[int, ...]

    def __call__(
        self, draws: Draws, has_mixed: Bool[AnyArray, "*batch"], reference: Draws
    ) -> dict[str, Bool[AnyArray, "*batch"]]:
        series, wanted = (arrays.sort(one.reshape(*one.shape[:-2], -1)) for one in (draws, reference))
        differs = _distributions_differ(series, wanted).any(axis=-1)
        series, wanted = (one[..., np.array(self.modal, int), :] for one in (series, wanted))
        # A mode of a few draws in a thousand shows only in the standard deviation.
        is_narrow = (series.std(axis=-1) < LEAST_SD_RATIO * wanted.std(axis=-1)).any(axis=-1)
        size = wanted.shape[-1]
        has_two = has_two_modes(wanted[..., (LEVELS * size).astype(int)]).any(axis=-1)
        return {"missed": differs | is_narrow | (has_two & ~has_mixed)}


def _distributions_differ(series: Sorted, wanted: Sorted) -> Bool[AnyArray, "*batch quantity"]:
    """Whether much of `wanted` lies beyond `series`, or Kolmogorov and Smirnov's distance is large."""
    xp, shape = namespace(series), series.shape[:-1]
    series, wanted = (one.reshape(-1, one.shape[-1]) for one in (series, wanted))
    unvisited = xp.maximum((wanted < series[:, :1]).mean(axis=1), (wanted > series[:, -1:]).mean(axis=1))
    own, other = (arrays.search_rows(one, wanted) / one.shape[1] for one in (series, wanted))
    return ((unvisited > MOST_UNVISITED) | (xp.abs(own - other).max(axis=1) > MOST_DISTANCE)).reshape(shape)
