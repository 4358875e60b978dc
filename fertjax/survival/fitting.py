"""Penalised maximum likelihood for the later births of several populations, each from several starts."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.inference.chains import take
from fertjax.inference.lbfgs import Points
from fertjax.inference.target import Rows
from fertjax.survival import likelihood
from fertjax.survival.histories import Histories
from fertjax.survival.pages import Calendar, Page, pages_of
from fertjax.survival.parameters import HIGH, LOW, STARTS, TYPICAL, penalty, starts
from fertjax.survival.programs import Programs
from fertjax.survival.smoothing import Matrix, Penalty
from fertjax.survival.timeline import Timeline

PILOT_EVALUATIONS = (10, 30)
"""Of the first start alone, before the information is computed again. Its end decides the smoothness,
and gives the other starts their biology."""
ROUNDS = (20, 50, 60, 60, 60)
"""The evaluations of each round of all starts. A round forgets the curvature that the last one met."""
SCORED_ROUNDS = (3,)
"""Before these the information is computed anew, at the best point so far."""
TOLERANCE = 0.05
"""Of Newton's decrement, for each page: the log likelihood is then within about half that of its maximum."""


class Problem(NamedTuple):
    """One population's later births."""

    calendar: Calendar
    pages: list[Page]
    mothers: Int[np.ndarray, "page band lane"]
    weight: Float[np.ndarray, " woman"]
    penalty: Penalty

    @classmethod
    def of(cls, histories: Histories, timeline: Timeline) -> "Problem":
        pages, mothers = pages_of(histories, timeline)
        each = [take(pages, number) for number in range(len(mothers))]
        return cls(Calendar.of(timeline), each, mothers, histories.women.weight, penalty(timeline))

    def arguments(self, vector: Float[np.ndarray, " parameter"]) -> list[tuple[np.ndarray, Calendar, Page]]:
        return [(vector.astype(np.float32), self.calendar, page) for page in self.pages]


class Optima(NamedTuple):
    """Where each start ended."""

    parameters: Float[np.ndarray, "start parameter"]
    log_likelihood: Float[np.ndarray, " start"]
    """With the penalty."""
    has_converged: Bool[np.ndarray, " start"]
    penalty: Penalty
    """As it was chosen."""

    @property
    def best(self) -> int:
        return int(self.log_likelihood.argmax())


def fit(problems: Sequence[Problem], programs: Programs) -> list[Optima]:
    """All searches advance together, so that a device can take their pages side by side."""
    searches = _Searches(problems, programs)
    pilots = np.arange(0, len(searches.owner), len(STARTS))
    searches.score(pilots)
    for evaluations in PILOT_EVALUATIONS:
        searches.advance(pilots, evaluations)
        searches.score(pilots)
    searches.choose_smoothness(pilots)
    for pilot in pilots:
        searches.position[pilot + 1 : pilot + len(STARTS)] = starts(searches.position[pilot])[1:]
    for number, evaluations in enumerate(ROUNDS):
        if len(rows := np.flatnonzero(~searches.has_converged)):
            if number in SCORED_ROUNDS:
                searches.score(rows)
            searches.advance(rows, evaluations)
    ended = searches.position, -searches.values, searches.has_converged
    return [
        Optima._make((*take(ended, searches.owner == place), penalty))
        for place, penalty in enumerate(searches.penalties)
    ]


class _Searches:
    """One for each start of each problem, its `owner`."""

    def __init__(self, problems: Sequence[Problem], programs: Programs) -> None:
        self._problems, self._programs = problems, programs
        self.owner = np.arange(len(problems)).repeat(len(STARTS))
        self.position = np.tile(starts(), (len(problems), 1))
        self.values, self.has_converged = np.full(len(self.owner), np.inf), np.zeros(len(self.owner), bool)
        self.penalties = [one.penalty for one in problems]
        self._informations = np.zeros((len(problems), len(TYPICAL), len(TYPICAL)))

    def score(self, rows: Rows) -> None:
        """Compute the information of these searches' problems, each at its best point so far."""
        for place in np.unique(self.owner[rows]):
            best = self.position[self.owner == place][self.values[self.owner == place].argmin()]
            self._informations[place] = information(self._problems[place], best, self._programs)

    def choose_smoothness(self, rows: Rows) -> None:
        """For each problem, from one of its searches."""
        gradients = self._log_likelihoods(rows, self.position[rows])[1]
        for place, at, gradient in zip(self.owner[rows], self.position[rows], gradients, strict=True):
            penalty = self._problems[place].penalty
            self.penalties[place] = penalty.chosen(at, gradient, self._informations[place], LOW, HIGH)
        self.has_converged[:] = False

    def advance(self, rows: Rows, evaluations: int) -> None:
        precisions = np.array([one.precision for one in self.penalties])

        def objective(some: Rows, points: Points) -> tuple[np.ndarray, Points]:
            """Minus the penalised log likelihood, and its gradient."""
            values, gradients = self._log_likelihoods(rows[some], points)
            pulls = np.vecdot(precisions[self.owner[rows[some]]], (points - TYPICAL)[:, None])
            return np.vecdot(pulls, points - TYPICAL) / 2 - values, pulls - gradients

        tolerance = TOLERANCE * np.array([len(self._problems[place].pages) for place in self.owner[rows]])
        hessians = (self._informations + precisions)[self.owner[rows]]
        found = self._programs.lbfgs.result().minimise(
            objective, self.position[rows], hessians, evaluations, tolerance
        )
        self.position[rows], self.values[rows] = found.position, found.value
        self.has_converged[rows] = found.decrement < tolerance

    def _log_likelihoods(self, rows: Rows, points: Points) -> tuple[np.ndarray, Points]:
        """With their gradients."""
        calls = [
            self._problems[place].arguments(at) for place, at in zip(self.owner[rows], points, strict=True)
        ]
        pages = self._programs.map(likelihood.value_and_gradient, list(chain.from_iterable(calls)))
        values, gradients = np.zeros(len(rows)), np.zeros_like(points)
        for row, (by_row, gradient) in zip(
            np.arange(len(rows)).repeat([*map(len, calls)]), pages, strict=True
        ):
            values[row] += by_row.sum(dtype=float)
            gradients[row] += gradient
        return np.where(np.isfinite(values + gradients.sum(axis=1)), values, -np.inf), gradients


def mothers_scores(
    problem: Problem, vector: Float[np.ndarray, " parameter"], programs: Programs
) -> Iterator[tuple[Int[np.ndarray, " mother"], Float[np.ndarray, "mother parameter"]]]:
    """Page by page: the mothers, and the gradients of their log likelihoods."""
    pages = programs.map(likelihood.scores, problem.arguments(vector))
    for mothers, scores in zip(problem.mothers, pages, strict=True):
        yield mothers[mothers >= 0], scores[mothers >= 0].astype(float)


def information(problem: Problem, vector: Float[np.ndarray, " parameter"], programs: Programs) -> Matrix:
    """Fisher's, estimated by the outer products of the scores."""
    total = np.zeros((len(vector), len(vector)))
    for mothers, scores in mothers_scores(problem, vector, programs):
        total += scores.T @ (problem.weight[mothers, None] * scores)
    return total
