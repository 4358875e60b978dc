"""One survey's rows of a sweep, from its weighted points under several priors; in NumPy or as a program."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference import arrays, reweighting
from fertjax.inference.arrays import AnyArray, namespace, where_needed
from fertjax.inference.multimodality import LEVELS, has_two_modes
from fertjax.inference.reweighting import PerPrior, Reweighted, Weights
from fertjax.mixture.draws import INTERVAL, Layout
from fertjax.mixture.starts import MAY_HAVE_TWO_MODES
from fertjax.mixture.study.splits import PARAMETERS
from fertjax.mixture.sweeps.prior_densities import Ratios

KEPT_DRAWS = 500


class Known(NamedTuple):
    """Of the points and their survey."""

    count: Int[AnyArray, ""]
    """The slots that hold a prior."""
    autocorrelation_times: Float[AnyArray, " 2"]
    modes: Float[AnyArray, "mode quantity"]
    shares: Float[AnyArray, " mode"]
    has_two_modes: Bool[AnyArray, ""]
    is_kept: Bool[AnyArray, ""]


class Rows(NamedTuple):
    """By prior. Those that are not `served` have no statistics."""

    served: Bool[AnyArray, " prior"]
    raises_a_mode: Bool[AnyArray, " prior"]
    urgency: PerPrior
    """Of the priors that are left, that with the highest should get the next draws."""
    k: PerPrior
    ess_bulk: PerPrior
    ess_tail: PerPrior
    statistics: Float[AnyArray, "prior reported 5"]
    """The mean, the SD, the interval and the median."""
    has_two_modes: Bool[AnyArray, " prior"]
    kept: Float[AnyArray, "prior parameter draw"]
    """A few evenly weighted draws of what a decomposition needs, if the survey `is_kept`."""


@dataclass(frozen=True)
class Reweight:
    layout: Layout

    def __call__(self, ratios: Ratios, known: Known) -> Rows:
        xp, names = namespace(ratios.values), self.layout.reported
        # A program has fixed shapes, but NumPy need not weigh the empty slots.
        slots = slice(known.count if arrays.is_numpy(ratios.values) else None)
        at_draws, at_modes = ratios.at_draws[slots], ratios.at_modes[slots]
        found = reweighting.reweight(at_draws + ratios.log_weights, known.autocorrelation_times)
        values = xp.concatenate([self.layout.quantity(ratios.values[:, None], name) for name in names])

        slot = xp.arange(len(at_draws))
        remote_shares = known.shares * found.are_remote(known.modes, ratios.values)
        raises = found.raises_a_mode(at_modes, at_draws, remote_shares)
        # The ridge that joins the stoppers to the rest shows as a shoulder in lam.
        widening = found.widening(values[names.index("lam")])
        served = found.trusted & ~raises & (widening == 0) & (slot < known.count)
        is_left = ~served & ~raises & (slot < known.count)
        urgency = xp.where(widening > 0, len(slot) + widening, found.overlap(is_left))

        def summarise(weights: Weights) -> tuple[AnyArray]:
            return (reweighting.statistics(values, weights, (*INTERVAL, 0.5)),)

        def keep(weights: Weights) -> tuple[AnyArray]:
            chosen = reweighting.resampled(values[names.index("q_ps")], weights, KEPT_DRAWS)
            return (xp.stack([values[names.index(name)][chosen] for name in PARAMETERS], axis=1),)

        no_statistics = xp.full((len(slot), len(names), 5), np.nan)
        (statistics,) = where_needed(served, summarise, (found.weights,), (no_statistics,))
        no_draws = xp.zeros((len(slot), len(PARAMETERS), KEPT_DRAWS), np.float32)
        (kept,) = where_needed((served | (slot == 0)) & known.is_kept, keep, (found.weights,), (no_draws,))
        modal = [values[names.index(name)] for name in MAY_HAVE_TWO_MODES]
        two_modes = _have_two_modes(modal, found, served, known.has_two_modes)
        return Rows(served, raises, urgency, found.k, found.ess_bulk, found.ess_tail, statistics, two_modes, kept)


def _have_two_modes(
    modal: list[Float[AnyArray, " draw"]], found: Reweighted, served: Bool[AnyArray, " prior"], in_base: AnyArray
) -> Bool[AnyArray, " prior"]:
    """A few heavy weights can pass for a mode, so the base fit or the sampled prior must show two as well."""
    xp = namespace(served)

    def judge(weights: Weights, ess: PerPrior) -> tuple[AnyArray]:
        quantiles = xp.stack([series[reweighting.at_quantiles(series, weights, LEVELS)] for series in modal])
        return (has_two_modes(quantiles, ess).any(axis=0),)

    (in_sampled,) = judge(found.weights[:1], found.ess_bulk[:1])
    needed = served & (in_base | in_sampled)
    return where_needed(needed, judge, (found.weights, found.ess_bulk), (xp.zeros(len(served), bool),))[0]
