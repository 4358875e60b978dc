"""The children that each mechanism truly accounts for, found by switching mechanisms off."""

from collections.abc import Collection
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from fertjax.data.dating import january_of
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.simulation.lives import simulate_births
from fertjax.simulation.settings import MECHANISMS, Settings
from fertjax.simulation.women import END_AGE, Conditions, draw_women

FEWEST_WOMEN = 100
_BATCH = 100_000


def true_attribution(
    settings: Settings, start: int, end: int, size: int, random: np.random.Generator
) -> pd.DataFrame:
    """Split the fall in completed fertility from the conditions of one year to those of another.

    Women live their whole lives under each combination of the two years' mechanisms. A mechanism's part is
    its Shapley value: the fall that it adds, averaged over all orders of switching them on. The `size` women
    are shared among the combinations as these weigh in that average.
    """
    changing = [name for name in MECHANISMS if settings.changes(name)]
    count = len(changing)
    switched_on = [names for many in range(count + 1) for names in combinations(changing, many)]
    sizes = [max(size // (max(count + 1, 2) * comb(count, len(on))), FEWEST_WOMEN) for on in switched_on]
    lives = zip(switched_on, sizes, strict=True)
    mean, variance = np.array([_completed(settings, on, start, end, women, random) for on, women in lives]).T

    def weight(mechanism: str, on: Collection[str]) -> float:
        """Of a combination's fertility in the mechanism's part."""
        if mechanism not in changing:
            return 0
        others = len(on) - (mechanism in on)
        return (-1 if mechanism in on else 1) / (count * comb(count - 1, others))

    weights = np.array([[weight(name, on) for on in switched_on] for name in MECHANISMS])
    weights = np.vstack([weights, weights.sum(axis=0)])
    return pd.DataFrame(
        {
            PROVENANCE: SYNTHETIC,
            "start": start,
            "end": end,
            "mechanism": [*MECHANISMS, "total"],
            "children": weights @ mean,
            "children_se": np.sqrt(weights**2 @ variance),
        }
    )


def _completed(
    settings: Settings, on: Collection[str], start: int, end: int, size: int, random: np.random.Generator
) -> tuple[float, float]:
    """Mean completed fertility and its sampling variance, with these mechanisms as in the year `end`."""
    held = {
        name: float(january_of(end if mechanism in on else start))
        for mechanism, names in MECHANISMS.items()
        for name in names
    }
    conditions = Conditions(settings, held)
    parities = []
    for done in range(0, size, _BATCH):
        born = np.zeros(min(_BATCH, size - done), int)
        urban = random.random(len(born)) < settings.urban_share
        women = draw_women(conditions, born, urban, random.standard_normal(len(born)), random)
        parities.append(simulate_births(conditions, women, born + END_AGE, random).parity.astype(np.int8))
    parity = np.concatenate(parities)
    return float(parity.mean()), float(parity.var() / size)
