"""A design as the sampler takes it. Surveys and groups lie along the last axis of every array.

Every coefficient is normal about zero, and belongs to one of up to three *tiers*:

    effects = baseline + shared coefficients + those of the survey's group + the survey's own offsets

The middle tier is the level with the most groups, if they are many. Any other level counts as shared, with
a column for each coefficient of each of its groups. Slopes are per standard deviation of their covariate,
so that float32 holds them whatever its unit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.inference.arrays import AnyArray, is_numpy, namespace
from fertjax.mixture.pooling.design import ALL, SURVEY, Design, Spread
from fertjax.mixture.pooling.hyperpriors import Hyperpriors

Coefficients = Float[AnyArray, "*draw effect column group"]
Effects = Float[AnyArray, "*draw effect survey"]
Spreads = Float[AnyArray, "*draw spread block"]

LANES = 16
"""XLA's CPU code is eight times quicker on whole vectors; and runs of a like size share one program."""
FEWEST_GROUPS = 6
"""Of a middle tier. Fewer cannot be told from the intercept, and are better approximated together with it."""
FLAT = 1e5
"""The standard deviation of an effect that is not pooled, whose prior is part of the likelihood."""


class Tier(NamedTuple):
    columns: Float[AnyArray, "column survey"]
    """Zero for the blank surveys that fill up the lanes."""
    group: Int[AnyArray, " survey"] | None
    """None for the shared tier, and for the surveys' own."""
    sd_places: Int[AnyArray, "effect column"]
    """Where each coefficient's standard deviation stands in `Problem.all_sd`."""

    @property
    def group_count(self) -> int:
        """Empty groups fill up the lanes, and leave the posterior alone."""
        count = 0 if self.group is None else int(self.group.max()) + 1
        return count + -count % LANES or 1

    def predictor(self, coefficients: Coefficients) -> Effects:
        """What the shared or the middle tier adds to each survey's effects."""
        if self.group is None and is_numpy(coefficients):
            return coefficients[..., 0] @ self.columns
        if self.group is None:
            # XLA's own matrix product is far slower at these sizes.
            return (coefficients * self.columns).sum(axis=-2)
        if is_numpy(coefficients):
            own = coefficients[..., self.group]
            return sum(own[..., k, :] * column for k, column in enumerate(self.columns))
        # Whole rows are gathered quickly, and so are they summed in the derivative.
        return jnp.einsum("sk,ske->se", self.columns.T, coefficients.T[self.group]).T


class Problem(NamedTuple):
    """The data, the design and the hyperpriors."""

    surveys: Any
    baseline: Float[AnyArray, "pooled survey"]
    """The regression at the prior's means."""
    tiers: tuple[Tier, ...]
    fixed_sd: Float[AnyArray, " fixed"]
    prior_scale: Spreads
    """Of the half-normal prior of each standard deviation that is sampled."""

    @property
    def present(self) -> Bool[AnyArray, " survey"]:
        return self.tiers[-1].columns[0] > 0

    def all_sd(self, sd: Spreads) -> Float[AnyArray, " sd"]:
        return namespace(sd).concatenate([sd.ravel(), self.fixed_sd])

    def predictor(self, coefficients: tuple[Coefficients, ...]) -> Effects:
        """The pooled effects, but for the surveys' own offsets."""
        parts = (tier.predictor(own) for tier, own in zip(self.tiers[:-1], coefficients, strict=True))
        return self.baseline + sum(parts)


class State(NamedTuple):
    """A point of the posterior; or many, with leading axes."""

    sd: Spreads
    coefficients: tuple[Coefficients, ...]
    """Of each tier but the surveys'."""
    effects: Effects


