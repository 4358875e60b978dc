"""Draws of the estimates' errors, which respect the survey's clusters and the parameters' bounds.

They imitate a bootstrap of clusters without fitting again. Each draw disturbs the score, and maximises the
quadratic approximation of the penalised likelihood within the bounds (Self and Liang 1987).
"""

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from fertjax.data.design import Design
from fertjax.inference.bounded import within_bounds
from fertjax.survival.first_births import FirstBirths
from fertjax.survival.fitting import Optima, Problem, mothers_scores
from fertjax.survival.parameters import HIGH, LOW
from fertjax.survival.programs import Programs

Errors = Float[np.ndarray, "draw estimate"]

DRAWS = 500


def errors_of(
    problem: Problem,
    optima: Optima,
    first: FirstBirths,
    design: Design,
    programs: Programs,
    random: np.random.Generator,
) -> Errors:
    """Of the parameters of later births, and then of the coefficients of first births."""
    vector = optima.parameters[optima.best]
    information, totals = np.zeros((len(vector), len(vector))), np.zeros((len(design.stratum), len(vector)))
    for mothers, scores in mothers_scores(problem, vector, programs):
        weighted = problem.weight[mothers, None] * scores
        information += scores.T @ weighted
        np.add.at(totals, design.cluster[mothers], weighted)
    deviations = design.deviations(np.hstack([totals, first.cluster_scores]))
    # The penalty's share allows for the bias of smoothing (Nychka 1988).
    covariance = deviations.T @ deviations + block_diag(
        optima.penalty.for_intervals, first.penalty.for_intervals
    )
    scores = random.standard_normal((DRAWS, len(covariance))) @ np.linalg.cholesky(covariance).T
    of_later, of_first = np.split(scores, [len(vector)], axis=1)
    hessian = information + optima.penalty.for_intervals
    later = np.array([within_bounds(hessian, score, LOW - vector, HIGH - vector) for score in of_later])
    return np.hstack([later, np.linalg.solve(first.information + first.penalty.for_intervals, of_first.T).T])
