"""The rate of first births by age and date: a smooth surface, fitted by penalised Poisson regression."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from fertjax.data.populations import END_AGE, FIRST_AGE
from fertjax.inference.bounded import Vector
from fertjax.survival.histories import Histories
from fertjax.survival.smoothing import Matrix, Penalty, correlation
from fertjax.survival.timeline import KNOTS, Timeline, level_precision, linear_basis, slope_precision

AGE_KNOTS = np.array([12, 15, 17, 19, 22, 26, 30, 35, 41, 50])
YEARS_OF_AGE = END_AGE - FIRST_AGE
AGE_BASIS = linear_basis(np.arange(FIRST_AGE, END_AGE) + 0.5, AGE_KNOTS)
DATES = 64
TYPICAL = np.log([0.002, 0.03, 0.1, 0.17, 0.2, 0.17, 0.12, 0.06, 0.015, 0.001]).repeat(KNOTS)
LEVEL_SD, YEARLY_SD, AGE_CORRELATION = 2.0, 0.03, 0.7
MOST_STEPS, LONGEST_STEP, TOLERANCE = 100, 2.0, 1e-4
WOMEN_AT_ONCE = 100_000


class FirstBirths(NamedTuple):
    """The coefficients are log yearly rates, by knot of age and then of date."""

    coefficients: Float[np.ndarray, " coefficient"]
    information: Float[np.ndarray, "coefficient coefficient"]
    penalty: Penalty
    cluster_scores: Float[np.ndarray, "cluster coefficient"]


class _Years(NamedTuple):
    """Years of age that women lived childless. The births and the exposure are weighted."""

    woman: Int[np.ndarray, " year"]
    cell: Int[np.ndarray, " year"]
    births: Float[np.ndarray, " year"]
    exposure: Float[np.ndarray, " year"]


def design(timeline: Timeline) -> Float[np.ndarray, "age*date coefficient"]:
    return np.kron(AGE_BASIS, timeline.basis(timeline.grid(DATES)))


def fit_first_births(histories: Histories, timeline: Timeline, clusters: int) -> FirstBirths:
    matrix, births, exposure = design(timeline), *np.zeros((2, YEARS_OF_AGE * DATES))
    for years in _childless_years(histories, timeline):
        births += np.bincount(years.cell, years.births, len(births))
        exposure += np.bincount(years.cell, years.exposure, len(births))
    by_age = correlation(len(AGE_KNOTS), AGE_CORRELATION)
    penalty = Penalty(
        TYPICAL, level_precision(by_age) / LEVEL_SD**2, slope_precision(timeline, by_age)[None] / YEARLY_SD**2
    )

    def maximise(coefficients: Vector, precision: Matrix) -> tuple[Vector, Vector, Matrix]:
        """By Newton's method. With the gradient and the information of the likelihood alone."""
        for _ in range(MOST_STEPS):
            expected = exposure * np.exp(matrix @ coefficients)
            gradient, information = matrix.T @ (births - expected), matrix.T @ (expected[:, None] * matrix)
            step = np.linalg.solve(information + precision, gradient - precision @ (coefficients - TYPICAL))
            if np.abs(step).max() < TOLERANCE:
                break
            coefficients = coefficients + step / max(np.abs(step).max() / LONGEST_STEP, 1)
        return coefficients, gradient, information

    first = maximise(TYPICAL, penalty.precision)
    penalty = penalty.chosen(*first, TYPICAL - np.inf, TYPICAL + np.inf)
    coefficients, _, information = maximise(first[0], penalty.precision)
    rates = np.exp(matrix @ coefficients)
    scores = np.zeros((clusters, len(coefficients)))
    for years in _childless_years(histories, timeline):
        places = histories.women.cluster[years.woman], years.cell
        residuals = years.births - years.exposure * rates[years.cell]
        scores += sparse.csr_array((residuals, places), (clusters, len(rates))) @ matrix
    return FirstBirths(coefficients, information, penalty, scores)


def _childless_years(histories: Histories, timeline: Timeline) -> Iterator[_Years]:
    """A birth or an interview falls in the middle of its month."""
    women, deliveries = histories
    birth = np.full(len(women.born), np.inf)
    birth[deliveries.mother[deliveries.is_first]] = deliveries.date[deliveries.is_first]
    birthdays = 12 * np.arange(FIRST_AGE, END_AGE)
    for first in range(0, len(birth), WOMEN_AT_ONCE):
        rows = np.s_[first : first + WOMEN_AT_ONCE, None]
        begins = women.born[rows] + birthdays
        seen = np.clip(women.interview[rows] + 0.5 - begins, 0, 12)
        # A birth before the first age counts in its first month.
        until_birth = np.maximum(birth[rows], begins[:, :1]) + 0.5 - begins
        exposure = (women.weight[rows] * np.clip(until_birth, 0, seen) + women.single[rows] * seen) / 12
        births = women.weight[rows] * ((until_birth > 0) & (until_birth < 12))
        woman, age = lived = np.nonzero(exposure)
        cell = age * DATES + timeline.cell(begins[lived] + 6, DATES)
        yield _Years(first + woman, cell, births[lived], exposure[lived])