def problem_of(surveys: Any, table: pd.DataFrame, design: Design, hyperpriors: Hyperpriors) -> Problem:
    """`surveys` are the stacked histograms that `table` describes."""
    links, (prior_mean, prior_sd, prior_scale) = hyperpriors.links, hyperpriors.arrays(design)
    prior_mean, prior_sd = prior_mean / design.units, prior_sd / design.units
    prior_scale = prior_scale / design.spread_units[:, None]
    fixed_sd = np.append(prior_sd, FLAT)
    places = np.arange(prior_scale.size + fixed_sd.size)
    of_spread = places[: prior_scale.size].reshape(prior_scale.shape).T[links.block_of]
    of_terms = places[prior_scale.size : -1].reshape(prior_sd.shape)

    terms, groups = design.matrix(table) * design.units[:, None], design.places(table)
    own = design.group_matrix(table) * design.group_units[:, None]
    common_curve = [design.spreads.index(Spread("curve_sd", ALL)) for _ in range(design.waves)]
    columns, sd_places = [terms, design.basis(table)], [of_terms, of_spread[:, common_curve]]
    middle = []
    for depth, (level, group) in enumerate(zip(design.levels, groups, strict=True)):
        spreads, count = of_spread[:, design.group_spreads(level)], len(level.labels)
        if depth == _middle_level(design):
            middle = [Tier(_padded(own), _padded(group), spreads)]
        else:
            columns.append((own[:, None] * (group == np.arange(count)[:, None])).reshape(-1, len(table)))
            sd_places.append(spreads.repeat(count, axis=1))
    present = _padded(terms[:1])
    of_surveys = np.full((len(links.effect_blocks), 1), places[-1])
    of_surveys[: len(of_spread), 0] = of_spread[:, design.spreads.index(Spread("sd", SURVEY))]
    tiers = (
        Tier(_padded(np.vstack(columns)), None, np.hstack(sd_places)),
        *middle,
        Tier(present, None, of_surveys),
    )
    surveys = jax.tree.map(lambda array: _padded(np.moveaxis(array, 0, -1), "edge"), surveys)
    return Problem(surveys, _padded(prior_mean @ terms), tiers, fixed_sd, prior_scale)


def by_level(design: Design, coefficients: tuple[Any, ...]) -> tuple[np.ndarray, list[Coefficients]]:
    """The tiers' coefficients as the design has them: those of the terms and waves, and each level's."""
    shared, width = coefficients[0][..., 0], 1 + len(design.varying) + design.waves
    start = common = 1 + len(design.terms) + design.waves
    levels = []
    for depth, level in enumerate(design.levels):
        count = len(level.labels)
        if depth == _middle_level(design):
            levels.append(coefficients[1][..., :count])
        else:
            levels.append(
                shared[..., start : start + width * count].reshape(*shared.shape[:-1], width, count)
            )
            start += width * count
    return shared[..., :common], levels


def columns_by_tier(design: Design) -> tuple[int, int, int]:
    """The coefficients of one effect: in the shared tier, in the middle tier, and in one of its groups."""
    width, counts = 1 + len(design.varying) + design.waves, [len(level.labels) for level in design.levels]
    middle = 0 if _middle_level(design) is None else counts.pop()
    return 1 + len(design.terms) + design.waves + width * sum(counts), width * middle, width * bool(middle)


def with_unpooled(predictor: Effects, effects: int) -> Effects:
    """With zeros for the effects that are not pooled, which come last."""
    widths = np.zeros((predictor.ndim, 2), int)
    widths[-2, 1] = effects - predictor.shape[-2]
    return namespace(predictor).pad(predictor, widths)


def _middle_level(design: Design) -> int | None:
    has_many = design.levels and len(design.levels[-1].labels) >= FEWEST_GROUPS
    return len(design.levels) - 1 if has_many else None


def _padded(array: np.ndarray, mode: Any = "constant") -> np.ndarray:
    return np.pad(array, [*[(0, 0)] * (array.ndim - 1), (0, -array.shape[-1] % LANES)], mode)


def group_sums(
    values: Float[AnyArray, "survey coefficient"], group: Int[AnyArray, " survey"], count: int
) -> Float[AnyArray, "group coefficient"]:
    if is_numpy(values):
        sums = np.zeros((count, values.shape[1]))
        np.add.at(sums, group, values)
        return sums
    return jax.ops.segment_sum(values, group, count, mode="promise_in_bounds")
