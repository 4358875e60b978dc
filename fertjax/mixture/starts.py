"""What the samplers take from a histogram before they begin: the scales, and where to look for modes."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.target import SearchPlan
from fertjax.mixture.coordinates import Scales, family_coordinates

Counts = Float[np.ndarray, "survey parity"]

MAY_HAVE_TWO_MODES = ("q_ps", "lam")
STARTS = ("fewest stoppers", "few stoppers", "wide", "narrowest", "widest", "most stoppers")
PULLS = (
    ("fewest stoppers", "q_ps", -8.0),
    ("narrowest", "theta", 2.0),
    ("widest", "theta", -1.0),
    ("widest", "q0", -3.0),
    ("most stoppers", "q_ps", 3.0),
)
"""As `SearchPlan.pulls`, by name."""
OTHER_STARTS = (
    ("fewest stoppers", 0.0, 0.0),
    ("few stoppers", 0.0, 0.0),
    ("wide", -1.0, 0.0),
    ("narrowest", 0.7, 0.0),
    ("widest", -2.0, -1.0),
    ("most stoppers", 0.0, 0.0),
    ("narrowest", 7.0, 2.0),
    ("narrowest", -7.0, -2.0),
    ("widest", 2.0, 1.0),
)
"""For a family with parameters other than `lam` and `theta`: a start, their logarithm there, and their pull.

Nothing says whether such a parameter narrows or widens the family, so both ends are tried both ways.
"""
SMALLEST_GAIN = 1e-2
FEW_STOPPERS = (1.0, -0.3)
"""The coordinates of the others and of the stoppers at the first two starts. They are zero at the rest."""
WIDE_THETA, NARROWEST_THETA = 1, 1000
RIDGE_SLOPE = 2.5
"""Families that fit one thin tail have about the same lam * (1 + RIDGE_SLOPE / theta)."""
RIDGE_WOMEN = 20
"""With far fewer women than this above the targets, the prior rules and there is no ridge to straighten."""


def scales_for(
    counts: Counts,
    joined: Bool[np.ndarray, "survey parity"],
    top: Int[np.ndarray, " survey"],
    targets: Sequence[int],
) -> Scales:
    """The scales of all surveys, stacked. `counts` has each class at its lowest parity, the open one too."""
    parity, women = np.arange(counts.shape[1]), counts.sum(axis=1)
    lowest_of_class = np.minimum(np.maximum.accumulate(np.where(joined, 0, parity), axis=1), top[:, None])
    classes = lowest_of_class[:, list(targets)]
    portion = 1 / (classes[:, :, None] == classes[:, None]).sum(axis=2)
    at_targets = portion * np.take_along_axis(counts, classes, axis=1)
    elsewhere = np.maximum(women - at_targets.sum(axis=1), 0)
    is_open = classes == top[:, None]
    return Scales._make(
        (
            (_total(counts, parity) + 1) / (women + 1),
            1 / np.sqrt(elsewhere + 1),
            RIDGE_SLOPE * elsewhere / (elsewhere + RIDGE_WOMEN) * bool(targets),
            women,
            elsewhere,
            *(part[:, :, None] for part in (at_targets, portion * ~is_open, portion * is_open)),
        )
    )


def search_plan(parameters: Sequence[str], quantities: Sequence[str]) -> SearchPlan:
    """The search for the modes of a model, given its family's parameters and its stored quantities."""
    pulls = [
        (STARTS.index(start), quantities.index(name), power)
        for start, name, power in PULLS
        if name in quantities
    ]
    others = [quantities.index(name) for name in _other_parameters(parameters)]
    pulls += [
        (start, other, power) for start, (_, _, power) in enumerate(OTHER_STARTS) if power for other in others
    ]
    modal = tuple(quantities.index(name) for name in MAY_HAVE_TWO_MODES if name in quantities)
    skewed = quantities.index("theta") if "theta" in quantities else next(iter(others), None)
    limits = () if others or skewed is None else ((STARTS.index("widest"), skewed, WIDE_THETA),)
    starts = len(OTHER_STARTS if others else STARTS)
    return SearchPlan(len(parameters), starts, tuple(pulls), SMALLEST_GAIN, modal, skewed, limits, restarts=0)


def _other_parameters(parameters: Sequence[str]) -> list[str]:
    return [name for name in parameters if name not in ("lam", "theta")]


def family_starts(
    counts: Counts, scales: Scales, targets: Sequence[int], names: Sequence[str]
) -> Float[np.ndarray, "survey start parameter"]:
    """The family's coordinates at each start of the search for modes.

    Modes lie along the ridge of families that fit the women above the targets. With few stoppers, the family
    is that of all mothers. The wide one has a low mean. The narrowest has a high mean, so that most women
    stop. The widest is a spike at no children with a flat tail, and leaves `lam` to its prior. The last
    start follows the ridge towards more stoppers, where a thin tail can decide the SD of `q_ps`.

    Each end can hold a share of the posterior where it is a shoulder and not a peak; hence `PULLS`. At the
    widest, the family takes the childless from `q0`.
    """
    parity = np.arange(counts.shape[1])
    mothers = counts * (parity > 0)
    mean = (_total(mothers, parity) + 1) / (mothers.sum(axis=1) + 1)
    variance = (_total(mothers, parity**2) + 1) / (mothers.sum(axis=1) + 1) - mean**2
    # Undo the loss of the childless, as for a Poisson.
    lam_of_all = np.maximum(mean * -np.expm1(-mean * -np.expm1(-mean)), 0.2)
    spread_of_all = np.maximum((variance + mean**2) / mean - 1 - lam_of_all, 0) / lam_of_all

    first_above = max(targets, default=0) + 1
    above = counts * (parity >= first_above)
    excess = (_total(above, parity - first_above) + 0.5) / (above.sum(axis=1) + 1)
    # A Poisson's terms fall by lam / (k + 1), which is about excess / (1 + excess) in the tail.
    lam_of_tail = np.maximum((first_above + 1 + excess) * excess / (1 + excess), lam_of_all)

    least = np.maximum(scales.standard_error / 4, 1e-3)
    widest = 10 + counts[:, 0] / (above.sum(axis=1) + 1)
    ones = np.ones_like(least)
    narrowest = ones / NARROWEST_THETA
    lam = np.stack([lam_of_all, lam_of_all, lam_of_tail / 3, lam_of_tail, 4 * ones, 1.3 * lam_of_all], axis=1)
    overdispersion = np.stack(
        [
            spread_of_all + least,
            spread_of_all + least,
            ones / WIDE_THETA,
            narrowest,
            widest,
            spread_of_all / 1.3 + least,
        ],
        axis=1,
    )
    if _other_parameters(names):
        kinds = [STARTS.index(start) for start, _, _ in OTHER_STARTS]
        lam, overdispersion = lam[:, kinds], overdispersion[:, kinds]
    starts = dict.fromkeys(names, np.zeros_like(lam) + [log for _, log, _ in OTHER_STARTS[: lam.shape[1]]])
    starts["lam"] = np.log(lam / scales.mean[:, None]) / scales.standard_error[:, None]
    if "theta" in names:
        starts["lam"], starts["theta"] = family_coordinates(lam, overdispersion, scales)
    return np.stack(list(starts.values()), axis=2)


def _total(counts: Counts, values: Int[np.ndarray, " parity"]) -> Float[np.ndarray, " survey"]:
    """The sum over women. A matrix product would round a survey's sum by how many surveys are beside it."""
    return (counts * values).sum(axis=1)
