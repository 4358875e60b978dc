"""The rescaled bootstrap of Rao and Wu: clusters are drawn within strata, one fewer than there are."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.design import Design
from fertjax.data.histories import BirthHistories

MOST_UNITS = 2_000
_BLOCK = 500


class Resampling(NamedTuple):
    """Each woman's unit, and each unit's multiplier in every draw. Draw 0 is the sample as it is."""

    unit: Int[np.ndarray, " woman"]
    multiplier: Float[np.ndarray, "draw unit"]

    def totals(self, by_unit: Float[np.ndarray, "unit *rest"]) -> Float[np.ndarray, "draw *rest"]:
        """Sum over the units, in each draw."""
        return np.tensordot(self.multiplier, by_unit, axes=1)


def resample(survey: BirthHistories, replicates: int, random: np.random.Generator) -> Resampling:
    """The replicate weights of the whole survey, so that a subgroup is a domain of its design."""
    if not replicates:
        return Resampling(np.zeros(len(survey), int), np.ones((1, 1)))
    unit, stratum = _units(Design.of(survey), random)
    size = np.bincount(stratum)
    members = np.argsort(stratum, kind="stable")
    drawn_from = np.repeat(np.arange(len(size)), size - 1)
    first = (np.cumsum(size) - size)[drawn_from]
    multiplier = np.ones((1 + replicates, len(stratum)))
    for start in range(1, 1 + replicates, _BLOCK):
        block = multiplier[start : start + _BLOCK]
        chosen = members[first + (random.random((len(block), len(first))) * size[drawn_from]).astype(int)]
        chosen += len(stratum) * np.arange(len(block))[:, None]
        times = np.bincount(chosen.ravel(), minlength=block.size).reshape(block.shape)
        block[:] = times * (size / np.maximum(size - 1, 1))[stratum]
    return Resampling(unit, multiplier)


def _units(design: Design, random: np.random.Generator) -> Design:
    unit, stratum = design
    if len(stratum) == 1:
        unit, stratum = np.arange(len(unit)), np.zeros(len(unit), int)
    if len(stratum) > MOST_UNITS:
        # The households of a census are dealt, stratum by stratum, into random groups. Each is a small
        # copy of the sample, so resampling the groups gives the same variance at a fixed cost.
        group = np.empty(len(stratum), int)
        group[np.lexsort([random.random(len(stratum)), stratum])] = np.arange(len(stratum)) % MOST_UNITS
        return Design(group[unit], np.zeros(MOST_UNITS, int))
    singleton = np.bincount(stratum)[stratum] == 1
    if singleton.any():
        # A stratum's only cluster would never vary. Several form one stratum; a single one joins another.
        host = stratum[singleton][0] if singleton.sum() > 1 else stratum[~singleton][0]
        stratum = np.unique(np.where(singleton, host, stratum), return_inverse=True)[1]
    return Design(unit, stratum)
