"""What a pooled fit expects of a survey that it has not seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fertjax.mixture.draws import Draws, summarise
from fertjax.mixture.pooling.design import NEW
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.runtime.errors import InputError, listed, warn

MOST_NEW_SURVEYS = 10_000
BLOCK_SURVEYS = 100


def new_surveys_table(new: Any) -> pd.DataFrame:
    """A row for each new survey, from a table or from one survey's values by column."""
    try:
        many = isinstance(new, pd.DataFrame | list) or (
            isinstance(new, Mapping) and any(map(np.ndim, new.values()))
        )
        table = pd.DataFrame(new if many else [dict(new)]).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(
            "new surveys are a DataFrame, or a dict such as {'country': 'KE', 'cohort': 1975}"
        ) from error
    if not 0 < len(table) <= MOST_NEW_SURVEYS or table.columns.has_duplicates:
        raise InputError(f"give from 1 to {MOST_NEW_SURVEYS} new surveys, with each column once")
    return table


def predict(hierarchy: Hierarchy, fitted: Draws, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The summary's statistics of each new survey's parameters, allowing for the spread within its group."""
    links, design = hierarchy.links, hierarchy.design
    rng = np.random.default_rng(seed)
    if unpooled := [block for block in links.blocks if block not in links.pooled]:
        warn(f"not pooled, so what depends on them is blank for a new survey: {listed(unpooled)}")
    table = table.set_axis(table["survey"].astype(str) if "survey" in table else table.index + 1)
    terms, places = design.matrix(table), design.places(table)
    parts = []
    for start in range(0, len(table), BLOCK_SURVEYS):
        rows = slice(start, start + BLOCK_SURVEYS)
        named = links.named(_effects(hierarchy, terms[:, rows], [place[rows] for place in places], rng))
        draws = Draws(np.stack([named[name] for name in fitted.names], axis=1), fitted.names, fitted.targets)
        parts.append(pd.concat([_mean_parity(draws), draws.statistics], axis=1))
    unseen = [
        ", ".join(
            level.column for level, place in zip(design.levels, places, strict=True) if place[row] == NEW
        )
        for row in range(len(table))
    ]
    return pd.concat(parts, ignore_index=True).assign(new_groups=unseen)


def _effects(
    hierarchy: Hierarchy, terms: np.ndarray, places: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """By effect, survey, chain and draw. Those that are not pooled are NaN."""
    links, draws = hierarchy.links, hierarchy.draws
    to_effects = links.reported[1].T
    total = to_effects @ np.concatenate([draws["intercept"][..., None], draws["slope"]], axis=-1) @ terms
    sd = draws["sd"][:, :, links.block_of]
    total += sd[..., -1:] * rng.normal(size=total.shape)
    first = 0
    for depth, (level, place) in enumerate(zip(hierarchy.design.levels, places, strict=True)):
        known = to_effects @ draws["offset"][..., first + np.maximum(place, 0)]
        total += np.where(place == NEW, sd[..., depth, None] * rng.normal(size=total.shape), known)
        first += len(level.labels)
    padding = ((0, len(links.effect_blocks) - len(links.block_of)), (0, 0), (0, 0), (0, 0))
    return np.pad(total.transpose(2, 3, 0, 1), padding, constant_values=np.nan)


def _mean_parity(draws: Draws) -> pd.DataFrame:
    stopping = draws.of("q0") + draws.of("q_ps")
    mean = (1 - stopping) * draws.of("lam") + (stopping * draws.of("mean_stoppers") if draws.targets else 0)
    table = pd.DataFrame(summarise(mean)).add_prefix("mean_parity_")
    return table.rename(columns={"mean_parity_mean": "mean_parity"})
