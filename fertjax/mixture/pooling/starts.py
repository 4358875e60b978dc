"""Where the chains of a pooled fit begin."""

import numpy as np
from jaxtyping import Float

from fertjax.data.histograms import Histograms
from fertjax.inference.mode import LEAST_MODE_SHARE
from fertjax.mixture.batches import batch_of
from fertjax.mixture.pooling.approximations import matvec
from fertjax.mixture.pooling.hyperpriors import default_of
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.pooling.problem import LANES, Effects, Problem, Spreads, State, Tier
from fertjax.mixture.settings import Settings
from fertjax.runtime.cache import cache_folder

LEAST_POOLED_THETA = 0.01
"""A mode below this owes its mass to the separate fit's prior, which is flat in log theta."""
FARTHEST = 6.0
"""A start is at most this far from a first guess, in any effect."""


def first_effects(
    histograms: Histograms, settings: Settings, links: Links
) -> Float[np.ndarray, "chain effect survey"]:
    """Modes of each survey's separate posterior: of the lowest `lam`, of the highest, and the largest.

    Alike surveys may choose a mode together, and R-hat then sees whether the chains can cross.
    """
    engine, count = settings.engine(histograms), len(histograms)
    modes = engine.modes(batch_of(histograms, settings), cache_folder("programs"))
    named = dict(zip(engine.target.names, np.moveaxis(modes.quantities, 2, 0), strict=True))
    is_plausible = named.get("theta", np.inf) > LEAST_POOLED_THETA
    is_kept = (modes.share >= LEAST_MODE_SHARE) & is_plausible
    largest = np.where(is_plausible, modes.share, -1).argmax(axis=1)
    is_kept[np.arange(count), largest] = True
    lowest = np.where(is_kept, named["lam"], np.inf).argmin(axis=1)
    highest = np.where(is_kept, named["lam"], -np.inf).argmax(axis=1)
    chosen = [lowest, highest, *[largest] * (settings.chains - 2)]
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = links.effects({name: of[np.arange(count), chosen] for name, of in named.items()}).swapaxes(
            0, 1
        )
    guesses = {block: np.full(count, default_of(block).mean) for block in links.blocks}
    guess = links.vector(guesses | {"lam": np.log(histograms.mean_parity + 0.5)})
    effects = np.where(np.isfinite(effects), effects, guess).clip(guess - FARTHEST, guess + FARTHEST)
    return np.pad(effects, ((0, 0), (0, 0), (0, -count % LANES)), "edge")


def state_at(problem: Problem, sd: Spreads, effects: Effects) -> State:
    """With each tier's coefficients fitted to what the wider tiers leave of the effects."""
    all_sd, found = problem.all_sd(sd), []
    residuals = effects[: len(problem.baseline)] - problem.baseline
    for tier in problem.tiers[:-1]:
        found.append(_fitted(problem, all_sd, tier, residuals))
        residuals = residuals - tier.predictor(found[-1])
    return State(sd, tuple(found), effects)


def _fitted(problem: Problem, all_sd: np.ndarray, tier: Tier, residuals: Effects) -> np.ndarray:
    """The posterior means of a tier's coefficients, were there no other tier but the surveys'."""
    variance = all_sd[problem.tiers[-1].sd_places[: len(residuals)]] ** 2
    prior = np.eye(len(tier.columns)) * (variance / all_sd[tier.sd_places] ** 2)[:, None]
    by_group = []
    for group in range(tier.group_count):
        members = slice(None) if tier.group is None else tier.group == group
        columns = tier.columns[:, members]
        by_group.append(matvec(np.linalg.inv(columns @ columns.T + prior), residuals[:, members] @ columns.T))
    return np.stack(by_group, axis=-1)
