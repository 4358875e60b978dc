"""The terms of a decline for every posterior draw, and their summary. Importing this loads no JAX.

Completed fertility is q M + (1 - q) lam, where q = q0 + q_ps stop at a target and have M children on
average (`mean_stoppers`). A point estimate is the case of one draw.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference import arrays
from fertjax.inference.analysis import analyse
from fertjax.inference.arrays import AnyArray, namespace

if TYPE_CHECKING:
    from fertjax.inference.hardware import Hardware

PARAMETERS = ("q0", "q_ps", "lam", "mean_stoppers")
SHARES = {
    "stopping_share": "stopping",
    "independent_share": "independent",
    "independent_symmetric_share": "independent_symmetric",
}
MEMBERS_STEP = 8
"""A program takes sets of declines padded to a power of this, so that few are compiled."""

ParameterDraws = Mapping[str, Float[AnyArray, "*survey draw"]]
PerDraw = Float[AnyArray, "*decline draw"]
Summary = dict[str, Float[np.ndarray, " set"]]
"""Each term's mean; with `_lo` and `_hi`, the 95% interval of each term and share; `p_mostly_independent`."""


class Terms(NamedTuple):
    """In children per woman. The three that follow `model_change` sum to it, and so do the last two."""

    model_change: PerDraw
    stopping: PerDraw
    independent: PerDraw
    interaction: PerDraw
    stopping_symmetric: PerDraw
    independent_symmetric: PerDraw


def completed_fertility(stopping: ParameterDraws, independent: ParameterDraws) -> PerDraw:
    """Mean parity, with the stoppers of one date and the parity-independent mean of the same or another."""
    q = stopping["q0"] + stopping["q_ps"]
    return q * namespace(q).where(q > 0, stopping["mean_stoppers"], 0) + (1 - q) * independent["lam"]


def decompose_change(first: ParameterDraws, last: ParameterDraws) -> Terms:
    """The paper's two scenarios, and the split that gives each half of their interaction."""
    start = completed_fertility(first, first)
    change = completed_fertility(last, last) - start
    stopping = completed_fertility(last, first) - start
    independent = completed_fertility(first, last) - start
    both = change - stopping - independent
    return Terms(change, stopping, independent, both, stopping + both / 2, independent + both / 2)


def ratio(part: AnyArray, whole: AnyArray) -> AnyArray:
    return part / namespace(whole).where(whole == 0, np.nan, whole)


class Splits(NamedTuple):
    """Declines, each as the rows of `draws` at its two ends."""

    draws: Float[AnyArray, "survey parameter draw"]
    ends: Int[np.ndarray, "decline 2"]
    hardware: "Hardware | None" = None

    @property
    def is_posterior(self) -> bool:
        return self.draws.shape[2] > 1

    def of_each(self, observed: Float[np.ndarray, " decline"]) -> Summary:
        """`observed` is the change in mean parity, of which only the sign counts."""
        return self.of_sets(np.arange(len(self.ends))[:, None], observed)

    def of_sets(
        self, sets: Sequence[Sequence[int]] | np.ndarray, observed: Float[np.ndarray, " set"]
    ) -> Summary:
        """The terms of a set of declines are summed, and their shares averaged, draw by draw."""
        if not len(sets):
            blank = Splits(np.ones((1, len(PARAMETERS), 1)), np.zeros((1, 2), int)).of_each(np.zeros(1))
            return {name: values[:0] for name, values in blank.items()}
        hardware, sizes = self.hardware, np.array([*map(len, sets)])
        if sizes.max() == 1:
            return self._summary(np.asarray(sets), sizes, observed, hardware)
        # One at a time, as they are few and large.
        parts = []
        for row, members in enumerate(sets):
            size = len(members)
            if hardware is not None and hardware.is_batched:
                hardware, size = hardware.first_device(), _power_above(sizes.max())
            parts.append(
                self._summary(np.resize(members, (1, size)), sizes[[row]], observed[[row]], hardware)
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _summary(
        self,
        members: Int[np.ndarray, "set member"],
        sizes: np.ndarray,
        observed: np.ndarray,
        hardware: "Hardware | None",
    ) -> Summary:
        is_member = np.arange(members.shape[1]) < sizes[:, None]
        return analyse(
            _summarise, hardware, self.draws[self.ends[members]], is_member, np.asarray(observed) > 0
        )


def _power_above(count: int) -> int:
    return MEMBERS_STEP ** int(np.ceil(np.log(count) / np.log(MEMBERS_STEP)))


def _summarise(
    draws: Float[AnyArray, "*set member 2 parameter draw"],
    is_member: Bool[AnyArray, "*set member"],
    has_risen: Bool[AnyArray, "*set"],
) -> dict[str, Float[AnyArray, "*set"]]:
    xp, counted = namespace(draws), is_member[..., None]
    ends = (
        {name: draws[..., end, k, :].astype(float) for k, name in enumerate(PARAMETERS)} for end in (0, 1)
    )
    each = decompose_change(*ends)
    terms = Terms(*(term.sum(axis=-2, where=counted) for term in each))
    # Each term over the same draw's change, so that an interval includes the change's uncertainty.
    shares = {
        share: ratio(getattr(each, name), each.model_change).mean(axis=-2, where=counted)
        for share, name in SHARES.items()
    }
    summary = {name: term.mean(axis=-1) for name, term in terms._asdict().items()}
    series = terms._asdict() | shares
    stacked = xp.stack(list(series.values()))
    ordered, has_nan = arrays.sort(stacked), xp.isnan(stacked).any(axis=-1)
    for suffix, level in (("_lo", 0.025), ("_hi", 0.975)):
        quantiles = xp.where(has_nan, np.nan, arrays.quantile(ordered, level))
        summary |= {name + suffix: quantiles[k] for k, name in enumerate(series)}
    # The share of draws that move the observed way, and further by the independent mean than by stopping.
    sign = xp.where(has_risen, 1, -1)[..., None]
    is_mostly_independent = (sign * terms.model_change > 0) & (
        sign * (terms.independent - terms.stopping) > 0
    )
    return summary | {"p_mostly_independent": is_mostly_independent.mean(axis=-1, dtype=float)}
