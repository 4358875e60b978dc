"""Each woman's parity five years before the survey, from her birth history or from her own children."""

from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.histories import UNKNOWN, BirthHistories, Births, OwnChildren

YEARS_BACK = 5
BRASS_AGES = (20, 29)
"""The share dead among the children of these mothers is near q(2) to q(3), as among all children under 5."""
FEWEST_BIRTHS = 100
LEAST_SEEN = 0.5


class Parities(NamedTuple):
    """Rows of a woman, a parity that she had then, and her share in it. Each woman's shares sum to 1."""

    woman: Int[np.ndarray, " row"]
    parity: Int[np.ndarray, " row"]
    share: Float[np.ndarray, " row"]


def from_history(survey: BirthHistories, births: Births) -> Parities:
    """The stated parity, less the births of the 60 months that end with the month of the interview."""
    recent = survey.interview[births.mother] - births.date < 12 * YEARS_BACK
    parity = survey.parity - np.bincount(births.mother[recent], minlength=len(survey))
    return Parities(np.arange(len(survey)), np.maximum(parity, 0), np.ones(len(survey)))


def from_own_children(parity: Int[np.ndarray, " woman"], children: OwnChildren, seen: float) -> Parities:
    """Parities by reverse survival of the children under 5, a share `seen` of whom live with the mother.

    Inflating each child by 1/seen restores the number of births, but ratios need their distribution too. A
    woman with c listed children counts towards b recent births with the weight C(c, b) (1/seen)^b
    (1 - 1/seen)^(c-b). That inverts the binomial loss exactly in expectation; some weights are negative.
    """
    listed = np.bincount(children.mother[children.age < YEARS_BACK], minlength=len(parity))
    listed = np.minimum(listed, parity)
    woman = np.repeat(np.arange(len(parity)), listed + 1)
    births = np.arange(len(woman)) - np.searchsorted(woman, woman)
    counts = range(int(listed.max(initial=0)) + 1)
    shares = np.array(
        [[comb(c, b) * seen**-b * (1 - 1 / seen) ** max(c - b, 0) for b in counts] for c in counts]
    )
    return Parities(woman, parity[woman] - births, shares[listed[woman], births])


def share_matched(children: OwnChildren) -> float:
    """Of the listed children under 5, the share who are linked to a mother. It is 0 if none is listed."""
    unmatched = children.unmatched[:YEARS_BACK]
    return 0.0 if np.isnan(unmatched).all() else 1 - float(np.nanmean(unmatched))


def share_surviving(survey: BirthHistories, members: Bool[np.ndarray, " woman"]) -> float | None:
    """The share alive among young women's children: of this group if it has enough, or else of the survey."""
    young = (survey.age >= BRASS_AGES[0]) & (survey.age <= BRASS_AGES[1]) & (survey.living != UNKNOWN)
    for mothers in (young & members, young):
        if survey.parity[mothers].sum() >= FEWEST_BIRTHS:
            weight = survey.weight[mothers].astype(float)
            return float(weight @ survey.living[mothers] / (weight @ survey.parity[mothers]))
    return None
