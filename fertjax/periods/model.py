"""The terms of the two regressions, and what becomes of those that the data cannot estimate.

First births, a yearly rate:   constant + age + period + t slope[age]
Later births, a monthly rate:  constant + age + parity + period + duration
                               + t (slope[parity] + phi1 d + phi2 d^2 + phi3 ln d)

That is the paper's model. The extended one has single years of age, and adds the terms of `interactions`.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.dating import period_label
from fertjax.periods import interactions
from fertjax.periods.cells import Cells
from fertjax.periods.episodes import DURATIONS, TOP_PARITY, age_cuts
from fertjax.periods.poisson import COEFFICIENTS, SPARE, Problem, covariates, linear_predictor

FACTORS = ("age", "parity", "period", "duration")
AGE, PARITY, PERIOD, DURATION = range(4)
ESTIMATED, REFERENCE, NO_EXPOSURE, NO_BIRTHS = "estimated", "reference", "no exposure", "no births"
SHARED, ALIASED, LEFT_OUT = "shared", "aliased", "left out"

LOG_ZERO = -1e4
"""The coefficient of a class without births, whose rate is estimated as zero."""

SLOPE_BIRTHS = 25
"""A class with fewer births shares a neighbour's trend. Its own would explode when carried back 20 years."""

ADDED_BIRTHS = np.array([500, 5_000, 5_000])
"""The later births that an added term needs, by its power of time. With fewer it adds little but noise."""


class Model(NamedTuple):
    """Where each class finds its coefficient. `names` are the term and the level of each coefficient."""

    later: bool
    levels: tuple[Int[np.ndarray, " _level"], ...]
    slopes: Int[np.ndarray, " level"]
    shape: tuple[int, ...]
    added: Int[np.ndarray, " added"]
    names: list[tuple[str, str]]
    status: list[str]

    def columns(self, classes: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
        """The coefficient of each of the nine terms, for classes of age, parity, period and duration."""
        return [
            np.array(0),
            *(columns[level] for columns, level in zip(self.levels, classes, strict=True)),
            self.slopes[classes[PARITY if self.later else AGE]],
            *map(np.array, self.shape),
        ]

    def design(
        self, classes: Sequence[np.ndarray], elapsed: np.ndarray, date: np.ndarray
    ) -> Float[np.ndarray, "*row coefficient"]:
        """The design matrix, less the added terms: the linear predictor of each unit vector."""
        z = [covariate[..., None] for covariate in covariates(elapsed, date)]
        return np.asarray(linear_predictor(np.eye(COEFFICIENTS), self.columns(classes), z, (), None))

    def levels_that_are(self, factor: int, *status: str) -> Int[np.ndarray, " level"]:
        """The classes of a factor whose coefficient has one of these states."""
        columns = self.levels[factor]
        return np.flatnonzero([column != SPARE and self.status[column] in status for column in columns])


def _age_label(low: int, end: int) -> str:
    if low == 0:
        return f"<{end}"
    return str(low) if end == low + 1 else f"{low}-{end - 1}"


def _factors(later: bool, periods: range, extended: bool) -> dict[int, tuple[list[str], str]]:
    """The labels of each factor's classes, and the authors' reference. A blank label is no class."""
    period = ([period_label(start) for start in periods], "1985-89")
    cuts = age_cuts(later, extended)
    ages = [*(_age_label(low, end) for low, end in pairwise(cuts)), f"{cuts[-1]}+"]
    if not later:
        return {AGE: (ages, "20"), PERIOD: period}
    return {
        AGE: (ages, "25" if extended else "25-29"),
        PARITY: (["", *map(str, range(1, TOP_PARITY)), f"{TOP_PARITY}+"], "2"),
        PERIOD: period,
        DURATION: ([*(f"{low}-{end}" for low, end in pairwise(DURATIONS)), f"{DURATIONS[-1]}+"], "30-36"),
    }


def specify(cells: Cells, later: bool, periods: range, extended: bool) -> tuple[Model, Problem]:
    """The model of these cells, which hold some births, and its regression."""
    births, exposure = cells.births.sum(axis=1), cells.exposure.sum(axis=1)
    names, status = [("constant", "")], [ESTIMATED]
    levels = [np.array([SPARE])] * len(FACTORS)
    factors, counts = _factors(later, periods, extended), {}
    for factor, (labels, reference) in factors.items():
        count = np.bincount(cells.classes[factor], births, len(labels))
        months = np.bincount(cells.classes[factor], exposure, len(labels))
        if reference not in labels or count[labels.index(reference)] == 0:
            reference = labels[count.argmax()]
        levels[factor], counts[factor] = np.full(len(labels), SPARE), count
        for place in np.flatnonzero(labels):
            levels[factor][place] = len(names)
            names.append((FACTORS[factor], labels[place]))
            if count[place]:
                status.append(REFERENCE if labels[place] == reference else ESTIMATED)
            else:
                status.append(NO_BIRTHS if months[place] else NO_EXPOSURE)

    sloped = PARITY if later else AGE
    labels, count = factors[sloped][0], counts[sloped]
    estimable = np.flatnonzero(count >= min(SLOPE_BIRTHS, count.max()))
    nearest = estimable[np.abs(np.arange(len(labels))[:, None] - estimable).argmin(axis=1)]
    slopes = np.full(len(labels), SPARE)
    for place in np.flatnonzero(labels):
        slopes[place] = len(names)
        names.append((f"t x {FACTORS[sloped]}", labels[place]))
        status.append(ESTIMATED if nearest[place] == place else f"{SHARED} with {labels[nearest[place]]}")
    shape = tuple(range(len(names), len(names) + 3)) if later else (SPARE,) * 3
    if later:
        names += [("t x d", ""), ("t x d^2", ""), ("t x ln d", "")]
        status += [ESTIMATED] * 3
    added = np.full(len(interactions.NAMES) if extended else 0, SPARE)
    if later and extended:
        added = len(names) + np.arange(len(added))
        names += [(name, "") for name in interactions.NAMES]
        status += [ESTIMATED if births.sum() >= ADDED_BIRTHS[k] else LEFT_OUT for k in interactions.POWERS]

    model = Model(later, tuple(levels), slopes[nearest], shape, added, names, status)
    columns = np.stack(np.broadcast_arrays(*model.columns(cells.classes)), axis=1)
    free = np.zeros(COEFFICIENTS, bool)
    free[: len(status)] = np.array(status) == ESTIMATED
    return model, Problem(cells, columns, _warm_start(model, columns, births, exposure), free, added)


def _warm_start(model: Model, columns: np.ndarray, births: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The fit without trends, by a few rounds of proportional fitting, which saves half of Newton's steps."""
    ratios, expected = np.ones(COEFFICIENTS), exposure
    for _ in range(4):
        for column in columns.T[1 : 1 + len(FACTORS)]:
            observed, fitted = (np.bincount(column, counts, COEFFICIENTS) for counts in (births, expected))
            change = np.divide(observed, fitted, out=np.ones(COEFFICIENTS), where=fitted > 0)
            ratios, expected = ratios * change, expected * change[column]
    start = np.log(ratios, out=np.zeros(COEFFICIENTS), where=ratios > 0)
    start[0], start[SPARE] = start[SPARE], 0
    for factor, levels in enumerate(model.levels):
        for reference in levels[model.levels_that_are(factor, REFERENCE)]:
            start[0] += start[reference]
            start[levels[levels != SPARE]] -= start[reference]
        start[levels[model.levels_that_are(factor, NO_BIRTHS, NO_EXPOSURE)]] = LOG_ZERO
    return start
