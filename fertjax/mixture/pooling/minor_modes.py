"""During the warm-up, take chains out of modes that hold none of the posterior to speak of.

Given the hyperparameters, groups are independent, so each group can follow another chain.
"""

import jax
import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling.problem import Problem, State, with_unpooled
from fertjax.mixture.pooling.ridges import group_of_surveys
from fertjax.mixture.pooling.sampling import Sampler
from fertjax.mixture.pooling.starts import state_at
from fertjax.mixture.pooling.whitening import Whitening

LOG_MASS_GAP = 15.0
"""Chains in modes of more equal mass stay apart, so that R-hat sees whether they can cross."""


def log_masses(sampler: Sampler, whitening: Whitening, draws: State) -> Float[np.ndarray, " group"]:
    """Of the mode in which one chain has each group: the mean log density, plus a normal's entropy."""
    problem, draws = sampler.problem, jax.tree.map(np.float64, draws)
    all_sd = np.array([problem.all_sd(sd) for sd in draws.sd])
    offsets = draws.effects - with_unpooled(problem.predictor(draws.coefficients), draws.effects.shape[1])
    means = []
    for depth, coefficients in ((-2, draws.coefficients[-1]), (-1, offsets)):
        given = whitening.tiers[depth]
        sd = np.array([given.prior_sd(problem.tiers[depth], one) for one in all_sd])
        ordered = coefficients.reshape(*sd.shape[:2], -1)[:, given.order]
        means.append(-((ordered / sd) ** 2 + np.log1p(given.precision * sd**2)).sum(axis=1).mean(axis=0) / 2)
    of_groups, of_surveys = means
    of_surveys = problem.present * (
        of_surveys + sampler.programs.local(list(draws.effects)).value.mean(axis=0)
    )
    masses = of_groups + np.bincount(group_of_surveys(problem), of_surveys, len(of_groups))
    return np.nan_to_num(masses, nan=-np.inf)[: group_of_surveys(problem).max() + 1]


def without_minor_modes(
    problem: Problem, states: list[State], masses: Float[np.ndarray, "chain group"]
) -> list[State] | None:
    """Each group of each chain stays, or takes its surveys' effects from the best chain. None if all stay."""
    is_minor = masses < masses.max(axis=0) - LOG_MASS_GAP
    if not is_minor.any():
        return None
    group = group_of_surveys(problem)
    best = np.array([state.effects for state in states])[
        masses.argmax(axis=0)[group], :, np.arange(len(group))
    ].T
    return [
        state_at(problem, state.sd, np.where(moves[group], best, state.effects)) if moves.any() else state
        for state, moves in zip(states, is_minor, strict=True)
    ]
