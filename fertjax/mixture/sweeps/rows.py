"""The rows of a sweep, from some surveys' weighted points under several priors; in NumPy or as a program."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference import arrays, reweighting
from fertjax.inference.arrays import AnyArray, namespace, where_needed
from fertjax.inference.multimodality import ENOUGH_DRAWS, LEVELS, has_two_modes
from fertjax.inference.reweighting import Orders, PerPrior, Values, Weights
from fertjax.mixture.draws import INTERVAL, Layout
from fertjax.mixture.starts import MAY_HAVE_TWO_MODES
from fertjax.mixture.study.splits import PARAMETERS
from fertjax.mixture.sweeps.prior_densities import Ratios

KEPT_DRAWS = 500


class Known(NamedTuple):
    """Of each survey and its points."""

    filled: Int[AnyArray, " survey"]
    """The slots that hold a prior."""
    autocorrelation_times: Float[AnyArray, "survey 2"]
    modes: Float[AnyArray, "survey mode quantity"]
    shares: Float[AnyArray, "survey mode"]
    has_two_modes: Bool[AnyArray, " survey"]
    is_kept: Bool[AnyArray, " survey"]
    order_of_kept: Int[AnyArray, "survey draw"]


class Weighed(NamedTuple):
    """By prior. Those that are not `served` have no statistics."""

    served: Bool[AnyArray, "survey prior"]
    is_risky: Bool[AnyArray, "survey prior"]
    """Which favour a mode or a tail that the points hardly reach."""
    urgency: PerPrior
    """Of the priors that are left, that with the highest should get the next draws."""
    k: PerPrior
    ess_bulk: PerPrior
    ess_tail: PerPrior
    statistics: Float[AnyArray, "survey prior reported 4"]
    """The mean, the SD and the interval."""
    theta_median: PerPrior
    has_two_modes: Bool[AnyArray, "survey prior"]
    kept: Float[AnyArray, "survey prior parameter draw"]
    """A few evenly weighted draws of what a decomposition needs, if the survey `is_kept`."""


@dataclass(frozen=True)
class Reweight:
    layout: Layout

    def __call__(self, ratios: Ratios, known: Known) -> Weighed:
        xp, names = namespace(ratios.values), self.layout.reported
        # A program has fixed shapes, but NumPy need not weigh the empty slots.
        slots = known.filled.max() if arrays.is_numpy(ratios.values) else ratios.at_draws.shape[1]
        at_draws, at_modes = ratios.at_draws[:, :slots], ratios.at_modes[:, :slots]
        found = reweighting.reweight(at_draws + ratios.log_weights[:, None], known.autocorrelation_times)
        named = {name: self.layout.quantity(ratios.values[:, :, None], name)[:, 0] for name in names}

        hidden_variance = found.hidden_variance(known.modes, known.shares, ratios.values)
        raises = found.raises_a_mode(at_modes, at_draws, hidden_variance)
        # The ridge that joins the stoppers to the rest shows as a shoulder in lam.
        widening = found.widening(named["lam"])
        is_open, is_risky = np.arange(slots) < known.filled[:, None], raises | (widening > 0)
        served = is_open & found.trusted & ~is_risky
        urgency = xp.where(widening > 0, slots + widening, found.overlap(is_open & ~served))

        values = xp.stack(list(named.values()), axis=1)
        orders = arrays.rough_order(values)
        theta, modal, decomposed = (
            np.array([*map(names.index, some)]) for some in (["theta"], MAY_HAVE_TWO_MODES, PARAMETERS)
        )

        # The sampled prior and those that are served come first, and NumPy leaves out the rest.
        is_wanted = served | (np.arange(slots) == 0)
        order = xp.argsort(~is_wanted, axis=1, stable=True)
        chosen = (
            np.arange(len(order))[:, None],
            order[:, : is_wanted.sum(axis=1).max()] if xp is np else order,
        )
        weights, ess = found.weights[chosen], found.ess_bulk[chosen]
        no_draws = xp.zeros((*ess.shape, len(PARAMETERS), KEPT_DRAWS), np.float32)
        to_keep = values[:, decomposed], orders[:, names.index("q_ps")], weights, known.order_of_kept
        results = (
            reweighting.statistics(values, orders, weights, INTERVAL),
            reweighting.quantiles(values[:, theta], orders[:, theta], weights, (0.5,))[..., 0, 0],
            _have_two_modes(values[:, modal], orders[:, modal], weights, ess, known.has_two_modes),
            *where_needed(known.is_kept, _kept_draws, to_keep, (no_draws,)),
        )
        by_slot = (
            arrays.assigned(xp.zeros((len(order), slots, *one.shape[2:]), one.dtype), chosen, one)
            for one in results
        )
        return Weighed(served, is_risky, urgency, found.k, found.ess_bulk, found.ess_tail, *by_slot)


def _kept_draws(
    parameters: Values,
    order: Int[AnyArray, "survey draw"],
    weights: Weights,
    shuffle: Int[AnyArray, "survey kept"],
) -> tuple[Float[AnyArray, "survey prior parameter draw"]]:
    chosen = reweighting.resampled(order, weights, KEPT_DRAWS)
    chosen = namespace(chosen).take_along_axis(chosen, shuffle[:, None], axis=2)
    return (parameters.swapaxes(1, 2)[np.arange(len(chosen))[:, None, None], chosen].swapaxes(2, 3),)


def _have_two_modes(
    modal: Values, orders: Orders, weights: Weights, ess: PerPrior, in_base: Bool[AnyArray, " survey"]
) -> Bool[AnyArray, "survey prior"]:
    """A few heavy weights can pass for a mode, so the base fit or the sampled prior must show two as well."""
    xp = namespace(modal)

    def judge(modal: Values, orders: Orders, weights: Weights, ess: Any = ENOUGH_DRAWS) -> tuple[AnyArray]:
        survey = np.arange(len(modal))[:, None, None]
        each = [
            series[survey, reweighting.at_quantiles(order, weights, LEVELS)]
            for series, order in zip(modal.swapaxes(0, 1), orders.swapaxes(0, 1), strict=True)
        ]
        return (has_two_modes(xp.stack(each), ess).any(axis=0),)

    needed = in_base | judge(modal, orders, weights[:, :1], ess[:, :1])[0][:, 0]
    return where_needed(needed, judge, (modal, orders, weights), (xp.zeros(ess.shape, bool),))[0]
