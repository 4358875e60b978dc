"""What a pooled fit expects of a survey that it has not seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.mixture.draws import Draws, Layout, summarise
from fertjax.mixture.pooling.design import Rows, cohorts_of
from fertjax.mixture.pooling.groups import NEW
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.mixture.pooling.spline import Spline
from fertjax.mixture.study.splits import PARAMETERS, completed_fertility
from fertjax.runtime.errors import InputError, listed, warn

Effects = Float[np.ndarray, "chain draw pooled survey"]

MOST_NEW_SURVEYS = 10_000
SAFE_YEARS_BEYOND, MOST_YEARS_BEYOND = 10, 30
SAFE_SHARE_OF_SPAN = 0.25
"""A short series says little of its slope at the ends, so fewer years beyond it are safe."""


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


def predict(hierarchy: Hierarchy, layout: Layout, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The summary's statistics of each new survey's parameters, allowing for the spread within its group."""
    links, levels = hierarchy.links, hierarchy.design.levels
    rng = np.random.default_rng(seed)
    if unpooled := [block for block in links.blocks if block not in links.pooled]:
        warn(f"not pooled, so what depends on them is blank for a new survey: {listed(unpooled)}")
    table = table.set_axis(table["survey"].astype(str) if "survey" in table else table.index + 1)
    rows = hierarchy.design.rows(table)
    if hierarchy.design.spline:
        _check_cohorts(hierarchy.design.spline, table)
    parts = []
    for block in rows.blocks():
        mean, sd = expected_effects(hierarchy, block), np.sqrt(_variance(hierarchy, block))
        parts.append(statistics(draws_at(hierarchy, layout, mean + sd * rng.normal(size=mean.shape))))
    unseen = [
        ", ".join(level.column for level, place in zip(levels, places, strict=True) if place == NEW)
        for places in rows.places.T
    ]
    return pd.concat(parts, ignore_index=True).assign(new_groups=unseen)


def _check_cohorts(spline: Spline, table: pd.DataFrame) -> None:
    """A curve's variance grows with the cube of the years beyond it, and soon swamps the means."""
    cohorts, fitted = cohorts_of(table), f"the fitted cohorts, {spline.first:g} to {spline.last:g}"
    years = spline.years_beyond(cohorts)
    if years.max() > MOST_YEARS_BEYOND:
        farthest = int(years.argmax())
        raise InputError(
            f"cohort {cohorts[farthest]:g} of survey {table.index[farthest]!r} is over "
            f"{MOST_YEARS_BEYOND} years from {fitted}, where a smooth fit can say nothing"
        )
    if years.max() > (safe := min(SAFE_YEARS_BEYOND, SAFE_SHARE_OF_SPAN * (spline.last - spline.first))):
        warn(
            f"some cohorts are over {safe:g} years from {fitted}. The curves go straight on there, which can "
            "be far off, and the predictions are skewed; the nearest cohort may be the better guide"
        )


def expected_effects(hierarchy: Hierarchy, rows: Rows) -> Effects:
    """Of a typical survey: without an offset of its own, and with nothing of a group that is new."""
    draws = hierarchy.draws
    total = np.concatenate([draws["intercept"][..., None], draws["slope"]], axis=-1) @ rows.terms
    total += draws["wave"][..., 0, :] @ rows.waves
    first = 0
    for level, place in zip(hierarchy.design.levels, rows.places, strict=True):
        for group in np.unique(place[place != NEW]):
            at, members = first + group, place == group
            own = (
                draws["offset"][..., at, None] + draws["slope_offset"][..., at, :] @ rows.varying[:, members]
            )
            total[..., members] += own + draws["wave"][..., 1 + at, :] @ rows.waves[:, members]
        first += len(level.labels)
    return hierarchy.links.reported[1].T @ total


def _variance(hierarchy: Hierarchy, rows: Rows) -> Effects:
    """Of what `expected_effects` leaves out. Every curve also bends unseen beyond the fitted cohorts."""
    design, is_new = hierarchy.design, rows.places == NEW
    of_bend = (rows.waves**2).sum(axis=0)
    weights = {
        "sd": np.vstack([is_new, np.ones_like(of_bend)]),
        "slope_sd": (is_new[:, None] * rows.varying**2).reshape(-1, len(of_bend)),
    }
    if design.spline:
        weights["curve_sd"] = np.vstack([np.zeros_like(of_bend), is_new * of_bend]) + rows.variance_beyond
    by_block = np.sum([hierarchy.draws[kind] ** 2 @ weight for kind, weight in weights.items()], axis=0)
    return by_block[:, :, hierarchy.links.block_of]


def draws_at(hierarchy: Hierarchy, layout: Layout, effects: Effects) -> Draws:
    """What depends on a parameter that is not pooled is NaN."""
    links = hierarchy.links
    padding = ((0, len(links.effect_blocks) - len(links.block_of)), (0, 0), (0, 0), (0, 0))
    named = links.named(np.pad(effects.transpose(2, 3, 0, 1), padding, constant_values=np.nan))
    return Draws(np.stack([named[name] for name in layout.names], axis=1), layout.names, layout.targets)


def statistics(draws: Draws) -> pd.DataFrame:
    """Those of the mean parity, and then those of a fit's summary."""
    mean = completed_fertility(*[{name: draws.of(name) for name in PARAMETERS}] * 2)
    table = pd.DataFrame(summarise(mean)).add_prefix("mean_parity_")
    return pd.concat([table.rename(columns={"mean_parity_mean": "mean_parity"}), draws.statistics], axis=1)
