"""Fit the sampler's coordinates to the warm-up's draws, in NumPy. Matrices have a leading axis of groups."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling.problem import FLAT, Problem, Spreads, Tier
from fertjax.mixture.pooling.ridges import Ridges
from fertjax.mixture.pooling.whitening import Conditionals, Whitening

Matrices = Float[np.ndarray, "group dim dim"]

WIDEST_UNPOOLED = 3.0
"""The standard deviation that is assumed where the likelihood is flat and no pooled prior bounds it."""
FIRST_SCALE, FIRST_SCALE_DRAWS = 0.05, 5
"""A cautious scale for the coordinates of the standard deviations, and its weight in draws."""


class Quadratic(NamedTuple):
    """The log density `shift @ x - x @ precision @ x / 2`, for each survey or group."""

    precision: Matrices
    shift: Float[np.ndarray, "group dim"]


def whitening_for(
    problem: Problem, likelihood: Quadratic, sd: Float[np.ndarray, "draw spread block"]
) -> Whitening:
    """From each survey's log likelihood in its effects, and from draws of the standard deviations."""
    typical = np.median(sd, axis=0)
    angles = np.arcsinh(sd / typical)
    variance = np.average([angles.var(axis=0), 0 * typical + FIRST_SCALE**2], 0, [len(sd), FIRST_SCALE_DRAWS])
    return Whitening(
        typical,
        angles.mean(axis=0),
        np.sqrt(variance),
        _tiers(problem, likelihood, typical),
        Ridges.straight(problem),
    )


def _tiers(problem: Problem, likelihood: Quadratic, sd: Spreads) -> tuple[Conditionals, ...]:
    """Integrate out the surveys, and then the groups."""
    pooled, all_sd = len(problem.baseline), problem.all_sd(sd)
    priors = [all_sd[tier.sd_places.ravel()] ** -2 for tier in problem.tiers]
    prior = priors[-1]
    own = likelihood._replace(precision=bounded(likelihood.precision, prior))
    of_surveys = _conditionals(own, prior, own.precision[:, :, :pooled], problem.tiers[-1])

    gain = prior[:pooled, None] * np.linalg.inv(own.precision + np.diag(prior))[:, :pooled]
    precision = gain @ own.precision[:, :, :pooled]
    marginal = Quadratic((precision + precision.mT) / 2, matvec(gain, own.shift))

    top, *middle, _ = problem.tiers
    centred = marginal._replace(shift=marginal.shift - matvec(marginal.precision, problem.baseline.T))
    shared = summed(centred, top.columns)
    of_groups = []
    for tier in middle:
        by_group = []
        for group in range(tier.group_count):
            members = np.flatnonzero(tier.group == group)
            columns = tier.columns[:, members]
            within = Quadratic(centred.precision[members], centred.shift[members])
            by_group.append(summed(Quadratic(within.precision, marginal.shift[members]), columns))
            _integrate_group(shared, within, columns, top.columns[:, members], priors[1])
        response = np.einsum("ks,sef->sekf", tier.columns, marginal.precision).reshape(
            len(problem.present), -1, pooled
        )
        groups = Quadratic(*map(np.concatenate, zip(*by_group, strict=True)))
        of_groups.append(_conditionals(groups, priors[1], response, tier))
    no_response = np.empty((len(problem.present), len(priors[0]), 0))
    return _conditionals(shared, priors[0], no_response, top), *of_groups, of_surveys


def bounded(precision: Matrices, prior: Float[np.ndarray, " dim"]) -> Matrices:
    """The surveys' precisions, with a little more for the effects whose `prior` precision is flat."""
    return precision + np.diag(prior <= 2 / FLAT**2) / WIDEST_UNPOOLED**2


def _products(precision: Matrices, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The precision between the coefficients of two sets of columns, each ordered by effect and column."""
    effects = precision.shape[1]
    weighted = precision.transpose(1, 2, 0)[:, None] * left[:, None]
    return (weighted.reshape(-1, len(precision)) @ right.T).reshape(effects * len(left), effects * len(right))


def summed(surveys: Quadratic, columns: Float[np.ndarray, "column survey"]) -> Quadratic:
    """The log likelihood of one group's coefficients."""
    if not columns.size:
        dim = surveys.shift.shape[1] * len(columns)
        return Quadratic(np.zeros((1, dim, dim)), np.zeros((1, dim)))
    return Quadratic(
        _products(surveys.precision, columns, columns)[None], (columns @ surveys.shift).T.reshape(1, -1)
    )


def _integrate_group(
    shared: Quadratic, surveys: Quadratic, own: np.ndarray, common: np.ndarray, prior: np.ndarray
) -> None:
    """Take from `shared`, in place, what one group's coefficients can explain."""
    if not own.size:
        return
    is_used = common.any(axis=1)
    places = np.flatnonzero(np.tile(is_used, surveys.shift.shape[1]))
    group, cross = summed(surveys, own), _products(surveys.precision, own, common[is_used])
    solved = np.linalg.solve(group.precision[0] + np.diag(prior), cross)
    shared.precision[0][np.ix_(places, places)] -= cross.T @ solved
    shared.shift[0, places] -= group.shift[0] @ solved


def _conditionals(
    likelihood: Quadratic, prior: np.ndarray, response: Float[np.ndarray, "survey dim pooled"], tier: Tier
) -> Conditionals:
    """Factor each group's normal, from its last coefficient back to its first."""
    posterior = likelihood.precision + np.diag(prior)
    share_of_prior = np.linalg.inv(posterior).diagonal(axis1=1, axis2=2).mean(axis=0) * prior
    order = np.argsort(-share_of_prior).astype(np.int32)
    backwards = order[::-1]
    upper = np.linalg.cholesky(posterior[:, backwards[:, None], backwards])[:, ::-1, ::-1]
    diagonal = upper.diagonal(axis1=1, axis2=2)
    to_marginal = diagonal[:, :, None] * np.linalg.inv(upper)
    transposed = np.triu(upper * diagonal[:, None], 1)
    if response.size:
        response = (to_marginal if tier.group is None else to_marginal[tier.group]) @ response[:, order]
    precision, shift = (
        np.maximum(diagonal**2 - prior[order], 0),
        matvec(to_marginal, likelihood.shift[:, order]),
    )
    matrices = (
        response.T if tier.group is None else response.transpose(2, 0, 1),
        transposed.T,
        transposed.transpose(1, 2, 0),
    )
    return Conditionals(
        order,
        np.argsort(order).astype(np.int32),
        precision.T,
        shift.T,
        *(np.ascontiguousarray(matrix, np.float32) for matrix in matrices),
    )


def concave(precision: Matrices) -> Matrices:
    """The matrices with their negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
