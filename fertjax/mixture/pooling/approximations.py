"""Fit the sampler's coordinates to the warm-up's draws, in NumPy. Matrices have a leading axis of groups."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.inference.target import Rows
from fertjax.mixture.pooling.conditionals import Conditionals
from fertjax.mixture.pooling.problem import FLAT, Problem, Tier
from fertjax.mixture.pooling.ridges import Ridges
from fertjax.mixture.pooling.whitening import Whitening

Matrices = Float[np.ndarray, "group dim dim"]
SpreadDraws = Float[np.ndarray, "draw spread block"]

FIRM_QUANTILE = 0.05
"""Coefficients are put in order by their priors at this quantile, where a funnel would be narrow."""
UNIT_QUANTILE = 0.2
"""Above this quantile, the coordinate of a standard deviation is like its logarithm."""
WIDEST_UNPOOLED = 3.0
"""The standard deviation that is assumed where the likelihood is flat and no pooled prior bounds it."""
FIRST_SCALE, FIRST_SCALE_DRAWS = 0.05, 5
"""A cautious scale for the coordinates of the standard deviations, and its weight in draws."""


class Quadratic(NamedTuple):
    """The log density `shift @ x - x @ precision @ x / 2`, for each survey or group."""

    precision: Matrices
    shift: Float[np.ndarray, "group dim"]


class _Prior(NamedTuple):
    """The precisions of a tier's coefficients, at typical standard deviations and at small ones."""

    typical: Float[np.ndarray, " dim"]
    firm: Float[np.ndarray, " dim"]


def whitening_for(problem: Problem, likelihood: Quadratic, sd: SpreadDraws) -> Whitening:
    """From each survey's log likelihood in its effects, and from draws of the standard deviations."""
    unit = np.quantile(sd, UNIT_QUANTILE, axis=0)
    angles = np.arcsinh(sd / unit)
    variance = np.average([angles.var(axis=0), 0 * unit + FIRST_SCALE**2], 0, [len(sd), FIRST_SCALE_DRAWS])
    return Whitening(
        unit,
        angles.mean(axis=0),
        np.sqrt(variance),
        _tiers(problem, likelihood, sd),
        Ridges.straight(problem),
    )


def _tiers(problem: Problem, likelihood: Quadratic, sd: SpreadDraws) -> tuple[Conditionals, ...]:
    """Integrate out the surveys, and then the groups."""
    (top, *middle, _), priors = problem.tiers, _priors(problem, sd)
    of_surveys, marginal = _of_surveys(problem, likelihood, priors[-1])
    precision = marginal.precision[..., : len(problem.baseline)]
    centred = Quadratic(precision, marginal.shift - matvec(precision, problem.baseline.T))
    shared = summed(centred, top.columns)
    for tier in middle:
        for members in _members(tier):
            within = Quadratic(centred.precision[members], centred.shift[members])
            _integrate_group(
                shared, within, tier.columns[:, members], top.columns[:, members], priors[1].typical
            )
    no_response = np.empty((len(problem.present), 0, shared.shift.size), np.float32)
    of_groups = [_of_groups(marginal, tier, priors[1]) for tier in middle]
    return _conditionals(shared, priors[0])[0]._replace(response=no_response), *of_groups, of_surveys


def narrowest_tiers(
    problem: Problem, likelihood: Quadratic, sd: SpreadDraws
) -> tuple[Conditionals, Conditionals]:
    """The groups' and the surveys', given any wider tier."""
    priors = _priors(problem, sd)
    of_surveys, marginal = _of_surveys(problem, likelihood, priors[-1])
    return _of_groups(marginal, problem.tiers[-2], priors[-2]), of_surveys


def _priors(problem: Problem, sd: SpreadDraws) -> list[_Prior]:
    typical, firm = map(problem.all_sd, np.quantile(sd, [0.5, FIRM_QUANTILE], axis=0))
    return [_Prior(*(one[tier.sd_places.ravel()] ** -2 for one in (typical, firm))) for tier in problem.tiers]


def _of_surveys(problem: Problem, likelihood: Quadratic, prior: _Prior) -> tuple[Conditionals, Quadratic]:
    """With what is left of each likelihood: a row for each pooled effect, and a column for every effect."""
    pooled = len(problem.baseline)
    own = likelihood._replace(precision=bounded(likelihood.precision, prior.typical))
    given, to_marginal = _conditionals(own, prior)
    response = (to_marginal @ own.precision[:, given.order]).T
    gain = prior.typical[:pooled, None] * np.linalg.inv(own.precision + np.diag(prior.typical))[:, :pooled]
    precision = gain @ own.precision
    precision[..., :pooled] = (precision[..., :pooled] + precision[..., :pooled].mT) / 2
    return given._replace(response=_single(response)), Quadratic(precision, matvec(gain, own.shift))


def _of_groups(marginal: Quadratic, tier: Tier, prior: _Prior) -> Conditionals:
    surveys, pooled, effects = marginal.precision.shape
    by_group = [
        summed(Quadratic(marginal.precision[rows, :, :pooled], marginal.shift[rows]), tier.columns[:, rows])
        for rows in _members(tier)
    ]
    given, to_marginal = _conditionals(Quadratic(*map(np.concatenate, zip(*by_group, strict=True))), prior)
    response = np.einsum("ks,sef->sfek", tier.columns, marginal.precision).reshape(surveys, effects, -1)
    for rows, matrix in zip(_members(tier), to_marginal, strict=True):
        response[rows] = response[rows][..., given.order] @ matrix.T
    return given._replace(response=_single(response))


def _members(tier: Tier) -> list[Rows]:
    """The surveys of each group."""
    group = np.zeros(tier.columns.shape[1]) if tier.group is None else tier.group
    return [np.flatnonzero(group == number) for number in range(tier.group_count)]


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


def _conditionals(likelihood: Quadratic, prior: _Prior) -> tuple[Conditionals, Matrices]:
    """Factor each lane's normal, from its last coefficient back to its first. It has no response yet.

    The matrices take a shift, in the coefficients' order, to what is left of it without the later ones.
    """
    variances = np.linalg.inv(likelihood.precision + np.diag(prior.firm)).diagonal(axis1=1, axis2=2)
    order = np.argsort(-variances.mean(axis=0) * prior.firm).astype(np.int32)
    backwards, posterior = order[::-1], likelihood.precision + np.diag(prior.typical)
    upper = np.linalg.cholesky(posterior[:, backwards[:, None], backwards])[:, ::-1, ::-1]
    diagonal = upper.diagonal(axis1=1, axis2=2)
    to_marginal = diagonal[:, :, None] * np.linalg.inv(upper)
    transposed = np.triu(upper * diagonal[:, None], 1)
    given = Conditionals(
        order=order,
        rank=np.argsort(order).astype(np.int32),
        precision=np.maximum(diagonal**2 - prior.typical[order], 0).T,
        shift=matvec(to_marginal, likelihood.shift[:, order]).T,
        response=None,
        coupling=_single(transposed.T),
        transposed=_single(transposed.transpose(1, 2, 0)),
    )
    return given, to_marginal


def _single(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float32)


def concave(precision: Matrices) -> Matrices:
    """The matrices with their negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
